"""Run a fit, and gather what it found into one labelled Dataset."""

import json
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtri

from compartments.delay.fixed_step import FixedStep
from compartments.model.experiment import Experiment, with_tables
from optimize.estimation import laplace
from optimize.estimation.laplace import Peak
from optimize.estimation.posterior import Counts, Posterior, Prior
from optimize.estimation.series import Series
from optimize.policies.objectives import safe_step
from poolwise import __version__
from poolwise.commands.request import command
from poolwise.errors import SolveError, require_extra
from poolwise.report.progress import progress_bar
from poolwise.runtime import in_float64
from poolwise.scenario.assembly import experiment_of
from poolwise.tables.dates import days_after, weekdays
from poolwise.tables.reading_options import as_matches
from testing_terms.arrays import as_floats
from . import diagnostics
from .observations import delay_distribution
from .predictions import Forecaster, Prediction
from .preparation import Preparation
from .priors import HYPERPARAMETERS, OBSERVED, is_share
from .request import FitRequest
from .result import BAND, Fit, fit_of
from .scenarios import fitted_scenarios
from .stored_series import fitted_rows, for_storage

_Z_90 = ndtri(BAND[-1])
"""Half the width of a 90% normal interval, in standard deviations."""

_PREDICTIVE_SAMPLES = 4000
_ROOM_FOR_R0 = 8.0
"""The step is short enough for a reproduction number this high."""


def _prior(prepared: Preparation, key: str) -> Prior:
    """The prior that has a key's 90% range; or, for a key that is not free, its fixed value."""
    if key not in prepared.priors:
        return Prior(np.log(prepared.fixed.get(key) or 1.0), 0.0, False)
    transform = logit if is_share(key) else np.log
    low, high = transform(prepared.priors[key])
    return Prior((low + high) / 2, (high - low) / 2 / _Z_90, is_share(key))


def _solver(prepared: Preparation, experiment: Experiment) -> FixedStep:
    """A step that is short enough for the fastest epidemic that the priors allow."""
    priors, strategy = prepared.priors, prepared.scenario.strategies[OBSERVED]
    fastest = {key: low / 2 for key, (low, _) in priors.items() if re.search(r"[._]days\b", key)}
    disease = prepared.scenario.disease
    fastest[disease.reproduction_key] = max(
        _ROOM_FOR_R0, *priors.get(disease.reproduction_key, (disease.reproduction_number,))
    )
    capacity = np.max(strategy.people_per_day or strategy.tests_per_day or 0)
    people_per_test = strategy.largest_pool if strategy.tests_per_day else 1
    return safe_step(experiment.replace(fastest), capacity * people_per_test)


def _knots(prepared: Preparation) -> NDArray:
    """The last knot is the last day, and the first interval takes up the slack."""
    if prepared.fixed.get("transmission_drift") == 0:
        return np.zeros(1)
    spacing = prepared.request.knot_days
    return np.append(0.0, np.arange(prepared.data.days, spacing / 2, -spacing, dtype=float)[::-1])


def _padded_counts(tables: list[pd.DataFrame], days: int) -> Counts:
    """At least a row for each day and series, so that one program serves whatever was left out."""
    table = pd.concat([table.assign(series=index) for index, table in enumerate(tables)])
    ones, padding = np.ones(len(table)), (0, max(len(tables) * days - len(table), 0))
    columns = [table[key].to_numpy(int) for key in ("first", "last", "series")]
    columns += [np.asarray(table.get(key, ones), float) for key in ("count", "pools", "pool_size")]
    padded = [np.pad(column, padding, "edge") for column in columns]
    return Counts._make([*padded, np.pad(ones, padding)])


def _series(prepared: Preparation) -> Iterator[Series]:
    """Daily cases share their weekday effects, and so do the daily entries to each stage."""
    weeks: dict[str | None, int] = {}
    are_counts = prepared.data.kind != "pools"
    for series, table in zip(prepared.series, prepared.observed, strict=True):
        is_daily = are_counts and (table["first"] == table["last"]).mean() > 0.3
        yield Series(
            series.stage,
            series.group,
            series.ascertainment_key,
            ascertainment=as_floats(prepared.fixed.get(series.ascertainment_key, 1.0)),
            delay=delay_distribution(prepared.request, series) if are_counts else None,
            week=weeks.setdefault(series.stage, len(weeks)) if is_daily else None,
        )


def posterior_of(prepared: Preparation) -> Posterior:
    """The posterior that a checked request describes."""
    data = prepared.data
    free = {key: _prior(prepared, key) for key in prepared.priors if key not in HYPERPARAMETERS}
    overdispersion, drift = (_prior(prepared, key) for key in HYPERPARAMETERS)
    experiment = experiment_of(prepared.scenario, OBSERVED)
    if dates := [key for key in free if key.endswith("_day")]:
        experiment = experiment.open_to(dict.fromkeys(dates))
    return Posterior(
        experiment=with_tables(experiment, free) if experiment.has_costly_assay else experiment,
        free=as_floats(free),
        series=tuple(_series(prepared)),
        hyperpriors=as_floats((overdispersion, drift)),
        knots=_knots(prepared),
        counts=_padded_counts(prepared.observed, data.days),
        weekdays=weekdays(days_after(data.start, np.arange(data.days))),
        kind=data.kind,
        days=data.days,
        solver=_solver(prepared, experiment),
        steady_start=tuple(prepared.steady_start.items()),
    )


