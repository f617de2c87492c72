"""What `decode` takes."""

import datetime
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from poolwise.bench.plates import PlateOptions
from poolwise.commands.options import PoolAssay
from poolwise.commands.request import Flag, Request
from poolwise.scenario.schema import Seed
from poolwise.tables.reading_options import PoolOptions, Source
from testing_terms.ranges import Key, Range

_PREVALENCE = Range(1e-9, 0.999, "Give a fraction, such as 0.01.")


def _date(value: Any) -> str:
    try:
        return datetime.date.fromisoformat(str(value)[:10]).isoformat()
    except ValueError:
        raise ValueError("must be a date, written like 2026-03-01.") from None


class DecodeRequest(Request, PlateOptions, PoolOptions):
    starts_jax = False
    python_only = ("size", "total_size")

    layout: Annotated[
        Source, Key("Which sample is in which pool: a file, or a DataFrame."), Flag("LAYOUT")
    ] = Field(kw_only=False)
    results: Annotated[
        Source, Key("Each pool's result, as prevalence reads them."), Flag("RESULTS")
    ] = Field(kw_only=False)
    prevalence: Annotated[
        float | None, Key("Among the samples; by default from the pools.", _PREVALENCE)
    ] = None
    assay: PoolAssay = Field(default=None, validate_default=True)
    date: Annotated[str | None, Key("When the samples were taken, for fit.", _date)] = None
    seed: Seed = 0

    @model_validator(mode="after")
    def _has_no_sizes(self) -> Self:
        if (self.size, self.total_size) != (None, None):
            raise ValueError("The layout gives the pools' sizes. Leave out size and total_size.")
        return self
