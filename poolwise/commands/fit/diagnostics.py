"""How far a fit can be trusted."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from optimize.estimation.laplace import Peak
from optimize.estimation.posterior import Posterior
from poolwise.report.formatting import number, percent

if TYPE_CHECKING:
    from optimize.estimation.nuts import Chains

_HIGH_CORRELATION = 0.8
_UNINFORMED = 0.8
"""A posterior this wide, as a share of its prior's width, has learned little."""

_CONFOUNDED = "ascertainment", "population.initial_latent"
"""Cases never tell these two apart, and the finding says so, so they get no warning."""

_MISSED = 0.15
"""A fitted total that is off by this share gets a warning."""

_MUCH_IMMUNITY = 0.4
_MOST_R_HAT = 1.05


def of_band(rows: pd.DataFrame) -> dict[str, Any]:
    """Posterior predictive checks: the 90% band's coverage and width, and the fitted total."""
    inside = (rows.observed >= rows.lower) & (rows.observed <= rows.upper)
    checks: dict[str, Any] = {
        "inside_band": float(inside.mean()),
        "band_width": float((rows.upper - rows.lower).sum() / rows.observed.sum()),
        "fitted_total": float(rows.fitted.sum() / rows.observed.sum()),
    }
    if "series" in rows:  # a small series would be lost in the total
        sums = rows.groupby("series")[["fitted", "observed"]].sum()
        is_off = abs(sums.fitted - sums.observed) > _MISSED * sums.observed + 3 * sums.fitted**0.5
        checks["missed_totals"] = (sums.fitted / sums.observed.clip(1))[is_off].to_dict()
    return checks


def of_chains(chains: Chains) -> dict[str, Any]:
    """The worst split R-hat and effective sample size, and the divergent transitions."""
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    samples = np.concatenate([chains.points, chains.hyperparameters], axis=-1)
    r_hat, divergences = float(np.max(split_gelman_rubin(samples))), int(chains.diverging.sum())
    return {
        "r_hat": r_hat,
        "effective_samples": float(np.min(effective_sample_size(samples))),
        "divergences": divergences,
        "converged": bool(r_hat < _MOST_R_HAT and divergences <= 0.01 * chains.diverging.size),
    }


def _identifiability(posterior: Posterior, peak: Peak, attack_rate: float) -> Iterator[str]:
    """Notes on parameters that the data do not settle, going by the Laplace approximation."""
    keys, sds = sorted(posterior.free), np.sqrt(np.diag(peak.covariance))
    correlation = peak.covariance / np.outer(sds, sds)
    checked = [index for index, key in enumerate(keys) if not key.startswith(_CONFOUNDED)]
    for i, j in itertools.combinations(checked, 2):
        if abs(correlation[i, j]) > _HIGH_CORRELATION:
            yield (
                f"Warning: the data cannot tell {keys[i]} from {keys[j]} (correlation "
                f"{correlation[i, j]:.2f}). Outside knowledge of one would settle the other."
            )
    if vague := [keys[index] for index in checked if sds[index] > _UNINFORMED]:
        yield f"The data say little about {', '.join(vague)}: the prior decides."
    by_prior = all(series.ascertainment_key in keys for series in posterior.series)
    if posterior.kind == "cases" and by_prior and attack_rate > _MUCH_IMMUNITY:
        yield (
            f"Warning: this fit has {percent(attack_rate)} of people infected, so immunity shapes "
            "what comes next. If a larger share of cases was reported than it assumes, fewer are "
            "immune. Fix ascertainment from outside knowledge, such as a serosurvey."
        )
    z_scores = dict(zip(keys, peak.point, strict=False))
    if far := [key for key in keys if abs(z_scores[key]) > 3]:
        yield f"Warning: the estimate of {', '.join(far)} lies far outside its prior. Check both."


def cautions(
    posterior: Posterior, peak: Peak, checks: dict[str, Any], attack_rate: float
) -> Iterator[str]:
    """The notes on a finished fit. `checks` are the diagnostics that are saved with it."""
    if "r_hat" in checks:
        yield (
            f"NUTS: R-hat is at most {checks['r_hat']:.3f}, "
            f"with {checks['divergences']} divergences."
        )
    if not checks["converged"]:
        remedy = "Raise samples" if "r_hat" in checks else "Try a shorter period"
        yield (
            f"Warning: the fit did not converge, so do not rely on it. {remedy}, or narrow the "
            "priors."
        )
    if checks.get("draws_rejected", 0) > 20:
        yield (
            f"Warning: {checks['draws_rejected']} draws could not be made to fit. "
            "Try --method nuts."
        )
    for name, total in checks.get("missed_totals", {}).items():
        yield (
            f"Warning: the fitted {name} add up to {percent(total)} of the observed. Check the "
            "scenario's values for them."
        )
    if checks["inside_band"] < 0.8:
        yield f"Warning: only {percent(checks['inside_band'])} of the data lie in the 90% band."
    if abs(checks["fitted_total"] - 1) > _MISSED:
        yield (
            f"Warning: the fitted counts add up to {percent(checks['fitted_total'])} of the "
            "observed. The model misses something in these data; look at the plot."
        )
    yield from _identifiability(posterior, peak, attack_rate)
    if holdout := checks["holdout"]:
        yield (
            f"Fitted without its last {holdout['days']} days, the model misses their counts by "
            f"{number(holdout['model_error'])} on average. Repeating the week before misses by "
            f"{number(holdout['last_week_error'])}."
        )
