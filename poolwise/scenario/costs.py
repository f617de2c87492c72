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

RAPID = "rapid"
"""The name of the assay that needs no lab, and that has a price of its own."""


def _is_charged(price: Any) -> bool:
    return bool(price.any() if hasattr(price, "any") else price)


def are_rapid(strategies: Iterable[Any]) -> Any:
    """For `Costs.of`: an array with an entry for each of these strategies."""
    import numpy as np

    return np.array([strategy.assay == RAPID for strategy in strategies])


class Costs(Section):
    """The `[costs]` table."""

    infection: Annotated[float | None, Key("Of one infection.", COST)] = None
    isolation_day: Annotated[float | None, Key("Of one person's day in isolation.", COST)] = None
    test: Annotated[float, Key("Of one test.", COST)] = 0.0
    sample: Annotated[float, Key("Of taking one sample.", COST)] = 0.0
    rapid_test: Annotated[
        float | None, Key("Of one test with the assay named rapid, swab included.", COST)
    ] = None

    @model_validator(mode="after")
    def _has_a_unit(self) -> Self:
        if self.infection is None and self.isolation_day is None and self._prices_testing:
            raise ValueError("prices tests or samples, but not infections. Add infection.")
        if not any(self.prices.values()):
            raise ValueError("has no cost above 0. Give one for infection.")
        return self

    @property
    def _prices_testing(self) -> bool:
        return bool(self.test or self.sample or self.rapid_test)

    @property
    def prices(self) -> dict[str, float]:
        """By key. If `infection` or `isolation_day` is left out, it follows from the other."""
        infection, day = self.infection, self.isolation_day
        if day is None:
            day = 1.0 if infection is None else infection / ISOLATION_DAYS_PER_INFECTION
        if infection is None:
            infection = day * ISOLATION_DAYS_PER_INFECTION
        prices = dict(zip(COSTED, (infection, day, self.test, self.sample), strict=True))
        return prices if self.rapid_test is None else prices | {"rapid_test": self.rapid_test}

    def weights(
        self, draws: Mapping[str, Any] | None = None, is_rapid: Any = False
    ) -> dict[str, Any]:
        """The price of each outcome.

        Args:
            draws: May replace any price, by a key such as `costs.test`.
            is_rapid: Whether the tests are rapid ones; or an array that says so for each strategy.
        """
        drawn = {} if draws is None else draws
        prices = {key: drawn.get(f"costs.{key}", price) for key, price in self.prices.items()}
        if (rapid_test := prices.pop("rapid_test", None)) is not None:
            for key, price in {"test": rapid_test, "sample": 0.0}.items():
                prices[key] = is_rapid * price + (1 - is_rapid) * prices[key]
        return {COSTED[key]: price for key, price in prices.items()}

    def of(
        self, outcomes: Any, draws: Mapping[str, Any] | None = None, is_rapid: Any = False
    ) -> Any:
        """The total cost of `outcomes` by name, which need not hold those that are free."""
        return sum(
            price * outcomes[name]
            for name, price in self.weights(draws, is_rapid).items()
            if name in outcomes or _is_charged(price)
        )

    def __str__(self) -> str:
        return self.describe(self.prices)

    def describe(self, keys: Iterable[str]) -> str:
        """The prices of these keys, in words."""
        return ", ".join(f"{key.replace('_', ' ')} {number(self.prices[key])}" for key in keys)

    @property
    def assumed(self) -> list[str]:
        """A note, where the weight of an infection against isolation was not given."""
        if self.infection is not None and self.isolation_day is not None:
            return []
        free = "" if self._prices_testing else ", and tests and samples as free"
        return [
            f"An infection is weighed as {ISOLATION_DAYS_PER_INFECTION:g} days of isolation{free}. "
            "Give your own infection and isolation_day under [costs]."
        ]
