"""Protocols as tables of numbers, so that all candidates share each compiled program.

A table holds the three terms of a `Performance`: the sensitivity, the false-positive rate and the
tests per person.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from compartments.programmes.pool_rules import NEVER, RuleTable
from testing_terms.assays import Assay
from testing_terms.curves import Curve, SeriesTable, tables_of
from testing_terms.programs import program
from testing_terms.protocol import Performance, Protocol
from testing_terms.ranges import Real
from testing_terms.stretch import Stretch

_SCALE = Stretch(127, knee=0.05)
NODES = _SCALE.prevalence(np.arange(_SCALE.cells + 1))
"""The prevalences at which performance is tabulated. They are closer together near 0."""

_FINE_PREVALENCES = np.append(0, np.geomspace(1e-6, 1, 4000))
"""Where an adaptive rule's switches are looked for."""

_SERIES_LENGTH = 40
"""Every Chebyshev series is padded to this many coefficients, so that all have the same shape."""


class PiecewiseLinearCurve(Curve):
    """Performance by linear interpolation between `NODES`, with the pool size already chosen."""

    values: Any
    """Shape (nodes, 3)."""

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        place = _SCALE.place(prevalence)
        node = jnp.clip(jnp.floor(jax.lax.stop_gradient(place)), 0, len(NODES) - 2).astype(int)
        low, high = jax.lax.dynamic_slice_in_dim(self.values, node, 2, allow_negative_indices=False)
        return Performance(*(low + (place - node) * (high - low)))


class PoolDesign(NamedTuple):
    """A protocol with its pool size."""

    protocol_index: int
    """Into `ProtocolTables.protocols`."""
    size: int
    is_adaptive: bool
    """Whether `size` is only the largest that an adaptive rule may choose."""

    @property
    def is_pooled(self) -> bool:
        return self.size > 1 or self.is_adaptive


@program
def _padded_series(
    protocols: tuple[Protocol, ...], assay: Assay, largest_pool: int
) -> list[SeriesTable]:
    def padded(series: Array) -> Array:
        zeros = jnp.zeros((*series.shape[:-2], _SERIES_LENGTH, 3))
        return zeros.at[..., : series.shape[-2], :].set(series)

    return jax.tree.map(padded, tables_of(protocols, assay, largest_pool))


@program
def _at_nodes(table: SeriesTable) -> Array:
    """Shape (pool sizes from 1, nodes, 3)."""

    def of_size(size: Array) -> Array:
        return jnp.stack(jax.vmap(table.fixed_at(size), (0, None))(NODES, size), axis=-1)

    return jax.vmap(of_size)(jnp.arange(1.0, len(table.pooled)))


class ProtocolTables:
    """Each protocol's performance at every pool size up to `largest_pool`.

    `assays` has a single entry, or an entry for each draw if the assay is uncertain.
    """

    def __init__(
        self, protocols: Sequence[Protocol], assays: Sequence[Assay], largest_pool: int
    ) -> None:
        self.protocols, self.assays, self.largest_pool = protocols, assays, largest_pool
        self.node_values = functools.cache(self._node_values)

    def tabulate(self, mapper: Callable[..., Any] = map) -> None:
        """Fill the tables, before any use but `idle_curves`.

        `mapper` works like `map`, and may use threads to compile side by side.
        """

        def tables_by_protocol(alike: tuple[Protocol, ...]) -> list[Any]:
            by_assay = jax.device_get(
                [_padded_series(alike, assay, self.largest_pool) for assay in self.assays]
            )
            return [
                (series, np.stack(list(map(_at_nodes, series))))
                for series in zip(*by_assay, strict=True)
            ]

        by_class = [tuple(alike) for _, alike in itertools.groupby(self.protocols, type)]
        tables = itertools.chain(*mapper(tables_by_protocol, by_class))
        # By protocol: a series for each assay, and values of shape (assays, sizes, nodes, 3).
        self.series, self._values = zip(*tables, strict=True)

    def idle_curves(self) -> tuple[SeriesTable, PiecewiseLinearCurve]:
        """Curves of the usual shapes that find nobody, for a programme without tests."""
        series: Any = np.outer(np.arange(_SERIES_LENGTH) == 0, [0.0, 0.0, 1.0])
        pooled: Any = np.tile(series, (self.largest_pool + 1, 1, 1))
        at_nodes = np.tile(series[0], (len(NODES), 1))
        return SeriesTable(series, pooled), PiecewiseLinearCurve(at_nodes)

    def _node_values(self, design: PoolDesign) -> NDArray:
        """Shape (assays, nodes, 3). An adaptive design takes the size that finds most per test."""
        values = self._values[design.protocol_index][:, : design.size]
        if not design.is_adaptive:
            return values[:, -1]
        best = np.asarray(Performance(*np.moveaxis(values, -1, 0)).found_per_test).argmax(axis=1)
        return np.take_along_axis(values, best[:, None, :, None], axis=1)[:, 0]

    def performance(
        self, protocol_index: int, size: int, prevalence: Any, assay_index: int = 0
    ) -> Performance:
        """Interpolated linearly between the nodes."""
        terms = self._values[protocol_index][assay_index, size - 1].T
        return Performance(*(np.interp(prevalence, NODES, term) for term in terms))

    def rule(self, design: PoolDesign, assay_index: int = 0) -> RuleTable:
        """The table that `Adaptive` would find, padded to the same rows for any design."""
        sizes = np.full(len(_FINE_PREVALENCES), design.size)
        if design.is_adaptive:
            by_size = (
                self.performance(design.protocol_index, size, _FINE_PREVALENCES, assay_index)
                for size in range(1, design.size + 1)
            )
            sizes = 1 + np.array([terms.found_per_test for terms in by_size]).argmax(axis=0)
        rows = self.largest_pool + 2
        changes = np.flatnonzero(np.diff(sizes))[:rows]
        thresholds = (_FINE_PREVALENCES[changes] + _FINE_PREVALENCES[changes + 1]) / 2
        padding = (0, rows - len(changes))
        return RuleTable(
            np.pad(thresholds, padding, constant_values=NEVER),
            np.pad(sizes[np.append(0, changes + 1)], padding, "edge").astype(float),
        )

    def switches(self, design: PoolDesign) -> list[tuple[float, float, int]]:
        """Where each size begins, as a prevalence and as a share found positive; and the size."""
        rule = self.rule(design)
        rows = [(0.0, 0.0, int(rule.sizes[0]))]
        steps = zip(rule.thresholds, rule.sizes, rule.sizes[1:], strict=False)
        for prevalence, size_below, size_above in steps:
            if prevalence < 1:
                sensitivity, false_rate, _ = self.performance(
                    design.protocol_index, int(size_below), prevalence
                )
                positivity = false_rate + prevalence * (sensitivity - false_rate)
                rows.append((float(prevalence), float(positivity), int(size_above)))
        return rows

    def wait(self, design: PoolDesign, result_days: Any) -> Any:
        """The days from a sample to its last result, where a stage takes `result_days`."""
        individual_wait, pooled_wait = self.protocols[design.protocol_index].waits(result_days)
        return pooled_wait if design.is_pooled else individual_wait
