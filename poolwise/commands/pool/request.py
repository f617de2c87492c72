"""What `pool` takes."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from poolwise.bench.plates import PlateOptions
from poolwise.commands.options import PoolAssay
from poolwise.commands.request import Flag, Request
from poolwise.errors import OneOf
from poolwise.scenario.lab_tables import OPTIONS, LabProtocol
from poolwise.scenario.schema import whole
from poolwise.tables.reading_options import RowOptions, Source, as_column_name
from testing_terms import protocols
from testing_terms.assay_keys import POOL_SIZE
from testing_terms.ranges import Key, keys_of

_OF_A_PROTOCOL = LabProtocol.declared()


class PoolRequest(Request, PlateOptions, RowOptions):
    starts_jax = False

    samples: Annotated[
        Source, Key("A list of samples: a CSV, TSV or xlsx file; or a DataFrame."), Flag("SAMPLES")
    ] = Field(kw_only=False)
    sheet: Annotated[Any, Key("A plan's sheet.json, to follow."), Flag(metavar="FILE")] = None
    level: Annotated[int | None, Key("The sheet's level in force today.", whole(1, 6, 1))] = None
    protocol: Annotated[str | None, Key("Or how to pool.", OneOf(*protocols.NAMES))] = None
    pool_size: Annotated[
        int | None, Key("The samples in a pool, or in a row.", whole(1, int(POOL_SIZE.high), 8))
    ] = None
    repeats: Annotated[int | None, _OF_A_PROTOCOL["repeats"]] = None
    confirmations: Annotated[int | None, _OF_A_PROTOCOL["confirmations"]] = None
    subpool_size: Annotated[int | None, _OF_A_PROTOCOL["subpool_size"]] = None
    retest: Annotated[str | None, _OF_A_PROTOCOL["retest"]] = None
    batch_size: Annotated[int | None, _OF_A_PROTOCOL["batch_size"]] = None
    sample: Annotated[str | None, Key("The column of ids.", as_column_name)] = None
    together: Annotated[
        str | None, Key("Keep those alike in this column in one pool.", as_column_name)
    ] = None
    risk: Annotated[
        str | None, Key("Cut pools by this column's chances of infection.", as_column_name)
    ] = None
    assay: PoolAssay = Field(default=None, validate_default=True)
    worksheet: Annotated[str | None, keys_of(RowOptions)["sheet"]] = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        stated = [
            key for key in ("protocol", "pool_size", *OPTIONS) if getattr(self, key) is not None
        ]
        if self.sheet is not None and (clashing := [key for key in stated if key != "retest"]):
            raise ValueError(f"{clashing[0]} comes from the sheet. Drop one of the two.")
        if self.sheet is None and self.level is not None:
            raise ValueError("level picks one of a sheet's levels. Add --sheet sheet.json.")
        if self.sheet is None and not (
            self.pool_size or self.risk or self.protocol == "individual"
        ):
            raise ValueError("Say how to pool: with --pool-size K, or a plan's --sheet sheet.json.")
        if self.together and self.risk:
            raise ValueError("together and risk each decide who shares a pool. Keep one.")
        return self
