"""The columns of a trajectory, from the state on each day."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.inputs.stages import SUSCEPTIBLE
from compartments.model.algebra import not_negative
from compartments.model.epidemic import Model
from compartments.model.next_generation import NextGeneration
from compartments.outcomes import DAILY
from compartments.solving.delay_equation import DelayEquation
from compartments.solving.results import Trajectory
from compartments.solving.state import Delayed, State, Totals
from testing_terms.fusion import computed_once


class DailyValues(NamedTuple):
    """Arrays by name, whose first axis is over the days."""

    additive: dict[str, Array]
    """Shares of the population, by group. They add up over the groups."""
    overall: dict[str, Array]
    """The values that do not add up, for everyone."""
    by_group: dict[str, Array]
    """The same for each group."""

    def trajectory(self, model: Model, of_groups: bool) -> Trajectory:
        shares = self.additive
        if model.outbreak.groups and not of_groups:
            shares = {name: values.sum(axis=-1) for name, values in shares.items()}
        people = {name: model.outbreak.size * values for name, values in shares.items()}
        names, stages = model.layout.graph.compartments, jnp.unstack(people["stages"], axis=1)
        columns = people | (self.by_group if of_groups else self.overall)
        columns["prevalence"] = shares["infected"] / shares["active"]
        columns["detectable_prevalence"] = shares["detectable"] / shares["active"]
        return Trajectory(
            dict(zip(names, stages, strict=True)) | {name: columns[name] for name in DAILY}
        )


def _weighted_mean(values: Array, weights: Array) -> Array:
    """Exact where all values are alike."""
    if not values.ndim:
        return values
    excess = values - values.min()
    return values.min() + jnp.sum(excess * lax.stop_gradient(weights / weights.sum()))


def daily_values(
    equation: DelayEquation, next_generation: NextGeneration, states: State, pasts: Delayed
) -> DailyValues:
    """From the states, and what they read of the past, on each day from 0 to the horizon."""
    programme, layout, strata = equation.programme, equation.layout, equation.strata
    last_day = len(states.totals.infections) - 1

    def on_day(day: Array, state: State, past: Delayed, during_day: Totals) -> DailyValues:
        census = computed_once(equation.census(day, state, past), day)
        # Rates are those that begin on each day; the last day has only those that end on it.
        moment = jnp.minimum(day, last_day - 1e-3)
        settings = programme.settings(lambda calendar: calendar.setting_at(moment))
        screening = equation.screening(day, census, settings, programme.eligible_on_average(strata))
        screening = computed_once(screening, day)
        daily = programme.daily(screening, moment)
        work = daily.tests, daily.people, daily.positives
        if programme.has_rounds:  # a row has all that the rounds of its day do
            in_rounds = during_day.tests, during_day.screened, during_day.round_positives
            work = jax.tree.map(lambda a, b: jnp.where(programme.is_daily, a, b), work, in_rounds)
        now = equation.conditions(day, census, None, equation.outbreak.timetable.on(moment))
        incidence = equation.outbreak.incidence(now)
        outside_q = census.at_large + census.isolated.only(layout.absent)
        by_stratum = {
            "stages": layout.by_stage(outside_q.stacked()),
            "symptom_onsets_per_day": equation.onsets(census.at_large, incidence).total()
            + 0 * incidence,
            "detectable": equation.detectable(census).total(),
            "active": census.active,
        }
        additive = strata.summed(by_stratum) | {
            "Q": census.total_isolated,
            "cumulative_infections": state.totals.infections,
            "cumulative_tests": state.totals.tests,
            "tests_per_day": work[0],
            "people_per_day": work[1],
            "positives_per_day": work[2],
            "infected": census.infected,
        }
        # Those who await a result can be infected again soon, and so count as susceptible.
        now = dataclasses.replace(now, free=not_negative(census.at_large))
        susceptible = now.free_in(SUSCEPTIBLE, *layout.graph.susceptible) + 1e-30
        taking_part = strata.summed(susceptible * strata.takes_part) / strata.summed(susceptible)
        untested = now.by_group()
        numbers = {
            "effective_reproduction_number": next_generation.numbers(
                dataclasses.replace(untested, screening=screening), taking_part
            ),
            "untested_reproduction_number": next_generation.numbers(untested),
        }
        if strata.cohorts > 1:  # the pools are those of the day's cohort
            screening = equation.screening(
                day, census, settings, programme.eligible_on(day, strata)
            )
        # Groups that are not swabbed today count only on a day when none is.
        weights = jnp.where(work[1] > 1e-12, 1.0, 1e-18) * screening.people
        pool_size = _weighted_mean(screening.pool_size, weights + 1e-30)
        return DailyValues(
            not_negative(additive),
            {name: number.overall for name, number in numbers.items()} | {"pool_size": pool_size},
            {name: number.by_group for name, number in numbers.items()}
            | {"pool_size": screening.pool_size},
        )

    increments = jax.tree.map(lambda x: jnp.diff(x, axis=0, append=x[-1:]), states.totals)
    return jax.vmap(on_day)(jnp.arange(last_day + 1.0), states, pasts, increments)
