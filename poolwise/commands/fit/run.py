"""Run a fit, and gather what it found into one labelled Dataset."""

import json
import re
from typing import Any

import jax
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit, logit, ndtri

from compartments.model.experiment import with_tables
from optimize.estimation import laplace
from optimize.estimation.laplace import Peak
from optimize.estimation.posterior import Counts, Posterior, Prior
from optimize.policies.objectives import safe_step
from poolwise import __version__
from poolwise.commands.request import command
from poolwise.errors import SolveError, require_extra
from poolwise.report.progress import progress_bar
from poolwise.scenario.assembly import experiment_of
from poolwise.tables.dates import days_after, weekdays
from poolwise.tables.reading_options import as_matches
from testing_terms.arrays import as_floats
from . import diagnostics
from .describing import Describer
from .observations import delay_of
from .preparation import OBSERVED, SPREADS, Preparation, is_share
from .request import FitRequest
from .result import BAND, Fit, fit_of
from .scenarios import fitted_scenarios

_Z = ndtri(BAND[-1])
_NOISE_SAMPLES = 4000
_ROOM_FOR_R0 = 8.0
"""The step is short enough for a reproduction number this high."""


def _prior(plan: Preparation, key: str) -> Prior:
    if key not in plan.priors:
        return Prior(np.log(plan.fixed.get(key) or 1.0), 0.0, False)
    low, high = (logit if is_share(key) else np.log)(plan.priors[key])
    return Prior((low + high) / 2, (high - low) / 2 / _Z, is_share(key))


def posterior_of(plan: Preparation) -> Posterior:
    data, table, spacing = plan.data, plan.observed, plan.options.knot_days
    free = {key: _prior(plan, key) for key in plan.priors if key not in SPREADS}
    experiment = experiment_of(plan.scenario, OBSERVED)
    strategy = plan.scenario.strategies[OBSERVED]
    fastest = {
        key: low / 2 for key, (low, _) in plan.priors.items() if re.search(r"[._]days\b", key)
    }
    fastest["disease.r0"] = max(
        _ROOM_FOR_R0, *plan.priors.get("disease.r0", (plan.scenario.disease.r0,))
    )
    capacity = np.max(strategy.people_per_day or strategy.tests_per_day or 0)
    largest = strategy.largest_pool if strategy.tests_per_day else 1
    solver = safe_step(experiment.replace(fastest), capacity * largest)
    steady = plan.fixed.get("transmission_drift") == 0
    # The last knot is the last day, and the first takes up the slack.
    knots = np.arange(data.days, spacing / 2, -spacing, dtype=float)[::-1]
    knots = np.append(0.0, [] if steady else knots)
    daily = data.kind != "pools" and (table["first"] == table["last"]).mean() > 0.3
    ones = np.ones(len(table))
    columns = [np.asarray(table.get(key, ones), float) for key in ("count", "pools", "pool_size")]
    columns = [table["first"].to_numpy(int), table["last"].to_numpy(int), *columns]
    # As many rows as days, so that one compiled program serves whatever was left out.
    spare = 0, max(data.days - len(table), 0)
    counts = Counts._make([*(np.pad(own, spare, "edge") for own in columns), np.pad(ones, spare)])
    return Posterior(
        with_tables(experiment, free) if experiment.assay.is_costly else experiment,
        as_floats(free),
        as_floats(plan.fixed.get("ascertainment", 1.0)),
        as_floats((_prior(plan, SPREADS[0]), _prior(plan, SPREADS[1]))),
        knots,
        counts,
        weekdays(days_after(data.start, np.arange(data.days))) if daily else None,
        delay_of(plan.options) if data.kind != "pools" else None,
        data.kind,
        data.days,
        solver,
        tuple(plan.steady_start.items()),
    )


def peak_of(posterior: Posterior) -> Peak:
    peak = laplace.find_peak(posterior)
    if peak is None:
        raise SolveError(
            "The model cannot be solved at the priors' centres. Check that they, and any fixed "
            "values, start fewer people infected than there are."
        )
    return peak


def _named(posterior: Posterior, points: NDArray, spreads: NDArray) -> dict[str, NDArray]:
    """Parameters in their own units. The arrays' last axis runs over parameters."""
    priors = {key: posterior.free[key] for key in sorted(posterior.free)}
    standard = {key: points[..., index] for index, key in enumerate(priors)}
    priors |= dict(zip(SPREADS, posterior.spreads, strict=True))
    standard |= {key: spreads[..., index] for index, key in enumerate(SPREADS)}
    return {
        key: np.asarray(prior.value(standard[key])) for key, prior in priors.items() if prior.sd
    }


def laplace_intervals(posterior: Posterior, peak: Peak) -> dict[str, NDArray]:
    """Each parameter's lower limit, estimate and upper limit."""
    offsets = np.array([[-_Z], [0], [_Z]])
    points = peak.point + offsets * np.sqrt(np.diag(peak.covariance))
    return _named(posterior, points, peak.spreads + offsets * peak.spread_sds)


def _laplace_draws(plan: Preparation, posterior: Posterior, peak: Peak, progress: bool) -> Any:
    wanted, random = plan.options.draws, np.random.default_rng(plan.options.seed)
    kept = []
    with progress_bar("Drawing", wanted, progress) as advance:
        for tries in range(1, 3 * wanted + 1):
            spreads = random.normal(peak.spreads, peak.spread_sds)
            if (point := laplace.draw(posterior, peak, spreads, random)) is not None:
                kept.append((point, spreads))
                advance()
            if len(kept) == wanted:
                return *map(np.array, zip(*kept, strict=True)), {"draws_rejected": tries - wanted}
    raise SolveError(
        "The posterior is too far from normal to draw from. Narrow the priors, fix a parameter, "
        "or use --method nuts."
    )


