"""How far a fit can be trusted."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from optimize.estimation.laplace import Peak
from optimize.estimation.posterior import Posterior
from poolwise.report.formatting import number, percent

if TYPE_CHECKING:
    from optimize.estimation.nuts import Chains

_ENTANGLED = 0.8
_UNINFORMED = 0.8
"""A posterior this wide, as a share of its prior's width, has learned little."""

_OF_SCALE = "ascertainment", "population.initial_latent"
_MUCH_IMMUNITY = 0.4
_MOST_R_HAT = 1.05


def of_band(dataset: xr.Dataset) -> dict[str, float]:
    inside = (dataset.observed >= dataset.lower) & (dataset.observed <= dataset.upper)
    width = (dataset.upper - dataset.lower).sum() / dataset.observed.sum()
    total = dataset.fitted.sum() / dataset.observed.sum()
    return {
        "inside_band": float(inside.mean()),
        "band_width": float(width),
        "fitted_total": float(total),
    }


def of_chains(chains: Chains) -> dict[str, Any]:
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    places = np.concatenate([chains.points, chains.spreads], axis=-1)
    r_hat, divergences = float(np.max(split_gelman_rubin(places))), int(chains.diverging.sum())
    return {
        "r_hat": r_hat,
        "effective_samples": float(np.min(effective_sample_size(places))),
        "divergences": divergences,
        "converged": bool(r_hat < _MOST_R_HAT and divergences <= 0.01 * chains.diverging.size),
    }


def _identifiability(posterior: Posterior, peak: Peak, infected: float) -> Iterator[str]:
    """Cases never tell ascertainment from the first infections, and the finding says so."""
    keys, sds = sorted(posterior.free), np.sqrt(np.diag(peak.covariance))
    correlation = peak.covariance / np.outer(sds, sds)
    wanted = [index for index, key in enumerate(keys) if key not in _OF_SCALE]
    for i, j in itertools.combinations(wanted, 2):
        if abs(correlation[i, j]) > _ENTANGLED:
            yield (
                f"Warning: the data cannot tell {keys[i]} from {keys[j]} (correlation "
                f"{correlation[i, j]:.2f}). Outside knowledge of one would settle the other."
            )
    if vague := [keys[index] for index in wanted if sds[index] > _UNINFORMED]:
        yield f"The data say little about {', '.join(vague)}: the prior decides."
    if posterior.kind == "cases" and "ascertainment" in keys and infected > _MUCH_IMMUNITY:
        yield (
            f"Warning: this fit has {percent(infected)} of people infected, so immunity shapes "
            "what comes next. If a larger share of cases was reported than it assumes, fewer are "
            "immune. Fix ascertainment from outside knowledge, such as a serosurvey."
        )
    if far := [key for key, place in zip(keys, peak.point, strict=False) if abs(place) > 3]:
        yield f"Warning: the estimate of {', '.join(far)} lies far outside its prior. Check both."


def cautions(
    posterior: Posterior, peak: Peak, facts: dict[str, Any], infected: float
) -> Iterator[str]:
    if "r_hat" in facts:
        yield (
            f"NUTS: R-hat is at most {facts['r_hat']:.3f}, with {facts['divergences']} divergences."
        )
    if not facts["converged"]:
        remedy = "Raise samples" if "r_hat" in facts else "Try a shorter period"
        yield (
            f"Warning: the fit did not converge, so do not rely on it. {remedy}, or narrow the "
            "priors."
        )
    if facts.get("draws_rejected", 0) > 20:
        yield (
            f"Warning: {facts['draws_rejected']} draws could not be made to fit. Try --method nuts."
        )
    if facts["inside_band"] < 0.8:
        yield f"Warning: only {percent(facts['inside_band'])} of the data lie in the 90% band."
    if abs(facts["fitted_total"] - 1) > 0.15:
        yield (
            f"Warning: the fitted counts add up to {percent(facts['fitted_total'])} of the "
            "observed. The model misses something in these data; look at the plot."
        )
    yield from _identifiability(posterior, peak, infected)
    if held := facts["holdout"]:
        yield (
            f"Fitted without its last {held['days']} days, the model misses their counts by "
            f"{number(held['model_error'])} on average. Repeating the week before misses by "
            f"{number(held['last_week_error'])}."
        )
