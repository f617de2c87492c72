"""What `sweep` takes."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Annotated, Any

from pydantic import Field

from compartments.inputs.keys import STEPS_PER_DAY
from poolwise.commands.options import TOLERATED, OnScenario
from poolwise.commands.request import Flag, pairs
from poolwise.errors import OneOf
from poolwise.scenario.schema import Seed, as_path, as_table, whole
from poolwise.tables.reading_options import TableOptions
from testing_terms.ranges import Key, Range

MAX_RUNS = 100_000_000
MAX_RESULT_BYTES = 2 * 10**9
RUNS = Range(1, MAX_RUNS, "That is the limit for a sweep; split a larger one.", whole=True)
_PRECISIONS = OneOf("float64", "float32")
_AXES = partial(as_table, "vary", example='{"disease.r0": [1.5, 2, 2.5]}')


def _names(value: Any) -> tuple[str, ...]:
    names = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(name, str) for name in names):
        raise ValueError("must be a name, or a list of names.")
    return tuple(dict.fromkeys(names))


def _names_or_switch(value: Any) -> bool | tuple[str, ...]:
    """True stands for the usual names."""
    if not isinstance(value, Iterable) and value in (False, True):
        return bool(value)
    return _names(value)


def _client(value: Any) -> Any:
    if not isinstance(value, str) and not hasattr(value, "nthreads"):
        raise ValueError("must be a distributed.Client, or an address like tcp://HOST:8786.")
    return value


class SweepRequest(OnScenario, TableOptions):
    python_only, kept = ("progress", "out", "date_order"), ("sweep.nc",)

    vary: Annotated[
        Mapping[str, Any] | None,
        Key("A key's values: LOW:HIGH:COUNT[:log], or A,B,C; with sobol, LOW:HIGH.", _AXES),
        Flag(metavar="KEY=VALUES", read=pairs),
    ] = Field(default=None, kw_only=False)
    sobol: Annotated[int | None, Key("Sample this many points.", RUNS)] = None
    draws: Annotated[Any, Key("Or a table with a column per key."), Flag(metavar="TABLE")] = None
    strategies: Annotated[Sequence[str], Key("Only these.", _names), Flag("--strategy")] = ()
    outcomes: Annotated[
        Sequence[str] | None, Key("Outcomes to keep.", _names_or_switch), Flag("--outcome")
    ] = None
    gradients: Annotated[
        bool | Sequence[str],
        Key("Outcomes to differentiate.", _names_or_switch),
        Flag("--gradient"),
    ] = False
    trajectories: Annotated[
        bool | Sequence[str],
        Key("Columns to keep for every day.", _names_or_switch),
        Flag("--trajectory"),
    ] = False
    steps_per_day: Annotated[int, Key("Of the solver, at first.", STEPS_PER_DAY)] = 1
    estimate_error: Annotated[bool, Key("Check every run at half the step.", bool)] = False
    tolerance: Annotated[float, Key("The relative error to allow.", TOLERATED)] = 0.01
    check: Annotated[int, Key("Runs to solve exactly.", whole(0, 10_000, 16))] = 16
    precision: Annotated[str, Key("Of the runs.", _PRECISIONS)] = "float64"
    seed: Seed = 0
    client: Annotated[
        Any, Key("A Dask scheduler's address, or client.", _client), Flag("--scheduler")
    ] = None
    out: Annotated[
        str | PathLike[str] | None,
        Key("Keep chunks here, and resume from them.", partial(as_path, "out")),
    ] = None
    restart: Annotated[bool, Key("Discard the sweep that is in the folder.", bool)] = False
