"""A costly assay's tables for every run of a batch, interpolated from a few of them."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander
from numpy.typing import NDArray

from compartments.inputs.parameters import range_of
from compartments.model.experiment import Experiment, with_tables
from compartments.programmes.pool_rules import Adaptive, RuleTable
from testing_terms.arrays import as_floats
from testing_terms.curves import SeriesTable

_ERROR = 1e-8
"""How large a series' last two orders may be, relative to its largest coefficient."""

_THRESHOLD_ERROR = 1e-7
"""The same limit for the logarithms of a rule's thresholds."""

_MOST_TABLES = 1500
_MOST_NODES = 65


class AssayFamily(eqx.Module):
    """Tables as a tensor product of Chebyshev series, in the assay's keys that vary."""

    series: Any
    """A curve and an adaptive rule's log thresholds, with an axis more in front for each key."""
    sizes: Any
    """The rule's pool sizes. They and its thresholds are None if each run must work them out."""
    ends: Any
    """The lowest and highest value of each key, of shape (keys, 2)."""
    keys: tuple[str, ...] = eqx.field(static=True)

    def filled(self, experiment: Experiment, values: Mapping[str, Any]) -> Experiment:
        """The experiment with the tables interpolated at a run's `values` of the keys."""

        def summed(series: Any) -> Any:
            for key, (low, high) in zip(self.keys, self.ends, strict=True):
                x = (2 * values[key] - low - high) / (high - low)
                terms = [jnp.ones_like(x), x]
                while len(terms) < len(series):
                    terms.append(2 * x * terms[-1] - terms[-2])
                series = jnp.tensordot(jnp.stack(terms), series, 1, precision="highest")
            return series

        curve, thresholds = jax.tree.map(summed, self.series)
        if thresholds is not None:
            rule = RuleTable(jnp.exp(thresholds), self.sizes)
            experiment = experiment.with_strategy(pool_size=rule)
        return dataclasses.replace(experiment, curve=curve)


def _as_series(trees: list[Any], nodes: list[NDArray]) -> Any:
    """Chebyshev coefficients for each leaf, from a tree at every point of the grid of `nodes`."""

    def fitted(*at_points: NDArray) -> NDArray:
        values = np.reshape(at_points, (*map(len, nodes), *at_points[0].shape))
        for axis, key_nodes in enumerate(nodes):
            to_series = np.linalg.inv(chebvander(key_nodes, len(key_nodes) - 1))
            values = np.moveaxis(np.tensordot(to_series, values, (1, axis)), 0, axis)
        return values

    return jax.tree.map(fitted, *trees)


def _is_rough(series: Any, axis: int, error: float) -> bool:
    """Whether the series has yet to converge along the axis of a key."""
    return not all(
        abs(leaf.take([-2, -1], axis)).max() <= error * abs(leaf).max()
        for leaf in jax.tree.leaves(series)
    )


def _shared_rule(rules: list[RuleTable], nodes: list[NDArray]) -> tuple[Any, Any]:
    """The series of the thresholds, and the sizes, if the same sizes follow each other in all."""
    sizes = np.asarray(rules[0].sizes)
    if any((rule.sizes != sizes).any() for rule in rules):
        return None, None
    rows = rules[0].rows_in_use()
    series = _as_series([np.log(rule.thresholds[:rows]) for rule in rules], nodes)
    if any(_is_rough(series, axis, _THRESHOLD_ERROR) for axis in range(len(nodes))):
        return None, None
    return series, sizes[: rows + 1]


def family_of(
    experiment: Experiment, changing: Mapping[str, NDArray], runs: int
) -> AssayFamily | None:
    """The family that spans the values in `changing`, with more nodes until its series converge.

    None if that takes too many tables for a batch of `runs`, so that each had better make its own.
    """
    assay_keys = [key for key in changing if experiment.stales_tables([key])]
    non_assay_keys = [key for key in changing if key not in assay_keys]
    ends = {}
    for key in assay_keys:
        bounds = range_of(key)
        assert bounds is not None
        valid = changing[key][bounds.holds(changing[key])]
        if not len(valid) or valid.min() == valid.max():
            return None
        ends[key] = valid.min(), valid.max()

    @functools.cache
    def table(places: tuple[float, ...]) -> Any:
        pairs = zip(ends.items(), places, strict=True)
        values = {key: low + (high - low) * (x + 1) / 2 for (key, (low, high)), x in pairs}
        tabulated = with_tables(as_floats(experiment.replace(values)), non_assay_keys)
        return jax.device_get((tabulated.curve, tabulated.strategy.pool_size))

    counts = [5] * len(ends)
    while np.prod(counts) <= min(_MOST_TABLES, runs) and max(counts) <= _MOST_NODES:
        nodes = [chebpts2(count).round(15) for count in counts]
        curves, rules = map(list, zip(*map(table, itertools.product(*nodes)), strict=True))
        series = _as_series(curves, nodes)
        is_rough = [_is_rough(series, axis, _ERROR) for axis in range(len(counts))]
        if not any(is_rough):
            whole = all(isinstance(rule, RuleTable) and rule.is_whole for rule in rules)
            whole &= isinstance(curves[0], SeriesTable)
            quick = [curve.at_whole_sizes() if whole else curve.for_batches() for curve in curves]
            if len({type(curve) for curve in quick}) == 1:
                series = _as_series(quick, nodes)
            strategy = experiment.strategy
            adapts = isinstance(strategy.pool_size, Adaptive) and strategy.policy is None
            thresholds, sizes = _shared_rule(rules, nodes) if adapts else (None, None)
            limits = np.array(list(ends.values()))
            return AssayFamily((series, thresholds), sizes, limits, tuple(ends))
        counts = [2 * n - 1 if rough else n for n, rough in zip(counts, is_rough, strict=True)]
    return None
