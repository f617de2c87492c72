"""The series that are fitted together: cases, perhaps by group, and entries to stages."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from poolwise.errors import InputError, naming, suggestion
from poolwise.scenario.document import Scenario
from poolwise.tables.column import plain_name
from poolwise.tables.reading_options import as_matches
from poolwise.tables.rows import as_labels, chosen_rows
from .data import MAX_DAYS, Data, read_data, reader_of
from .request import FitRequest

MOST_SERIES = 24
CASES = "cases"
"""The name of a fit's only series."""


class Series(NamedTuple):
    stage: str | None
    """Whose entries it counts; None for cases."""
    group: str | None
    """None for everyone."""
    data: Data

    @property
    def name(self) -> str:
        """Such as "cases", "cases in old" or "entries to Dead"."""
        what = CASES if self.stage is None else f"entries to {self.stage}"
        return what if self.group is None else f"{what} in {self.group}"

    @property
    def part(self) -> str | None:
        """What names its ascertainment and its delay. A stage's are common to all groups."""
        return self.stage or self.group

    @property
    def ascertainment_key(self) -> str:
        return "ascertainment" if self.part is None else f"ascertainment.{self.part}"


def _labels(request: FitRequest, groups: list[str]) -> dict[str | None, str | None]:
    """The label in the column `by` of each group that the table has."""
    if request.by is None:
        return {None: None}
    if not groups:
        raise InputError(
            f"--by {request.by} fits cases by group, and there are none. Give a --scenario with "
            f"[population.groups], or add them up with --sum {request.by}."
        )
    sheet = chosen_rows(reader_of(request)(request), request)
    known, labels = {plain_name(name): name for name in groups}, dict[Any, Any]()
    for label in as_labels(sheet, request, sheet.column(request.by)).texts:
        group = label if label in groups else known.get(plain_name(label))
        if group is None or group in labels:
            raise InputError(
                f"{sheet.source}: {request.by} = {label!r} is none of the scenario's groups. "
                f"{suggestion(label, groups)} Name the groups as the table does, or leave those "
                "rows out with --exclude."
            )
        labels[group] = label
    return {name: labels[name] for name in groups if name in labels}


def _check_names(request: FitRequest, scenario: Scenario, count: int) -> None:
    stages = scenario.disease.graph.names
    for stage in request.entries or ():
        if stage not in stages:
            raise InputError(f"--entries: no stage is named {stage!r}. {suggestion(stage, stages)}")
        if request.by and stage in scenario.population.groups:
            raise InputError(f"--entries: {stage!r} names a group too. Rename one of the two.")
    if count > MOST_SERIES:
        raise InputError(f"{count} series are more than the limit of {MOST_SERIES}. Join groups.")


def _on_one_calendar(series: list[Series]) -> Iterator[Series]:
    start = min(each.data.start for each in series)
    shifts = [int((each.data.start - start) / np.timedelta64(1, "D")) for each in series]
    days = max(shift + each.data.days for shift, each in zip(shifts, series, strict=True))
    if days > MAX_DAYS:
        raise InputError(
            f"Together the series span {days:,} days, more than the limit of {MAX_DAYS}. Choose a "
            "period with --start and --end."
        )
    for shift, each in zip(shifts, series, strict=True):
        data, table = each.data, each.data.table
        table = table.assign(first=table["first"] + shift, last=table["last"] + shift)
        shifted = {"table": table, "faulty_days": data.faulty_days + shift}
        yield each._replace(data=replace(data, start=start, days=days, **shifted))


def _check_are_by_group(series: list[Series]) -> None:
    """A total that is repeated in each group's rows would be counted once for each."""
    for stage in dict.fromkeys(each.stage for each in series):
        first, *others = (each for each in series if each.stage == stage)
        table = first.data.table
        if others and table["count"].any() and all(table.equals(o.data.table) for o in others):
            raise InputError(
                f"{first.data.reading.source}: every group has the same "
                f"{first._replace(group=None).name}, so they look like a total. Give each group's "
                "own, or fit totals with --sum."
            )


def read_series(request: FitRequest, scenario: Scenario, wants_population: bool) -> list[Series]:
    """Every series that the request names, with their days counted from one start."""
    groups, entries = list(scenario.population.groups), dict(request.entries or {})
    if request.by is None and not entries:
        return [Series(None, None, read_data(request, wants_population, groups))]
    labels, series = _labels(request, groups), list[Series]()
    _check_names(request, scenario, len(labels) * (1 + len(entries)))
    roles = {column: f"entries to {stage}" for stage, column in entries.items()}
    roles |= {request.by: "group"} if request.by else {}
    columns: list[tuple[str | None, str | None]] = [(None, request.cases), *entries.items()]
    for stage, column in columns:
        for group, label in labels.items():
            where = as_matches(request.where or {}) | ({request.by: label} if group else {})
            others = [name for name in entries.values() if name != column]
            changes = {"cases": column, "where": where, "ignore": (*request.ignore, *others)}
            part = Series(stage, group, None)  # type: ignore[arg-type]
            with naming(f"For the {part.name}"):
                data = read_data(
                    request.model_copy(update=changes),
                    wants_population and not series,
                    [] if group else groups,
                    may_be_zero=stage is not None,
                )
            if data.kind != "cases":
                raise InputError(
                    "--by and --entries go with reported cases, and these are pool results or "
                    "screening data. Fit those alone."
                )
            series.append(part._replace(data=data.with_roles(roles)))
    series = list(_on_one_calendar(series))
    _check_are_by_group(series)
    return series
