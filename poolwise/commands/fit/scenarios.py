"""A fitted outbreak as two scenarios: from its first day, and from its last day on."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from numpy.typing import NDArray

from compartments.model.field import not_negative
from compartments.solving.epidemic import epidemic
from optimize.estimation.posterior import Posterior
from .plan import OBSERVED, Plan

_FACTORS = "disease.transmission_factors"
_DAILY_SHARE = 0.01
"""The tests a day, per person, of the example strategies."""


def scenario_keys(posterior: Posterior, point: Array) -> dict[str, dict[str, Array]]:
    """What a point of the posterior sets in each of the two scenarios."""
    values = posterior.values(point)
    factors = values.pop(_FACTORS)
    values.pop("ascertainment", None)
    model = posterior.experiment_at(point).model()
    final, past = posterior.solver.integrate(
        epidemic(model, posterior.days, posterior.solver)
    ).final
    census, healthy = model.census(final, past), final.sent_from_s - past[0][0]
    shares = {name: getattr(census, name) for name in census._fields[1:5]}
    shares |= {"isolated": census.isolated - healthy, "isolated_susceptible": healthy}
    people = {
        f"population.initial_{k}": model.population.size * not_negative(v)
        for k, v in shares.items()
    }
    return {
        "start": values
        | {f"{_FACTORS}.{i}": factor for i, factor in enumerate(jnp.unstack(factors))},
        "end": values | people | {"disease.r0": model.disease.r0 * factors[-1]},
    }


def _examples(size: float) -> dict[str, Any]:
    tests = {"tests_per_day": max(round(_DAILY_SHARE * size), 1)}
    return {"individual": {"protocol": "individual", **tests}, "adaptive": tests}


def fitted_scenarios(plan: Plan, knots: NDArray, central: dict[str, Any]) -> dict[str, Any]:
    """Both scenarios at the posterior's peak. The first strategy of each is its baseline."""
    own = plan.given.to_dict().get("strategies", {})
    others = {name: keys for name, keys in own.items() if keys.get("protocol") != "none"}
    others = {name: keys for name, keys in others.items() if name not in (OBSERVED, "no-testing")}
    others = others or _examples(float(plan.scenario.population.size))
    observed = plan.scenario.to_dict()["strategies"][OBSERVED]
    idle = {
        "protocol": "none",
        "isolation_days": plan.scenario.strategies[OBSERVED].isolation_days,
    }
    curve = {"disease.transmission_days": knots.tolist(), _FACTORS: [1.0] * len(knots)}
    changes = {
        "start": {**curve, "strategies": {OBSERVED: observed, **others}},
        "end": {"days": plan.given.days, "strategies": {"no-testing": idle, **others}},
    }
    return {
        since: plan.scenario.replace(keys).replace(central[since]).to_dict()
        for since, keys in changes.items()
    }
