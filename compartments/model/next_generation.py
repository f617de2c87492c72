"""Reproduction numbers and the tipping prevalence."""

from __future__ import annotations

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.model.algebra import after, applied, product, solved, solved_for
from compartments.model.epidemic import Model
from compartments.programmes.programme import Screening
from testing_terms.ranges import Real

_HARMONICS = 48


class _Cycle(NamedTuple):
    """From one regular round to the next, when cases arrive at a steady pace."""

    days: Array
    passed: Array
    """What the course alone takes out of each compartment in a cycle."""
    missing: Array
    """What those found in a round take out of the next, beyond what they take out of the mean."""

    @staticmethod
    def of(rates: Array, days: Array, returning: Array, away: Array, onsets: Any) -> _Cycle:
        """Those found come out as `returning` after `away`. `onsets` has the like, for symptoms."""
        one, slack = jnp.eye(rates.shape[-1]), 1e3 * jnp.finfo(rates.dtype).eps * days
        # Those due out at the moment of a round come out first.
        lead = jnp.where(away > 0, (slack - away) % days - slack, days)
        whole = after(rates, days)
        mean = solved(-rates * days, one - whole)
        missing = whole - product(after(rates, lead), returning) - product(mean, one - returning)
        if onsets is None:
            return _Cycle(days, one - whole, missing)

        def harmonic(order: Array) -> Array:
            """Rounds make onsets uneven, and so also the returns from isolation on symptoms."""
            turn, (back, stay) = 2j * jnp.pi * order / days, onsets
            pulse, alone = returning * jnp.exp(-turn * away) - one, turn * one - rates
            return (solved(alone - back * jnp.exp(-turn * stay), pulse) - solved(alone, pulse)).real

        uneven = 2 / days * jax.vmap(harmonic)(jnp.arange(1.0, _HARMONICS + 1)).sum(axis=0)
        return _Cycle(days, one - whole, missing - product(one - whole, uneven))

    def as_rates(self, found: Array) -> Array:
        """The matrix that gives those found a day from the mean number at large."""
        before_a_round = solved(self.passed + self.missing * found[..., None, :], self.passed)
        return found[..., None] * before_a_round / self.days


