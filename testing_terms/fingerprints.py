"""Tell whether a user's function still computes what it did when a program was compiled.

JAX finds a compiled program by the identity of the functions in it. It cannot see that a global, a
closure, an attribute or a helper that one of them reads has been edited since. So each public call
traces the user's code afresh, which takes milliseconds, and puts a fingerprint of that trace in a
static field beside the code. An edit then changes the key of every compiled program that holds it.
"""

import hashlib
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from testing_terms.ranges import is_tracer

_ADDRESS = re.compile(r"0x[0-9a-f]+")
_MOST_REMEMBERED = 256


class Fingerprint(NamedTuple):
    digest: str
    """Of the operations and the constants. It is the same in every process."""
    edition: str
    """Sets apart equal traces that must not share a compiled program."""

    @staticmethod
    def unique() -> "Fingerprint":
        """One that matches no compiled program."""
        return Fingerprint("", uuid.uuid4().hex)


class _Seen(NamedTuple):
    fingerprint: Fingerprint
    constants: list[Any]


_seen: dict[str, _Seen] = {}


def _parts(value: Any, constants: list[Any]) -> Iterator[str]:
    """A jaxpr, or a parameter of an operation, as text. Its arrays are appended to `constants`."""
    if isinstance(value, ClosedJaxpr):
        constants += value.consts
        yield from _operations(value.jaxpr, constants)
    elif isinstance(value, Jaxpr):
        yield from _operations(value, constants)
    elif isinstance(value, tuple | list):
        yield f"{len(value)} entries"
        for entry in value:
            yield from _parts(entry, constants)
    elif eqx.is_array(value):
        constants.append(value)
    elif not callable(value):  # a derivative's rule is traced apart, and a callback runs each time
        yield _ADDRESS.sub("", repr(value))


def _operations(jaxpr: Jaxpr, constants: list[Any]) -> Iterator[str]:
    """In place of JAX's own text, which is slow to make and leaves out large arrays."""
    numbering: dict[Any, int] = {}

    def named(variables: Iterable[Any]) -> str:
        names = []
        for variable in variables:
            if isinstance(variable, Literal):
                constants.append(variable.val)
                names.append(-1)
            else:
                names.append(numbering.setdefault(variable, len(numbering)))
        return str(names)

    yield named([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield from (equation.primitive.name, named(equation.invars), named(equation.outvars))
        yield from _parts(sorted(equation.params.items()), constants)
    yield named(jaxpr.outvars)


def _digest(parts: list[str], constants: list[Any]) -> str:
    digest = hashlib.sha256("\n".join(parts).encode())
    for constant in constants:
        is_key = eqx.is_array(constant) and jax.dtypes.issubdtype(
            constant.dtype, jax.dtypes.prng_key
        )
        array = np.asarray(jax.random.key_data(constant) if is_key else constant)
        digest.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


def _derivative_parts(
    function: Callable[..., Any], arguments: Any, parts: list[str], constants: list[Any]
) -> list[str]:
    """A custom rule of differentiation is code too, and only a trace of the derivative runs it."""

    def flat(*inputs: Any) -> list[Any]:
        return jax.tree.leaves(eqx.filter(function(*inputs), eqx.is_inexact_array))

    def forward(*inputs: Any) -> Any:
        return eqx.filter_jvp(flat, inputs, eqx.filter(inputs, eqx.is_inexact_array))

    def reverse(*inputs: Any) -> Any:
        outputs, pull_back = eqx.filter_vjp(flat, *inputs)
        return pull_back(outputs)

    if not {"custom_jvp_call", "custom_vjp_call"} & set(parts):
        return []
    try:
        jaxpr = _traced(reverse if "custom_vjp_call" in parts else forward, arguments)
    except (TypeError, ValueError, NotImplementedError):
        return []  # it has no derivative, so none can be stale
    return list(_parts(jaxpr, constants))


def _traced(function: Callable[..., Any], arguments: Any) -> ClosedJaxpr:
    arrays, static = eqx.partition(arguments, eqx.is_array)

    def afresh(arrays: Any) -> Any:  # a new function each time, which JAX has in no cache
        return function(*eqx.combine(arrays, static))

    return jax.make_jaxpr(afresh)(arrays)


def fingerprint(function: Callable[..., Any], *arguments: Any) -> Fingerprint:
    """Of what `function` computes now, with everything that it reads besides its arguments.

    Args:
        function: Calls the user's code in each way that a compiled program will.
        arguments: Examples. Only the shapes and types of their arrays count, not the values.
    """
    constants: list[Any] = []
    parts = list(_parts(_traced(function, arguments), constants))
    parts += _derivative_parts(function, arguments, parts, constants)
    if any(map(is_tracer, constants)):
        return Fingerprint.unique()  # a program that holds a tracer is of no use to a later call
    digest = _digest(parts, constants)
    # JAX does not copy the NumPy arrays in a trace. If those of an earlier, equal trace have since
    # been changed in place, what JAX kept of it has changed with them.
    earlier = _seen.pop(digest, None)
    if earlier is not None and _digest(parts, earlier.constants) == digest:
        current = earlier.fingerprint
    else:
        current = Fingerprint(digest, uuid.uuid4().hex)
    _seen[digest] = _Seen(current, constants)
    for oldest in list(_seen)[:-_MOST_REMEMBERED]:
        _seen.pop(oldest, None)
    return current
