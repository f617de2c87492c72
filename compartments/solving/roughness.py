"""Signs that a fixed step may be inaccurate, gathered at almost no cost while it runs.

They err on the high side, and only pick the runs that are worth solving again with shorter steps.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from compartments.delay.problem import Taken
from compartments.model.epidemic import Model
from compartments.model.state import Totals
from compartments.solving.peaks import Curves, bend_of

_AMPLIFIED = 30
"""How much an error in the number infected may grow, as it does near a tipping point."""


def _share(part: Any, whole: Any) -> Array:
    return part / (whole + jnp.finfo(whole.dtype).tiny)


class Doubt(NamedTuple):
    """Relative errors that cannot be ruled out."""

    infections: Array
    others: Array
    """In the peaks, isolation, tests and daily values."""


class Roughness(NamedTuple):
    drift: Array
    """The sum of RK4's relative errors in the growth of the infected."""
    kink: Array
    """The largest error in one step's removals, as where a cap or a rule sets in."""
    removal: Array
    """The highest rate of isolation by testing."""
    corners: tuple[Array, ...]
    """The sharpest bends within a step: in the two peaks, and in isolation, tests and people."""

    @staticmethod
    def none() -> "Roughness":
        zero = jnp.zeros(())
        return Roughness(zero, zero, zero, (zero,) * 5)

    def after(
        self, taken: Taken, unfound: Sequence[Array], *curves: Sequence[Array]
    ) -> "Roughness":
        (slopes, rates), length = zip(*taken.stages, strict=True), taken.step.length
        before, after = unfound
        growth = _share(abs(after - before), abs(after + before) / 2)

        def missed(values: Sequence[Array]) -> Array:
            """A rate that bends by little of its change is one that RK4 follows well."""
            bend = abs(values[0] - values[1] - values[2] + values[3])
            return length / 2.5 * (bend - 0.15 * abs(values[3] - values[0])).max()

        corners = [jnp.abs(bend_of(curve)) * curve[1] for curve in curves]
        corners.append(length * jnp.abs(bend_of(curves[1])) / 4)
        corners += [
            missed([k.totals.tests for k in slopes]),
            missed([k.totals.screened for k in slopes]),
        ]
        return Roughness(
            self.drift + growth**5 / 120,
            jnp.maximum(self.kink, missed([each.caught for each in rates])),
            jnp.maximum(self.removal, rates[0].testing),
            tuple(map(jnp.maximum, self.corners, corners)),
        )

    def doubt(self, problem: Any, width: float, final: Totals, peaks: Curves) -> Doubt:
        def inside(times: Array) -> Array:
            """From 0 for a time between two steps to 0.25 for one in the middle of a step."""
            share = times / width % 1
            return jnp.sum(share * (1 - share) * (times < problem.t1) * (not problem.echoes))

        model: Model = problem.model
        stay, removed = model.programme.isolation_days, self.removal * width
        edges = inside(model.programme.edges)
        echoes = 0.0 if model.isolation.wait is None else inside(model.isolation.wait.days)
        echoes += 0.0 if model.isolation.cures else inside(model.delays()[-1])
        misplaced = removed * width * (edges / 4 + echoes / 8)
        infections = _AMPLIFIED * (self.drift / 3 + self.kink + misplaced)
        wholes = [peak.height**2 for peak in peaks[:2]]
        wholes += [final.isolation_days.sum(), final.tests.sum(), final.screened.sum()]
        corner = jnp.stack(list(map(_share, self.corners, wholes))).max()
        cut = edges * width / jnp.maximum(stay, width) + edges * removed
        return Doubt(infections, jnp.maximum(infections, 2 * jnp.maximum(corner, cut)))
