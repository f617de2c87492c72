"""What a survey's planner asks for, checked before any computing starts."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from poolwise.commands.options import PoolAssay
from poolwise.commands.request import Request
from poolwise.scenario.schema import Seed, whole
from testing_terms.keys import DILUTED_POOL_SIZE, SURVEY_POOL_SIZE
from testing_terms.ranges import Key, Range

_PREVALENCE = Range(1e-6, 0.95, "Give a fraction, such as 0.01.")
_TESTS = Range(2, 1000, "For more, repeat a smaller design.", whole=True)
_RATIO = Range(1, 2, "Try 1.085, or leave it out.")
_SAMPLES = Range(1, 1e12, "Give a number of samples.", whole=True)


class SurveyRequest(Request):
    low: Annotated[float, Key("The lowest prevalence.", _PREVALENCE)] = Field(kw_only=False)
    high: Annotated[float, Key("The highest.", _PREVALENCE)] = Field(kw_only=False)
    tests: Annotated[int, Key("The number of pools.", _TESTS)] = Field(kw_only=False)
    max_samples: Annotated[int | None, Key("In all pools together.", _SAMPLES)] = None
    max_pool_size: Annotated[int | None, Key("In one pool.", SURVEY_POOL_SIZE)] = None
    ratio: Annotated[float | None, Key("Bergel's q; chosen if left out.", _RATIO)] = None
    assay: PoolAssay = Field(default=None, validate_default=True)
    replications: Annotated[int, Key("Simulated surveys.", whole(100, 20_000, 4000))] = 4000
    seed: Seed = 0

    @property
    def largest_pool(self) -> float:
        bounds = DILUTED_POOL_SIZE if self.assay.dilution else SURVEY_POOL_SIZE
        return self.max_pool_size or bounds.high

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"low = {self.low:g} is above high = {self.high:g}. Swap them.")
        if (self.max_samples or self.tests) < self.tests:
            raise ValueError(
                f"max_samples = {self.max_samples} cannot fill {self.tests} tests. Use fewer tests."
            )
        self.assay.check_pool_size("max_pool_size", self.largest_pool)
        return self
