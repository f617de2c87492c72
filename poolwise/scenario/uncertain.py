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
    """The values that a dotted key may take."""
    steps, candidates = key.split("."), [key]
    if steps[0] == "costs":
        return COST
    if steps[0] == "strategies":
        # A strategy's name may hold dots, so its key is the longest ending that is a known key.
        candidates += [".".join(steps[start:]) for start in range(2, len(steps))]
    return next(filter(None, map(range_of, candidates)), _ANY)


def as_ranges(table: Any) -> dict[str, tuple[float, float]]:
    """The checked ends of each range, by dotted key. `plan.adherence` stands for `adherence`."""
    if not isinstance(table, Mapping) or len(flat := by_path(table)) > _MOST_KEYS:
        raise ValueError(f'must be a table of up to {_MOST_KEYS} like "disease.r0" = [1.3, 1.9].')
    ranges = {}
    for key, ends in flat.items():
        try:
            bare_key = key.removeprefix("plan.")
            if not hasattr(ends, "__len__") or isinstance(ends, str) or len(ends) != 2:
                raise ValueError("must be the two ends of a 90% range, as in [1.3, 1.9].")
            low, high = ranges[bare_key] = ListOf(bounds_of(bare_key), 2)(ends)
            if low > high:
                raise ValueError("must have the lower end first. Swap them.")
        except ValueError as error:
            raise EntryError(f"{key} = {ends!r:.60}: {error}") from None
    return ranges


def quantile(key: str, ends: tuple[float, float], levels: Any) -> Any:
    """Quantiles at `levels` of the distribution that has its 5% and 95% points at `ends`.

    It is log-normal, or logit-normal for a share. Where an end has no logarithm or logit, it is
    normal. Values are clipped to the key's bounds.
    """
    import numpy as np

    bounds, limits = bounds_of(key), np.array(ends, float)
    is_share = bounds.high <= 1
    scores = np.vectorize(_NORMAL.inv_cdf)(levels) / _NORMAL.inv_cdf(0.95)

    def normal(low: float, high: float) -> Any:
        return (low + high) / 2 + scores * (high - low) / 2

    if limits[0] == 0 or (is_share and limits[1] == 1):
        values = normal(*limits)
    elif is_share:
        odds = np.exp(normal(*np.log(limits / (1 - limits))))
        values = odds / (1 + odds)
    else:
        values = np.exp(normal(*np.log(limits)))
    lowest = bounds.gap[1] if bounds.gap and limits[1] >= bounds.gap[1] else bounds.low
    return np.clip(values, lowest, bounds.high)


def draws_of(ranges: Ranges, count: int) -> dict[str, Any]:
    """A Latin hypercube sample: an array of `count` values for each key.

    Each key takes the middles of `count` slices of equal probability, paired with the other keys'
    as in a Sobol sequence. So a few draws cover the ranges well, and the first 4, 8 or 16 do too.
    """
    if not ranges:
        return {}
    from scipy.stats import qmc

    points = qmc.Sobol(len(ranges), rng=0).random_base2((count - 1).bit_length())[:count]
    levels = (points.argsort(axis=0).argsort(axis=0) + 0.5) / count
    return {
        key: quantile(key, ranges[key], levels_of_key)
        for key, levels_of_key in zip(sorted(ranges), levels.T, strict=True)
    }
