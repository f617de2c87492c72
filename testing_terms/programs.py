"""Compiled functions that a later process need not trace again."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx

from testing_terms.ranges import is_traced

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

Keeper = Callable[[Callable[..., Any], tuple[Any, ...]], Callable[..., Any] | None]
"""From a function and its arguments to the program for them, or None if it cannot be kept."""

_keepers: list[Keeper] = []


def keep_with(keeper: Keeper | None) -> None:
    _keepers[:] = [] if keeper is None else [keeper]


def program(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """`eqx.filter_jit`, for a function that depends on nothing but its positional arguments."""
    jitted: Any = eqx.filter_jit(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        kept = _keepers[0](function, arguments) if _keepers and not is_traced(arguments) else None
        return (kept or jitted)(*arguments)

    return call  # type: ignore[return-value]
