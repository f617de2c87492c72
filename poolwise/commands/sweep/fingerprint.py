"""Whatever decides a sweep's results: its inputs, the code that runs, and users' own modules."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from poolwise.cache.code_version import code_digest, digest
from poolwise.runtime import in_float64
from poolwise.scenario.document import Scenario
from .points import Points

_programs: dict[Any, str] = {}


def _constants(program: Any) -> Iterator[Any]:
    """The arrays in a traced program. Newer versions of JAX leave large ones out of its text."""
    from jax.extend.core import Literal

    yield from getattr(program, "consts", ())
    outputs = getattr(program, "jaxpr", program).outvars
    yield from (atom.val for atom in outputs if isinstance(atom, Literal))
    for equation in program.eqns:
        yield from (atom.val for atom in equation.invars if isinstance(atom, Literal))
        for value in equation.params.values():
            for inner in value if isinstance(value, tuple | list) else [value]:
                yield from _constants(inner) if hasattr(inner, "eqns") else ()


@in_float64
def _program(module: Any, scenario: Scenario) -> str:
    """A digest of what a protocol or a policy computes, with every value that it reads."""
    import jax

    from poolwise.scenario.assembly import assay_of

    assay = assay_of(scenario.assay)

    def terms(prevalence: Any, size: Any, wait: Any) -> Any:
        if not hasattr(module, "pooled"):
            return module(wait, prevalence)
        sized = [f(assay, prevalence, size) for f in (module.performance, module.at_whole_size)]
        return sized, module.waits((wait, 2 * wait, 3 * wait)), 1.0 * module.series_terms

    traced = jax.jit(lambda *at: jax.jvp(terms, at, at)).trace(0.1, 2.0, 1.0)
    arrays = (np.asarray(array).tobytes() for array in _constants(traced.jaxpr))
    mark = digest(traced.lower().as_text().encode(), *arrays)
    label = type(module), repr(module), repr(assay)
    if _programs.setdefault(label, mark) != mark:
        # Edited in place, which JAX cannot see: it would run what it compiled before.
        jax.clear_caches()
        _programs[label] = mark
    return mark


def stated_keys(scenario: Scenario) -> str:
    """The scenario as JSON, with a digest in place of each protocol or policy of the user's."""
    return json.dumps(scenario.to_dict(), default=lambda module: _program(module, scenario))


def fingerprint(settings: list[Any], points: Points) -> str:
    """A digest of the code, the points, and the `settings` that decide the results."""
    stated = [code_digest(), settings, list(points.values), points.shape]
    arrays = (values.tobytes() for values in points.values.values())
    return digest(json.dumps(stated).encode(), *arrays)
