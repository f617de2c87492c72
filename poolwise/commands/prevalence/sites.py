"""Estimates that allow for differences between sites, and a note where a survey needs them."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from optimize.estimation.heterogeneity import Scores
from optimize.estimation.pool_counts import PoolCounts
from optimize.estimation.site_effects import ENOUGH_SITES, FEWEST_SITES, SiteEffects
from poolwise.errors import InputError
from poolwise.report.formatting import percent
from poolwise.tables.column import Column, joint_codes
from poolwise.tables.dates import holds_times, holds_year_numbers
from poolwise.tables.pools import cycles, names
from poolwise.tables.questions import Choice
from testing_terms.pool_likelihood import PoolCurve
from .counts import counts_of
from .preparation import Tally

MOST_GROUPS, MOST_SITES = 500, 20_000
_MOST_COLUMNS_TRIED = 30
_FEWEST_FOR_SITES = 5
_CLEAR, _WORTH_A_NOTE = 0.01, 1.3
"""The p-value, over all the columns together, and the factor on the variance."""


def _in_one_group(counts: PoolCounts, pooled: pd.Series, level: float) -> dict[str, float]:
    """The groups of `counts` are its sites, and `pooled` is the estimate that ignores them."""
    if counts.groups < FEWEST_SITES:
        return {"sites": counts.groups}
    scores = Scores.of(counts, np.zeros(counts.groups, int), np.array([pooled.mle]))
    model, design_effect = SiteEffects(counts), scores.variance_inflation()[0]
    lower, upper = model.interval(model.cut_off(level, design_effect))
    row = {"sites": counts.groups, "lower": lower, "upper": upper}
    if pooled.mle in (0, 1):  # at the edge, a likelihood ratio can be too narrow
        return row | {"lower": min(lower, pooled.lower), "upper": max(upper, pooled.upper)}
    return row | {
        "estimate": model.best.mean,
        "icc": model.best.icc,
        "design_effect": design_effect,
    }


def over_sites(tally: Tally, pooled: pd.DataFrame, curve: PoolCurve, level: float) -> pd.DataFrame:
    """The `pooled` estimates by group, replaced by the mean over sites where that is known."""
    sites = tally.entries.site.nunique()
    if len(pooled) > MOST_GROUPS or sites > MOST_SITES:
        raise InputError(
            f"--cluster takes at most {MOST_GROUPS} groups and {MOST_SITES:,} sites, and there are "
            f"{len(pooled):,} and {sites:,}. Group by less, or name larger clusters."
        )
    rows = {
        group: _in_one_group(counts_of(entries, entries.site, curve), pooled.loc[group], level)
        for group, entries in tally.entries.groupby("group")
    }
    columns = ["estimate", "lower", "upper", "sites", "icc", "design_effect"]
    return pd.DataFrame.from_dict(rows, "index").reindex(columns=columns).combine_first(pooled)


def about_sites(tally: Tally, estimates: pd.DataFrame) -> Iterator[str]:
    """What the estimates over sites can and cannot say."""

    def where(groups: pd.Series) -> str:
        first = ", ".join(tally.labels.loc[groups.idxmax()])
        more = f" and {groups.sum() - 1:,} more groups" if groups.sum() > 1 else ""
        return f"In {first or 'these data'}{more}"

    fitted = estimates.sites >= FEWEST_SITES
    if not fitted.all():
        yield (
            f"Warning: {where(~fitted)}, under {FEWEST_SITES} sites cannot show how sites differ. "
            "The estimate and its interval are of the sites sampled, and say nothing of others."
        )
    if (few := fitted & (estimates.sites < ENOUGH_SITES)).any():
        yield (
            f"{where(few)}, under {ENOUGH_SITES} sites show only roughly how sites differ, so the "
            "interval is wide and the ICC unreliable. More sites would help more than more pools."
        )
    if (single := fitted & (estimates.pools < 1.2 * estimates.sites)).any():
        yield f"{where(single)}, most sites have one pool, which says next to nothing of the ICC."
    if (empty := fitted & (estimates.positive_pools == 0)).any():
        yield (
            f"{where(empty)}, no pool is positive, so the upper limit allows for a few unseen hot "
            "spots."
        )
    apart = abs(estimates.mle / estimates.estimate.where(estimates.estimate > 0) - 1).fillna(0)
    if fitted.any():
        group = apart.idxmax()
        example = ", ".join(tally.labels.loc[group])
        beside = (
            f" Taking all samples alike, so that a large catch weighs more, gives "
            f"{percent(estimates.mle[group])}{f' for {example}' if example else ''} (mle)."
        )
        note = "The estimate is the mean over sites, each counting once whatever its catch."
        yield note + beside if apart[group] > 0.05 else note


def _could_hold_sites(column: Column, entries: pd.DataFrame, codes: NDArray) -> bool:
    """Whether it is a label that several pools share, and that does not follow from the result."""
    if (
        column.is_named(f"{names.CT}|{names.FOLLOW_UP}|note|comment|remark")
        or column.blank.mean() > 0.5
    ):
        return False
    if cycles.looks_like_ct(column) or (column.has_numbers and not column.is_whole):
        return False
    pools, positives = (np.bincount(codes, entries[key]) for key in ("pools", "positives"))
    restates_the_result = positives[positives == pools].sum() > 0.8 * positives.sum()
    return bool(1 < np.count_nonzero(pools) <= pools.sum() / 1.5) and not restates_the_result


def about_unused_sites(tally: Tally, pooled: pd.DataFrame, curve: PoolCurve) -> Iterator[str]:
    """A note if the values of an unused column clearly differ, within the groups."""
    pools, entries, found = tally.pools, tally.entries, []
    unused = [c for c in pools.sheet.columns if pools.reading.columns.get(c.name) == "unused"]
    prevalence = pooled.mle.reindex(tally.labels.index, fill_value=0).to_numpy()
    for column in unused[:_MOST_COLUMNS_TRIED]:
        if len(column.texts) > MOST_SITES:
            continue
        codes = column.in_one_spelling.codes[pools.rows[entries.index]]
        if _could_hold_sites(column, entries, codes):
            sets = joint_codes([entries.group.to_numpy(), codes], len(codes))
            strata = entries.group.to_numpy()[np.unique(sets, return_index=True)[1]]
            scores = Scores.of(counts_of(entries, sets, curve), strata, prevalence)
            found.append((column, *scores.variance_inflation()))
    clear = [
        (c, factor) for c, factor, p in found if p * len(found) < _CLEAR and factor > _WORTH_A_NOTE
    ]
    if not clear:
        return

    def is_time(column: Column) -> bool:
        return holds_times(column) or holds_year_numbers(column) or column.is_named(names.TIME)

    def like_sites(column: Column) -> bool:
        return len(column.texts) >= _FEWEST_FOR_SITES and not is_time(column)

    column, factor = max(clear, key=lambda pair: (like_sites(pair[0]), pair[1]))
    cluster, other = (
        Choice({flag: column.name}).flags
        for flag in ("cluster", "regress" if is_time(column) else "by")
    )
    remedy = (
        f"Add {cluster}" if like_sites(column) else f"To see how, add {other}; or add {cluster}"
    )
    yield (
        f"Warning: the values of {column.name!r} clearly differ in prevalence. If they are a "
        f"sample of many, the interval is about {math.sqrt(factor):.1f} times too narrow. {remedy}"
    )
