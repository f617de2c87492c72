"""The highest points of the curves, between the times at which a solver knows them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from compartments.model.epidemic import Model
from compartments.solving.state import Census
from testing_terms.ranges import Real


def second_difference(values: Sequence[Real]) -> Real:
    """Of three evenly spaced values: negative where the curve bends down."""
    return values[0] - 2 * values[1] + values[2]


class Peak(NamedTuple):
    """The highest point so far, found by parabolic interpolation."""

    height: Array
    day: Array

    def updated(
        self, middle_day: Real, spacing: Real, values: Sequence[Real], most_bend: Real | None = None
    ) -> Peak:
        """Take in the top of the parabola through three evenly spaced values.

        One that bends by more than `most_bend` spans a corner, which it would overshoot.
        """
        left, mid, right = values
        slope, bend = (right - left) / 2, second_difference(values)
        inside = jnp.abs(slope) < -bend
        offset = jnp.where(inside, -slope / jnp.where(inside, bend, 1), jnp.sign(slope))
        height = mid + offset * (slope + offset * bend / 2)
        if most_bend is not None:
            height = jnp.minimum(height, jnp.maximum(jnp.maximum(left, right), mid) + most_bend / 8)
        # A step of no length lies between two things that happen at one instant.
        higher = (height > self.height) & (spacing > 0)
        return Peak(
            jnp.where(higher, height, self.height),
            jnp.where(higher, middle_day + offset * spacing, self.day),
        )


class Curves(NamedTuple):
    """The curves whose peaks are outcomes, or those peaks.

    The first two have the shape (*group,), and the last (stage, *group), without S.
    """

    infected: Any
    isolated: Any
    stages: Any

    @staticmethod
    def of(model: Model, census: Census) -> list[Curves]:
        """Of everyone, and then by group if there are groups."""
        everyone = model.strata.summed(census.at_large + census.isolated)
        stages = model.layout.by_stage(everyone.stacked())[1:]
        curves = Curves(census.infected, census.total_isolated, stages)
        if not model.outbreak.groups:
            return [curves]
        return [Curves(*(curve.sum(axis=-1) for curve in curves)), curves]


def map_peaks(update: Callable[..., Peak], peaks: list[Curves], curves: Any) -> list[Curves]:
    """`update(peak, values)` for every peak, with the values of its curve."""
    return jax.tree.map(update, peaks, curves, is_leaf=lambda node: isinstance(node, Peak))
