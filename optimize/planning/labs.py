"""Protocols as numbers alone, so that all candidates share each compiled program."""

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

_FINE = np.append(0, np.geomspace(1e-6, 1, 4000))
_TERMS = 40


class Polyline(Curve):
    """Straight between `NODES`, with the pool size already chosen at each."""

    values: Any
    """By node and term."""

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        place = _SCALE.place(prevalence)
        node = jnp.clip(jnp.floor(jax.lax.stop_gradient(place)), 0, len(NODES) - 2).astype(int)
        low, high = jax.lax.dynamic_slice_in_dim(self.values, node, 2, allow_negative_indices=False)
        return Performance(*(low + (place - node) * (high - low)))


class Pooling(NamedTuple):
    lab: int
    """Which of the protocols."""
    size: int
    adapts: bool
    """Whether `size` is only the largest that an adaptive rule may choose."""


@program
def _tables(protocols: tuple[Protocol, ...], assay: Assay, largest: int) -> list[SeriesTable]:
    def padded(series: Array) -> Array:
        return jnp.zeros((*series.shape[:-2], _TERMS, 3)).at[..., : series.shape[-2], :].set(series)

    return jax.tree.map(padded, tables_of(protocols, assay, largest))


@program
def _at_nodes(table: SeriesTable) -> Array:
    def of_size(size: Array) -> Array:
        return jnp.stack(jax.vmap(table.fixed_at(size), (0, None))(NODES, size), axis=-1)

    return jax.vmap(of_size)(jnp.arange(1.0, len(table.pooled)))


class Labs:
    """Each protocol at every pool size, on one assay or on one for each draw."""

    def __init__(
        self, protocols: Sequence[Protocol], assays: Sequence[Assay], largest: int
    ) -> None:
        self.protocols, self.assays, self.largest = protocols, assays, largest
        self.values = functools.cache(self._values_of)

    def tabulate(self, each: Callable[..., Any] = map) -> None:
        """Before any use but `idle`. `each` may use threads, to compile side by side."""

        def by_lab(alike: tuple[Protocol, ...]) -> list[Any]:
            tables = jax.device_get([_tables(alike, own, self.largest) for own in self.assays])
            return [(own, np.stack(list(map(_at_nodes, own)))) for own in zip(*tables, strict=True)]

        kinds = [tuple(alike) for _, alike in itertools.groupby(self.protocols, type)]
        self.tables, self._values = zip(*itertools.chain(*each(by_lab, kinds)), strict=True)

    def idle(self) -> tuple[SeriesTable, Polyline]:
        """Curves of the usual shapes that find nobody, for a programme without tests."""
        series: Any = np.outer(np.arange(_TERMS) == 0, [0.0, 0.0, 1.0])
        pooled: Any = np.tile(series, (self.largest + 1, 1, 1))
        return SeriesTable(series, pooled), Polyline(np.tile(series[0], (len(NODES), 1)))

    def _values_of(self, pooling: Pooling) -> NDArray:
        """By assay, node and term."""
        values = self._values[pooling.lab][:, : pooling.size]
        if not pooling.adapts:
            return values[:, -1]
        best = np.asarray(Performance(*np.moveaxis(values, -1, 0)).found_per_test).argmax(axis=1)
        return np.take_along_axis(values, best[:, None, :, None], axis=1)[:, 0]

    def performance(self, lab: int, size: int, prevalence: Any, assay: int = 0) -> Performance:
        terms = self._values[lab][assay, size - 1].T
        return Performance(*(np.interp(prevalence, NODES, term) for term in terms))

    def rule(self, pooling: Pooling, assay: int = 0) -> RuleTable:
        """As `Adaptive` would find it, with the same rows for any pooling."""
        sizes = np.full(len(_FINE), pooling.size)
        if pooling.adapts:
            each = (self.performance(pooling.lab, k + 1, _FINE, assay) for k in range(pooling.size))
            sizes = 1 + np.array([own.found_per_test for own in each]).argmax(axis=0)
        rows = self.largest + 2
        changes = np.flatnonzero(np.diff(sizes))[:rows]
        thresholds, spare = (_FINE[changes] + _FINE[changes + 1]) / 2, (0, rows - len(changes))
        return RuleTable(
            np.pad(thresholds, spare, constant_values=NEVER),
            np.pad(sizes[np.append(0, changes + 1)], spare, "edge").astype(float),
        )

    def switches(self, pooling: Pooling) -> list[tuple[float, float, int]]:
        """Where each size begins, as a prevalence and as a share found positive; and the size."""
        rule, rows = self.rule(pooling), []
        for at, before, size in zip(rule.thresholds, rule.sizes, rule.sizes[1:], strict=False):
            if at < 1:
                found, false, _ = self.performance(pooling.lab, int(before), at)
                rows.append((float(at), float(false + at * (found - false)), int(size)))
        return [(0.0, 0.0, int(rule.sizes[0])), *rows]

    def wait(self, pooling: Pooling, result_days: Any) -> Any:
        """From a sample to its last result."""
        return self.protocols[pooling.lab].waits(result_days)[pooling.size > 1 or pooling.adapts]
