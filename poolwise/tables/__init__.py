"""The one reader for users' tables, however they were saved."""

from poolwise.tables.reader import TableOptions, read_table
from poolwise.tables.sheet import Sheet, Source

__all__ = ["Sheet", "Source", "TableOptions", "read_table"]
