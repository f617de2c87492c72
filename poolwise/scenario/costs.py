"""The `[costs]` table: what infections, isolation and testing cost, in any one unit."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from poolwise.report.formatting import number
from poolwise.scenario.schema import Section
from testing_terms.ranges import Key, Range

ISOLATION_DAYS_PER_INFECTION = 50.0
COST = Range(0, 1e12, "Give what one costs, in the same unit as the others.")
COSTED = {
    "infection": "infections",
    "isolation_day": "isolation_person_days",
    "test": "tests_used",
    "sample": "people_screened",
}
"""The outcome that each key prices."""


class Costs(Section):
    """The `[costs]` table."""

    infection: Annotated[float | None, Key("Of one infection.", COST)] = None
    isolation_day: Annotated[float | None, Key("Of one person's day in isolation.", COST)] = None
    test: Annotated[float, Key("Of one test.", COST)] = 0.0
    sample: Annotated[float, Key("Of taking one sample.", COST)] = 0.0

    @model_validator(mode="after")
    def _has_a_unit(self) -> Self:
        if self.infection is None and self.isolation_day is None and (self.test or self.sample):
            raise ValueError("prices tests or samples, but not infections. Add infection.")
        if not any(self.prices.values()):
            raise ValueError("has no cost above 0. Give one for infection.")
        return self

    @property
    def prices(self) -> dict[str, float]:
        """By key. If `infection` or `isolation_day` is left out, it follows from the other."""
        infection, day = self.infection, self.isolation_day
        if day is None:
            day = 1.0 if infection is None else infection / ISOLATION_DAYS_PER_INFECTION
        if infection is None:
            infection = day * ISOLATION_DAYS_PER_INFECTION
        return dict(zip(COSTED, (infection, day, self.test, self.sample), strict=True))

    def weights(self, draws: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The price of each outcome. `draws` may replace any, by a key such as `costs.test`."""
        drawn = {} if draws is None else draws
        return {COSTED[key]: drawn.get(f"costs.{key}", price) for key, price in self.prices.items()}

    def of(self, outcomes: Any, draws: Mapping[str, Any] | None = None) -> Any:
        """The total cost of `outcomes` by name, which need not hold those that are free."""
        return sum(
            price * outcomes[name]
            for name, price in self.weights(draws).items()
            if not isinstance(price, float) or price
        )

    def __str__(self) -> str:
        return self.describe(COSTED)

    def describe(self, keys: Iterable[str]) -> str:
        """The prices of these keys, in words."""
        return ", ".join(f"{key.replace('_', ' ')} {number(self.prices[key])}" for key in keys)

    @property
    def assumed(self) -> list[str]:
        """A note, where the weight of an infection against isolation was not given."""
        if self.infection is not None and self.isolation_day is not None:
            return []
        free = "" if self.test or self.sample else ", and tests and samples as free"
        return [
            f"An infection is weighed as {ISOLATION_DAYS_PER_INFECTION:g} days of isolation{free}. "
            "Give your own infection and isolation_day under [costs]."
        ]
