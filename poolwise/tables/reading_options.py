"""What a user can say about a table. Requests inherit these keys; what is left out is guessed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from poolwise.errors import OneOf
from testing_terms.assay_keys import CT
from testing_terms.ranges import Key, Range, switch

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = Any


@dataclass(frozen=True)
class Upload:
    """A file in memory. Its name is only a label."""

    name: str
    content: bytes = field(repr=False)

    def __str__(self) -> str:
        return self.name


Source: TypeAlias = str | PathLike[str] | DataFrame | Upload
Matches: TypeAlias = Mapping[str, Any] | Sequence[str] | None

LAST_HEADER_ROW = 150
_ROW = Range(0, LAST_HEADER_ROW, "Give the row's number, or 0 if there is no header.", whole=True)


def as_names(given: Any) -> tuple[str, ...]:
    """One name, or several."""
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))


def as_values(given: Any) -> tuple[str, ...]:
    """One cell's value, or several, as text."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple("" if v is None or v != v else str(v) for v in (given if several else [given]))


def as_matches(given: Any) -> dict[str, tuple[str, ...]]:
    """Values by column, from a dictionary or from texts like COL=VALUE."""
    if isinstance(given, Mapping):
        return {str(name): as_values(values) for name, values in given.items()}
    matches: dict[str, tuple[str, ...]] = {}
    for text in as_values(given):
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not name:
            raise ValueError("must have the form COL=VALUE.")
        matches[name] = (*matches.get(name, ()), value)
    return matches


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class TableOptions:
    encoding: Annotated[str | None, Key("The file's encoding, such as cp1250.")] = None
    sheet: Annotated[str | None, Key("The workbook's sheet to read.")] = None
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
    where: Annotated[Matches, Key("Only the rows with COL=VALUE.", as_matches)] = None
    exclude: Annotated[Matches, Key("Leave out the rows with COL=VALUE.", as_matches)] = None
    keep: Annotated[Matches, Key("Rows with COL=VALUE are data as they stand.", as_matches)] = None
    fill_down: Annotated[Sequence[str], Key("Blanks here repeat the cell above.", as_names)] = ()
    exact_labels: Annotated[bool, Key("Take labels just as they are written.", switch)] = False


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class ResultOptions(RowOptions):
    positive: Annotated[Sequence[str], Key("A result that means positive.", as_values)] = ()
    negative: Annotated[Sequence[str], Key("One that means negative.", as_values)] = ()
    missing: Annotated[Sequence[str], Key("One that means no usable result.", as_values)] = ()


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class PoolOptions(ResultOptions):
    size: Annotated[str | int | None, Key("The column of pool sizes, a number, or 'rows'.")] = None
    result: Annotated[str | None, Key("The column of each pool's result.")] = None
    count: Annotated[str | int | None, Key("The column of the pools in each row, or 1.")] = None
    total_size: Annotated[str | None, Key("The column of all the samples in a row's pools.")] = None
    pool: Annotated[Sequence[str], Key("The column that names each row's pool.", as_names)] = ()
    replicates: Annotated[
        str | None, Key("Which wells make a pool positive.", OneOf("any", "all", "agree"))
    ] = None
    ct_cutoff: Annotated[float | None, Key("The highest Ct that is positive.", CT)] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class WeekOptions:
    weeks: Annotated[str | None, Key("From Monday, or Sunday.", OneOf("iso", "mmwr"))] = None


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class SeriesOptions(WeekOptions, RowOptions):
    date: Annotated[str | None, Key("The column of dates, or of day or week numbers.")] = None
    cases: Annotated[str | None, Key("The column of cases, or of screening positives.")] = None
    screened: Annotated[str | None, Key("The column of the people screened.")] = None
    line_list: Annotated[bool, Key("A row is a case, and a day without one has none.", switch)] = (
        False
    )
    sum: Annotated[Sequence[str], Key("Add up the counts over this column.", as_names)] = ()
    week_ending: Annotated[bool, Key("A week's date is its last day.", switch)] = False
