"""What a survey's planner asks for, checked before any computing starts."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from poolwise.commands.options import Level, PoolAssay
from poolwise.commands.request import Flag, Request, numbered_pairs
from poolwise.errors import OneOf
from poolwise.scenario.schema import Seed, as_table, whole
from testing_terms.assay_keys import DILUTED_POOL_SIZE, SURVEY_POOL_SIZE
from testing_terms.ranges import Key, Range

_PREVALENCE = Range(1e-6, 0.95, "Give a fraction, such as 0.01.")
_TESTS = Range(2, 1000, "For more, repeat a smaller design.", whole=True)
_RATIO = Range(1, 2, "Try 1.085, or leave it out.")
_SAMPLES = Range(1, 1e12, "Give a number of samples.", whole=True)
_ICC = Range(0, 0.5, "Give a fraction, such as 0.01; 0 if sites are alike.")
_COST = Range(0, 1e12, "Give a cost, in any one unit.")
_OF_SITES = {"pool_size", "pools_per_site", "costs", "site_distribution"}
_COSTED = ("site", "sample", "test")
_QUESTIONS = (
    (("low", "high", "tests"), ("max_samples", "max_pool_size", "ratio", "replications", "seed")),
    (("pool_size", "detect"), ("level",)),
    (("pool_size", "prevalence", "precision"), ("level",)),
    *(
        ((*aim, "icc", *design), ("level", "site_distribution", *more))
        for aim in (("prevalence", "precision"), ("detect",))
        for design, more in (
            (("pool_size", "pools_per_site"), ("costs",)),
            (("costs",), ("pool_size", "pools_per_site", "max_pool_size")),
        )
    ),
)
"""The options that each needs, and those that it also takes."""


def _costs(value: Any) -> dict[str, float]:
    costs = {OneOf(*_COSTED)(item): _COST(cost) for item, cost in as_table("costs", value).items()}
    if not any(costs.values()):
        raise ValueError("must have a cost above 0, as in site=200.")
    return costs


def _positional() -> Any:
    return Field(default=None, kw_only=False)


def _fit_of(stated: set[str], needed: tuple[str, ...], allowed: tuple[str, ...]) -> tuple[int, ...]:
    """How well the stated options fit a question. The highest is the one that the user means."""
    return len(stated & set(needed)) + len(stated & set(allowed) & _OF_SITES), -len(
        set(needed) - stated
    )


class SurveyRequest(Request):
    low: Annotated[float | None, Key("The lowest prevalence.", _PREVALENCE)] = _positional()
    high: Annotated[float | None, Key("The highest.", _PREVALENCE)] = _positional()
    tests: Annotated[int | None, Key("The number of pools.", _TESTS)] = _positional()
    pool_size: Annotated[int | None, Key("Or count the pools of this size.", SURVEY_POOL_SIZE)] = (
        None
    )
    prevalence: Annotated[float | None, Key("That you expect.", _PREVALENCE)] = None
    precision: Annotated[float | None, Key("To estimate it within, either way.", _PREVALENCE)] = (
        None
    )
    detect: Annotated[float | None, Key("Or the prevalence to detect.", _PREVALENCE)] = None
    icc: Annotated[float | None, Key("How alike a site's samples are, if sites differ.", _ICC)] = (
        None
    )
    pools_per_site: Annotated[int | None, Key("With icc, to count sites.", whole(1, 1000, 5))] = (
        None
    )
    costs: Annotated[
        Mapping[str, float] | None,
        Key("Of a site, sample or test, to find the cheapest design.", _costs),
        Flag("--cost", "KEY=COST", numbered_pairs),
    ] = None
    site_distribution: Annotated[
        str, Key("Of the sites' prevalences.", OneOf("logit-normal", "beta"))
    ] = "logit-normal"
    level: Level = 0.95
    max_samples: Annotated[int | None, Key("In all pools together.", _SAMPLES)] = None
    max_pool_size: Annotated[int | None, Key("In one pool.", SURVEY_POOL_SIZE)] = None
    ratio: Annotated[float | None, Key("Bergel's q; chosen if left out.", _RATIO)] = None
    assay: PoolAssay = Field(default=None, validate_default=True)
    replications: Annotated[int, Key("Simulated surveys.", whole(100, 20_000, 4000))] = 4000
    seed: Seed = 0

    @property
    def largest_pool(self) -> float:
        """The stated limit on a pool, or else the most that the assay's model allows."""
        bounds = DILUTED_POOL_SIZE if self.assay.dilution else SURVEY_POOL_SIZE
        return self.max_pool_size or bounds.high

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        stated = self.model_fields_set - {"assay"}
        stated = {
            key for key in stated if getattr(self, key) != type(self).model_fields[key].default
        }
        needed, allowed = max(_QUESTIONS, key=lambda question: _fit_of(stated, *question))
        if missing := [key for key in needed if key not in stated]:
            raise ValueError(
                f"{', '.join(missing)}: required. Give low, high and tests to choose pool sizes. "
                "To count pools, give pool_size with prevalence and precision, or with detect. "
                "To count sites, add icc and pools_per_site; or icc and costs, for the cheapest."
            )
        if unused := sorted(stated - {*needed, *allowed}):
            raise ValueError(f"{unused[0]} does not go with {', '.join(needed)}. Leave it out.")
        if self.low is None or self.high is None or self.tests is None:
            if self.pool_size and self.max_pool_size:
                raise ValueError("max_pool_size does not go with pool_size. Leave one out.")
            self.assay.check_pool_size("pool_size", self.pool_size or self.max_pool_size or 1)
            return self
        if self.low > self.high:
            raise ValueError(f"low = {self.low:g} is above high = {self.high:g}. Swap them.")
        if (self.max_samples or self.tests) < self.tests:
            raise ValueError(
                f"max_samples = {self.max_samples} cannot fill {self.tests} tests. Use fewer tests."
            )
        self.assay.check_pool_size("max_pool_size", self.largest_pool)
        return self
