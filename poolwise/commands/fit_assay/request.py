"""What `fit-assay` takes."""

from typing import Annotated

from pydantic import Field

from poolwise.commands.options import TableFile
from poolwise.commands.request import Request
from poolwise.scenario.schema import whole
from poolwise.tables.reading_options import ResultOptions, as_column_name
from testing_terms.ranges import Key


class FitAssayRequest(Request, ResultOptions):
    starts_jax, python_only = False, ("date_order",)

    table: TableFile = Field(kw_only=False)
    ct: Annotated[str | None, Key("The column of Ct values.", as_column_name)] = None
    components: Annotated[int | None, Key("If left out, BIC picks 1 to 4.", whole(1, 8, 3))] = None
