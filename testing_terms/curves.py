"""A protocol on an assay, as a function of prevalence and pool size that solvers can call."""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.chebyshev import cheb2poly, chebpts2, chebvander

from testing_terms.assays import Assay
from testing_terms.fusion import computed_once
from testing_terms.protocol import Performance, Protocol
from testing_terms.ranges import Real
from testing_terms.subclasses import assay_up_to
from testing_terms.whole_sizes import neighbours

_MOST_CANCELLED = 30
"""How many times larger a polynomial's coefficients may be than those of its Chebyshev series."""


class Curve(eqx.Module):
    """A protocol's `Performance` on an assay, by prevalence and pool size, both scalars."""

    @abc.abstractmethod
    def __call__(self, prevalence: Real, pool_size: Real) -> Performance: ...

    def fixed_at(self, pool_size: Real) -> Curve:
        """A curve that need only be right at this size, and may be cheaper for it."""
        return self

    def fixed_at_each(self, pool_sizes: Array) -> CurvesBySize:
        """`fixed_at` each of several sizes."""
        return CurvesBySize(jax.vmap(self.fixed_at)(pool_sizes))

    def by_load(self, prevalence: Real, pool_size: Real) -> tuple[Performance, Array | None]:
        """The performance, and the sensitivity for each viral load if it tells loads apart."""
        return self(prevalence, pool_size), None

    def for_batches(self) -> Curve:
        """The same curve, in a form that may compile more slowly and run faster."""
        return self


class CurvesBySize(Curve):
    """Curves that are each fixed at a size. It is called with all those sizes at once."""

    curves: Curve
    """Each of its arrays has a first axis over the sizes."""

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        return jax.vmap(lambda curve, size: curve(prevalence, size))(self.curves, pool_size)

    def fixed_at_each(self, pool_sizes: Array) -> CurvesBySize:
        return self


class ExactCurve(Curve):
    """The protocol's formula itself, worked out at every call."""

    protocol: Protocol
    assay: Assay

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        return self.protocol.performance(self.assay, prevalence, pool_size)

    def fixed_at(self, pool_size: Real) -> Curve:
        if not self.assay.is_costly:
            return self
        at_this_size = functools.partial(self, pool_size=pool_size)
        return Series(_chebyshev_fit(at_this_size, pool_size, self.protocol.series_terms))


class Series(Curve):
    """A curve at a single pool size, as Chebyshev series Σ c(k) T(k, x) in stretched prevalence x.

    In a loop, T(k + 1, x) = 2x T(k, x) − T(k − 1, x) is worked out once for all series that share
    an x, as those of each viral load do. Written out, a series is summed by Clenshaw's recurrence,
    b(k) = c(k) + 2x b(k + 1) − b(k + 2), which ends with c(0) + x b(1) − b(2).
    """

    coefficients: Array
    """Shape (orders, 3 terms of `Performance`), where the last term is tests per pool."""
    unrolled: bool = eqx.field(static=True, default=False)
    """Whether the recurrence is written out, which compiles more slowly and runs faster."""

    def for_batches(self) -> Curve:
        series = np.asarray(self.coefficients)
        powers = _chebyshev_to_powers(len(series)) @ series
        # Where the powers nearly cancel, they would lose digits.
        is_safe = (abs(powers).sum(axis=0) <= _MOST_CANCELLED * abs(series).sum(axis=0)).all()
        return Powers(powers.T) if is_safe else dataclasses.replace(self, unrolled=True)

    @jax.jit
    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        x = _stretched(prevalence, pool_size)
        if self.unrolled:
            # Or XLA takes a pass for each term where all runs share it, and complains.
            x = lax.optimization_barrier(x)
            sums = [_clenshaw([row[term] for row in self.coefficients], x) for term in range(3)]
        else:
            basis = _chebyshev_basis(x, len(self.coefficients))
            sums = [jnp.dot(series, basis, precision="highest") for series in self.coefficients.T]
        sensitivity, false_positive_rate, tests_per_pool = computed_once(sums, x)
        return Performance(sensitivity, false_positive_rate, tests_per_pool / pool_size)


def _chebyshev_basis(x: Real, orders: int) -> Array:
    def next_order(pair: tuple[Array, Array], _: None) -> Any:
        return (pair[1], 2 * x * pair[1] - pair[0]), pair[0]

    x = jnp.asarray(x, float)
    return lax.scan(next_order, (jnp.ones_like(x), x), length=orders)[1]


def _clenshaw(series: Sequence[Array], x: Real) -> Array:
    b1, b2 = series[-1], 0 * series[-1]
    for coefficient in series[-2:0:-1]:
        b1, b2 = coefficient + 2 * x * b1 - b2, b1
    return series[0] + x * b1 - b2


