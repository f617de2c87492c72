"""A protocol's curves where viral load differs by stage of infection.

A person's own sample comes from their stage's distribution of Ct values, and the others in the pool
from one mixture over all stages. Only the sensitivity then differs by stage.
"""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax import Array

from testing_terms.curves import Curve, curve_of
from testing_terms.dilution import DilutionAssay
from testing_terms.protocol import Performance, Protocol
from testing_terms.ranges import Real


class _LoadCurves(Curve):
    """A curve for each row of a stack. Row 0 is for the mixture, and each other for a stage."""

    @abc.abstractmethod
    def _each(self, function: Callable[[Curve], Any]) -> Any:
        """The function of each row's curve, stacked."""

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        return self.by_load(prevalence, pool_size)[0]

    def by_load(self, prevalence: Real, pool_size: Real) -> tuple[Performance, Array]:
        rows = self._each(lambda curve: curve(prevalence, pool_size))
        return Performance(*(term[0] for term in rows)), rows.sensitivity[1:]

    def fixed_at(self, pool_size: Real) -> Curve:
        return CurvesByLoad(self._each(lambda curve: curve.fixed_at(pool_size)))


class CurvesByLoad(_LoadCurves):
    curves: Curve
    """Each of its arrays has a first axis over the rows."""

    def _each(self, function: Callable[[Curve], Any]) -> Any:
        return jax.vmap(function)(self.curves)

    def by_load(self, prevalence: Real, pool_size: Real) -> tuple[Performance, Array]:
        """With the mixture apart, so that only the sensitivity is worked out for the others."""
        mixture = jax.tree.map(lambda rows: rows[0], self.curves)
        sensitivities = self._each(lambda curve: curve(prevalence, pool_size).sensitivity)
        return mixture(prevalence, pool_size), sensitivities[1:]


class _Exact(_LoadCurves):
    """Only a protocol's last step depends on the row, so the rows share the rest of the work."""

    protocol: Protocol
    assay: DilutionAssay
    own_weights: Array
    """Shape (rows, components of the assay's mixture)."""

    def _each(self, function: Callable[[Curve], Any], largest_pool: int | None = None) -> Any:
        def of_assay(assay: DilutionAssay) -> Any:
            return function(curve_of(self.protocol, assay, largest_pool))

        return for_each_load(of_assay, self.assay, self.own_weights)


def for_each_load(
    function: Callable[[DilutionAssay], Any], assay: DilutionAssay, own_weights: Array
) -> Any:
    """The function of the assay as it is for each row of `own_weights`, stacked."""

    def of_row(weights: Array) -> Any:
        return function(
            eqx.tree_at(lambda a: a.own_weights, assay, weights, is_leaf=lambda x: x is None)
        )

    return jax.vmap(of_row)(own_weights)


def load_curves_of(
    protocol: Protocol, assay: DilutionAssay, own_weights: Array, largest_pool: int | None
) -> Curve:
    """As `curve_of`, with a sensitivity for each stage.

    Args:
        protocol: How pools are tested.
        assay: Its mixture of Ct values is that of the others in a pool.
        own_weights: Of that mixture's components, for the mixture itself and then for each stage.
        largest_pool: The size to tabulate up to; with None, it is for use at a single size.
    """
    exact = _Exact(protocol, assay, own_weights)
    return exact if largest_pool is None else CurvesByLoad(exact._each(lambda c: c, largest_pool))
