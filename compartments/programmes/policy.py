"""A user's own function from the day and the prevalence to a pool size and a capacity."""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from testing_terms.ranges import InputError, Real


class Policy(eqx.Module):
    """Holds its numbers apart from the rest, such as a network's activation functions."""

    numbers: list[Any]
    rest: tuple[Any, ...] = eqx.field(static=True)

    @staticmethod
    def of(given: Any) -> Policy | None:
        if given is None or isinstance(given, Policy):
            return given
        leaves, structure = jax.tree.flatten(given)
        moving = [eqx.is_array(leaf) or isinstance(leaf, float) for leaf in leaves]
        whole = [
            x.dtype if eqx.is_array(x) and not eqx.is_inexact_array(x) else None for x in leaves
        ]
        still = [None if moves else leaf for leaf, moves in zip(leaves, moving, strict=True)]
        numbers = [leaf if moves else None for leaf, moves in zip(leaves, moving, strict=True)]
        return Policy(numbers, (structure, tuple(still), tuple(whole)))

    def __call__(
        self, day: Real, prevalence: Real, largest_pool: int
    ) -> tuple[Array, Array, Array]:
        """The pool size and the tests a day, made usable, and whether they were not."""
        structure, still, whole = self.rest
        leaves = [
            other if number is None else number if kind is None else number.astype(kind)
            for number, other, kind in zip(self.numbers, still, whole, strict=True)
        ]
        # A solver's trial step can dip below zero.
        given = structure.unflatten(leaves)(
            jnp.asarray(day, float), jnp.where(prevalence < 0, 0, prevalence)
        )
        try:
            size, tests = (jnp.asarray(value, float).reshape(()) for value in given)
        except (TypeError, ValueError):
            raise InputError(
                f"The policy returned the shapes {jax.tree.map(jnp.shape, given)}. It must return "
                "two numbers: the pool size, and the tests a day."
            ) from None
        usable = (size >= 1) & (size <= largest_pool * 1.00001) & (tests >= 0) & (tests < jnp.inf)
        return jnp.where(usable, size, 1), jnp.where(usable, tests, 0), ~usable
