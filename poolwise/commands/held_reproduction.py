"""The note on keys that are varied while R0 is held, which rescales the transmission rate."""

import re
from collections.abc import Iterable, Iterator

from poolwise.scenario.document import Scenario
from poolwise.scenario.runner import transmission_rate_of

_KINDS = {
    "contacts": r"population\.contacts\..*",
    "a group's susceptibility": r"population\.groups\.[^.]+\.susceptibility",
    "infectiousness": r"disease\.stages\.[^.]+\.infectiousness.*",
    "a stage's length": r"disease\.(\w+(ent|tic|ous)_days|stages\.[^.]+\.days.*)",
    "a stage's next": r"disease\.stages\.[^.]+\.next\..*",
}


def about_held_reproduction(scenario: Scenario, varied: Iterable[str]) -> Iterator[str]:
    """A note if any of the `varied` keys is one from which the transmission rate is worked out."""
    disease = scenario.disease
    uninfected = set(disease.graph.names) - set(disease.graph.infected)
    idle = tuple(f"disease.stages.{name}." for name in uninfected)
    keys = [key for key in varied if not key.startswith(idle)]
    kinds = [kind for kind, path in _KINDS.items() if any(re.fullmatch(path, key) for key in keys)]
    if not kinds or disease.transmission_rate is not None:
        return
    number = "R0" if disease.observed_r is None else "The observed R"
    measure = " For a closure, add [disease.measures.NAME]." if "contacts" in kinds else ""
    yield (
        f"{number} is held where {' or '.join(kinds)} is varied, so the transmission rate is "
        "rescaled, and the result is not what such a change would really do. To hold that rate, "
        f"replace {disease.reproduction_key} with disease.transmission_rate = "
        f"{transmission_rate_of(scenario):.6g}.{measure}"
    )
