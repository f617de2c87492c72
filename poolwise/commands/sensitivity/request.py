"""What `sensitivity` takes."""

from typing import Annotated, Self

from pydantic import Field

from compartments.outcomes import OUTCOMES
from poolwise.commands.options import OnScenario
from poolwise.errors import OneOf
from testing_terms.ranges import Key


class SensitivityRequest(OnScenario):
    strategy: Annotated[str | None, Key("Only this strategy.")] = Field(default=None, kw_only=False)
    outcome: Annotated[str, Key("To print and plot.", OneOf(*OUTCOMES))] = "infections"

    def prepared(self) -> Self:
        return self.model_copy(update={"scenario": self.read(self.strategy)})
