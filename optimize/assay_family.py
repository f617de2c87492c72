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

_ERROR = 1e-8
"""Of the last orders, beside the largest number in a table."""

_THRESHOLD_ERROR = 1e-7
"""Likewise, for the logarithms of a rule's thresholds."""

_MOST_TABLES = 1500
_MOST_NODES = 65


class AssayFamily(eqx.Module):
    """A Chebyshev series in each of the assay's keys that vary."""

    series: Any
    """A curve and an adaptive rule's log thresholds, with an axis more in front for each key."""
    sizes: Any
    """The rule's. This and its thresholds are None where each run must work out its own."""
    ends: Any
    keys: tuple[str, ...] = eqx.field(static=True)

    def filled(self, experiment: Experiment, values: Mapping[str, Any]) -> Experiment:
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
    def fitted(*each: NDArray) -> NDArray:
        values = np.reshape(each, (*map(len, nodes), *each[0].shape))
        for axis, own in enumerate(nodes):
            fitting = np.linalg.inv(chebvander(own, len(own) - 1))
            values = np.moveaxis(np.tensordot(fitting, values, (1, axis)), 0, axis)
        return values

    return jax.tree.map(fitted, *trees)


def _is_rough(series: Any, axis: int, error: float) -> bool:
    return not all(
        abs(x.take([-2, -1], axis)).max() <= error * abs(x).max() for x in jax.tree.leaves(series)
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
    """None if too many tables would be needed, so that each run had better make its own."""
    ends, others = {}, [key for key in changing if not key.startswith("assay.")]
    for key in (key for key in changing if key not in others):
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
        own = with_tables(as_floats(experiment.replace(values)), others)
        return jax.device_get((own.curve, own.strategy.pool_size))

    counts = [5] * len(ends)
    while np.prod(counts) <= min(_MOST_TABLES, runs) and max(counts) <= _MOST_NODES:
        nodes = [chebpts2(count).round(15) for count in counts]
        curves, rules = map(list, zip(*map(table, itertools.product(*nodes)), strict=True))
        series = _as_series(curves, nodes)
        is_rough = [_is_rough(series, axis, _ERROR) for axis in range(len(counts))]
        if not any(is_rough):
            whole = all(isinstance(own, RuleTable) and own.is_whole for own in rules)
            quick = [own.at_whole_sizes() if whole else own.for_batches() for own in curves]
            if len({type(own) for own in quick}) == 1:
                series = _as_series(quick, nodes)
            strategy = experiment.strategy
            adapts = isinstance(strategy.pool_size, Adaptive) and strategy.policy is None
            thresholds, sizes = _shared_rule(rules, nodes) if adapts else (None, None)
            limits = np.array(list(ends.values()))
            return AssayFamily((series, thresholds), sizes, limits, tuple(ends))
        counts = [2 * n - 1 if rough else n for n, rough in zip(counts, is_rough, strict=True)]
    return None
