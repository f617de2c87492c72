"""The posterior of an outbreak's parameters, given counts over time.

A `point` is one vector of shape (size,), in three parts: the free parameters in standard deviations
of their priors, the steps of log transmission between knots, and the weekday effects.
The counts may be of several series, which share the epidemic and the overdispersion.

Two `hyperparameters`, of shape (2,), stand apart from it: the overdispersion of the counts, and the
standard deviation of the steps. They too are in standard deviations of their priors.

    log transmission    a Gaussian random walk over the knots
    cases, positives    negative binomial, with variance = mean + (overdispersion * mean)^2
    positive pools      binomial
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
from compartments.model.outbreak import course_of
from compartments.people.population import Disease
from compartments.people.strata import group_shares
from compartments.solving.results import Solution
from compartments.solving.solve_model import solve
from optimize.estimation.series import Series
from testing_terms.ranges import Real, Values

WEEKDAY_SD = 0.3

_FLOOR = 1e-6
"""Added to an expected count, so that a case long after the epidemic is not impossible."""


class Prior(eqx.Module):
    """Normal on the log scale, or for a share on the logit scale. An `sd` of 0 fixes the value."""

    centre: Real
    sd: Real
    is_share: bool = eqx.field(static=True)

    def value(self, z_score: Real) -> Array:
        """The parameter in its natural units, `z_score` standard deviations from the centre."""
        transformed = self.centre + self.sd * z_score
        return jax.nn.sigmoid(transformed) if self.is_share else jnp.exp(transformed)


class Counts(NamedTuple):
    """Observations, each of the days from `first` to `last`. All have the shape (observations,)."""

    first: Any
    last: Any
    series: Any
    """An index into the posterior's."""
    count: Any
    pools: Any
    pool_size: Any
    weight: Any
    """1 for an observation in use, and 0 for padding and for what is held out."""


