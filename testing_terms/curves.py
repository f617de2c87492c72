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
from testing_terms.whole_sizes import neighbours

_MOST_CANCELLED = 30


class Curve(eqx.Module):
    @abc.abstractmethod
    def __call__(self, prevalence: Real, pool_size: Real) -> Performance: ...

    def fixed_at(self, pool_size: Real) -> Curve:
        """A curve that need only be right at this size, and may be cheaper for it."""
        return self

    def for_batches(self) -> Curve:
        """The same curve, in a form that may compile more slowly and run faster."""
        return self


class ExactCurve(Curve):
    protocol: Protocol
    assay: Assay

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        return self.protocol.performance(self.assay, prevalence, pool_size)

    def fixed_at(self, pool_size: Real) -> Curve:
        if not self.assay.is_costly:
            return self
        return Series(_fit(lambda at: self(at, pool_size), pool_size, self.protocol.series_terms))


class Series(Curve):
    """One pool size, as Chebyshev series in a stretched prevalence."""

    coefficients: Array
    """By order and term; the last term is tests per pool."""
    unrolled: bool = eqx.field(static=True, default=False)

    def for_batches(self) -> Curve:
        series = np.asarray(self.coefficients)
        powers = _as_powers(len(series)) @ series
        # Where the powers nearly cancel, they would lose digits.
        is_safe = (abs(powers).sum(axis=0) <= _MOST_CANCELLED * abs(series).sum(axis=0)).all()
        return Powers(powers.T) if is_safe else dataclasses.replace(self, unrolled=True)

    @jax.jit
    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        x = _stretched(prevalence, pool_size)
        if self.unrolled:
            # Or XLA takes a pass for each term where all runs share it, and complains.
            x = lax.optimization_barrier(x)

        def add(carry: tuple[Array, Array], coefficient: Array) -> Any:
            return coefficient + 2 * x * carry[0] - carry[1], carry[0]

        def clenshaw(terms: Any) -> Array:
            start, inner = (terms[-1], 0 * terms[-1]), terms[1:-1]
            if self.unrolled:
                near, far = functools.reduce(add, inner[::-1], start)
            else:
                near, far = lax.scan(lambda *at: (add(*at), None), start, inner, reverse=True)[0]
            return computed_once(terms[0] + x * near - far, x)

        table = self.coefficients
        columns = ([row[term] for row in table] for term in range(3))
        found, false, tests = map(clenshaw, columns) if self.unrolled else clenshaw(table)
        return Performance(found, false, tests / pool_size)


class Powers(Curve):
    """A `Series` as a plain polynomial, which takes half the work."""

    coefficients: Any
    """By term and power."""

    def fixed_at(self, pool_size: Real) -> Curve:
        """Taken apart once, as a batch would otherwise read each with a stride at every step."""
        return Powers(tuple(map(tuple, self.coefficients)))

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        x = _stretched(prevalence, pool_size)
        found, false, tests = (
            computed_once(functools.reduce(lambda total, a: total * x + a, list(terms)[::-1]), x)
            for terms in self.coefficients
        )
        return Performance(found, false, tests / pool_size)


def _as_powers(terms: int) -> Any:
    return np.transpose([np.pad(cheb2poly(row), (0, terms))[:terms] for row in np.eye(terms)])


class SeriesTable(Curve):
    """A series for each whole size from 1, interpolated between sizes."""

    individual: Array
    pooled: Array
    """Indexed by size - 1, order and term. Size 1 is here only to interpolate from."""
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
    """A `SeriesTable` for a batch that needs only whole sizes, and so reads one row of four."""

    rows: Any

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        index = jnp.asarray(lax.stop_gradient(pool_size) - 1).astype(jnp.int32)
        row = lax.dynamic_index_in_dim(self.rows, index, 0, False, allow_negative_indices=False)
        return Series(row, unrolled=True)(prevalence, pool_size)


def _knee(pool_size: Real) -> Real:
    """The prevalence below which half of the nodes lie. Larger pools saturate sooner."""
    return 6 / (pool_size + 14)


def _stretched(prevalence: Real, pool_size: Real) -> Real:
    knee = _knee(pool_size)
    return 2 * prevalence * (1 + knee) / (prevalence + knee) - 1


def _fit(performance: Callable[[Array], Performance], pool_size: Real, terms: int) -> Array:
    nodes, knee = chebpts2(terms), _knee(pool_size)
    stretched = (nodes + 1) / 2
    prevalence = jnp.minimum(stretched * knee / (1 + knee - stretched), 1)
    found, false, tests = jax.vmap(performance)(prevalence)
    values = jnp.stack([found, false, tests * pool_size], axis=1)
    return jnp.dot(np.linalg.inv(chebvander(nodes, terms - 1)), values)


def curve_of(protocol: Protocol, assay: Assay, largest_pool: int | None = None) -> Curve:
    """The curve for sizes up to `largest_pool`; without one, for use at a single size."""
    if not assay.is_costly or largest_pool is None:
        return ExactCurve(protocol, assay)
    return tables_of([protocol], assay, largest_pool)[0]


def tables_of(protocols: Sequence[Protocol], assay: Assay, largest_pool: int) -> list[SeriesTable]:
    """Made together, so that protocols that begin alike share that work."""
    assay = assay.up_to(largest_pool)

    def at_size(size: Array) -> list[Array]:
        return [
            _fit(lambda at, own=own: own.at_whole_size(assay, at, size), size, own.series_terms)  # type: ignore[misc]
            for own in protocols
        ]

    # In batches, as some protocols need a whole matrix for each size and prevalence.
    pooled = lax.map(at_size, jnp.arange(1.0, largest_pool + 2), batch_size=34)
    return [
        SeriesTable(_fit(functools.partial(own.individual, assay), 1.0, own.series_terms), table)
        for own, table in zip(protocols, pooled, strict=True)
    ]
