"""Assays and protocols as differentiable functions, apart from any epidemic."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from compartments.inputs.parameters import range_of
from poolwise.errors import InputError
from poolwise.scenario.assembly import assay_of, protocol_of
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab_tables import LabProtocol, assay_keys
from testing_terms import evaluation
from testing_terms.assays import Assay
from testing_terms.protocol import Performance, Protocol
from testing_terms.ranges import is_traced


def assay(**keys: Any) -> Assay:
    """The assay that a scenario's `[assay]` table would describe.

    Args:
        **keys: The keys of that table, such as `sensitivity` or `dilution`. Numbers may be traced.
    """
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
    fields: dict[str, Any] = {name: value for name, value in traced.items() if hasattr(built, name)}
    return dataclasses.replace(built, **fields)


def _as_assay(description: Any) -> Assay:
    if isinstance(description, Assay):
        return description
    return assay(**assay_keys(description))


def _check_shapes(prevalence: Any, pool_size: Any) -> None:
    shapes = [
        jnp.asarray(value).shape if is_traced(value) else np.asarray(value, object).shape
        for value in (prevalence, pool_size)
    ]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(
            f"prevalence has shape {shapes[0]} and pool_size {shapes[1]}, which do not broadcast. "
            "For every pair, make one of them a column, as in prevalence[:, None]."
        ) from None


def performance(
    protocol: str | Protocol,
    prevalence: Any,
    pool_size: Any,
    *,
    assay: Assay | Mapping[str, Any] | None = None,
    **options: Any,
) -> Performance:
    """What a protocol finds and costs, in arrays of the shape that its inputs broadcast to.

    Args:
        protocol: A built-in protocol's name, or an instance of your `Protocol`.
        prevalence: The share of samples that are infected: a number or an array, perhaps traced.
        pool_size: The samples in a pool: a number or an array, perhaps traced.
        assay: What `assay()` returns, a scenario's `assay`, or a dictionary of its keys. Its
            numbers may be traced.
        **options: A strategy's keys for its protocol, such as `repeats`.
    """
    if isinstance(protocol, str) and protocol == "none":
        raise InputError("protocol = 'none' tests nobody. Choose another.")
    strategy = {"protocol": protocol, "tests_per_day": 1, **options}
    section = Scenario(strategies={"protocol": strategy}).strategies["protocol"]
    if unused := [key for key in options if key not in LabProtocol.model_fields]:
        warnings.warn(
            f"performance does not use {', '.join(unused)}: it describes the tests alone, apart "
            "from any programme.",
            stacklevel=2,
        )
    _check_shapes(prevalence, pool_size)
    return evaluation.performance(protocol_of(section), _as_assay(assay), prevalence, pool_size)