class Powers(Curve):
    """A `Series` as plain polynomials, summed by Horner's rule, which takes half the work."""

    coefficients: Any
    """Shape (3 terms of `Performance`, powers)."""

    def fixed_at(self, pool_size: Real) -> Curve:
        """Split into scalars once, or a batch would read each with a stride at every step."""
        return Powers(tuple(map(tuple, self.coefficients)))

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        x = _stretched(prevalence, pool_size)

        def horner(polynomial: Any) -> Array:
            highest_first = list(polynomial)[::-1]
            return computed_once(functools.reduce(lambda total, a: total * x + a, highest_first), x)

        sensitivity, false_positive_rate, tests_per_pool = map(horner, self.coefficients)
        return Performance(sensitivity, false_positive_rate, tests_per_pool / pool_size)


def _chebyshev_to_powers(orders: int) -> Any:
    """The matrix, of shape (powers, orders), that turns a Chebyshev series into a polynomial."""
    return np.transpose([np.pad(cheb2poly(row), (0, orders))[:orders] for row in np.eye(orders)])


class SeriesTable(Curve):
    """A series for each whole size from 1, interpolated between sizes."""

    individual: Array
    """Shape (orders, 3): the series for individual testing."""
    pooled: Array
    """Shape (sizes from 1, orders, 3). Pools of 1 are here only to interpolate from."""
    unrolled: bool = eqx.field(static=True, default=False)

    def for_batches(self) -> Curve:
        return dataclasses.replace(self, unrolled=True)

    def at_whole_sizes(self) -> WholeSeries:
        return WholeSeries(np.concatenate([self.individual[None], self.pooled[1:]]))

    def fixed_at(self, pool_size: Real) -> Curve:
        sizes, weights = neighbours(pool_size)
        rows = self.pooled[jnp.clip(sizes - 1, 0, len(self.pooled) - 1).astype(int)]
        chosen = jnp.where(pool_size < 1.5, self.individual, jnp.tensordot(weights, rows, 1))
        return Series(chosen, self.unrolled)

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        return self.fixed_at(pool_size)(prevalence, pool_size)


class WholeSeries(Curve):
    """A `SeriesTable` for a batch that needs only whole sizes, and so reads one row, not four."""

    rows: Any
    """Shape (sizes from 1, orders, 3)."""

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        index = jnp.asarray(lax.stop_gradient(pool_size) - 1).astype(jnp.int32)
        row = lax.dynamic_index_in_dim(self.rows, index, 0, False, allow_negative_indices=False)
        return Series(row, unrolled=True)(prevalence, pool_size)


def _knee(pool_size: Real) -> Real:
    """The prevalence below which half of the nodes lie. Larger pools saturate sooner."""
    return 6 / (pool_size + 14)


def _stretched(prevalence: Real, pool_size: Real) -> Real:
    """Prevalence on the scale from −1 to 1 of the Chebyshev series."""
    knee = _knee(pool_size)
    return 2 * prevalence * (1 + knee) / (prevalence + knee) - 1


def _chebyshev_fit(
    performance: Callable[[Array], Performance], pool_size: Real, orders: int
) -> Array:
    """Interpolate a function of prevalence at Chebyshev points. The shape is (orders, 3)."""
    nodes, knee = chebpts2(orders), _knee(pool_size)
    stretched = (nodes + 1) / 2
    prevalence = jnp.minimum(stretched * knee / (1 + knee - stretched), 1)
    sensitivity, false_positive_rate, tests_per_person = jax.vmap(performance)(prevalence)
    values = jnp.stack([sensitivity, false_positive_rate, tests_per_person * pool_size], axis=1)
    return jnp.dot(np.linalg.inv(chebvander(nodes, orders - 1)), values)


def curve_of(protocol: Protocol, assay: Assay, largest_pool: int | None = None) -> Curve:
    """The curve for sizes up to `largest_pool`; with None, for use at a single size."""
    if not assay.is_costly or largest_pool is None:
        return ExactCurve(protocol, assay)
    return tables_of([protocol], assay, largest_pool)[0]


def tables_of(protocols: Sequence[Protocol], assay: Assay, largest_pool: int) -> list[SeriesTable]:
    """A table for each protocol, for sizes up to `largest_pool`."""
    sizes = jnp.arange(1.0, largest_pool + 2)
    return [SeriesTable(*series) for series in series_of(protocols, assay, sizes, largest_pool)]


def series_of(
    protocols: Sequence[Protocol], assay: Assay, sizes: Array, largest_pool: int
) -> list[tuple[Array, Array]]:
    """For each protocol, the `Series` coefficients of individual tests, and of these whole sizes.

    They are made together, so that protocols that begin alike share that work.
    """
    assay = assay_up_to(assay, largest_pool)

    def pooled_series(protocol: Protocol, size: Array) -> Array:
        def performance(prevalence: Array) -> Performance:
            return protocol.at_whole_size(assay, prevalence, size)

        return _chebyshev_fit(performance, size, protocol.series_terms)

    def individual_series(protocol: Protocol) -> Array:
        performance = functools.partial(protocol.individual, assay)
        return _chebyshev_fit(performance, 1.0, protocol.series_terms)

    def at_size(size: Array) -> list[Array]:
        return [pooled_series(protocol, size) for protocol in protocols]

    # In batches, as some protocols need a whole matrix for each size and prevalence.
    pooled = lax.map(at_size, sizes, batch_size=34)
    return list(zip(map(individual_series, protocols), pooled, strict=True))