def _peak(posterior: Posterior) -> Peak:
    peak = laplace.find_peak(posterior)
    if peak is None:
        raise SolveError(
            "The model cannot be solved at the priors' centres. Check that they, and any fixed "
            "values, start fewer people infected than there are."
        )
    return peak


def _in_natural_units(
    posterior: Posterior, points: NDArray, hyperparameters: NDArray
) -> dict[str, NDArray]:
    """The free parameters by key, from arrays of shapes (..., size) and (..., 2)."""
    priors = {key: posterior.free[key] for key in sorted(posterior.free)}
    z_scores = {key: points[..., index] for index, key in enumerate(priors)}
    priors |= dict(zip(HYPERPARAMETERS, posterior.hyperpriors, strict=True))
    z_scores |= {key: hyperparameters[..., index] for index, key in enumerate(HYPERPARAMETERS)}
    return {
        key: np.asarray(prior.value(z_scores[key])) for key, prior in priors.items() if prior.sd
    }


def _laplace_intervals(posterior: Posterior, peak: Peak) -> dict[str, NDArray]:
    """Each parameter's lower limit, estimate and upper limit."""
    offsets = np.array([[-_Z_90], [0], [_Z_90]])
    points = peak.point + offsets * np.sqrt(np.diag(peak.covariance))
    hyperparameters = peak.hyperparameters + offsets * peak.hyperparameter_sds
    return _in_natural_units(posterior, points, hyperparameters)


def _laplace_draws(request: FitRequest, posterior: Posterior, peak: Peak) -> Any:
    """Points of shape (draws, size), hyperparameters of shape (draws, 2), and diagnostics."""
    random = np.random.default_rng(request.seed)
    points, kept_hyperparameters = [], []
    with progress_bar("Drawing", request.draws, request.progress) as advance:
        for tries in range(1, 3 * request.draws + 1):
            hyperparameters = random.normal(peak.hyperparameters, peak.hyperparameter_sds)
            if (point := laplace.draw(posterior, peak, hyperparameters, random)) is not None:
                points.append(point)
                kept_hyperparameters.append(hyperparameters)
                advance()
            if len(points) == request.draws:
                checks = {"draws_rejected": tries - request.draws, "converged": peak.converged}
                return np.array(points), np.array(kept_hyperparameters), checks
    raise SolveError(
        "The posterior is too far from normal to draw from. Narrow the priors, fix a parameter, "
        "or use --method nuts."
    )


def _nuts_draws(request: FitRequest, posterior: Posterior, peak: Peak) -> Any:
    """What `_laplace_draws` returns, thinned evenly from the chains; and the chains."""
    from optimize.estimation.nuts import sample

    chains = sample(
        posterior, peak, request.chains, request.samples, request.seed, request.progress
    )
    total = request.chains * request.samples
    kept = np.linspace(0, total - 1, min(request.draws, total)).astype(int)
    points = chains.points.reshape(total, -1)[kept]
    hyperparameters = chains.hyperparameters.reshape(total, -1)[kept]
    return points, hyperparameters, diagnostics.of_chains(chains), chains


def _fitted_counts(
    prepared: Preparation,
    posterior: Posterior,
    at_peak: Prediction,
    at_draws: Prediction,
    hyperparameters: NDArray,
    series: int,
) -> xr.Dataset:
    """One series by date, with its means at the peak and the posterior predictive band."""
    random = np.random.default_rng(prepared.request.seed)
    unpadded = (posterior.counts.series == series) & (posterior.counts.weight > 0)
    counts = Counts._make(column[unpadded] for column in posterior.counts)
    draws = np.arange(_PREDICTIVE_SAMPLES) % len(hyperparameters)
    predictors = at_draws.predictor[:, unpadded][draws]  # (samples, observations)
    if posterior.kind == "pools":
        expected = counts.pools * expit(at_peak.predictor[unpadded])
        simulated = random.binomial(counts.pools.astype(int), expit(predictors))
    else:
        expected = np.exp(at_peak.predictor[unpadded])
        shape = np.asarray(posterior.hyperpriors[0].value(hyperparameters[draws, :1])) ** -2
        simulated = random.negative_binomial(shape, shape / (shape + np.exp(predictors)))
    # A date has a row for each size of pool, and these are added up.
    days, first_rows = np.unique(counts.first, return_index=True)
    observed, fitted, simulated = (
        np.add.reduceat(values, first_rows, -1) for values in (counts.count, expected, simulated)
    )
    lower, upper = np.quantile(simulated, BAND[::2], axis=0, method="inverted_cdf")
    columns = {"observed": observed, "fitted": fitted, "lower": lower, "upper": upper}
    columns["days_covered"] = (counts.last - counts.first + 1)[first_rows]
    return xr.Dataset(
        {name: ("date", values) for name, values in columns.items()},
        {"date": days_after(prepared.data.start, days)},
    )


