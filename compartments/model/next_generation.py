"""Reproduction numbers from the next-generation matrix, and the tipping prevalence.

The method is that of van den Driessche and Watmough (2002), with delays. All infections enter the
first stage, so the next-generation matrix has just a row and a column for each group:

    K(g, h) = F(g, h) · D(h),        R = ρ(K)

F is the outbreak's `infection_matrix`. D is the days that one case is infectious and at large:

    D = wᵀx + Σ_r c_rᵀ H_r x,        (V + Σ_r (I − B_r) H_r) x = x₀

Here x is the days spent free in each transient compartment, x₀ is where a case starts, w is the
infectiousness, and V = −M is the course. The flows on route r remove people at the rates H_r. They
are infectious for c_r days while they await a result, and come back spread as B_r.
Where some never come, D is the mean of theirs and the participants', by who is susceptible.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.model.algebra import (
    linear_solve_vector,
    matrix_product,
    matrix_vector,
    spectral_radius,
)
from compartments.model.epidemic import ISOLATED_AT_ONCE, Model
from compartments.model.flow import Conditions, Flow, Timing
from compartments.model.round_cycle import Dynamics, RoundCycle
from compartments.model.routes import Route
from compartments.people.layout import Layout
from compartments.people.shapes import ByGroup
from compartments.programmes.calendar import Calendar
from compartments.programmes.cycles import Cycle
from compartments.programmes.screening import Eligible
from testing_terms.ranges import Real


class ReproductionNumbers(NamedTuple):
    overall: Array
    """ρ(K)."""
    by_group: ByGroup
    """K's column sums: the infections that a case in each group causes."""


def _among_transient(layout: Layout, matrix: Any) -> Array:
    return matrix[..., layout.transient[:, None], layout.transient]


def _returning(route: Route) -> Array | None:
    """B, of shape (*group, transient, transient); None if nobody comes back infected."""
    layout = route.layout
    if route.until_release is not None:
        return _among_transient(layout, route.until_release.matrix)
    if route.target not in layout.graph.infected:
        return None
    arrives = layout.transient == layout.stages.index(route.target)
    return jnp.asarray(np.outer(arrives, np.ones(len(arrives))), float)


class _RouteTerms(NamedTuple):
    returning: Array | None
    """B."""
    infectious_wait: Array | None
    """c, of shape (*group, transient); None without a wait."""
    rounds: RoundCycle | None
    """None unless a round sends people this way."""
    open_days: RoundCycle | None
    """None unless daily screening does, and pauses on closed days."""


def _cycle(model: Model, read: Callable[[Calendar], Cycle]) -> Cycle:
    """Each group's, with as many visits as the longest has."""
    visits = max(len(read(calendar).days) for calendar in model.programme.calendars)
    shape = (visits, *(1,) * len(model.strata.group_shape))
    return model.programme.each(  # type: ignore[no-any-return]
        lambda member: jax.tree.map(
            lambda x: x.reshape(shape), read(member.calendar).padded(visits)
        )
    )


