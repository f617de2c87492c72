"""What the solvers carry, and the head count that follows from it. All in shares of everyone."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.model.blocks import People
from compartments.model.routes import Ledger


class Totals(NamedTuple):
    """Since day 0, by group."""

    infections: Any = 0.0
    tests: Any = 0.0
    screened: Any = 0.0
    isolation_days: Any = 0.0
    healthy_isolation_days: Any = 0.0
    capped_days: Any = 0.0
    round_positives: Any = None
    misused_days: Any = None
    """On which a user's policy gave something impossible."""


class State(NamedTuple):
    base: People
    """Those at large, without any who wait for a result, less all who have come back.

    It leaves out S and the recovered, which are what remains.
    """
    ledger: Ledger
    healthy: Ledger
    """The part of it that was not infected when found."""
    early: People
    """Those isolated on day 0, moved on as if for ever. Empty if they never move."""
    batches: Any
    """`Batches`, or None without a wait."""
    entries: People
    totals: Totals

    def shaped_like(self, model: "State") -> "State":
        """With zeros for all that is missing, and without what the model does not hold."""

        def fill(own: Any, given: Any) -> Any:
            if isinstance(own, People):
                return given.like(own)
            return jnp.broadcast_to(
                jnp.asarray(0 if given is None else given, own.dtype), own.shape
            )

        def each(own: Any, given: Any) -> Any:
            if isinstance(own, tuple):
                return type(own)(*map(each, own, given))
            return None if own is None else fill(own, given)

        return each(model, self)


class Recalled(NamedTuple):
    """What is read of the state at one delay."""

    everyone: People
    healthy: People
    batches: Any = None


Delayed = tuple[Recalled, ...]
"""One isolation ago; and with a wait, one wait ago and then both ago."""


class Census(NamedTuple):
    unflagged: People
    """Not isolated, and not waiting for a positive result."""
    at_large: People
    isolated: People
    """Like the two before, with those who are in an absent stage."""
    back: People
    pending: People
    """The part of `at_large` that the batches follow."""
    infected: Array
    """This and the rest are by group, and leave out the absent."""
    confined: Array
    healthy_confined: Array
    active: Array


def not_negative(tree: Any) -> Any:
    """Remove rounding noise below zero, and leave the derivative as it is."""
    return jax.tree.map(lambda value: value - lax.stop_gradient(jnp.minimum(value, 0)), tree)
