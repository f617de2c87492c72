"""Names for the shapes of the core's arrays.

A *compartment* is S, or one substage of a stage. A *stratum* is a part of a group that has
compartments of its own: see `strata.py`. Without groups there is no group axis, and with a single
stratum no stratum axis. An array that is alike all along either axis may have a length of 1 there.
"""

from typing import TypeAlias

from jax import Array
from numpy.typing import NDArray

ByGroup: TypeAlias = Array
"""Shape (*group,)."""

ByStratum: TypeAlias = Array
"""Shape (*stratum,)."""

ByCompartment: TypeAlias = Array
"""Shape (*group, compartment)."""

CompartmentMatrix: TypeAlias = Array
"""Shape (*group, target compartment, source compartment)."""

GroupMatrix: TypeAlias = Array
"""Shape (*target group, *source group)."""

Mask: TypeAlias = NDArray
"""Booleans that are known while tracing: shape (compartment,) or (target, source)."""

Counts: TypeAlias = Array
"""Shape (compartment, stratum, run), for whole people. Here there is always a stratum axis."""
