"""The estimates in words: one prevalence; or which group is highest, and whether it is rising."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from optimize.estimation.difference import recovered_interval
from optimize.estimation.heterogeneity import Scores
from optimize.estimation.prevalence import Estimator
from optimize.estimation.site_effects import FEWEST_SITES
from poolwise.report.formatting import about, number, percent
from poolwise.tables.column import has_words
from poolwise.tables.pools import names
from testing_terms.pool_likelihood import PoolCurve
from .counts import counts_of
from .preparation import Tally
from .request import PrevalenceRequest

_RECENT = 4
"""The last periods that show whether it is rising now."""

_UNITS = ("day", "week", "month", "year")
_MOST_SERIES = 4000
_LONGEST_NAME = 60


def name_of(column: str, value: str) -> str:
    """A label in a sentence. One that says little alone, such as 2 or B, follows its column."""
    name = f"{column} {value}" if len(value) < 3 or value[0].isdigit() else value
    return name[:_LONGEST_NAME] if value else f"no {column}"


def _times_of(labels: pd.DataFrame) -> tuple[list[str], NDArray | None]:
    """The labels that tell the time, and each group's place in it; None if they do not."""
    found, keys = [], []
    for name in labels:
        codes, texts = pd.factorize(labels[name])
        numbers = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(float)
        is_iso = texts.str.fullmatch(r"\d{4}-(W?\d\d|\d\d-\d\d)").all()
        if is_iso or (has_words(name, names.TIME) and not np.isnan(numbers).any()):
            found.append(name)
            keys.append((texts.argsort().argsort() if is_iso else numbers)[codes])
    if not found:
        return [], None
    coarsest_first = sorted(range(len(found)), key=lambda i: not has_words(found[i], "year|month"))
    places = pd.DataFrame({i: keys[i] for i in coarsest_first})
    return found, places.groupby(list(places)).ngroup().to_numpy()


