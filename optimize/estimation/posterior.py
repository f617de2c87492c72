"""The posterior of an outbreak's parameters, given counts over time.

Its point is one vector: the free parameters in units of their priors, the steps of log
transmission between knots, and the weekday effects. Two `spreads` stand apart from it: the noise in
the counts, and the size of the steps.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from compartments.delay.fixed_step import FixedStep
from compartments.model.experiment import Experiment
from compartments.model.outbreak import course_of, group_shares
from compartments.model.population import Disease
from compartments.solving.results import Trajectory
from compartments.solving.solve_model import solve
from testing_terms.ranges import Real, Values

WEEKDAY_SD = 0.3

_FLOOR = 1e-6
"""Added to an expected count, so that a case long after the epidemic is not impossible."""


class Prior(eqx.Module):
    """Normal on the log scale, or for a share on the logit scale. An `sd` of 0 fixes the value."""

    centre: Real
    sd: Real
    is_share: bool = eqx.field(static=True)

    def value(self, standard: Real) -> Array:
        place = self.centre + self.sd * standard
        return jax.nn.sigmoid(place) if self.is_share else jnp.exp(place)


class Counts(NamedTuple):
    """Observations, each of the days from `first` to `last`."""

    first: Any
    last: Any
    count: Any
    pools: Any
    pool_size: Any
    weight: Any
    """1 for an observation in use, and 0 for one that is held out."""


class Posterior(eqx.Module):
    experiment: Experiment
    free: dict[str, Prior]
    """By scenario key, or `ascertainment`."""
    ascertainment: Real
    spreads: tuple[Prior, Prior]
    """The overdispersion, and the drift of log transmission over one knot's spacing."""
    knots: Values
    counts: Counts
    weekdays: Any
    """Of each day; None for no weekday effects."""
    delay: Any
    """The chance of each whole number of days from onset to report; None for no delay."""
    kind: str = eqx.field(static=True)
    days: int = eqx.field(static=True)
    solver: FixedStep
    steady_start: tuple[tuple[str, str], ...] = eqx.field(static=True)
    """Each stage whose people on day 0 follow from those in the first, with its key."""

    @property
    def size(self) -> int:
        return len(self.free) + len(self.knots) - 1 + 7 * (self.weekdays is not None)

    def split(self, point: Array) -> list[Array]:
        return jnp.split(point, np.cumsum([len(self.free), len(self.knots) - 1]))

    def spread_values(self, spreads: Values) -> list[Array]:
        return [prior.value(spreads[i]) for i, prior in enumerate(self.spreads)]

    def prior_sds(self, spreads: Values) -> Array:
        sds: Any = 1.0, self.spread_values(spreads)[1], WEEKDAY_SD
        parts = self.split(jnp.ones(self.size))
        return jnp.concatenate([sd * part for sd, part in zip(sds, parts, strict=True)])

    def values(self, point: Array) -> dict[str, Any]:
        """The free parameters by key, and those that follow from them."""
        standard, steps, _ = self.split(point)
        values: dict[str, Real] = {
            key: self.free[key].value(standard[i]) for i, key in enumerate(sorted(self.free))
        }
        values = self.experiment.with_room(values)
        if self.steady_start:
            own = self.experiment.replace(values)
            course = course_of(own.population, own.disease)
            days = jnp.atleast_2d(course.steady_days()) * jnp.reshape(
                group_shares(own.population), (-1, 1)
            )
            stays = dict(
                zip(
                    course.layout.graph.compartments,
                    course.layout.by_stage(days.sum(0)),
                    strict=True,
                )
            )
            incidence = own.population.initial_latent / (
                stays[course.layout.graph.names[0]] + 1e-30
            )
            values |= {key: incidence * stays[stage] for stage, key in self.steady_start}
        values["disease.transmission_factors"] = jnp.exp(jnp.cumsum(jnp.append(0.0, steps)))
        return values

    def experiment_at(self, point: Array) -> Experiment:
        values = self.values(point)
        experiment = self.experiment.replace(values)
        changing: Disease = dataclasses.replace(
            experiment.disease,
            transmission_days=self.knots,
            transmission_factors=values["disease.transmission_factors"],
        )
        return dataclasses.replace(experiment, disease=changing)

    def trajectory(self, point: Array) -> Trajectory:
        return solve(self.experiment_at(point), self.days, self.solver).trajectory

    def onward(self, point: Array, days: int, knots: Values, steps: Array) -> Trajectory:
        """To a later day, with these steps of log transmission at further knots.

        Screening goes on as in its last week. The step is halved, as transmission may rise far.
        """
        experiment, (free, past, weekly) = self.experiment, self.split(point)
        if self.kind == "screening":
            people = jnp.asarray(experiment.strategy.people_per_day)
            more = jnp.resize(people[-7:], (days - self.days,))
            experiment = experiment.with_strategy(people_per_day=jnp.append(people, more))
        knots, solver = jnp.append(self.knots, knots), FixedStep(2 * self.solver.steps_per_day)
        longer = dataclasses.replace(
            self, experiment=experiment, days=days, knots=knots, solver=solver
        )
        return longer.trajectory(jnp.concatenate([free, past, steps, weekly]))

    def daily(self, point: Array, days: Trajectory) -> Array:
        """The cases to expect on each day, apart from weekdays; for pools, the prevalence."""
        if self.kind == "pools":
            return days.detectable_prevalence[:-1]
        reported: Real = self.values(point).get("ascertainment", self.ascertainment)
        onsets = reported * days.symptom_onsets_per_day[:-1]
        if self.delay is not None:
            # The outbreak starts in a steady state, so earlier days had as many onsets.
            padded = jnp.pad(onsets, (len(self.delay) - 1, 0), "edge")
            onsets = jnp.convolve(padded, self.delay, "valid", precision="highest")
        return onsets + days.positives_per_day[:-1] if self.kind == "screening" else onsets

    def weekday_factors(self, point: Array) -> Array:
        """From Monday."""
        return jnp.ones(7) if self.weekdays is None else 7 * jax.nn.softmax(self.split(point)[2])

    def predictor(self, point: Array, days: Trajectory | None = None) -> Array:
        """The log of each expected count; for pools, the logit of a positive."""
        counts, days = self.counts, self.trajectory(point) if days is None else days
        if self.kind == "pools":
            assay = self.experiment_at(point).assay
            prevalence = days.detectable_prevalence[counts.first]
            chance = jax.vmap(assay.pool_positive)(counts.pool_size, prevalence)
            return jnp.log(chance + 1e-12) - jnp.log(1 + 1e-12 - chance)
        daily = self.daily(point, days)[: self.days]
        if self.weekdays is not None:
            daily = daily * self.weekday_factors(point)[self.weekdays]
        totals = jnp.append(0.0, jnp.cumsum(daily))
        return jnp.log(jnp.maximum(totals[counts.last + 1] - totals[counts.first], 0) + _FLOOR)

    def log_likelihood(self, predictor: Array, spreads: Array) -> Array:
        count = self.counts.count
        if self.kind == "pools":
            return self.counts.weight @ (
                count * predictor - self.counts.pools * jax.nn.softplus(predictor)
            )
        shape = self.spread_values(spreads)[0] ** -2
        odds = predictor - jnp.log(shape)
        terms = gammaln(count + shape) - gammaln(shape) - gammaln(count + 1)
        return self.counts.weight @ (terms + count * odds - (count + shape) * jax.nn.softplus(odds))

    def precisions(self, predictor: Array, spreads: Array) -> Array:
        """How sharply each observation pins its predictor, on average over its possible values."""
        if self.kind == "pools":
            each = self.counts.pools * jax.nn.sigmoid(predictor) * jax.nn.sigmoid(-predictor)
        else:
            each = 1 / (jnp.exp(-predictor) + self.spread_values(spreads)[0] ** 2)
        return self.counts.weight * each

    def log_prior(self, point: Array, spreads: Array) -> Array:
        sds = self.prior_sds(spreads)
        return -(jnp.sum((point / sds) ** 2) + spreads @ spreads) / 2 - jnp.log(sds).sum()

    def log_density(self, point: Array, spreads: Array) -> Array:
        return self.log_likelihood(self.predictor(point), spreads) + self.log_prior(point, spreads)
