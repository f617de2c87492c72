"""The options by which a user says how to read a table. Whatever is left out is guessed.

A command's request inherits the classes that it needs, so the `options` that the reader passes
around are the request itself. Nothing here imports pandas, so that `--help` stays quick.
"""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import IO, TYPE_CHECKING, Annotated, Any, TypeAlias

from poolwise.errors import OneOf
from testing_terms.assay_keys import CT
from testing_terms.ranges import Key, Range, switch

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = Any


@dataclass(frozen=True)
class Upload:
    """A file in memory. Its name is only a label for messages."""

    name: str
    content: bytes = field(repr=False)

    def __str__(self) -> str:
        return self.name


Source: TypeAlias = str | PathLike[str] | DataFrame | Upload | IO[Any]
"""Where a table comes from. `source.load` also takes what plainly converts to a DataFrame."""

Matches: TypeAlias = Mapping[str, Any] | Sequence[str] | None
"""Rows picked by their cells: values by column name, or texts like COL=VALUE."""

LAST_HEADER_ROW = 150
_ROW = Range(0, LAST_HEADER_ROW, "Give the row's number, or 0 if there is no header.", whole=True)


def _is_collection(value: Any) -> bool:
    is_scalar_array = getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not (isinstance(value, str | bytes) or is_scalar_array)


def _is_name(value: Any) -> bool:
    """Whole numbers count, as a DataFrame's columns and a workbook's sheets can be named so."""
    return isinstance(value, str | numbers.Integral) and not isinstance(value, bool)


def as_column_name(value: Any) -> str:
    """The rule for an option that names a single column."""
    if not _is_name(value):
        raise ValueError(
            "must be the name of one column, in quotes. The values themselves go in the table, "
            "which can be a DataFrame."
        )
    return str(value)


def as_column_or_number(value: Any) -> Any:
    """The rule for an option that names a column, or gives the same number for every row."""
    if isinstance(value, bool) or _is_collection(value):
        raise ValueError(
            "must be the name of one column, or one number for all rows. Values that differ go "
            "in the table, which can be a DataFrame."
        )
    return value


def _as_sheet_name(value: Any) -> str:
    if not _is_name(value):
        raise ValueError("must be the name of one sheet, in quotes.")
    return str(value)


def _as_encoding(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError('must be the name of an encoding, such as "cp1250".')
    return value


def as_names(value: Any) -> tuple[str, ...]:
    """The rule for an option that takes a name or several. Repeats are dropped."""
    names = list(value) if _is_collection(value) else [value]
    if not all(map(_is_name, names)):
        raise ValueError("must be a name in quotes, or a list of names.")
    return tuple(dict.fromkeys(map(str, names)))


def _as_cell_text(value: Any) -> str:
    """None, NaN and pandas's NA and NaT all stand for a blank cell."""
    if _is_collection(value):
        raise ValueError("must be a cell's value, or a flat list of such values.")
    is_blank = value is None or type(value).__name__ == "NAType" or value != value
    return "" if is_blank else str(value)


def as_values(value: Any) -> tuple[str, ...]:
    """The rule for an option that takes a cell's value or several, which become text."""
    return tuple(map(_as_cell_text, value if _is_collection(value) else [value]))


def as_matches(value: Any) -> dict[str, tuple[str, ...]]:
    """The rule for `Matches`: values by column, from a dictionary or texts like COL=VALUE."""
    if isinstance(value, Mapping):
        return {str(name): as_values(cells) for name, cells in value.items()}
    matches: dict[str, tuple[str, ...]] = {}
    for text in as_values(value):
        name, equals, cell = (part.strip() for part in text.partition("="))
        if not equals or not name:
            raise ValueError("must have the form COL=VALUE.")
        matches[name] = (*matches.get(name, ()), cell)
    return matches


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class TableOptions:
    """How a file is cut into cells, and how its numbers and dates are written."""

    encoding: Annotated[str | None, Key("The file's encoding, such as cp1250.", _as_encoding)] = (
        None
    )
    sheet: Annotated[str | None, Key("The workbook's sheet to read.", _as_sheet_name)] = None
    header_row: Annotated[int | None, Key("The row of column names; 0 if none.", _ROW)] = None
    quotes: Annotated[
        str | None, Key("What a quote that runs over rows is.", OneOf("stray", "meant"))
    ] = None
    ragged: Annotated[bool, Key("Ignore cells past the header's last.", switch)] = False
    decimal: Annotated[str | None, Key("The decimal mark.", OneOf(".", ","))] = None
    date_order: Annotated[str | None, Key("For ambiguous dates.", OneOf("dmy", "mdy", "ymd"))] = (
        None
    )


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class RowOptions(TableOptions):
    """Which rows are data, and how their labels are read."""

    where: Annotated[Matches, Key("Only the rows with COL=VALUE.", as_matches)] = None
    exclude: Annotated[Matches, Key("Leave out the rows with COL=VALUE.", as_matches)] = None
    keep: Annotated[Matches, Key("Rows with COL=VALUE are data as they stand.", as_matches)] = None
    fill_down: Annotated[Sequence[str], Key("Blanks here repeat the cell above.", as_names)] = ()
    exact_labels: Annotated[bool, Key("Take labels just as they are written.", switch)] = False
    ignore: Annotated[Sequence[str], Key("This column has no bearing.", as_names)] = ()


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class ResultOptions(RowOptions):
    """What the values in a column of test results mean."""

    positive: Annotated[Sequence[str], Key("A result that means positive.", as_values)] = ()
    negative: Annotated[Sequence[str], Key("One that means negative.", as_values)] = ()
    missing: Annotated[Sequence[str], Key("One that means no usable result.", as_values)] = ()


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class PoolOptions(ResultOptions):
    """The roles of the columns in a table of pools."""

    size: Annotated[
        str | int | None, Key("The column of pool sizes, a number, or 'rows'.", as_column_or_number)
    ] = None
    result: Annotated[str | None, Key("The column of each pool's result.", as_column_name)] = None
    count: Annotated[
        str | int | None, Key("The column of the pools in each row, or 1.", as_column_or_number)
    ] = None
    total_size: Annotated[
        str | None, Key("The column of all the samples in a row's pools.", as_column_name)
    ] = None
    pool: Annotated[Sequence[str], Key("The column that names each row's pool.", as_names)] = ()
    replicates: Annotated[
        str | None, Key("Which wells make a pool positive.", OneOf("any", "all", "agree"))
    ] = None
    ct_cutoff: Annotated[float | None, Key("The highest Ct that is positive.", CT)] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class WeekOptions:
    """The system of numbered weeks: ISO's, or the CDC's MMWR weeks."""

    weeks: Annotated[str | None, Key("From Monday, or Sunday.", OneOf("iso", "mmwr"))] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class SeriesOptions(WeekOptions, RowOptions):
    """The roles of the columns in a table of counts over time."""

    date: Annotated[
        str | None, Key("The column of dates, or of day or week numbers.", as_column_name)
    ] = None
    cases: Annotated[
        str | None, Key("The column of cases or positives; A+B adds two.", as_column_name)
    ] = None
    screened: Annotated[str | None, Key("The column of the people screened.", as_column_name)] = (
        None
    )
    line_list: Annotated[bool, Key("A row is a case, and a day without one has none.", switch)] = (
        False
    )
    sum: Annotated[Sequence[str], Key("Add up the counts over this column.", as_names)] = ()
    week_ending: Annotated[bool, Key("A week's date is its last day.", switch)] = False
