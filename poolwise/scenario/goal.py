"""The `[optimize]` table of a scenario: what to change, within which limits, and to what end."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from poolwise.errors import InputError, OneOf, suggestion
from poolwise.scenario.schema import Section, Seed, by_path, whole
from testing_terms.assay_keys import LARGEST_POOL
from testing_terms.ranges import SHARE, ByName, Key, Range

FOUND_PER_TEST = "found-per-test"
_UNWEIGHTED = ("_day", "reproduction_number", "tipping_prevalence")

_WEIGHT = Range(0, 1e12, "Give what one unit of this outcome costs, such as 0.01.")
_TESTS = Range(1, 1e13, "Give a number of tests.")
_RC = Range(0.001, 100, "Try 1.")
_SMALLEST_POOL = whole(2, LARGEST_POOL, 2)
_KEYS_OF = {
    "schedule": ("total_tests", "max_tests_per_day", "period_days", "follow_up_days"),
    "capacity": ("target_rc", "prevalence", "target_attack_rate"),
    "shares": (),
}


def _objective(value: Any) -> Any:
    if callable(value) or value == FOUND_PER_TEST:
        return value
    weights = {value: 1} if isinstance(value, str) else value
    if not isinstance(weights, dict):
        raise ValueError("must be an outcome's name, or weights such as { infections = 1 }.")
    flat = by_path(weights)
    parsed = ByName(_WEIGHT)(flat) if flat else {}
    if not any(parsed.values()):
        raise ValueError("has no weight above 0. Add one, such as infections = 1.")
    return parsed


class Goal(Section):
    """The `[optimize]` table."""

    strategy: Annotated[str | None, Key("The strategy to improve.", str)] = Field(
        default=None, kw_only=False
    )
    objective: Annotated[
        Any, Key(f"Outcomes to minimise, with weights; or {FOUND_PER_TEST}.", _objective)
    ] = {"infections": 1.0}  # noqa: RUF012
    policy: Annotated[str | None, Key("What to find.", OneOf("rule", *_KEYS_OF))] = None
    total_tests: Annotated[float | None, Key("A schedule's stock of tests.", _TESTS)] = None
    max_tests_per_day: Annotated[float | None, Key("A schedule's daily cap.", _TESTS)] = None
    period_days: Annotated[int, Key("A schedule's periods.", whole(1, 365, 14))] = 14
    follow_up_days: Annotated[int | None, Key("Days counted after it.", whole(0, 3650, 730))] = None
    target_rc: Annotated[float | None, Key("Find the tests to stay below this Rc.", _RC)] = None
    prevalence: Annotated[float, Key("Where that Rc is taken.", SHARE)] = 0.0
    target_attack_rate: Annotated[float | None, Key("Or below this attack rate.", SHARE)] = None
    min_pool_size: Annotated[int, Key("The smallest pool to choose.", _SMALLEST_POOL)] = 2
    starts: Annotated[int, Key("Starts of the search.", whole(1, 64, 8))] = 8
    steps: Annotated[int, Key("Steps from each start.", whole(20, 20_000, 300))] = 150
    draws: Annotated[int, Key("Draws of a fit to average over.", whole(2, 200, 12))] = 12
    seed: Seed = 0

    def check_outcomes(self, outcomes: list[str]) -> None:
        """Refuse an objective that weights anything but these outcomes."""
        known = [name for name in outcomes if not name.endswith(_UNWEIGHTED)]
        for name in self.objective if isinstance(self.objective, dict) else ():
            if name not in known:
                remedy = suggestion(name, [*known, FOUND_PER_TEST])
                raise InputError(f"optimize.objective: {name!r} cannot be weighted. {remedy}")

    def _stated_keys_of(self, policy: str) -> list[str]:
        return [key for key in _KEYS_OF[policy] if key in self.model_fields_set]

    @property
    def kind(self) -> str:
        """The policy to find: the stated one, or the one that the other keys belong to."""
        return self.policy or next(
            (name for name in _KEYS_OF if self._stated_keys_of(name)), "rule"
        )

    def why_unused(self, key: str) -> str | None:
        if self.kind == "capacity" and key in ("objective", "starts", "steps", "seed"):
            return "the fewest tests are found by bisection on the target."
        if self.kind in ("capacity", "shares") and key == "min_pool_size":
            return "the pool size is left as it is."
        return None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for policy in _KEYS_OF:
            if policy != self.kind and (strays := self._stated_keys_of(policy)):
                raise ValueError(
                    f"{strays[0]} belongs to a {policy}, but this asks for a {self.kind}. "
                    "Remove it."
                )
        if self.objective == FOUND_PER_TEST and self.kind != "rule":
            raise ValueError(f"{FOUND_PER_TEST} only chooses a rule. Use infections instead.")
        if self.target_rc is not None and self.target_attack_rate is not None:
            raise ValueError("has both target_rc and target_attack_rate. Keep one.")
        if self.target_attack_rate is not None and "prevalence" in self.model_fields_set:
            raise ValueError("prevalence only goes with target_rc. Remove it.")
        return self