def _band(draws: NDArray) -> NDArray:
    """Over the first axis. With Weibull's positions, it covers 90% however few the draws are."""
    return np.quantile(draws, BAND, axis=0, method="weibull")


def _attributes(
    prepared: Preparation, scenarios: dict[str, Any], checks: dict[str, Any], notes: list[str]
) -> dict[str, str]:
    """All that a stored fit holds besides its arrays."""
    request, data = prepared.request, prepared.data
    chosen_rows = (" ".join(values) for values in as_matches(request.where or {}).values())
    return {
        "poolwise_version": __version__,
        "data_kind": data.kind,
        "scenarios": json.dumps(scenarios, default=repr),
        "diagnostics": json.dumps(checks),
        "notes": json.dumps(notes),
        "first_day": str(data.start),
        "calendar": data.calendar.unit,
        "location": request.location or " ".join(chosen_rows) or "all",
        "reporting": json.dumps(
            [
                decision._asdict() | ({"series": series.name} if prepared.series[1:] else {})
                for series, decisions in zip(prepared.series, prepared.decisions, strict=True)
                for decision in decisions
            ]
        ),
        "series": json.dumps(
            [{"name": s.name, "stage": s.stage, "group": s.group} for s in prepared.series]
        ),
        "reading": json.dumps(data.reading.to_dict()),
    }


@command(FitRequest)
def fit(prepared: Preparation) -> Fit:
    """Fit the model to reported cases, screening positives or pool results over time."""
    posterior, request, free_keys = posterior_of(prepared), prepared.request, list(prepared.priors)
    if request.method == "nuts":
        require_extra("numpyro", "nuts")
    forecaster = Forecaster(prepared, posterior)
    with progress_bar("Compiling and fitting", 2, request.progress) as advance:
        with ThreadPoolExecutor(1) as background:  # the forecast compiles during the search
            background.submit(in_float64(forecaster.at), np.zeros(posterior.size))
            peak = _peak(posterior)
        advance()
        holdout = forecaster.holdout()

    dataset = xr.Dataset()
    if request.method == "nuts":
        points, hyperparameters, checks, chains = _nuts_draws(request, posterior, peak)
        samples = _in_natural_units(posterior, chains.points, chains.hyperparameters)
        intervals = {key: np.quantile(values, BAND) for key, values in samples.items()}
        dataset["chains"] = ("parameter", "chain", "step"), [samples[key] for key in free_keys]
        dataset["diverging"] = ("chain", "step"), chains.diverging
    else:
        points, hyperparameters, checks = _laplace_draws(request, posterior, peak)
        intervals = _laplace_intervals(posterior, peak)

    at_peak, at_draws = forecaster.at(peak.point), forecaster.at_draws(points, hyperparameters)
    forecasts, totals = forecaster.forecast(peak, at_peak, at_draws, hyperparameters)
    checks["forecast_total"] = totals.pop(None, None)
    checks |= {"forecast_entries": totals} if totals else {}
    parts = {}
    for index, series in enumerate(prepared.series):
        fitted = _fitted_counts(prepared, posterior, at_peak, at_draws, hyperparameters, index)
        parts[series.name] = fitted.merge(forecasts[index]) if forecasts else fitted
        dataset = dataset.merge(for_storage(parts[series.name], index))
    dataset.coords.update({"parameter": free_keys, "bound": ["lower", "estimate", "upper"]})
    dataset["interval"] = ("parameter", "bound"), [intervals[key] for key in free_keys]
    dataset["prior"] = ("parameter", "end"), list(prepared.priors.values())
    for name in ("reproduction_number", "infections"):
        dataset[name] = ("bound", "day"), _band(getattr(at_draws, name))
    if groups := list(prepared.scenario.population.groups):
        dataset.coords["group"] = groups
        dataset["group_infections"] = ("bound", "group"), _band(at_draws.group_infections)
    for since, draws in at_draws.scenario_keys.items():
        dataset.coords[f"{since}_key"] = list(draws)
        dataset[f"{since}_draws"] = (f"{since}_key", "draw"), list(draws.values())

    checks |= {
        "method": request.method,
        "holdout": holdout,
        **diagnostics.of_band(fitted_rows(parts)),
    }
    attack_rate = float(dataset.infections[1, -1] / prepared.scenario.population.size)
    notes = [*prepared.notes, *diagnostics.cautions(posterior, peak, checks, attack_rate)]
    if request.forecast_days and "forecast" not in dataset:
        notes.append("Warning: transmission could rise too far to forecast. Lower --forecast-days.")
    peak_keys = jax.tree.map(float, at_peak.scenario_keys)
    scenarios = fitted_scenarios(prepared, np.asarray(posterior.knots), peak_keys, at_peak.tests)
    dataset.attrs = _attributes(prepared, scenarios, checks, notes)
    return fit_of(dataset)
