"""What `sensitivity` takes."""

from typing import Annotated, Self

from pydantic import Field

from poolwise.commands.options import OnScenario
from poolwise.errors import OneOf
from testing_terms.ranges import Key, checked


class SensitivityRequest(OnScenario):
    strategy: Annotated[str | None, Key("Only this strategy.")] = Field(default=None, kw_only=False)
    outcome: Annotated[
        str, Key("To print and plot, such as peak_infected or stages.NAME.entries.")
    ] = "infections"

    def prepared(self) -> Self:
        scenario = self.read(self.strategy)
        checked("outcome", self.outcome, OneOf(*scenario.outcome_names()))
        return self.model_copy(update={"scenario": scenario})
