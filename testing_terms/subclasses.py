"""Users' subclasses of `Protocol` and `Assay`, which may be edited between two calls."""

import copy
from typing import Any, TypeVar

import jax.numpy as jnp

from testing_terms.arrays import as_floats
from testing_terms.assay_keys import LARGEST_POOL, STAGES
from testing_terms.assays import Assay
from testing_terms.fingerprints import Fingerprint, fingerprint
from testing_terms.protocol import Protocol

Part = TypeVar("Part", Protocol, Assay)


def _is_built_in(part: Protocol | Assay) -> bool:
    return type(part).__module__.startswith("testing_terms.")


def _marked(part: Part, mark: Fingerprint | None) -> Part:
    if _is_built_in(part):
        return part
    # Not by `dataclasses.replace`, as the subclass may have an `__init__` with other arguments.
    part = copy.copy(part)
    object.__setattr__(part, "_fingerprint", mark)
    return part


def assay_up_to(assay: Assay, largest_pool: int) -> Assay:
    """`assay.up_to(largest_pool)`, with the fingerprint that building a new assay drops."""
    return _marked(assay.up_to(largest_pool), assay._fingerprint)


def _every_use(
    protocol: Protocol, assay: Assay, prevalence: Any, pool_size: Any, result_days: Any
) -> list[Any]:
    """All that the model asks of a protocol and an assay."""
    tabulated = assay_up_to(assay, LARGEST_POOL)
    return [
        protocol.performance(assay, prevalence, pool_size),
        protocol.at_whole_size(tabulated, prevalence, pool_size),
        protocol.individual(tabulated, prevalence),
        assay.pool_positive(pool_size, prevalence),
        protocol.batch(pool_size),
        protocol.waits(result_days),
        protocol.waits(result_days[0]),
        jnp.array([protocol.series_terms, assay.is_costly]),
    ]


def fingerprinted(protocol: Protocol, assay: Assay) -> tuple[Protocol, Assay]:
    """Marked with what they compute now, so that no program compiled before an edit is used."""
    if _is_built_in(protocol) and _is_built_in(assay):
        return protocol, assay
    # Or a method that is under `jit` would answer this very trace from its cache.
    unseen = Fingerprint.unique()
    examples = _marked(protocol, unseen), _marked(assay, unseen), 0.1, 2.0, (1.0,) * STAGES
    current = fingerprint(_every_use, *as_floats(examples))
    return _marked(protocol, current), _marked(assay, current)
