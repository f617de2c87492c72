"""What points of the posterior predict: for the days that were fitted, and for those to come."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit

from optimize.estimation import laplace
from optimize.estimation.laplace import Peak
from optimize.estimation.posterior import Posterior
from poolwise.tables.dates import weekdays
from testing_terms.programs import program
from . import forecast
from .gaps import days_covered, unit_days
from .preparation import Preparation
from .result import BAND
from .scenarios import scenario_keys

_FUTURES = 8
"""Random walks of future transmission for each draw, in antithetic pairs."""

_FUTURE_KNOT_DAYS = 7
_MOST_LOG_CHANGE = np.log(3)
"""How far future transmission may stray from the present, either way."""

_FEWEST_DAYS_BEFORE_HOLDOUT = 28


class Prediction(NamedTuple):
    """What a point implies. For several draws, every array has a further, leading axis."""

    predictor: Any
    """Shape (observations,)."""
    reproduction_number: Any
    """Before any screening. Shape (days + 1,)."""
    infections: Any
    """The running total. Shape (days + 1,)."""
    tests: Any
    """The running total. Shape (days + 1,)."""
    weekday_factors: Any
    """From Monday. Shape (series, 7)."""
    group_infections: Any
    """By the last day. Shape (groups,)."""
    scenario_keys: dict[str, dict[str, Any]]
    """The values that it sets in the `start` and `end` scenarios."""
    steady_path: Any
    """The expected count by day, if transmission stays at its last value: (series, horizon)."""
    random_paths: Any
    """The same under each random walk of future transmission. Shape (futures, series, horizon)."""


@program
def _predict(
    posterior: Posterior, point: Any, horizon: int, future_knots: Any, future_steps: Any
) -> Prediction:
    """`future_steps` has the shape (1 + futures, future knots), and zeros in its first row."""
    solution = posterior.solution(point)
    trajectory, groups = solution.trajectory, solution.groups.values()

    def path(steps: Any) -> Any:
        extended = posterior.extended_solution(point, horizon, future_knots, steps)
        return posterior.expected_by_day(point, extended)

    paths = jax.vmap(path)(future_steps)
    return Prediction(
        predictor=posterior.predictor(point, solution),
        reproduction_number=trajectory.untested_reproduction_number,
        infections=trajectory.cumulative_infections,
        tests=trajectory.cumulative_tests,
        weekday_factors=posterior.weekday_factors(point),
        group_infections=jnp.array([group.outcomes.infections for group in groups]),
        scenario_keys=scenario_keys(posterior, point),
        steady_path=paths[0],
        random_paths=paths[1:],
    )


class Forecaster:
    """Predictions for a fit's points, its forecast, and a test of that on held-out days."""

    def __init__(self, prepared: Preparation, posterior: Posterior) -> None:
        self.prepared, self.posterior, self.request = prepared, posterior, prepared.request
        self.units = [
            1 if posterior.kind == "pools" else unit_days(days_covered(table))
            for table in prepared.observed
        ]
        unit = math.lcm(*self.units)
        self.days_ahead = math.ceil(self.request.forecast_days / unit) * unit
        self.has_drift = len(posterior.knots) > 1
        steps = math.ceil(self.days_ahead / _FUTURE_KNOT_DAYS) if self.has_drift else 0
        self.future_knots = posterior.days + _FUTURE_KNOT_DAYS * np.arange(1.0, steps + 1)

    def at(self, point: NDArray, future_steps: NDArray | None = None) -> Prediction:
        """`future_steps` of log transmission have the shape (futures, future knots); None is 0."""
        if future_steps is None:
            future_steps = np.zeros((_FUTURES, len(self.future_knots)))
        with_steady = np.pad(future_steps, ((1, 0), (0, 0)))
        horizon = self.posterior.days + self.days_ahead
        return jax.device_get(
            _predict(self.posterior, point, horizon, self.future_knots, with_steady)
        )

    def at_draws(self, points: NDArray, hyperparameters: NDArray) -> Prediction:
        """For `points` of shape (draws, size), with `hyperparameters` of shape (draws, 2)."""
        _, daily_drift = self._overdispersion_and_daily_drift(hyperparameters)
        step_sds = daily_drift * _FUTURE_KNOT_DAYS**0.5
        shape = len(points), _FUTURES // 2, len(self.future_knots)
        steps = np.random.default_rng(self.request.seed).normal(size=shape)
        walks = (steps * step_sds[:, None, None]).cumsum(axis=-1)
        steps = np.diff(walks.clip(-_MOST_LOG_CHANGE, _MOST_LOG_CHANGE), prepend=0)
        predictions = map(self.at, points, np.concatenate([steps, -steps], axis=1))
        return jax.tree.map(lambda *values: np.stack(values), *predictions)

    def _overdispersion_and_daily_drift(self, hyperparameters: NDArray) -> tuple[NDArray, NDArray]:
        values = self.posterior.hyperparameter_values(hyperparameters.T)
        overdispersion, drift = map(np.asarray, values)
        if not self.has_drift:
            return overdispersion, np.zeros_like(drift)
        return overdispersion, drift / self.request.knot_days**0.5

    def _past(self, series: int, days: int, peak: Peak, at_peak: Prediction) -> forecast.Past:
        """What is known of the series with this index after so many `days`."""
        table, weekday_factors = self.prepared.observed[series], None
        if self.posterior.series[series].week is not None:
            first_weekday = int(weekdays(self.prepared.data.start))
            weekday_factors = np.roll(at_peak.weekday_factors[series], -first_weekday)
        overdispersion, daily_drift = self._overdispersion_and_daily_drift(peak.hyperparameters)
        return forecast.Past(
            table=table[table["last"] < days],
            days=days,
            trend=at_peak.steady_path[series] + 1e-9,
            weekday_factors=weekday_factors,
            overdispersion=float(overdispersion),
            daily_drift=float(daily_drift),
        )

    def _expected_reports(self, past: forecast.Past, paths: NDArray) -> NDArray:
        if self.posterior.kind != "screening":
            return forecast.expected_reports(past, paths)
        # Positives follow the number screened, so a change from day to day is no growth.
        factors = np.ones(7) if past.weekday_factors is None else past.weekday_factors
        return (paths * np.resize(factors, paths.shape[-1]))[..., past.days :]

    def forecast(
        self, peak: Peak, at_peak: Prediction, at_draws: Prediction, hyperparameters: NDArray
    ) -> tuple[list[xr.Dataset], dict[str | None, list[float]]]:
        """Each series' quantiles by date; nothing if it cannot be solved.

        And the 90% band of the total over those dates and all groups: by stage, or None for cases.
        """
        if not self.days_ahead:
            return [], {}
        days, kind = self.posterior.days, self.posterior.kind
        all_paths = at_draws.random_paths.reshape(-1, *at_peak.steady_path.shape)
        solved = np.isfinite(all_paths).all(axis=(1, 2))
        if solved.mean() < 0.95 or not np.isfinite(at_peak.steady_path).all():
            return [], {}
        overdispersions, _ = self._overdispersion_and_daily_drift(hyperparameters)
        by_path = overdispersions.repeat(_FUTURES)[solved]
        datasets, totals = [], dict[str | None, Any]()
        for index, (series, unit) in enumerate(zip(self.posterior.series, self.units, strict=True)):
            paths = all_paths[solved, index]
            if kind != "screening":
                paths = forecast.recentred_and_widened(at_peak.steady_path[index], paths)
            samples = self._expected_reports(self._past(index, days, peak, at_peak), paths)
            if kind == "pools":
                samples = np.minimum(samples, 1)
            else:
                seed = self.request.seed + index
                samples = forecast.simulated_reports(samples, by_path, unit, seed)
                totals[series.stage] = totals.get(series.stage, 0) + samples.sum(axis=1)
            quantiles = np.quantile(samples, forecast.QUANTILES, axis=0, method="inverted_cdf")
            dates = self.prepared.data.date(days + np.arange(0, self.days_ahead, unit))
            coordinates = {"level": forecast.QUANTILES, "forecast_date": dates}
            variable = tuple(coordinates), quantiles, {"days_covered": unit}
            datasets.append(xr.Dataset({"forecast": variable}, coordinates))
        return datasets, {
            stage: np.quantile(total, BAND, method="inverted_cdf").tolist()
            for stage, total in totals.items()
        }

    def holdout(self) -> dict[str, Any] | None:
        """Forecast the last days without them, and compare with repeating the week before."""
        posterior = self.posterior
        cutoff = posterior.days - self.request.holdout
        splits = {
            index: (table[table["last"] < cutoff], table[table["first"] >= cutoff])
            for index, table in enumerate(self.prepared.observed)
        }
        splits = {index: split for index, split in splits.items() if min(map(len, split))}
        if not splits or cutoff < _FEWEST_DAYS_BEFORE_HOLDOUT:
            return None
        if (peak := laplace.find_peak(posterior.before(cutoff))) is None:
            return None
        at_peak, errors = self.at(peak.point), []
        if not np.isfinite(at_peak.steady_path).all():
            return None
        for index, (earlier, held_out) in splits.items():
            if posterior.kind == "pools":
                predicted = held_out.pools * expit(at_peak.predictor[held_out.index])
            else:
                past = self._past(index, cutoff, peak, at_peak)
                totals = np.append(
                    0, self._expected_reports(past, at_peak.steady_path[index]).cumsum()
                )
                predicted = (
                    totals[held_out["last"] + 1 - cutoff] - totals[held_out["first"] - cutoff]
                )
            guesses = np.array([predicted, _last_week_repeated(earlier, held_out)])
            errors.append(abs(guesses - held_out["count"].to_numpy()))
        model_error, last_week_error = np.hstack(errors).mean(axis=1).tolist()
        return {
            "days": self.request.holdout,
            "model_error": model_error,
            "last_week_error": last_week_error,
        }


def _last_week_repeated(earlier: pd.DataFrame, later: pd.DataFrame) -> NDArray:
    """The seasonal naive forecast: each later row at the rate of its weekday in the last week."""

    def exposure(rows: pd.DataFrame) -> pd.Series:
        """Days, or for pools samples, so that unlike counts can stand in for each other."""
        return rows.pools * rows.pool_size if "pools" in rows else rows["last"] + 1 - rows["first"]

    last_week, rates = earlier[earlier["last"] > earlier["last"].max() - 7], []
    for first in later["first"]:
        same_weekday = last_week[(last_week["first"] - first) % 7 == 0]
        reference = last_week if same_weekday.empty else same_weekday
        rates.append(reference["count"].sum() / exposure(reference).sum())
    return exposure(later).to_numpy() * rates
