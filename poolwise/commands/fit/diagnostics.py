"""How far a fit can be trusted."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.special import expit

from optimize.estimation import laplace
from optimize.estimation.laplace import Peak
from optimize.estimation.posterior import Posterior
from poolwise.report.formatting import percent

if TYPE_CHECKING:
    from optimize.estimation.nuts import Chains

_ENTANGLED = 0.8
_UNINFORMED = 0.8
"""A posterior this wide, as a share of its prior's width, has learned little."""

_MOST_R_HAT = 1.05


def holdout(posterior: Posterior, days: int) -> dict[str, Any] | None:
    """Fit without the last days; compare its forecast of them with repeating the week before."""
    counts, cut = posterior.counts, posterior.days - days
    held = counts.first >= cut
    peak = laplace.find_peak(laplace.until(posterior, cut)) if held.any() and cut >= 28 else None
    if peak is None:
        return None
    predictor = laplace.predictor_at(posterior, peak.point)
    lengths, pooled = counts.last + 1 - counts.first, posterior.kind == "pools"
    # Per day, or for pools per sample, so that unlike observations can stand in for each other.
    amounts = counts.pools * counts.pool_size if pooled else lengths
    before = (counts.last < cut) & (counts.last >= counts.last[counts.last < cut].max() - 6)
    naive = []
    for first, amount in zip(counts.first[held], amounts[held], strict=True):
        alike = before & ((counts.first - first) % 7 == 0)
        alike = alike if alike.any() else before
        naive.append(amount * counts.count[alike].sum() / amounts[alike].sum())
    forecast = (counts.pools * expit(predictor) if pooled else np.exp(predictor))[held]
    errors = [np.abs(guess - counts.count[held]).mean() for guess in (forecast, np.array(naive))]
    return {"days": days, "model_error": errors[0], "last_week_error": errors[1]}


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


def _identifiability(posterior: Posterior, peak: Peak) -> Iterator[str]:
    keys, sds = sorted(posterior.free), np.sqrt(np.diag(peak.covariance))
    correlation = peak.covariance / np.outer(sds, sds)
    for i, j in itertools.combinations(range(len(keys)), 2):
        if abs(correlation[i, j]) > _ENTANGLED:
            yield (
                f"Warning: the data cannot tell {keys[i]} from {keys[j]} (correlation "
                f"{correlation[i, j]:.2f}). Outside knowledge of one would settle the other."
            )
    if vague := [key for key, sd in zip(keys, sds, strict=False) if sd > _UNINFORMED]:
        yield f"The data say little about {', '.join(vague)}: the prior decides."
    if posterior.kind == "cases" and "ascertainment" in keys and "ascertainment" not in vague:
        yield (
            "Warning: ascertainment is narrowed only by reading the wave's turn as immunity. If "
            "measures turned it, far fewer were infected, which a Laplace interval understates. "
            "Fix ascertainment from outside knowledge, or rely on --method nuts."
        )
    if far := [key for key, place in zip(keys, peak.point, strict=False) if abs(place) > 3]:
        yield f"Warning: the estimate of {', '.join(far)} lies far outside its prior. Check both."


def cautions(posterior: Posterior, peak: Peak, facts: dict[str, Any]) -> Iterator[str]:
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
    yield from _identifiability(posterior, peak)
    if held := facts["holdout"]:
        yield (
            f"Fitted without its last {held['days']} days, the model misses their counts by "
            f"{held['model_error']:,.4g} on average. Repeating the week before misses by "
            f"{held['last_week_error']:,.4g}."
        )
