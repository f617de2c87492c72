"""What points of the posterior say: of the days that were fitted, and of those to come."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit

from optimize.estimation import laplace
from optimize.estimation.laplace import Peak
from optimize.estimation.posterior import Posterior
from poolwise.tables.dates import weekdays
from . import forecast
from .gaps import lengths_of, step_of
from .preparation import Preparation
from .result import BAND
from .scenarios import scenario_keys

_FUTURES = 8
"""Of each draw, in pairs that mirror each other."""

_FUTURE_KNOT_DAYS = 7
_WIDEST = np.log(3)
"""How far future transmission may stray from the present, either way."""

_FEWEST_DAYS_BEFORE_A_CHECK = 28


@eqx.filter_jit
def _describe(posterior: Posterior, point: Any, horizon: int, knots: Any, steps: Any) -> Any:
    days = posterior.trajectory(point)

    def path(steps: Any) -> Any:
        return posterior.daily(point, posterior.onward(point, horizon, knots, steps))

    return {
        "predictor": posterior.predictor(point, days),
        "reproduction_number": days.untested_reproduction_number,
        "infections": days.cumulative_infections,
        "tests": days.cumulative_tests,
        "weekdays": posterior.weekday_factors(point),
        "keys": scenario_keys(posterior, point),
        "paths": jax.vmap(path)(steps),
    }


class Describer:
    def __init__(self, plan: Preparation, posterior: Posterior) -> None:
        self.plan, self.posterior, table = plan, posterior, plan.observed
        self.step = 1 if plan.data.kind == "pools" else step_of(lengths_of(table))
        self.ahead = -(-plan.options.forecast_days // self.step) * self.step
        steps = -(-self.ahead // _FUTURE_KNOT_DAYS) * (len(posterior.knots) > 1)
        self.knots = posterior.days + _FUTURE_KNOT_DAYS * np.arange(1.0, steps + 1)

    def __call__(self, point: NDArray, steps: NDArray | None = None) -> Any:
        steps = np.zeros((_FUTURES, len(self.knots))) if steps is None else steps
        steps = np.pad(steps, ((1, 0), (0, 0)))  # the first is steady
        horizon = self.posterior.days + self.ahead
        return jax.device_get(_describe(self.posterior, point, horizon, self.knots, steps))

    def _spreads(self, spreads: NDArray) -> tuple[NDArray, NDArray]:
        """The overdispersion, and the drift in one day."""
        noise, drift = map(np.asarray, self.posterior.spread_values(spreads.T))
        return noise, drift * (len(self.posterior.knots) > 1) / self.plan.options.knot_days**0.5

    def draws(self, peak: Peak, points: NDArray, spreads: NDArray) -> Any:
        """Row 0 is the peak, under steady transmission."""
        sds = self._spreads(spreads)[1] * _FUTURE_KNOT_DAYS**0.5
        shape = len(points), _FUTURES // 2, len(self.knots)
        half = np.random.default_rng(self.plan.options.seed).normal(size=shape) * sds[:, None, None]
        half = np.diff(half.cumsum(axis=-1).clip(-_WIDEST, _WIDEST), prepend=0)
        each = [self(peak.point), *map(self, points, np.concatenate([half, -half], axis=1))]
        return jax.tree.map(lambda *values: np.stack(values), *each)

    def _past(self, days: int, peak: Peak, trend: NDArray, factors: NDArray) -> forecast.Past:
        table, first = self.plan.observed, int(weekdays(self.plan.data.start))
        own = None if self.posterior.weekdays is None else np.roll(factors, -first)
        noise, drift = map(float, self._spreads(peak.spreads))
        return forecast.Past(table[table["last"] < days], days, trend + 1e-9, own, noise, drift)

    def _expected(self, past: forecast.Past, paths: NDArray) -> NDArray:
        if self.plan.data.kind != "screening":
            return forecast.expected_reports(past, paths)
        # Positives follow the number screened, so a change from day to day is no growth.
        own = np.ones(7) if past.weekdays is None else past.weekdays
        return (paths * np.resize(own, paths.shape[-1]))[..., past.days :]

    def forecast(self, peak: Peak, described: Any, spreads: NDArray) -> tuple[xr.Dataset, Any]:
        """Quantiles by date, and the 90% band of their total; nothing if it cannot be solved."""
        if not self.ahead:
            return xr.Dataset(), None
        days, paths = self.posterior.days, described["paths"]
        past = self._past(days, peak, paths[0, 0], described["weekdays"][0])
        futures = paths[1:, 1:].reshape(-1, paths.shape[-1])
        solved, total = np.isfinite(futures).all(axis=1), None
        if solved.mean() < 0.95 or not np.isfinite(paths[0, 0]).all():
            return xr.Dataset(), None
        futures = futures[solved]
        if self.plan.data.kind != "screening":
            futures = forecast.spread_around(paths[0, 0], futures)
        samples = self._expected(past, futures)
        if self.plan.data.kind == "pools":
            samples = np.minimum(samples, 1)
        else:
            noise = self._spreads(spreads)[0].repeat(_FUTURES)[solved]
            samples = forecast.simulated_reports(samples, noise, self.step, self.plan.options.seed)
            total = np.quantile(samples.sum(axis=1), BAND, method="inverted_cdf").tolist()
        values = np.quantile(samples, forecast.QUANTILES, axis=0, method="inverted_cdf")
        dates = self.plan.data.date(days + np.arange(0, self.ahead, self.step))
        coordinates = {"level": forecast.QUANTILES, "forecast_date": dates}
        return xr.Dataset(
            {"forecast": (tuple(coordinates), values, {"days_covered": self.step})}, coordinates
        ), total

    def holdout(self) -> dict[str, Any] | None:
        """Forecast the last days without them, and compare with repeating the week before."""
        days, table, posterior = self.plan.options.holdout, self.plan.observed, self.posterior
        cut = posterior.days - days
        held, earlier = table[table["first"] >= cut], table[table["last"] < cut]
        if held.empty or earlier.empty or cut < _FEWEST_DAYS_BEFORE_A_CHECK:
            return None
        if (peak := laplace.find_peak(laplace.until(posterior, cut))) is None:
            return None
        if not np.isfinite((own := self(peak.point))["paths"][0]).all():
            return None
        if posterior.kind == "pools":
            guess = held.pools * expit(own["predictor"][held.index])
        else:
            past = self._past(cut, peak, own["paths"][0], own["weekdays"])
            totals = np.append(0, self._expected(past, own["paths"][0]).cumsum())
            guess = totals[held["last"] + 1 - cut] - totals[held["first"] - cut]
        errors = [
            (held["count"] - each).abs().mean() for each in (guess, _last_week(earlier, held))
        ]
        return {"days": days, "model_error": errors[0], "last_week_error": errors[1]}


def _last_week(earlier: pd.DataFrame, later: pd.DataFrame) -> NDArray:
    def amounts(rows: pd.DataFrame) -> pd.Series:
        """Days, or for pools samples, so that unlike counts can stand in for each other."""
        return rows.pools * rows.pool_size if "pools" in rows else rows["last"] + 1 - rows["first"]

    week, rates = earlier[earlier["last"] > earlier["last"].max() - 7], []
    for first in later["first"]:
        alike = week[(week["first"] - first) % 7 == 0]
        alike = week if alike.empty else alike
        rates.append(alike["count"].sum() / amounts(alike).sum())
    return amounts(later).to_numpy() * rates
