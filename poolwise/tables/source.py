"""Whatever a caller passes as a table, as a file's content or as a DataFrame."""

import os
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from poolwise.errors import InputError
from poolwise.tables.packing import unpacked
from poolwise.tables.reading_options import Upload
from poolwise.tables.text import read_bytes, read_open_file

MAX_BYTES = 500_000_000
_UNNAMED = "the table"


def load(source: Any) -> tuple[str, bytes | str | pd.DataFrame]:
    """The table's name for messages, and its content. That is text only if it came decoded."""
    name, content = _as_stored(source)
    return name, unpacked(content, name, MAX_BYTES) if isinstance(content, bytes) else content


def _as_stored(source: Any) -> tuple[str, bytes | str | pd.DataFrame]:
    if isinstance(source, Upload):
        return source.name, source.content
    if isinstance(source, str | bytes | os.PathLike):
        return str(source), read_bytes(source, MAX_BYTES)
    if not isinstance(source, pd.DataFrame | pd.Series) and callable(getattr(source, "read", None)):
        name = getattr(source, "name", None)
        name = name if isinstance(name, str) else _UNNAMED
        return name, read_open_file(source, name, MAX_BYTES)
    return _UNNAMED, _as_frame(source)


def _as_frame(source: Any) -> pd.DataFrame:
    """Only what names its columns is converted: the reader would have to guess at the rest."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series):
        return _with_named_dates(source.to_frame("" if source.name is None else source.name))
    is_records = isinstance(source, list | tuple) and all(
        isinstance(row, Mapping) for row in source
    )
    has_fields = isinstance(source, np.ndarray) and source.dtype.names is not None
    shown = " ".join(reprlib.repr(source).split())
    if not (isinstance(source, Mapping) or is_records or has_fields):
        raise InputError(
            f"table = {shown}: must be a file or have named columns. Give a path, a pandas "
            'DataFrame, or a dictionary of columns such as {"date": [...], "cases": [...]}.'
        )
    try:
        frame = pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
    except (ValueError, TypeError):
        raise InputError(
            f"table = {shown}: its columns must be lists of the same length. Give each column's "
            "name a value for every row."
        ) from None
    return _with_named_dates(frame)


def _with_named_dates(frame: pd.DataFrame) -> pd.DataFrame:
    """The reader takes an index for a column only if it has a name."""
    is_dated = frame.index.inferred_type in ("datetime64", "datetime", "date")
    return frame.rename_axis("date") if is_dated and frame.index.name is None else frame
