"""Compiled functions that a later process need not trace again."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import equinox as eqx
import jax

from testing_terms.ranges import is_traced

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class Call(NamedTuple):
    """A function with all of its arguments but the arrays. It can be hashed."""

    function: Callable[..., Any]
    structure: Any
    others: tuple[Any, ...]
    """The leaves, with None for each array."""
    runs_long: bool

    def arguments(self, arrays: Any) -> Any:
        given = iter(arrays)
        return self.structure.unflatten([next(given) if x is None else x for x in self.others])

    def jit(self, function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
        """On a CPU: with the widest vectors, or else XLA's older and quicker code generator."""
        wide, quick = {"xla_cpu_prefer_vector_width": 512}, {"xla_cpu_use_fusion_emitters": False}
        ways = [
            jax.jit(function, compiler_options=own, **settings)
            for own in (wide if self.runs_long else quick, None)
        ]

        def run(*arrays: Any) -> Any:
            try:
                return ways[0](*arrays)
            except jax.errors.JaxRuntimeError as error:
                if "compile option" not in str(error):
                    raise
                ways[0] = ways[1]  # this version of XLA does not have it
                return ways[0](*arrays)

        return run


Keeper = Callable[[Call, list[Any]], Callable[..., Any] | None]
"""From a call and its arrays to a function of those, or to None if it cannot be kept."""

_keepers: list[Keeper] = []


def keep_with(keeper: Keeper | None) -> None:
    _keepers[:] = [] if keeper is None else [keeper]


@functools.lru_cache(256)
def _jitted(call: Call) -> Callable[..., Any]:
    def flat(*arrays: Any) -> Any:
        return call.function(*call.arguments(arrays))

    flat.__name__ = call.function.__name__
    return call.jit(flat)


def program(
    function: Callable[Arguments, Returned], runs_long: bool = False
) -> Callable[Arguments, Returned]:
    """`jit`, for a function that depends on nothing but its positional arguments."""
    nested: Any = eqx.filter_jit(function)

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        if is_traced(leaves):
            return nested(*arguments)
        arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
        others = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        call = Call(function, structure, others, runs_long)
        return ((_keepers and _keepers[0](call, arrays)) or _jitted(call))(*arrays)

    return run  # type: ignore[return-value]
