"""A protocol's three numbers, over arrays of prevalences and pool sizes."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from testing_terms.arrays import as_floats, checked_numbers, with_checked_keys
from testing_terms.assay_keys import DILUTED_POOL_SIZE, POOL_SIZE
from testing_terms.assays import Assay
from testing_terms.protocol import Performance, Protocol
from testing_terms.ranges import SHARE


@eqx.filter_jit
def _performance(protocol: Protocol, assay: Assay, prevalence: Any, size: Any) -> Performance:
    terms = jnp.vectorize(lambda *at: tuple(protocol.performance(assay, *at)))(prevalence, size)
    return Performance(*terms)


def performance(protocol: Protocol, assay: Assay, prevalence: Any, pool_size: Any) -> Performance:
    """What a protocol finds and costs. Prevalence and pool size broadcast, and may be traced."""
    arguments = (
        protocol,
        with_checked_keys(assay, "assay."),
        checked_numbers("prevalence", prevalence, SHARE),
        checked_numbers(
            "pool_size", pool_size, DILUTED_POOL_SIZE if assay.is_costly else POOL_SIZE
        ),
    )
    return _performance(*as_floats(arguments))
