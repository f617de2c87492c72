"""One of several protocols, picked at run time so that a search compiles only once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from testing_terms.assay_keys import Staged
from testing_terms.assays import Assay
from testing_terms.protocol import Performance, PoolBatch, Protocol
from testing_terms.ranges import Real, is_traced


class AnyProtocol(Protocol):
    """Acts as `options[index]`. Its experiment must bring its own `curve`."""

    options: tuple[Protocol, ...]
    index: Real

    def waits(self, result_days: Staged) -> tuple[Real, Real]:
        return of_chosen(self, lambda protocol: protocol.waits(result_days))  # type: ignore[no-any-return]

    def batch(self, pool_size: Real) -> PoolBatch:
        return of_chosen(self, lambda protocol: protocol.batch(pool_size))  # type: ignore[no-any-return]

    def pooled(self, assay: Assay, prevalence: Real, pool_size: Real) -> Performance:
        raise TypeError("The performance of an AnyProtocol comes from its experiment's curve.")


def options_of(protocol: Protocol) -> tuple[Protocol, ...]:
    """Every protocol that it can act as."""
    return protocol.options if isinstance(protocol, AnyProtocol) else (protocol,)


def of_chosen(protocol: Protocol, read: Callable[[Protocol], Any]) -> Any:
    """What `read` gives for the protocol that this one acts as."""
    if not isinstance(protocol, AnyProtocol):
        return read(protocol)
    if not is_traced(protocol.index):
        return read(protocol.options[int(protocol.index)])
    is_chosen = [protocol.index == index for index in np.arange(len(protocol.options))]
    return jax.tree.map(lambda *values: jnp.select(is_chosen, values), *map(read, protocol.options))
