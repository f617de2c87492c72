"""Each method's performance as tables of numbers, so that all sheets share a compiled program."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.model.experiment import Experiment
from optimize.planning.sheets import Method
from testing_terms.arrays import as_floats
from testing_terms.curves import Curve, CurvesBySize, Series, series_of
from testing_terms.load_curves import CurvesByLoad, for_each_load
from testing_terms.programs import program
from testing_terms.protocol import Performance, PoolBatch, Protocol

_ROUND_SIZES = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 40, 48, 64, 80)
"""Pool sizes that suit racks and plates. Cost is flat near its lowest, so no more are needed."""

NODES = np.append(0, np.geomspace(1e-6, 1, 240))
"""The prevalences at which performance is looked up."""

_SERIES_LENGTH = 40
"""Every Chebyshev series is padded to this many coefficients, so that all have the same shape."""


@program
def _series(
    protocols: tuple[Protocol, ...], experiment: Experiment, sizes: tuple[int, ...]
) -> list[Array]:
    """For each protocol: shape (sizes from 1, loads, orders, 3), where load 0 is the mixture."""

    def of_assay(assay: Any) -> list[Array]:
        pairs = series_of(protocols, assay, jnp.array(sizes[1:], float), sizes[-1])
        tables = (jnp.concatenate([individual[None], pooled]) for individual, pooled in pairs)
        return [jnp.pad(t, ((0, 0), (0, _SERIES_LENGTH - t.shape[1]), (0, 0))) for t in tables]

    assay, own_weights = experiment.assay_with_loads()
    if own_weights is None:
        return [table[:, None] for table in of_assay(assay)]
    return [table.swapaxes(0, 1) for table in for_each_load(of_assay, assay, own_weights)]


@program
def _at_nodes(coefficients: Any, sizes: Any) -> Array:
    """From shape (sizes, orders, 3) to (sizes, 3, nodes)."""

    def of_size(series: Array, size: Array) -> Array:
        return jnp.stack(jax.vmap(Series(series), (0, None))(NODES, size))

    return jax.vmap(of_size)(coefficients, sizes)


def curve_from(coefficients: Any) -> Curve:
    """From the shape (levels, loads, orders, 3)."""
    series = Series(coefficients)
    return CurvesBySize(CurvesByLoad(series) if coefficients.ndim == 4 else series)


class ProtocolTables:
    """Each method's `Performance` at each of `sizes`.

    Args:
        methods: What to tabulate.
        variants: The experiment as it is in each draw that changes the tables; one, if none does.
        largest_pool: The size to tabulate up to.
        mapper: Works like `map`, and may use threads to compile side by side.
    """

    def __init__(
        self,
        methods: Sequence[Method],
        variants: Sequence[Experiment],
        largest_pool: int,
        mapper: Callable[..., Any] = map,
    ) -> None:
        self.methods = methods
        self.sizes = (1, *(size for size in _ROUND_SIZES if size < largest_pool), largest_pool)

        def tabulated(alike: list[Method]) -> list[NDArray]:
            protocols = tuple(method.protocol for method in alike)
            labs = [as_floats(variant.with_strategy(assay=alike[0].assay)) for variant in variants]
            by_variant = jax.device_get([_series(protocols, lab, self.sizes) for lab in labs])
            return list(map(np.stack, zip(*by_variant, strict=True)))

        classes = itertools.groupby(methods, lambda method: (method.assay, type(method.protocol)))
        self._series = list(itertools.chain(*mapper(tabulated, [list(c) for _, c in classes])))
        """By method: shape (variants, sizes, loads, orders, 3)."""
        self._loads = max(series.shape[2] for series in self._series)
        self._values = [
            np.asarray(_at_nodes(series[:, :, 0].mean(axis=0), as_floats(np.array(self.sizes))))
            for series in self._series
        ]
        self._batches: dict[tuple[int, int], PoolBatch] = {}

    def coefficients(self, method: int, sizes: Sequence[int]) -> NDArray:
        """For `curve_from`, with a first axis over the variants, and none for a single load."""
        series = self._series[method][:, list(map(self.sizes.index, sizes))]
        series = np.broadcast_to(series, (*series.shape[:2], self._loads, *series.shape[3:]))
        return series if self._loads > 1 else series[:, :, 0]

    def at_nodes(self, method: int, size: int) -> Performance:
        """At each of `NODES`, as a mean over the variants."""
        return Performance(*self._values[method][self.sizes.index(size)])

    def performance(self, method: int, size: int, prevalence: float) -> Performance:
        return Performance(*(np.interp(prevalence, NODES, t) for t in self.at_nodes(method, size)))

    def _positivities(self, method: int, size: int) -> NDArray:
        sensitivity, false_rate, _ = self.at_nodes(method, size)
        return np.maximum.accumulate(false_rate + NODES * (sensitivity - false_rate))  # type: ignore[no-any-return]

    def positivity(self, method: int, size: int, prevalence: float) -> float:
        """The share of the swabs that end as confirmed positives."""
        return float(np.interp(prevalence, NODES, self._positivities(method, size)))

    def prevalence(self, method: int, size: int, positivity: float) -> float:
        """The inverse of `positivity`."""
        return float(np.interp(positivity, self._positivities(method, size), NODES))

    def batch(self, method: int, size: int) -> PoolBatch:
        """The samples that are tested together, in plain numbers."""
        if (method, size) not in self._batches:
            batch = self.methods[method].protocol.batch(float(size))
            self._batches[method, size] = PoolBatch(*map(float, batch))
        return self._batches[method, size]

    def retests_a_swab(self, method: int, size: int) -> NDArray:
        """All the tests after the first stage, at each of `NODES`."""
        batch = self.batch(method, size)
        later = self.at_nodes(method, size).tests_per_person - batch.tests / batch.samples
        return np.maximum.accumulate(np.maximum(np.round(later, 9), 0))  # type: ignore[no-any-return]