class NextGeneration(eqx.Module):
    """The parts of D that do not depend on the hazards, which are worked out once."""

    model: Model
    course_rates: Array
    """V, net of those who return from isolation on symptoms: (*group, transient, transient)."""
    start: Array
    """x₀, of shape (*group, transient)."""
    terms: tuple[_RouteTerms, ...]
    """For each of the model's routes."""

    @staticmethod
    def of(model: Model) -> NextGeneration:
        course, layout = model.course, model.layout
        generator = _among_transient(layout, course.at_large_generator)
        over_isolation = model.routes[ISOLATED_AT_ONCE].until_release
        net, start = course.net_of_returns(
            None if over_isolation is None else over_isolation.matrix
        )
        course_rates, start = -_among_transient(layout, net), start[..., layout.transient]
        onset_returns = None
        if over_isolation is not None and layout.onset_pattern.any():
            onset_returns = -course_rates - generator, model.isolation_days

        def terms_of(index: int, route: Route) -> _RouteTerms:
            returning, infectious_wait, rounds, open_days = _returning(route), None, None, None
            if route.wait is not None:
                # The infectious days that lie ahead at the sample, less those left at the result.
                weights = course.infectiousness[..., layout.transient]
                ahead = linear_solve_vector(-generator.mT, weights)
                over_wait = _among_transient(layout, route.wait.at_large.matrix)
                infectious_wait = ahead - matrix_vector(over_wait.mT, ahead)
            comes_back = 0 * generator if returning is None else returning
            dynamics = Dynamics(generator, comes_back, route.days, onset_returns)
            timings = {f.timing for f in model.programme_flows if model.route_index(f) == index}
            if index in map(model.route_index, model.removals(Timing.ROUND)):
                rounds = RoundCycle.of_rounds(_cycle(model, Calendar.cycle_of_rounds), dynamics)
            if Timing.CONTINUOUS in timings and any(c.pauses for c in model.programme.calendars):
                week = _cycle(model, Calendar.cycle_of_open_days)
                open_days = RoundCycle.of_open_days(week, dynamics)
            return _RouteTerms(returning, infectious_wait, rounds, open_days)

        terms = tuple(terms_of(index, route) for index, route in enumerate(model.routes))
        return NextGeneration(model, course_rates, start, terms)

    def _removal_rates(self, flows: Sequence[Flow], now: Conditions) -> dict[int, Array]:
        """H by route, each of shape (*group, transient, transient)."""
        model, programme, layout = self.model, self.model.programme, self.model.layout
        daily = now
        if now.screening is not None:
            daily = dataclasses.replace(now, screening=programme.daily(now.screening))

        def hazards(flow: Flow, now: Conditions) -> Array:
            stacked = model.course.hazards(flow, now, [layout.whole])[layout.whole]
            return stacked.T[..., layout.transient]

        by_route: dict[int, Any] = {}
        for flow in flows:
            index = model.route_index(flow)
            rounds, open_days = self.terms[index][2:]
            if flow.timing == Timing.CONTINUOUS and not flow.infects:
                if open_days is not None and any(flow is f for f in model.programme_flows):
                    rates = open_days.removal_rates(hazards(flow, daily))
                else:
                    rates = hazards(flow, daily)[..., None] * jnp.eye(len(layout.transient))
            elif flow.timing == Timing.ROUND and rounds is not None:
                rates = rounds.removal_rates(hazards(flow, now))
            else:
                continue
            by_route[index] = by_route.get(index, 0) + rates
        return by_route

    def infectious_days(self, now: Conditions) -> ByGroup:
        """D, if these conditions last. Without `now.screening`, it leaves the programme out."""
        model = self.model
        flows = model.outbreak.flows if now.screening is None else model.flows
        removal_rates, net_rates = self._removal_rates(flows, now), self.course_rates
        for index, rates in removal_rates.items():
            returning = self.terms[index].returning
            net_rates += rates if returning is None else rates - matrix_product(returning, rates)
        days_free = linear_solve_vector(net_rates, self.start)
        days = model.course.infectiousness[..., model.layout.transient] * days_free
        for index, rates in removal_rates.items():
            if (infectious_wait := self.terms[index].infectious_wait) is not None:
                days += infectious_wait * matrix_vector(rates, days_free)
        return days.sum(axis=-1)

    def numbers(self, now: Conditions, taking_part: Real = 1.0) -> ReproductionNumbers:
        """The reproduction numbers if these conditions, which are by group, last.

        `taking_part` is the share of each group's new cases who ever come to be screened.
        """
        days = self.infectious_days(now)
        if now.screening is not None and self.model.strata.has_non_participants:
            unscreened = self.infectious_days(dataclasses.replace(now, screening=None))
            days = unscreened + taking_part * (days - unscreened)
        matrix = self.model.outbreak.infection_matrix(now) * days
        caused = matrix.sum(axis=0) if matrix.ndim else matrix
        rate = now.transmission_rate
        return ReproductionNumbers(rate * spectral_radius(matrix), rate * caused)

    def under_control(self, detectable_prevalence: Real) -> ReproductionNumbers:
        """Rc: while the programme runs, with nobody immune or isolated, and no stated flows.

        It takes the programme's busiest period, and the highest transmission during it.
        """
        outbreak, programme = self.model.outbreak, self.model.programme
        strata, first_day, last_day = outbreak.strata, *programme.first_and_last_day
        now = outbreak.at_its_worst(first_day, last_day)
        prevalence = jnp.broadcast_to(detectable_prevalence, now.active.shape)
        eligible, taking_part = now.active, 1.0
        if strata.parts > 1:
            eligible = strata.summed(outbreak.shares * programme.eligible_on_average(strata))
            eligible += now.active * jnp.finfo(eligible.dtype).eps
            taking_part = strata.summed(outbreak.shares * strata.takes_part) / now.active
        settings = programme.settings(Calendar.busiest_setting)
        screening = programme.screening(first_day, settings, Eligible(eligible, prevalence))
        return self.numbers(dataclasses.replace(now, screening=screening), taking_part)

    def at_prevalence(self, prevalence: Real) -> Array:
        """Rc where the infected are spread over their stages as by a steady incidence."""
        detectable = prevalence * self.model.course.detectable_per_infected()
        return self.under_control(jnp.where(detectable > 1, 1, detectable)).overall


def control_reproduction_number(model: Model, prevalence: Array) -> Array:
    """Rc at each prevalence, in an array of any shape."""
    next_generation = NextGeneration.of(model)
    return jnp.vectorize(lambda at: next_generation.at_prevalence(at))(prevalence)


def tipping_prevalence(model: Model) -> Array:
    """The lowest prevalence at which Rc rises through 1, or NaN.

    Grids narrow the bracket, and the implicit function theorem gives the derivative.
    """
    next_generation = NextGeneration.of(model)
    frozen = lax.stop_gradient(next_generation)

    def narrow(_: int, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, found_before = bracket
        # A fourth-power grid is fine near zero at first, and still shrinks any bracket.
        grid = low + (high - low) * jnp.linspace(0, 1, 257) ** 4
        above = jax.vmap(lambda prevalence: frozen.at_prevalence(prevalence) >= 1)(grid)
        rises = ~above[:-1] & above[1:]
        index, found = jnp.argmax(rises), rises.any()
        low, high = jnp.where(found, grid[index], low), jnp.where(found, grid[index + 1], high)
        return low, high, found_before | found

    _, root, exists = lax.fori_loop(0, 8, narrow, (jnp.zeros(()), jnp.ones(()), jnp.array(False)))
    root = lax.custom_root(
        lambda prevalence: next_generation.at_prevalence(prevalence) - 1,
        root,
        solve=lambda _, found: found,
        tangent_solve=lambda slope, shift: shift / jnp.where(slope(1.0) > 0, slope(1.0), jnp.inf),
    )
    return root * jnp.where(exists, 1, jnp.nan)
