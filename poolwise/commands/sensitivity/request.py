"""What `sensitivity` takes."""

from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from compartments.outcomes import OUTCOMES
from poolwise.commands.options import OnScenario
from poolwise.errors import OneOf
from poolwise.scenario.document import Scenario
from testing_terms.ranges import Key


class SensitivityRequest(OnScenario):
    strategy: Annotated[str | None, Key("Only this strategy.")] = Field(default=None, kw_only=False)
    outcome: Annotated[str, Key("To print and plot.", OneOf(*OUTCOMES))] = "infections"

    @cached_property
    def subject(self) -> Scenario:
        return self.read(self.strategy)

    @model_validator(mode="after")
    def _readable(self) -> Self:
        self.subject.strategy_names(self.strategy)
        return self
