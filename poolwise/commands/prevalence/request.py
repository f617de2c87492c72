"""What `prevalence` takes."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from poolwise.commands.options import PoolAssay, TableFile
from poolwise.commands.request import Request
from poolwise.errors import OneOf
from poolwise.scenario.lab import LargestPool
from poolwise.tables.options import PoolColumns, TableOptions, as_names
from testing_terms.ranges import Key, Range

ESTIMATORS = "mle", "firth", "mir"
_INTERVALS = OneOf("corrected", "skew-score", "score", "lrt", "exact", "wald", "mir")
_LEVEL = Range(0.5, 0.9999, "Give a fraction, such as 0.95.")


class PrevalenceRequest(Request, PoolColumns, TableOptions):
    starts_jax = False

    table: TableFile = Field(kw_only=False)
    by: Annotated[Sequence[str], Key("Group by this column, or by week.", as_names)] = ()
    date: Annotated[str | None, Key("Group by the weeks of this column.")] = None
    estimator: Annotated[str, Key("Of prevalence.", OneOf(*ESTIMATORS))] = "mle"
    interval: Annotated[str, Key("Around it.", _INTERVALS)] = "corrected"
    level: Annotated[float, Key("Of the interval.", _LEVEL)] = 0.95
    assay: PoolAssay = Field(default=None, validate_default=True)
    max_pool_size: LargestPool = 32
