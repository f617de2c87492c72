"""What a survey's planner asks for, checked before any computing starts."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import model_validator

from poolwise.scenario import limits
from poolwise.scenario.lab import Assay
from poolwise.scenario.limits import Range
from poolwise.scenario.pool_assay import pool_assay
from poolwise.scenario.schema import Document, within

_PREVALENCE = Range(1e-6, 0.95, "Give a fraction, such as 0.01.")
_SAMPLES = Range(1, 1e12, "Give a number of samples.", whole=True)


class SurveyRequest(Document):
    low: Annotated[float, within(_PREVALENCE)]
    high: Annotated[float, within(_PREVALENCE)]
    tests: Annotated[int, within(Range(2, 1000, "For more, repeat a smaller design.", whole=True))]
    max_samples: Annotated[int | None, within(_SAMPLES)] = None
    max_pool_size: Annotated[int | None, within(limits.SURVEY_POOL_SIZE)] = None
    ratio: Annotated[float | None, within(Range(1, 2, "Try 1.085, or leave it out."))] = None
    assay: dict[str, Any] | None = None
    replications: Annotated[int, within(Range(100, 20_000, "Try 4000.", whole=True))] = 4000
    seed: Annotated[int, within(limits.SEED)] = 0

    @property
    def tested(self) -> Assay:
        return pool_assay(self.assay)

    @property
    def largest_pool(self) -> float:
        bounds = limits.DILUTED_POOL_SIZE if self.tested.dilution else limits.SURVEY_POOL_SIZE
        return self.max_pool_size or bounds.high

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"low = {self.low:g} is above high = {self.high:g}. Swap them.")
        if (self.max_samples or self.tests) < self.tests:
            raise ValueError(
                f"max_samples = {self.max_samples} cannot fill {self.tests} tests. Use fewer tests."
            )
        self.tested.check_pool_size("max_pool_size", self.largest_pool)
        return self
