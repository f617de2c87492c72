"""Signs that a fixed step may be inaccurate, gathered at almost no cost while it runs.

They err on the high side, and only pick the runs that are worth solving again with shorter steps.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from compartments.delay.problem import Taken
from compartments.model.epidemic import Model
from compartments.solving.peaks import Curves, second_difference
from compartments.solving.state import Totals
from testing_terms.ranges import Real

_AMPLIFIED = 30
"""How much an error in the number infected may grow, as it does near a tipping point."""


def _ratio(part: Any, whole: Any) -> Array:
    return part / (whole + jnp.finfo(whole.dtype).tiny)


class Doubt(NamedTuple):
    """Relative errors that cannot be ruled out."""

    infections: Array
    others: Array
    """In the peaks, isolation, tests and daily values."""


class Roughness(NamedTuple):
    """Scalars that are updated at each step."""

    drift: Array
    """The sum of RK4's relative errors in the growth of the infected, (r·h)⁵ / 120 a step."""
    drift_by_infections: Array
    """Its sum over the infections, each with the drift by its day. So the long decay after an
    epidemic counts only if a second wave grows out of it."""
    kink: Array
    """The largest error in one step's detections, as where a cap or a rule sets in."""
    removal: Array
    """The highest hazard of removal, as by testing."""
    corners: tuple[Array, ...]
    """The sharpest bends within a step: in the two peaks, and in isolation, tests and people."""
    last_bend: Real
    """Of the number infected. A smooth peak bends as the step before it did, and a corner not."""
    last_rise: Array
    """Likewise. Once the curve is falling, a corner can hide no peak."""

    @staticmethod
    def none() -> "Roughness":
        zero = jnp.zeros(())
        return Roughness(zero, zero, zero, zero, (zero,) * 5, zero, last_rise=zero - 1)

    def after(self, taken: Taken, undetected: Sequence[Array], curves: Curves) -> "Roughness":
        """With one more step: the `undetected` at its two ends, and `curves` at three points."""
        (slopes, hazards), length = zip(*taken.stages, strict=True), taken.step.length
        before, after = undetected
        growth = _ratio(abs(after - before), abs(after + before) / 2)

        def quadrature_error(rates: Sequence[Array]) -> Array:
            """From a rate at RK4's four stages. A small bend beside its change does no harm."""
            bend = abs(rates[0] - rates[1] - rates[2] + rates[3])
            return length / 2.5 * (bend - 0.15 * abs(rates[3] - rates[0])).max()

        bend = second_difference(curves.infected)
        corners = [
            jnp.abs(bend - self.last_bend) * curves.infected[1] * (self.last_rise >= 0),
            jnp.abs(second_difference(curves.isolated)) * curves.isolated[1],
            length * jnp.abs(second_difference(curves.isolated)) / 4,
            quadrature_error([slope.totals.tests for slope in slopes]),
            quadrature_error([slope.totals.screened for slope in slopes]),
        ]
        drift = self.drift + growth**5 / 120
        return Roughness(
            drift,
            self.drift_by_infections + drift * length * slopes[1].totals.infections.sum(),
            jnp.maximum(self.kink, quadrature_error([stage.detection for stage in hazards])),
            jnp.maximum(self.removal, hazards[0].removal),
            tuple(map(jnp.maximum, self.corners, corners)),
            bend,
            curves.infected[2] - curves.infected[0],
        )

    def doubt(self, problem: Any, width: float, final: Totals, peaks: Curves) -> Doubt:
        """At the end of a solve of this `problem`, with steps `width` days long."""

        def off_grid(times: Array) -> Array:
            """From 0 for a time between two steps to 0.25 for one in the middle of a step."""
            share = times / width % 1
            return jnp.sum(share * (1 - share) * (times < problem.t1) * (not problem.echoes))

        model: Model = problem.model
        removed, edges = self.removal * width, off_grid(model.programme.edges)
        echoes = 0.0 if model.wait_days is None else off_grid(model.wait_days)
        if model.outbreak.release_target is None:  # people may come back infectious
            echoes += off_grid(problem.delays[-1])
        misplaced = removed * width * (edges / 4 + echoes / 8)
        drift = _ratio(self.drift_by_infections, final.infections.sum())
        infections = _AMPLIFIED * (drift / 3 + self.kink + misplaced)
        scales = [peaks.infected.height**2, peaks.isolated.height**2]
        scales += [final.isolation_days.sum(), final.tests.sum(), final.screened.sum()]
        corner = jnp.stack(list(map(_ratio, self.corners, scales))).max()
        cut = edges * width / jnp.maximum(model.programme.isolation_days, width) + edges * removed
        return Doubt(infections, jnp.maximum(infections, 2 * jnp.maximum(corner, cut)))
