"""Whatever decides a sweep's results: its inputs, the code that runs, and users' own modules."""

import hashlib
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import poolwise
from poolwise.packages import NAMES, ROOT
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
    label, digest = (type(own), repr(own), repr(assay)), _digest(text.encode())
    if _programs.setdefault(label, digest) != digest:
        # Edited in place, which JAX cannot see: it would run what it compiled before.
        jax.clear_caches()
        _programs[label] = digest
    return digest


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


def stated_keys(scenario: Scenario) -> str:
    return json.dumps(scenario.to_dict(), default=lambda own: _program(own, scenario))


def fingerprint(asked: list[Any], points: Points) -> str:
    # The source too, as it changes between one version and the next in a clone.
    code = sorted(path for name in ("poolwise", *NAMES) for path in Path(ROOT, name).rglob("*.py"))
    stated = [poolwise.__version__, version("jaxlib"), asked, list(points.values), points.shape]
    arrays = (values.tobytes() for values in points.values.values())
    return _digest(json.dumps(stated).encode(), *map(Path.read_bytes, code), *arrays)
