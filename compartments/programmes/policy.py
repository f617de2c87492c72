"""A user's function from the day and the prevalence to a pool size and a capacity."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from testing_terms.arrays import as_floats
from testing_terms.fingerprints import Fingerprint, fingerprint
from testing_terms.ranges import InputError, Real


class Policy(eqx.Module):
    """A callable PyTree with its numbers apart from the rest, such as a network's activations.

    `numbers`, `static_leaves` and `integer_types` each have an entry for every leaf of the
    callable, which is None where it does not apply.
    """

    numbers: list[Any]
    structure: Any = eqx.field(static=True)
    static_leaves: tuple[Any, ...] = eqx.field(static=True)
    integer_types: tuple[Any, ...] = eqx.field(static=True)
    """Of the arrays that are not floats, to restore them: an experiment's leaves all become so."""
    fingerprint: Fingerprint | None = eqx.field(static=True, default=None)

    @staticmethod
    def of(function: Any) -> Policy | None:
        """From a function or a callable PyTree. None, or a `Policy`, is returned as it is."""
        if function is None or isinstance(function, Policy):
            return function
        leaves, structure = jax.tree.flatten(function)
        numbers, static_leaves, integer_types = [], [], []
        for leaf in leaves:
            is_number = eqx.is_array(leaf) or isinstance(leaf, float)
            is_integer = eqx.is_array(leaf) and not eqx.is_inexact_array(leaf)
            numbers.append(leaf if is_number else None)
            static_leaves.append(None if is_number else leaf)
            integer_types.append(leaf.dtype if is_integer else None)
        return Policy(numbers, structure, tuple(static_leaves), tuple(integer_types))

    def _function(self) -> Callable[[Array, Array], Any]:
        leaves = []
        for number, static_leaf, integer_type in zip(
            self.numbers, self.static_leaves, self.integer_types, strict=True
        ):
            if number is None:
                leaves.append(static_leaf)
            else:
                leaves.append(number if integer_type is None else number.astype(integer_type))
        return self.structure.unflatten(leaves)  # type: ignore[no-any-return]

    def fingerprinted(self) -> Policy:
        """Marked with what it computes now, so that no program compiled before an edit is used."""
        example = np.zeros((), jnp.result_type(float))
        current = fingerprint(Policy._decision, as_floats(self), example, example)
        return dataclasses.replace(self, fingerprint=current)

    def _decision(self, day: Array, prevalence: Array) -> tuple[Array, Array]:
        returned = self._function()(day, prevalence)
        try:
            size, tests = (jnp.asarray(value, float).reshape(()) for value in returned)
        except (TypeError, ValueError):
            raise InputError(
                f"The policy returned the shapes {jax.tree.map(jnp.shape, returned)}. It must "
                "return two numbers: the pool size, and the tests a day."
            ) from None
        return size, tests

    def __call__(
        self, day: Real, prevalence: Real, largest_pool: int
    ) -> tuple[Array, Array, Array]:
        """The pool size and the tests a day, made usable, and whether they were not."""
        # A solver's trial step can dip below zero.
        prevalence = jnp.where(prevalence < 0, 0, prevalence)
        size, tests = self._decision(jnp.asarray(day, float), prevalence)
        usable = (size >= 1) & (size <= largest_pool * 1.00001) & (tests >= 0) & (tests < jnp.inf)
        return jnp.where(usable, size, 1), jnp.where(usable, tests, 0), ~usable
