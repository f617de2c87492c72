"""Whatever decides a sweep's results: its inputs, the code that runs, and users' own modules."""

import json
from importlib.metadata import version
from typing import Any

from poolwise.cache.identity import code_digest, digest
from poolwise.runtime import in_float64
from poolwise.scenario.document import Scenario
from .points import Points

_programs: dict[Any, str] = {}


@in_float64
def _program(own: Any, scenario: Scenario) -> str:
    """What a protocol or a policy computes, with every helper, global and closure that it reads."""
    import jax

    from poolwise.scenario.assembly import assay_of

    assay = assay_of(scenario.assay)

    def terms(prevalence: Any, size: Any, wait: Any) -> Any:
        if not hasattr(own, "pooled"):
            return own(wait, prevalence)
        sized = [f(assay, prevalence, size) for f in (own.performance, own.at_whole_size)]
        return sized, own.waits((wait, 2 * wait, 3 * wait)), 1.0 * own.series_terms

    text = jax.jit(lambda *at: jax.jvp(terms, at, at)).lower(0.1, 2.0, 1.0).as_text()
    label, mark = (type(own), repr(own), repr(assay)), digest(text.encode())
    if _programs.setdefault(label, mark) != mark:
        # Edited in place, which JAX cannot see: it would run what it compiled before.
        jax.clear_caches()
        _programs[label] = mark
    return mark


def stated_keys(scenario: Scenario) -> str:
    return json.dumps(scenario.to_dict(), default=lambda own: _program(own, scenario))


def fingerprint(asked: list[Any], points: Points) -> str:
    stated = [code_digest(), version("jaxlib"), asked, list(points.values), points.shape]
    arrays = (values.tobytes() for values in points.values.values())
    return digest(json.dumps(stated).encode(), *arrays)
