"""The `[uncertain]` table: a 90% range for any key, and draws that follow those ranges."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

from compartments.inputs.parameters import range_of
from poolwise.scenario.costs import COST
from poolwise.scenario.schema import by_path
from testing_terms.ranges import EntryError, ListOf, Range

Ranges = Mapping[str, tuple[float, float]]

DRAWS = 32
_MOST_KEYS = 100
_ANY = Range(0, 1e12, "Give a number.")
_NORMAL = NormalDist()


def bounds_of(key: str) -> Range:
    """A strategy's name may hold dots, so its key is the longest ending that is one."""
    steps = key.split(".")
    endings = (
        [".".join(steps[i:]) for i in range(2, len(steps))] if steps[0] == "strategies" else []
    )
    known = filter(None, map(range_of, [key, *endings]))
    return COST if steps[0] == "costs" else next(known, _ANY)


def as_ranges(table: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(table, Mapping) or len(flat := by_path(table)) > _MOST_KEYS:
        raise ValueError(f'must be a table of up to {_MOST_KEYS} like "disease.r0" = [1.3, 1.9].')
    ranges = {}
    for key, ends in flat.items():
        try:
            own = key.removeprefix("plan.")
            if not hasattr(ends, "__len__") or isinstance(ends, str) or len(ends) != 2:
                raise ValueError("must be the two ends of a 90% range, as in [1.3, 1.9].")
            low, high = ranges[own] = ListOf(bounds_of(own), 2)(ends)
            if low > high:
                raise ValueError("must have the lower end first. Swap them.")
        except ValueError as error:
            raise EntryError(f"{key} = {ends!r:.60}: {error}") from None
    return ranges


def quantile(key: str, ends: tuple[float, float], levels: Any) -> Any:
    """Normal on the log scale, a share on the logit scale, and with an end of 0 or 1 on none."""
    import numpy as np

    bounds, given = bounds_of(key), np.array(ends, float)
    is_share = bounds.high <= 1
    is_plain = given[0] == 0 or (is_share and given[1] == 1)
    low, high = given if is_plain else np.log(given / (1 - given * is_share))
    scores = np.vectorize(_NORMAL.inv_cdf)(levels) / _NORMAL.inv_cdf(0.95)
    values = (low + high) / 2 + scores * (high - low) / 2
    if not is_plain:
        values = np.exp(values) / (1 + np.exp(values) * is_share)
    lowest = bounds.gap[1] if bounds.gap and given[1] >= bounds.gap[1] else bounds.low
    return np.clip(values, lowest, bounds.high)


def draws_of(ranges: Ranges, count: int) -> dict[str, Any]:
    """Each key takes the middles of `count` equal slices, paired as in a Sobol sequence.

    So a few draws cover the ranges well, and the first 4, 8 or 16 of them do too.
    """
    if not ranges:
        return {}
    from scipy.stats import qmc

    points = qmc.Sobol(len(ranges), rng=0).random_base2((count - 1).bit_length())[:count]
    levels = (points.argsort(axis=0).argsort(axis=0) + 0.5) / count
    return {
        key: quantile(key, ranges[key], own)
        for key, own in zip(sorted(ranges), levels.T, strict=True)
    }