class Posterior(eqx.Module):
    """The model, its priors and the observations, as a PyTree."""

    experiment: Experiment
    free: dict[str, Prior]
    """By scenario key, or a series' key. A point has them in the order of their sorted keys."""
    series: tuple[Series, ...]
    hyperpriors: tuple[Prior, Prior]
    """Of the overdispersion, and of the drift of log transmission over one knot's spacing."""
    knots: Values
    """The days between which transmission is interpolated, from day 0. Shape (knots,)."""
    counts: Counts
    weekdays: Any
    """Each day's weekday, of shape (days,)."""
    kind: str = eqx.field(static=True)
    """`cases`, `screening` or `pools`."""
    days: int = eqx.field(static=True)
    solver: FixedStep
    steady_start: tuple[tuple[str, str], ...] = eqx.field(static=True)
    """Each stage whose people on day 0 follow from those in the first, with its key."""

    @property
    def size(self) -> int:
        """The length of a point."""
        weeks = {series.week for series in self.series} - {None}
        return len(self.free) + len(self.knots) - 1 + 7 * len(weeks)

    def split(self, point: Array) -> list[Array]:
        """The free parameters, the steps of log transmission, and the weekday effects."""
        return jnp.split(point, np.cumsum([len(self.free), len(self.knots) - 1]))

    def hyperparameter_values(self, hyperparameters: Values) -> list[Array]:
        """The overdispersion and the drift, in their natural units."""
        return [prior.value(hyperparameters[i]) for i, prior in enumerate(self.hyperpriors)]

    def prior_sds(self, hyperparameters: Values) -> Array:
        """The prior standard deviation of each entry of a point. Shape (size,)."""
        _, drift = self.hyperparameter_values(hyperparameters)
        sds: Any = 1.0, drift, WEEKDAY_SD
        parts = self.split(jnp.ones(self.size))
        return jnp.concatenate([sd * part for sd, part in zip(sds, parts, strict=True)])

    def values(self, point: Array) -> dict[str, Any]:
        """The free parameters by key, and those that follow from them."""
        z_scores, steps, _ = self.split(point)
        values: dict[str, Real] = {
            key: self.free[key].value(z_scores[i]) for i, key in enumerate(sorted(self.free))
        }
        values = self.experiment.with_room(values)
        if self.steady_start:
            values |= self._steady_counts(self.experiment.replace(values))
        values["disease.transmission_factors"] = jnp.exp(jnp.cumsum(jnp.append(0.0, steps)))
        return values

    def _steady_counts(self, experiment: Experiment) -> dict[str, Array]:
        """The people in the later stages on day 0, by Little's law: incidence * days per case."""
        population = experiment.population
        course = course_of(population, experiment.disease)
        graph = course.layout.graph
        days_by_group = jnp.atleast_2d(course.steady_days())  # (groups, compartments)
        weighted_days = days_by_group * jnp.reshape(group_shares(population), (-1, 1))
        days_per_case = dict(
            zip(graph.compartments, course.layout.by_stage(weighted_days.sum(0)), strict=True)
        )
        incidence = population.initial_latent / (days_per_case[graph.names[0]] + 1e-30)
        return {key: incidence * days_per_case[stage] for stage, key in self.steady_start}

    def experiment_at(self, point: Array) -> Experiment:
        """The experiment with a point's parameters and its curve of transmission."""
        values = self.values(point)
        experiment = self.experiment.replace(values)
        disease: Disease = dataclasses.replace(
            experiment.disease,
            transmission_days=self.knots,
            transmission_factors=values["disease.transmission_factors"],
        )
        return dataclasses.replace(experiment, disease=disease)

    def solution(self, point: Array) -> Solution:
        """The epidemic over the days that are fitted."""
        stages = [series.stage for series in self.series if series.stage]
        return solve(self.experiment_at(point), self.days, self.solver, entries_to=stages)

    def extended_solution(
        self, point: Array, horizon: int, future_knots: Values, future_steps: Array
    ) -> Solution:
        """The epidemic up to the day `horizon`, with a step of log transmission per future knot.

        Screening goes on as in its last week. The solver's step is halved, as transmission may
        rise far.
        """
        experiment = self.experiment
        z_scores, past_steps, weekday_effects = self.split(point)
        if self.kind == "screening":
            screened = jnp.asarray(experiment.strategy.people_per_day)
            future = jnp.resize(screened[-7:], (horizon - self.days,))
            experiment = experiment.with_strategy(people_per_day=jnp.append(screened, future))
        extended = dataclasses.replace(
            self,
            experiment=experiment,
            days=horizon,
            knots=jnp.append(self.knots, future_knots),
            solver=FixedStep(2 * self.solver.steps_per_day),
        )
        return extended.solution(
            jnp.concatenate([z_scores, past_steps, future_steps, weekday_effects])
        )

    def expected_by_day(self, point: Array, solution: Solution) -> Array:
        """The counts before weekday effects; for pools, the prevalence. Shape (series, days)."""
        if self.kind == "pools":
            return solution.trajectory.detectable_prevalence[None, :-1]
        values = self.values(point)
        reports = jnp.stack([series.reports(solution, values) for series in self.series])
        if self.kind == "screening":
            return reports + solution.trajectory.positives_per_day[:-1]
        return reports

    def weekday_factors(self, point: Array) -> Array:
        """The factor on each weekday's count, from Monday. Shape (series, 7), with means of 1."""
        effects = self.split(point)[2].reshape(-1, 7)
        return jnp.stack(
            [
                jnp.ones(7) if series.week is None else 7 * jax.nn.softmax(effects[series.week])
                for series in self.series
            ]
        )

    def predictor(self, point: Array, solution: Solution | None = None) -> Array:
        """The log of each expected count; for pools, the logit of a positive.

        Its shape is (observations,). Pass the point's `solution` if it is solved already.
        """
        counts = self.counts
        if solution is None:
            solution = self.solution(point)
        if self.kind == "pools":
            assay, _ = self.experiment_at(point).assay_with_loads()
            prevalence = solution.trajectory.detectable_prevalence[counts.first]
            chance = jax.vmap(assay.pool_positive)(counts.pool_size, prevalence)
            return jnp.log(chance + 1e-12) - jnp.log(1 + 1e-12 - chance)
        daily = (
            self.expected_by_day(point, solution) * self.weekday_factors(point)[:, self.weekdays]
        )
        totals = jnp.pad(jnp.cumsum(daily, axis=1), ((0, 0), (1, 0)))
        expected = totals[counts.series, counts.last + 1] - totals[counts.series, counts.first]
        return jnp.log(jnp.maximum(expected, 0) + _FLOOR)

    def log_likelihood(self, predictor: Array, hyperparameters: Array) -> Array:
        """Binomial for pools, up to a constant; otherwise negative binomial."""
        count = self.counts.count
        if self.kind == "pools":
            return self.counts.weight @ (
                count * predictor - self.counts.pools * jax.nn.softplus(predictor)
            )
        shape = self.hyperparameter_values(hyperparameters)[0] ** -2
        log_odds = predictor - jnp.log(shape)
        log_coefficient = gammaln(count + shape) - gammaln(shape) - gammaln(count + 1)
        return self.counts.weight @ (
            log_coefficient + count * log_odds - (count + shape) * jax.nn.softplus(log_odds)
        )

    def fisher_weights(self, predictor: Array, hyperparameters: Array) -> Array:
        """Each observation's Fisher information about its predictor. Shape (observations,).

        It is n p (1 - p) for n pools, and 1 / (1 / mean + overdispersion^2) for counts.
        """
        if self.kind == "pools":
            information = self.counts.pools * jax.nn.sigmoid(predictor) * jax.nn.sigmoid(-predictor)
        else:
            information = 1 / (
                jnp.exp(-predictor) + self.hyperparameter_values(hyperparameters)[0] ** 2
            )
        return self.counts.weight * information

    def log_prior(self, point: Array, hyperparameters: Array) -> Array:
        """Independent normals, up to a constant."""
        sds = self.prior_sds(hyperparameters)
        squares = jnp.sum((point / sds) ** 2) + hyperparameters @ hyperparameters
        return -squares / 2 - jnp.log(sds).sum()

    def log_density(self, point: Array, hyperparameters: Array) -> Array:
        """The log of the joint posterior, up to a constant."""
        log_likelihood = self.log_likelihood(self.predictor(point), hyperparameters)
        return log_likelihood + self.log_prior(point, hyperparameters)

    def before(self, day: int) -> "Posterior":
        """The same posterior on the observations that end before a day."""
        weight = self.counts.weight * (self.counts.last < day)
        return dataclasses.replace(self, counts=self.counts._replace(weight=weight))
