"""A protocol on an assay, as a function of prevalence and pool size that solvers can call."""

from __future__ import annotations

import abc

import equinox as eqx

from testing_terms.assays import Assay, Real
from testing_terms.protocols import Performance, Protocol


class Curve(eqx.Module):
    @abc.abstractmethod
    def __call__(self, prevalence: Real, pool_size: Real) -> Performance: ...

    def fixed_at(self, pool_size: Real) -> Curve:
        """A curve that need only be right at this size, and may be cheaper for it."""
        return self


class ExactCurve(Curve):
    protocol: Protocol
    assay: Assay

    def __call__(self, prevalence: Real, pool_size: Real) -> Performance:
        return self.protocol.performance(self.assay, prevalence, pool_size)


def curve_of(protocol: Protocol, assay: Assay) -> Curve:
    return ExactCurve(protocol, assay)