def _nuts_draws(plan: Preparation, posterior: Posterior, peak: Peak, progress: bool) -> Any:
    from optimize.estimation.nuts import sample

    options = plan.options
    chains = sample(posterior, peak, options.chains, options.samples, options.seed, progress)
    total = options.chains * options.samples
    kept = np.linspace(0, total - 1, min(options.draws, total)).astype(int)
    points, spreads = (part.reshape(total, -1)[kept] for part in chains[:2])
    return points, spreads, diagnostics.of_chains(chains), chains


def _observations(
    plan: Preparation, posterior: Posterior, described: Any, spreads: NDArray
) -> xr.Dataset:
    """Counts by date, with the band that new counts would fall in. Row 0 is the peak."""
    random, used = np.random.default_rng(plan.options.seed), slice(len(plan.observed))
    counts = Counts._make(own[used] for own in posterior.counts)
    rows = 1 + np.arange(_NOISE_SAMPLES) % len(spreads)
    predictor = described["predictor"][:, used]
    if posterior.kind == "pools":
        expected = counts.pools * expit(predictor)
        simulated = random.binomial(counts.pools.astype(int), expit(predictor[rows]))
    else:
        expected = np.exp(predictor)
        shape = np.asarray(posterior.spreads[0].value(spreads[rows - 1, :1])) ** -2
        simulated = random.negative_binomial(shape, shape / (shape + expected[rows]))
    days, starts = np.unique(counts.first, return_index=True)
    observed, fitted, simulated = (
        np.add.reduceat(x, starts, -1) for x in (counts.count, expected[0], simulated)
    )
    lower, upper = np.quantile(simulated, BAND[::2], axis=0, method="inverted_cdf")
    columns = {"observed": observed, "fitted": fitted, "lower": lower, "upper": upper}
    columns["days_covered"] = (counts.last - counts.first + 1)[starts]
    return xr.Dataset(
        {k: ("date", v) for k, v in columns.items()}, {"date": days_after(plan.data.start, days)}
    )


@command(FitRequest)
def fit(plan: Preparation) -> Fit:
    """Fit the model to reported cases, screening positives or pool results over time."""
    posterior, options, progress = posterior_of(plan), plan.options, plan.options.progress
    if options.method == "nuts":
        require_extra("numpyro", "nuts")
    with progress_bar("Compiling and fitting", 2, progress) as advance:
        peak = peak_of(posterior)
        advance()
        describe = Describer(plan, posterior)
        holdout = describe.holdout()
    dataset, intervals = xr.Dataset(), laplace_intervals(posterior, peak)
    if options.method == "nuts":
        points, spreads, facts, chains = _nuts_draws(plan, posterior, peak, progress)
        samples = _named(posterior, chains.points, chains.spreads)
        intervals = {key: np.quantile(values, BAND) for key, values in samples.items()}
        dataset["chains"] = ("parameter", "chain", "step"), [samples[key] for key in plan.priors]
        dataset["diverging"] = ("chain", "step"), chains.diverging
    else:
        points, spreads, facts = _laplace_draws(plan, posterior, peak, progress)
        facts["converged"] = peak.converged
    described = describe.draws(peak, points, spreads)
    ahead, facts["forecast_total"] = describe.forecast(peak, described, spreads)
    dataset = dataset.merge(_observations(plan, posterior, described, spreads)).merge(ahead)
    dataset.coords.update({"parameter": list(plan.priors), "bound": ["lower", "estimate", "upper"]})
    dataset["interval"] = ("parameter", "bound"), [intervals[key] for key in plan.priors]
    dataset["prior"] = ("parameter", "end"), list(plan.priors.values())
    for name in ("reproduction_number", "infections"):
        dataset[name] = ("bound", "day"), np.quantile(described[name][1:], BAND, axis=0)
    for since, keys in described["keys"].items():
        dataset.coords[f"{since}_key"] = list(keys)
        dataset[f"{since}_draws"] = (f"{since}_key", "draw"), [v[1:] for v in keys.values()]
    central = jax.tree.map(lambda values: float(values[0]), described["keys"])
    facts |= {"method": options.method, "holdout": holdout, **diagnostics.of_band(dataset)}
    infected = float(dataset.infections[1, -1] / plan.scenario.population.size)
    notes = [*plan.notes, *diagnostics.cautions(posterior, peak, facts, infected)]
    if options.forecast_days and "forecast" not in dataset:
        notes.append("Warning: transmission could rise too far to forecast. Lower --forecast-days.")
    scenarios = fitted_scenarios(plan, np.asarray(posterior.knots), central, described["tests"][0])
    wanted = (" ".join(values) for values in as_matches(options.where or {}).values())
    dataset.attrs = {
        "poolwise_version": __version__,
        "data_kind": plan.data.kind,
        "scenarios": json.dumps(scenarios, default=repr),
        "diagnostics": json.dumps(facts),
        "notes": json.dumps(notes),
        "first_day": str(plan.data.start),
        "calendar": plan.data.calendar.unit,
        "location": options.location or " ".join(wanted) or "all",
        "reporting": json.dumps([each._asdict() for each in plan.decisions]),
        "reading": json.dumps(plan.data.reading.to_dict()),
    }
    return fit_of(dataset)
