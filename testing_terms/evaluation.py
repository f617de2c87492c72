"""A protocol's three numbers, over arrays of prevalences and pool sizes."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from testing_terms.arrays import as_floats, checked_numbers, with_checked_keys
from testing_terms.assay_keys import DILUTED_POOL_SIZE, POOL_SIZE
from testing_terms.assays import Assay, check_assay
from testing_terms.programs import program
from testing_terms.protocol import Performance, Protocol, check_protocol
from testing_terms.ranges import SHARE, InputError
from testing_terms.subclasses import fingerprinted


@program
def _performance(protocol: Protocol, assay: Assay, prevalence: Any, size: Any) -> Performance:
    def terms(prevalence: Any, size: Any) -> tuple[Any, ...]:
        return tuple(protocol.performance(assay, prevalence, size))

    return Performance(*jnp.vectorize(terms)(prevalence, size))


def performance(protocol: Protocol, assay: Assay, prevalence: Any, pool_size: Any) -> Performance:
    """What a protocol finds and costs. Numbers may be traced.

    Args:
        protocol: An instance of a `Protocol`, such as `Dorfman()`.
        assay: A `ConstantAssay` or a `DilutionAssay`.
        prevalence: The share of people who are infected: a number or an array.
        pool_size: 1, or a real number from 2; or an array that broadcasts with `prevalence`.
    """
    check_protocol("protocol", protocol)
    check_assay("assay", assay)
    assay = with_checked_keys(assay, "assay.")
    prevalence = checked_numbers("prevalence", prevalence, SHARE)
    size_range = DILUTED_POOL_SIZE if assay.is_costly else POOL_SIZE
    pool_size = checked_numbers("pool_size", pool_size, size_range)
    try:
        np.broadcast_shapes(prevalence.shape, pool_size.shape)
    except ValueError:
        raise InputError(
            f"prevalence has shape {prevalence.shape} and pool_size {pool_size.shape}, which do "
            "not broadcast. Give them the same length, or for every pair make one a column."
        ) from None
    protocol, assay = fingerprinted(protocol, assay)
    return _performance(*as_floats((protocol, assay, prevalence, pool_size)))
