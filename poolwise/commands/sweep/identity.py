"""Whatever decides a sweep's results: its inputs, the code that runs, and users' own protocols."""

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
def _program(protocol: Any, scenario: Scenario) -> str:
    """What a protocol computes, with every helper, global and closure that it reads."""
    import jax

    from poolwise.scenario.assembly import assay_of

    assay = assay_of(scenario.assay)

    def terms(prevalence: Any, size: Any, wait: Any) -> Any:
        sized = [f(assay, prevalence, size) for f in (protocol.performance, protocol.at_whole_size)]
        return sized, protocol.waits((wait, 2 * wait, 3 * wait)), 1.0 * protocol.series_terms

    text = jax.jit(lambda *at: jax.jvp(terms, at, at)).lower(0.1, 2.0, 1.0).as_text()
    label, digest = (type(protocol), repr(protocol), repr(assay)), _digest(text.encode())
    if _programs.setdefault(label, digest) != digest:
        # Edited in place, which JAX cannot see: it would run what it compiled before.
        jax.clear_caches()
        _programs[label] = digest
    return digest


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


def stated_keys(scenario: Scenario) -> str:
    return json.dumps(scenario.to_dict(), default=lambda protocol: _program(protocol, scenario))


def fingerprint(asked: list[Any], points: Points) -> str:
    # The source too, as it changes between one version and the next in a clone.
    code = sorted(path for name in ("poolwise", *NAMES) for path in Path(ROOT, name).rglob("*.py"))
    stated = [poolwise.__version__, version("jaxlib"), asked, list(points.values), points.shape]
    arrays = (values.tobytes() for values in points.values.values())
    return _digest(json.dumps(stated).encode(), *map(Path.read_bytes, code), *arrays)
