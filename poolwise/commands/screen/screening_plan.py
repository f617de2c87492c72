"""The file that `screen` reads."""

from os import PathLike
from typing import Annotated, Any, Self

from pydantic import model_validator

from compartments.inputs.keys import CYCLE_DAYS, CommunityKeys
from poolwise.examples import example_path
from poolwise.report.writing import FORMAT_VERSION
from poolwise.scenario.lab_tables import Assay, LargestPool
from poolwise.scenario.schema import Document, Seed, Version, as_path, whole
from poolwise.tables.text import read_toml
from testing_terms.ranges import SHARE, Key, ListOf

_MOST_PERSON_DAYS = 1e11
_MOST_SIMULATED_DAYS = 2e6
_UP_TO_A_WEEK = 1, 2, 3, 4, 5, 6, 7


class ScreeningPlan(CommunityKeys, Document):
    """A community that is screened in cycles. The defaults are Lin et al.'s nominal case.

    Args:
        format_version: Of the file's format.
        days: The horizon.
        population_size: The people in the community.
        initial_prevalence: The share of them who are infected on day 0.
        daily_transmission: The infections a day that a case causes until it is isolated.
        outside_infection_rate: A healthy person's daily chance of infection from outside.
        tests_per_day: The capacity.
        max_pool_size: The largest pool to choose.
        max_false_positives_per_person: The limit on false positives, per person screened.
        cycle_days: The cycle lengths to try: the days in which everyone is screened once.
        replications: The random runs of each cycle length.
        seed: The random seed.
        assay: The test's accuracy: its keys, or what `assay()` returns.
    """

    format_version: Version = FORMAT_VERSION
    max_pool_size: LargestPool = 100
    max_false_positives_per_person: Annotated[float, Key("Of everyone.", SHARE)] = 1.0
    cycle_days: Annotated[Any, Key("Lengths to try.", ListOf(CYCLE_DAYS, 60))] = _UP_TO_A_WEEK
    replications: Annotated[int, Key("Runs of each length.", whole(2, 10_000, 100))] = 100
    seed: Seed = 0
    assay: Assay = Assay(dilution=True, specificity=0.99)

    @model_validator(mode="after")
    def _affordable(self) -> Self:
        if max(self.cycle_days) > self.days:
            raise ValueError(
                f"cycle_days has {max(self.cycle_days)}, more than days = {self.days}. "
                "List shorter cycles or raise days."
            )
        simulated = self.days * self.replications * (len(self.cycle_days) + 1)
        most = min(_MOST_SIMULATED_DAYS, _MOST_PERSON_DAYS / self.population_size)
        if simulated > most:
            raise ValueError(
                f"days, replications and cycle_days make {simulated:,} simulated days, and the "
                f"limit for this population is {most:,.0f}. Lower one of them."
            )
        return self


def load_screening_plan(path: str | PathLike[str] | None = None) -> ScreeningPlan:
    """Read a screening file.

    Args:
        path: A TOML file with the keys of a `ScreeningPlan`; if left out, the nominal example.
    """
    file = example_path("screen-nominal") if path is None else as_path("path", path)
    return read_toml(file, ScreeningPlan)
