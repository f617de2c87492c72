"""The default disease: the stages of Tekeli, Dénes and Röst (2022), and the keys that set them."""

from dataclasses import dataclass
from typing import Annotated

from compartments.inputs.stages import STAY, StageKeys
from testing_terms.ranges import COUNT, SHARE, Key, Real

INITIAL_KEYS = {"P": "initial_presymptomatic", "I": "initial_infectious"}
"""Any disease has a key for its first stage, and for the recovered."""


@dataclass(kw_only=True)
class _Stage(StageKeys):
    pass


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class InitialKeys:
    """The keys of `[population]` that only the default stages have."""

    initial_presymptomatic: Annotated[Real, Key("People in P on day 0.", COUNT)] = 0.0
    initial_infectious: Annotated[Real, Key("People in I on day 0.", COUNT)] = 0.0


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class CourseKeys:
    """The keys of `[disease]` that only the default stages have."""

    latent_days: Annotated[Real, Key("The mean stay in L.", STAY)] = 2.5
    presymptomatic_days: Annotated[Real, Key("The mean stay in P.", STAY)] = 3.0
    infectious_days: Annotated[Real, Key("The mean stay in I.", STAY)] = 4.0
    latent_detectability: Annotated[Real, Key("The share of L that tests can find.", SHARE)] = 1.0


def stages(keys: CourseKeys) -> dict[str, StageKeys]:
    """Latent, presymptomatic, infectious and recovered, in that order."""
    return {
        "L": _Stage(days=keys.latent_days, detectability=keys.latent_detectability, next="P"),
        "P": _Stage(days=keys.presymptomatic_days, infectiousness=1.0, next="I"),
        "I": _Stage(days=keys.infectious_days, infectiousness=1.0, symptomatic=True, next="R"),
        "R": _Stage(),
    }
