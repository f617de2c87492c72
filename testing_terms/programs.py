"""Compiled functions that a later process need not trace again."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from testing_terms.mappings import make_room
from testing_terms.ranges import is_traced, is_tracer

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


_FOR_LONG_RUNS = {"xla_cpu_prefer_vector_width": 512}
_FOR_SHORT_RUNS = _FOR_LONG_RUNS | {
    # The older code generator compiles in half the time.
    "xla_cpu_use_fusion_emitters": False,
    # A sum that is left to a library keeps its whole loop from becoming a single kernel.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}


class Call(NamedTuple):
    """A function with all of its arguments but the arrays. It can be hashed."""

    function: Callable[..., Any]
    structure: Any
    """The PyTree structure of the arguments."""
    static_leaves: tuple[Any, ...]
    """Their leaves, with None for each array."""
    runs_long: bool
    """Whether running takes longer than compiling."""

    def arguments(self, arrays: Any) -> Any:
        """The whole arguments, with `arrays` put back in order."""
        remaining = iter(arrays)
        leaves = [next(remaining) if leaf is None else leaf for leaf in self.static_leaves]
        return self.structure.unflatten(leaves)

    def jit(self, function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
        """`jax.jit` with those of our options for a CPU that this version of XLA has."""
        options = dict(_FOR_LONG_RUNS if self.runs_long else _FOR_SHORT_RUNS)
        jitted = jax.jit(function, compiler_options=options, **settings)

        def run(*arrays: Any) -> Any:
            nonlocal jitted, options
            try:
                return jitted(*arrays)
            except jax.errors.JaxRuntimeError as error:
                known = {name: value for name, value in options.items() if name not in str(error)}
                if len(known) == len(options):
                    raise
                options, jitted = known, jax.jit(function, compiler_options=known, **settings)
                return run(*arrays)

        return run


ProgramStore = Callable[[Call, list[Any]], Callable[..., Any] | None]
"""From a call and its arrays to a function of those, or to None if it cannot be stored."""

_store: ProgramStore | None = None


def use_store(store: ProgramStore | None) -> None:
    """Take every `program` from this store from now on; with None, from plain `jit`."""
    global _store
    _store = store


@functools.lru_cache(256)
def _jitted(call: Call) -> Callable[..., Any]:
    def flat(*arrays: Any) -> Any:
        return call.function(*call.arguments(arrays))

    flat.__name__ = call.function.__name__
    return call.jit(flat)


def is_under_jit() -> bool:
    """Whether operations are being staged into a program, instead of run at once."""
    return is_tracer(jnp.add(0.0, 0.0))


def program(
    function: Callable[Arguments, Returned], runs_long: bool = False
) -> Callable[Arguments, Returned]:
    """`jit`, for a function whose traced program may be stored for later processes.

    Args:
        function: It must depend on nothing but its positional arguments.
        runs_long: Whether to compile for a fast run, rather than to compile fast.
    """
    nested: Any = eqx.filter_jit(function)

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        make_room()
        leaves, structure = jax.tree.flatten(arguments)
        if is_traced(leaves) or is_under_jit():
            return nested(*arguments)
        arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
        static_leaves = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        call = Call(function, structure, static_leaves, runs_long)
        stored = _store(call, arrays) if _store else None
        return (stored or _jitted(call))(*arrays)

    return run  # type: ignore[return-value]