class Reproduction(eqx.Module):
    """What the days that a case is infectious depend on, apart from the screening."""

    model: Model
    leaving: Array
    """This and the rest are for the compartments that people leave."""
    start: Array
    returning: Array
    """Where those found in each compartment come out of isolation."""
    waited: Array
    """The infectious days of the wait, by the compartment in which a person was found."""
    cycle: _Cycle | None

    @staticmethod
    def of(model: Model) -> Reproduction:
        course, stay, wait = model.course, model.isolation.stay, model.isolation.wait
        passing = model.layout.passing

        def own(matrix: Any) -> Array:
            return matrix[..., passing[:, None], passing]

        rates, one = own(course.rates(isolating=True)), jnp.eye(len(passing))
        free, isolating = (case[passing] for case in course.new_case())
        leaving, returning, waited, away = -rates, 0 * one, 0 * free, model.isolation.days
        onsets = None
        if stay is not None:
            returning = own(stay.matrix)
            back = product(returning, own(course.self_isolation))
            leaving, onsets = leaving - back, (back, away) if model.layout.onsets.any() else None
            free += applied(returning, isolating)
        if wait is not None:
            ahead = solved_for(-rates.mT, course.infectiousness[..., passing])
            waited, away = ahead - applied(own(wait.at_large.matrix).mT, ahead), away + wait.days
            if wait.anywhere is not None:
                returning = product(returning, own(wait.anywhere.matrix))
        cycle = None
        if model.programme.has_rounds:
            days = jnp.where((stated := model.programme.cycle_days) > 0, stated, 1)
            cycle = _Cycle.of(rates, days, returning, away, onsets)
        return Reproduction(model, leaving, free, returning, waited, cycle)

    def infectious_days(self, screening: Screening | None) -> Array:
        """Of one case in each group, weighted by infectiousness, under steady screening."""
        course, programme, passing = (
            self.model.course,
            self.model.programme,
            self.model.layout.passing,
        )
        weights, one = course.infectiousness[..., passing], jnp.eye(len(passing))
        if screening is None:
            return jnp.sum(weights * solved_for(self.leaving, self.start), axis=-1)

        def found(screening: Screening) -> Array:
            caught, wrongly = (rate[..., None] for rate in screening[:2])
            present = ~self.model.layout.within(self.model.layout.graph.absent)
            return ((wrongly + course.detectability * (caught - wrongly)) * present)[..., passing]

        removal = found(programme.daily(screening))[..., None] * one
        if self.cycle is not None:
            removal += self.cycle.as_rates(found(screening) * (programme.cycle_days > 0))
        kept_out = removal if self.model.isolation.cures else product(one - self.returning, removal)
        days = solved_for(self.leaving + kept_out, self.start)
        return jnp.sum(weights * days + self.waited * applied(removal, days), axis=-1)

    def numbers(
        self, screening: Screening | None, transmission: Real, susceptible: Any, active: Any
    ) -> tuple[Array, Array]:
        """The reproduction number, and the infections that a case in each group causes."""
        both = self.model.outbreak.reproduction(
            self.infectious_days(screening), susceptible, active
        )
        return transmission * both[0], transmission * both[1]

    def under_control(self, detectable: Real) -> tuple[Array, Array]:
        """While the programme runs (in its busiest period), with nobody immune or isolated."""
        outbreak, programme = self.model.outbreak, self.model.programme
        everyone, edges = jnp.asarray(outbreak.shares), programme.edges
        prevalence = jnp.broadcast_to(detectable, everyone.shape)
        screening = programme.screening(edges[0], programme.busiest_setting(), prevalence, everyone)
        days = jnp.zeros(1) if outbreak.transmission_days is None else outbreak.transmission_days
        highest = jax.vmap(outbreak.transmission_rate)(jnp.clip(days, edges[0], edges[-1])).max()
        return self.numbers(screening, highest, everyone, everyone)


def _at_prevalence(reproduction: Reproduction, prevalence: Real) -> Array:
    """The stages are filled as a steady incidence would fill them."""
    course, layout = reproduction.model.course, reproduction.model.layout
    days, graph = course.steady_days(), layout.graph
    infected = jnp.sum(days * layout.within(set(graph.infected) - set(graph.absent)), axis=-1)
    shown = jnp.sum(days * course.detectability, axis=-1) / jnp.where(infected > 0, infected, 1)
    detectable = prevalence * shown
    return reproduction.under_control(jnp.where(detectable > 1, 1, detectable))[0]


def control_reproduction_number(model: Model, prevalence: Array) -> Array:
    """Rc at each prevalence."""
    reproduction = Reproduction.of(model)
    return jnp.vectorize(lambda at: _at_prevalence(reproduction, at))(prevalence)


def tipping_prevalence(model: Model) -> Array:
    """The lowest prevalence at which Rc rises through 1, or NaN."""
    reproduction = Reproduction.of(model)
    frozen = lax.stop_gradient(reproduction)

    def narrow(_: int, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # A fourth-power grid is fine near zero at first, and still shrinks any bracket.
        grid = bracket[0] + (bracket[1] - bracket[0]) * jnp.linspace(0, 1, 257) ** 4
        above = jax.vmap(lambda at: _at_prevalence(frozen, at) >= 1)(grid)
        rises = ~above[:-1] & above[1:]
        index, found = jnp.argmax(rises), rises.any()
        low, high = (jnp.where(found, grid[index + side], bracket[side]) for side in (0, 1))
        return low, high, bracket[2] | found

    _, root, exists = lax.fori_loop(0, 8, narrow, (jnp.zeros(()), jnp.ones(()), jnp.array(False)))
    root = lax.custom_root(
        lambda at: _at_prevalence(reproduction, at) - 1,
        root,
        solve=lambda _, found: found,
        tangent_solve=lambda slope, shift: shift / jnp.where(slope(1.0) > 0, slope(1.0), jnp.inf),
    )
    return root * jnp.where(exists, 1, jnp.nan)
