"""A costly assay's tables for every run of a batch, interpolated from a few of them."""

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
from testing_terms.arrays import as_floats
from testing_terms.curves import Curve

_ERROR = 1e-8
"""Of the last orders, beside the largest number in a table."""

_MOST_TABLES = 1500
_MOST_NODES = 65


class AssayFamily(eqx.Module):
    """A Chebyshev series in each of the assay's keys that vary."""

    series: Any
    """A curve whose arrays have an axis more in front for each key."""
    ends: Any
    keys: tuple[str, ...] = eqx.field(static=True)

    def at(self, values: Mapping[str, Any]) -> Curve:
        def summed(series: Any) -> Any:
            for key, (low, high) in zip(self.keys, self.ends, strict=True):
                x = (2 * values[key] - low - high) / (high - low)
                terms = [jnp.ones_like(x), x]
                while len(terms) < len(series):
                    terms.append(2 * x * terms[-1] - terms[-2])
                series = jnp.tensordot(jnp.stack(terms), series, 1, precision="highest")
            return series

        return jax.tree.map(summed, self.series)  # type: ignore[no-any-return]


def _as_series(values: NDArray, nodes: list[NDArray]) -> NDArray:
    values = values.reshape(*map(len, nodes), *values.shape[1:])
    for axis, own in enumerate(nodes):
        fitting = np.linalg.inv(chebvander(own, len(own) - 1))
        values = np.moveaxis(np.tensordot(fitting, values, (1, axis)), 0, axis)
    return values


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
        own = with_tables(as_floats(experiment.replace(values)), others).curve
        return jax.device_get(own)

    counts = [5] * len(ends)
    while np.prod(counts) <= min(_MOST_TABLES, runs) and max(counts) <= _MOST_NODES:
        nodes = [chebpts2(count).round(15) for count in counts]
        tables = [table(places) for places in itertools.product(*nodes)]
        series = jax.tree.map(lambda *each, n=nodes: _as_series(np.stack(each), n), *tables)
        is_rough = [
            any(
                abs(x.take([-2, -1], axis)).max() > _ERROR * abs(x).max()
                for x in jax.tree.leaves(series)
            )
            for axis in range(len(counts))
        ]
        if not any(is_rough):
            quick = [own.for_batches() for own in tables]
            if len({type(own) for own in quick}) == 1:
                series = jax.tree.map(lambda *each, n=nodes: _as_series(np.stack(each), n), *quick)
            return AssayFamily(series, np.array(list(ends.values())), tuple(ends))
        counts = [2 * n - 1 if rough else n for n, rough in zip(counts, is_rough, strict=True)]
    return None
