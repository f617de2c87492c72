"""Assays and protocols as differentiable functions, apart from any epidemic."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from compartments.model.experiment import as_floats
from poolwise.errors import InputError
from poolwise.scenario.assembly import assay_of, protocol_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.parameters import range_of
from poolwise.scenario.schema import is_traced
from poolwise.scenario.simulation import checked_numbers
from testing_terms.assays import Assay
from testing_terms.dilution import DilutionAssay
from testing_terms.keys import DILUTED_POOL_SIZE, POOL_SIZE
from testing_terms.protocol import Performance, Protocol
from testing_terms.ranges import SHARE


def assay(**keys: Any) -> Assay:
    """The assay that these keys of a scenario's `[assay]` table describe. Numbers may be traced."""
    traced = {}
    for name, value in keys.items():
        bounds = range_of(f"assay.{name}")
        if bounds and any(map(is_traced, jax.tree.leaves(value))):
            value = jnp.asarray(value, float)
            problem = f"assay.{name} must be {bounds.rule}. {bounds.remedy}"
            value = eqx.error_if(value, ~bounds.holds(value).all(), problem)
            traced[name] = tuple(value) if value.ndim else value
            # The rules between keys are checked on stand-ins, which as weights add up to 1.
            keys[name] = np.full(value.shape, max(1 / max(value.size, 1), bounds.low))
    built = assay_of(Scenario(assay=keys).assay)
    return dataclasses.replace(built, **{k: v for k, v in traced.items() if hasattr(built, k)})


_assay = assay


@eqx.filter_jit
def _performance(protocol: Protocol, assay: Assay, prevalence: Any, size: Any) -> Performance:
    terms = jnp.vectorize(lambda *at: tuple(protocol.performance(assay, *at)))(prevalence, size)
    return Performance(*terms)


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
    tested = _assay(**assay or {})
    sizes = DILUTED_POOL_SIZE if isinstance(tested, DilutionAssay) else POOL_SIZE
    arguments = (
        protocol_of(section),
        tested,
        checked_numbers("prevalence", prevalence, SHARE),
        checked_numbers("pool_size", pool_size, sizes),
    )
    return _performance(*as_floats(arguments))
