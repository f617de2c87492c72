"""What `fit` takes."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Annotated, Any

from pydantic import Field

from compartments.inputs.keys import POPULATION
from poolwise.commands.options import Progress, TableFile
from poolwise.commands.request import Flag, Request, numbered_pairs, pairs
from poolwise.errors import OneOf
from poolwise.scenario.document import ScenarioLike
from poolwise.scenario.schema import Seed, as_table, whole
from poolwise.scenario.strategy_table import Strategy
from poolwise.tables.reading_options import PoolOptions, SeriesOptions, as_column_name, as_names
from testing_terms.ranges import ByName, Key, Range, switch

_GAPS = OneOf("auto", "fold", "zero", "missing")
_DELAY = Range(0, 30, "Give days, such as 4.")
_OF_A_STRATEGY = Strategy.declared()
_FIXED = partial(as_table, "fixed")
_PRIORS = partial(as_table, "priors", example='{"disease.r0": (1, 3)}')


def _label(value: Any) -> str:
    """Whole numbers count, as forecast hubs name locations by their codes."""
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise ValueError("must be a single name, in quotes.")
    return str(value)


class FitRequest(Request, SeriesOptions, PoolOptions):
    table: TableFile = Field(kw_only=False)
    scenario: Annotated[ScenarioLike | None, Key("Supplies what is not fitted.")] = Field(
        default=None, kw_only=False
    )
    population: Annotated[float | None, Key("The number of people.", POPULATION)] = None
    start: Annotated[Any, Key("The first date to use, like 2020-09-01.")] = None
    end: Annotated[Any, Key("The last date to use.")] = None
    cumulative: Annotated[
        bool | None, Key("Running totals, or new counts.", switch), Flag("--cumulative/--new")
    ] = None
    gaps: Annotated[str, Key("What days without a report are.", _GAPS)] = "auto"
    backlogs: Annotated[
        bool, Key("Look for backlogs.", switch), Flag("--backlogs/--no-backlogs")
    ] = True
    incomplete_days: Annotated[
        int | None, Key("Last days to leave out; looked for if not given.", whole(0, 60, 4))
    ] = None
    report_delay: Annotated[float, Key("Mean days from onset to report.", _DELAY)] = 0.0
    report_delay_sd: Annotated[float | None, Key("Its spread; half the mean.", _DELAY)] = None
    forecast_days: Annotated[int, Key("Days to forecast.", whole(0, 90, 14))] = 14
    location: Annotated[
        str | None, Key("For the forecast's file; by default --where's.", _label)
    ] = None
    by: Annotated[
        str | None, Key("Fit the cases of each group in this column.", as_column_name)
    ] = None
    entries: Annotated[
        Mapping[str, str] | None,
        Key("Also fit a stage's entries, such as deaths.", ByName(as_column_name, or_single=False)),
        Flag("--entries", "STAGE=COL", pairs),
    ] = None
    delays: Annotated[
        Mapping[str, float] | None,
        Key("A group's or a stage's own report delay.", ByName(_DELAY, or_single=False)),
        Flag("--delay", "NAME=DAYS", numbered_pairs),
    ] = None
    protocol: Annotated[Any, Key("How they were screened.", _OF_A_STRATEGY["protocol"].rule)] = None
    pool_size: Annotated[
        float | None, Key("In pools of this size.", _OF_A_STRATEGY["pool_size"].rule)
    ] = None
    strategy: Annotated[str | None, Key("Or as in this strategy.", _label)] = None
    free: Annotated[Sequence[str], Key("Also fit this key.", as_names)] = ()
    fixed: Annotated[
        Mapping[str, float] | None,
        Key("Do not fit this key.", _FIXED),
        Flag("--fix", "KEY=VALUE", numbered_pairs),
    ] = None
    priors: Annotated[
        Mapping[str, Any] | None,
        Key("A key's 90% range.", _PRIORS),
        Flag("--prior", "KEY=LOW:HIGH", pairs),
    ] = None
    knot_days: Annotated[int, Key("Between changes of transmission.", whole(3, 365, 7))] = 7
    holdout: Annotated[int, Key("Last days to test a forecast on.", whole(0, 365, 14))] = 14
    method: Annotated[str, Key("Of the intervals.", OneOf("laplace", "nuts"))] = "laplace"
    draws: Annotated[int, Key("Draws to keep.", whole(10, 2000, 200))] = 200
    chains: Annotated[int, Key("Chains of NUTS.", whole(2, 16, 2))] = 2
    samples: Annotated[int, Key("Samples in each chain.", whole(20, 20_000, 500))] = 500
    seed: Seed = 0
    progress: Progress = True
