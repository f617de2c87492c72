"""Assays and protocols as differentiable functions, apart from any epidemic."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from compartments.inputs.parameters import range_of
from poolwise.errors import InputError
from poolwise.scenario.assembly import assay_of, protocol_of
from poolwise.scenario.document import Scenario
from testing_terms import evaluation
from testing_terms.assays import Assay
from testing_terms.protocol import Performance, Protocol
from testing_terms.ranges import is_traced


def assay(**keys: Any) -> Assay:
    """The assay that these keys of a scenario's `[assay]` table describe. Numbers may be traced."""
    traced = {}
    for name, value in keys.items():
        bounds = range_of(f"assay.{name}")
        if bounds and is_traced(value):
            value = jnp.asarray(value, float)
            problem = f"assay.{name} must be {bounds.rule}. {bounds.remedy}"
            value = eqx.error_if(value, ~bounds.holds(value).all(), problem)
            traced[name] = tuple(value) if value.ndim else value
            # The rules between keys are checked on stand-ins, which as weights add up to 1.
            keys[name] = np.full(value.shape, max(1 / max(value.size, 1), bounds.low))
    built = assay_of(Scenario(assay=keys).assay)
    return dataclasses.replace(built, **{k: v for k, v in traced.items() if hasattr(built, k)})


_assay = assay


def performance(
    protocol: str | Protocol,
    prevalence: Any,
    pool_size: Any,
    *,
    assay: dict[str, Any] | None = None,
    **options: Any,
) -> Performance:
    """What a protocol finds and costs. Prevalence and pool size broadcast.

    They and the assay's numbers may be traced. `options` are a strategy's protocol keys, such as
    `repeats`.
    """
    if protocol == "none":
        raise InputError("protocol = 'none' tests nobody. Choose another.")
    strategy = {"protocol": protocol, "tests_per_day": 1, **options}
    section = Scenario(strategies={"protocol": strategy}).strategies["protocol"]
    return evaluation.performance(
        protocol_of(section), _assay(**assay or {}), prevalence, pool_size
    )
