"""The highest points of the curves, between the times at which a solver knows them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from compartments.model.field import Census
from testing_terms.ranges import Real


def bend_of(values: Sequence[Real]) -> Real:
    return values[0] - 2 * values[1] + values[2]


class Peak(NamedTuple):
    height: Array
    day: Array

    def updated(
        self, middle_day: Real, spacing: Real, values: Sequence[Real], most_bend: Real | None = None
    ) -> Peak:
        """Take in the top of the parabola through three evenly spaced values.

        One that bends by more than `most_bend` spans a corner, which it would overshoot.
        """
        left, mid, right = values
        slope, bend = (right - left) / 2, bend_of(values)
        inside = jnp.abs(slope) < -bend
        offset = jnp.where(inside, -slope / jnp.where(inside, bend, 1), jnp.sign(slope))
        height = mid + offset * (slope + offset * bend / 2)
        if most_bend is not None:
            height = jnp.minimum(height, jnp.maximum(jnp.maximum(left, right), mid) + most_bend / 8)
        higher = height > self.height
        return Peak(
            jnp.where(higher, height, self.height),
            jnp.where(higher, middle_day + offset * spacing, self.day),
        )


class Peaks(NamedTuple):
    infected: Peak
    isolated: Peak

    @staticmethod
    def at_start(census: Census) -> Peaks:
        day = jnp.zeros(())
        return Peaks(Peak(census.infected, day), Peak(census.isolated, day))
