"""Assays and protocols as differentiable functions, apart from any epidemic."""

from __future__ import annotations

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from compartments.model.experiment import as_floats
from poolwise.errors import InputError
from poolwise.scenario import limits
from poolwise.scenario.assembly import assay_of, protocol_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.simulation import checked_numbers
from testing_terms.assays import Assay
from testing_terms.protocols import Performance, Protocol


def assay(**keys: Any) -> Assay:
    """The assay that these keys of a scenario's `[assay]` table describe."""
    return assay_of(Scenario(assay=keys).assay)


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
    """What a protocol finds and costs. Prevalence and pool size broadcast, and may be traced.

    `options` are a strategy's protocol keys, such as `repeats`.
    """
    if protocol == "none":
        raise InputError("protocol = 'none' tests nobody. Choose another.")
    strategy = {"protocol": protocol, "tests_per_day": 1, **options}
    scenario = Scenario(assay=assay or {}, strategies={"protocol": strategy})
    sizes = limits.DILUTED_POOL_SIZE if scenario.assay.dilution else limits.POOL_SIZE
    arguments = (
        protocol_of(scenario.strategies["protocol"]),
        assay_of(scenario.assay),
        checked_numbers("prevalence", prevalence, limits.SHARE),
        checked_numbers("pool_size", pool_size, sizes),
    )
    return _performance(*as_floats(arguments))
