"""What `fit` takes."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field

from compartments.inputs.keys import POPULATION
from poolwise.commands.options import Progress, TableFile
from poolwise.commands.request import Flag, Request, numbered_pairs, pairs
from poolwise.errors import OneOf
from poolwise.scenario.document import ScenarioLike
from poolwise.scenario.schema import Seed, whole
from poolwise.tables.options import PoolOptions, WeekOptions, as_names
from testing_terms.ranges import Key


class FitRequest(Request, WeekOptions, PoolOptions):
    table: TableFile = Field(kw_only=False)
    scenario: Annotated[ScenarioLike | None, Key("Supplies what is not fitted.")] = Field(
        default=None, kw_only=False
    )
    population: Annotated[float | None, Key("The number of people.", POPULATION)] = None
    date: Annotated[str | None, Key("The column of dates.")] = None
    cases: Annotated[str | None, Key("The column of cases, or of screening positives.")] = None
    start: Annotated[Any, Key("The first date to use, like 2020-09-01.")] = None
    end: Annotated[Any, Key("The last date to use.")] = None
    cumulative: Annotated[
        bool | None, Key("Running totals, or new counts."), Flag("--cumulative/--new")
    ] = None
    week_ending: Annotated[bool, Key("A week's date is its last day.")] = False
    screened: Annotated[str | None, Key("The column of the people screened.")] = None
    protocol: Annotated[Any, Key("How they were screened.")] = None
    pool_size: Annotated[float | None, Key("In pools of this size.")] = None
    strategy: Annotated[str | None, Key("Or as in this strategy.")] = None
    free: Annotated[Sequence[str], Key("Also fit this key.", as_names)] = ()
    fixed: Annotated[
        Mapping[str, float] | None,
        Key("Do not fit this key."),
        Flag("--fix", "KEY=VALUE", numbered_pairs),
    ] = None
    priors: Annotated[
        Mapping[str, Any] | None, Key("A key's 90% range."), Flag("--prior", "KEY=LOW:HIGH", pairs)
    ] = None
    knot_days: Annotated[int, Key("Between changes of transmission.", whole(3, 365, 7))] = 7
    holdout: Annotated[int, Key("Last days to test a forecast on.", whole(0, 365, 14))] = 14
    method: Annotated[str, Key("Of the intervals.", OneOf("laplace", "nuts"))] = "laplace"
    draws: Annotated[int, Key("Draws to keep.", whole(10, 2000, 200))] = 200
    chains: Annotated[int, Key("Chains of NUTS.", whole(2, 16, 2))] = 2
    samples: Annotated[int, Key("Samples in each chain.", whole(20, 20_000, 500))] = 500
    seed: Seed = 0
    progress: Progress = True
