"""Names for the shapes of the core's arrays.

A *compartment* is S, or one substage of a stage. A *stratum* is a part of the population that has
compartments of its own: today, a group. Without groups there is no stratum axis, and an array that
is alike in all strata may have a length of 1 there.
"""

from typing import TypeAlias

from jax import Array
from numpy.typing import NDArray

ByStratum: TypeAlias = Array
"""Shape (*stratum,)."""

ByCompartment: TypeAlias = Array
"""Shape (*stratum, compartment)."""

CompartmentMatrix: TypeAlias = Array
"""Shape (*stratum, target compartment, source compartment)."""

StratumMatrix: TypeAlias = Array
"""Shape (*target stratum, *source stratum)."""

Mask: TypeAlias = NDArray
"""Booleans that are known while tracing: shape (compartment,) or (target, source)."""

Counts: TypeAlias = Array
"""Shape (compartment, stratum, run), for whole people. Here there is always a stratum axis."""
