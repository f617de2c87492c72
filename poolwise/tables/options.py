"""What a user can say about a table. Requests inherit these keys; what is left out is guessed."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from poolwise.errors import OneOf
from testing_terms.keys import CT
from testing_terms.ranges import Key

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = Any

Source: TypeAlias = str | PathLike[str] | DataFrame


def as_names(given: Any) -> tuple[str, ...]:
    """One name, or several."""
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class TableOptions:
    encoding: Annotated[str | None, Key("The file's encoding, such as cp1250.")] = None
    sheet: Annotated[str | None, Key("The workbook's sheet to read.")] = None
    decimal: Annotated[str | None, Key("The decimal mark.", OneOf(".", ","))] = None
    date_order: Annotated[str | None, Key("For ambiguous dates.", OneOf("dmy", "mdy", "ymd"))] = (
        None
    )


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class PoolColumns:
    size: Annotated[str | int | None, Key("The column of pool sizes, or one number.")] = None
    result: Annotated[str | None, Key("The column of each pool's result.")] = None
    count: Annotated[str | None, Key("The column of the pools in each row.")] = None
    pool: Annotated[Sequence[str], Key("The column of a specimen's pool.", as_names)] = ()
    ct_cutoff: Annotated[float | None, Key("The highest Ct that is positive.", CT)] = None
