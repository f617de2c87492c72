"""What `prevalence` takes."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from poolwise.commands.options import Level, PoolAssay, TableFile
from poolwise.commands.request import Request
from poolwise.errors import OneOf
from poolwise.scenario.lab_tables import LargestPool
from poolwise.tables.reading_options import (
    PoolOptions,
    WeekOptions,
    as_column_name,
    as_column_or_number,
    as_names,
)
from testing_terms.ranges import Key, Range

ESTIMATORS = "mle", "firth", "mir"
_INTERVALS = OneOf("corrected", "skew-score", "score", "lrt", "exact", "wald", "mir")
_LINKS = OneOf("logit", "cloglog")
_PER = Range(1, 1e9, "Try 1000.", whole=True)


class PrevalenceRequest(Request, WeekOptions, PoolOptions):
    starts_jax = False

    table: TableFile = Field(kw_only=False)
    by: Annotated[
        Sequence[str], Key("Group by this column, or by week, month or year.", as_names)
    ] = ()
    date: Annotated[
        str | None, Key("The dates to group by; by week unless --by says.", as_column_name)
    ] = None
    per: Annotated[int | None, Key("Also give rates per this many, such as 1000.", _PER)] = None
    vector_index: Annotated[
        str | None, Key("The column of species, for the vector index.", as_column_name)
    ] = None
    trap_nights: Annotated[
        str | float | None, Key("Their column, or each group's number.", as_column_or_number)
    ] = None
    caught: Annotated[
        str | None, Key("The column of all caught, if some went untested.", as_column_name)
    ] = None
    cluster: Annotated[
        str | None, Key("The column of sites, herds or schools that may differ.", as_column_name)
    ] = None
    regress: Annotated[
        Sequence[str], Key("Give odds ratios, or a trend, for this column.", as_names)
    ] = ()
    categorical: Annotated[
        Sequence[str], Key("This covariate's numbers only name categories.", as_names)
    ] = ()
    link: Annotated[str | None, Key("The regression's; by default logit.", _LINKS)] = None
    difference: Annotated[
        str | None, Key("Compare the two values of this column.", as_column_name)
    ] = None
    estimator: Annotated[
        str | None,
        Key("By default mle; firth for a vector index or a difference.", OneOf(*ESTIMATORS)),
    ] = None
    interval: Annotated[str, Key("Around it.", _INTERVALS)] = "corrected"
    level: Level = 0.95
    assay: PoolAssay = Field(default=None, validate_default=True)
    max_pool_size: LargestPool = 32

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.vector_index is None and (self.trap_nights, self.caught) != (None, None):
            raise ValueError(
                "trap_nights and caught serve the vector index. Add --vector-index COL."
            )
        if not self.regress and (self.link or self.categorical):
            raise ValueError("link and categorical serve a regression. Add --regress COL.")
        if self.cluster and (self.estimator not in (None, "mle") or self.interval != "corrected"):
            raise ValueError(
                "cluster has its own estimate and interval. Leave out estimator and interval."
            )
        return self