class _Groups:
    """A finding about several groups. A *series* is the groups that differ only in their time."""

    def __init__(
        self, tally: Tally, estimates: pd.DataFrame, curve: PoolCurve, request: PrevalenceRequest
    ) -> None:
        self.estimates, self.curve, self.request = estimates, curve, request
        self.labels = tally.labels.loc[estimates.index]
        self.cells = tally.cells.assign(group=estimates.index.get_indexer(tally.cells.group))
        self.times, self.time = _times_of(self.labels)
        self.others = [name for name in self.labels if name not in self.times]
        # Tests on the pools are widened as the intervals over sites are.
        inflation = estimates.get("design_effect", pd.Series([1.0])).mean()
        self.inflation = max(np.nan_to_num(inflation), 1.0)
        self.z = -ndtri((1 - request.level) / 2)

    def name(self, place: Any, columns: list[str]) -> str:
        row = self.labels.iloc[place]
        return ", ".join(name_of(column, row[column]) for column in columns)

    def scores(self, chosen: NDArray, strata: NDArray) -> Scores:
        """Of the `chosen` groups, a mask. `strata` numbers each group's."""
        cells, strata = (
            self.cells[chosen[self.cells.group]],
            np.unique(strata[chosen], return_inverse=True)[1],
        )
        groups = (np.cumsum(chosen) - 1)[cells.group]
        common = Estimator(counts_of(cells, strata[groups], self.curve), self.request.level).mle()
        return Scores.of(counts_of(cells, groups, self.curve), strata, common)

    def highest(self, rows: pd.DataFrame, name: Any) -> str:
        """`rows` are estimates, and `name` gives one's name from its position."""
        first, second = np.argsort(-rows.estimate.to_numpy(), kind="stable")[:2]
        if not rows.estimate.iloc[first]:
            return f"No infection was found in any of {len(rows):,} groups."
        pair = rows.iloc[[first, second]][["estimate", "lower", "upper"]].to_numpy().T
        sentence = f"{name(first)} is highest, at {with_interval(rows.iloc[first], self.request)}"
        if recovered_interval(*pair)[0] > 0:
            return f"{sentence}, and clearly above the rest."
        surest = rows.lower.argmax()
        if rows.lower.iloc[surest] > 2 * rows.lower.iloc[first]:
            return (
                f"{sentence}, but on few pools. The surest high one is {name(surest)}, at "
                f"{with_interval(rows.iloc[surest], self.request)}."
            )
        return f"{sentence}, but not clearly above {name(second)}."

    def trend(self, chosen: NDArray, series: NDArray) -> str:
        """What follows "It is" about the `chosen` groups."""
        assert self.time is not None
        periods, verdicts = np.unique(self.time[chosen]), []
        if len(periods) < 2:
            return "seen only once"
        spans = [len(periods), *([_RECENT] if len(periods) > _RECENT + 1 else [])]
        for span in spans:
            within = chosen & (self.time >= periods[-span])
            statistic = self.scores(within, series).trend(self.time[within]) / np.sqrt(
                self.inflation
            )
            is_clear = abs(statistic) > self.z
            verdicts.append(("rising" if statistic > 0 else "falling") if is_clear else "")
        units = (unit for unit in _UNITS if any(has_words(name, unit) for name in self.times))
        unit = next(units, "period")
        whole, recent = f"over the {spans[0]} {unit}s", f"over the last {_RECENT} {unit}s"
        if len(set(verdicts)) == 1:
            return f"{verdicts[0] or 'not clearly rising or falling'} {whole}"
        if verdicts[1]:
            return f"{verdicts[1]} {recent}"
        return f"{verdicts[0]} {whole}, but not clearly so in the last {_RECENT}"

    def _in_one_series(self) -> str:
        assert self.time is not None
        last, top = self.time.argmax(), self.estimates.estimate.argmax()
        trend = self.trend(self.time >= 0, 0 * self.time)
        latest = with_interval(self.estimates.iloc[last], self.request)
        peak = f" The highest estimate was in {self.name(top, self.times)}." if top != last else ""
        return f"The prevalence is {trend}. In {self.name(last, self.times)} it was {latest}.{peak}"

    def _in_several(self, series: NDArray) -> str:
        """Each series is first taken over the whole time."""
        counts = counts_of(self.cells, series[self.cells.group], self.curve)
        rows = pd.DataFrame(Estimator(counts, self.request.level).estimate("mle", "corrected"))
        for end in ("lower", "upper"):
            reach = (rows[end] - rows.estimate) * np.sqrt(self.inflation)
            rows[end] = (rows.estimate + reach).clip(0, 1)

        def name(number: Any) -> str:
            return self.name(np.argmax(series == number), self.others)

        highest, top = self.highest(rows, name), rows.estimate.argmax()
        if not rows.estimate.any():
            return highest
        there, overall = self.trend(series == top, series), self.trend(series >= 0, series)
        if there == overall:
            return f"Over the whole time, {highest} There and overall, it is {there}."
        return (
            f"Over the whole time, {highest} In {name(top)} it is {there}. Overall it is {overall}."
        )

    def __str__(self) -> str:
        if self.time is not None and self.time.max() > 0:
            if not self.others or len(self.labels[self.others].drop_duplicates()) == 1:
                return self._in_one_series()
            series = self.labels.groupby(self.others, sort=False).ngroup().to_numpy()
            if series.max() < _MOST_SERIES:
                return self._in_several(series)
        return self.highest(self.estimates, lambda place: self.name(place, list(self.labels)))


def with_interval(row: pd.Series, request: PrevalenceRequest) -> str:
    """An estimate and its limits, as shares or as the user's rates."""
    per = request.per
    estimate, lower, upper = (
        number(about(per * row[key], 3)) if per else percent(row[key])
        for key in ("estimate", "lower", "upper")
    )
    unit = f" per {per:,}" if per else ""
    return f"{estimate}{unit} ({percent(request.level)} interval {lower} to {upper})"


def about_estimates(
    tally: Tally, estimates: pd.DataFrame, curve: PoolCurve, request: PrevalenceRequest
) -> str:
    """`estimates` has a row for each group that has any pools."""
    if len(estimates) > 1:
        return str(_Groups(tally, estimates, curve, request))
    row = estimates.iloc[0]
    subject = "The prevalence"
    if request.cluster and row.sites >= FEWEST_SITES:
        subject = f"The mean prevalence over {row.sites:,.0f} sites"
    elif request.cluster:
        subject = (
            "With too few sites to speak for others, the prevalence at "
            f"{'this one' if row.sites == 1 else 'these two'}"
        )
    size = row.next_pool_size
    how = f"use Dorfman pools of {size:.0f}" if size > 1 else "test one by one"
    advice = f" To screen at that level, {how}." if row.mle < 1 else ""
    return f"{subject} is {with_interval(row, request)}.{advice}"
