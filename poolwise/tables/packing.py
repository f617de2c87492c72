"""A file's bytes, told by how they start: a packed table is unpacked, and what is none is named."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from poolwise.errors import InputError
from poolwise.tables.reading import first_few
from poolwise.tables.text import read_pieces, too_large

_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_COPY_THE_TABLE = "Ask for the table as a CSV file or a workbook, or type it into one."
_EXPORT = "Export the table from it as CSV."
_UNPACK = "Unpack it, and give the table inside."
_NO_TABLES = {
    rb"\s*%PDF-": ("a PDF document", _COPY_THE_TABLE),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("a picture", _COPY_THE_TABLE),
    rb"RIFF....WEBP|BM....\0{4}|....ftyp(hei|mif|avi)": ("a picture", _COPY_THE_TABLE),
    rb"PAR1\x15|ARROW1\0": ("a Parquet or Arrow file", _EXPORT),
    rb"\$FL[23]@": ("an SPSS file", _EXPORT),
    rb"<stata_dta>": ("a Stata file", _EXPORT),
    rb"(RDX\d\n)?X\n\0\0\0": ("an R data file", _EXPORT),
    rb"SQLite format 3": ("a database", _EXPORT),
    rb"\x89HDF\r\n": ("an HDF5 or NetCDF file", _EXPORT),
    rb"Rar!\x1a|7z\xbc\xaf|.{257}ustar": ("a RAR, 7z or tar archive", _UNPACK),
}
_OF_A_WORKBOOK = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
_TABLE_NAME = re.compile(r"\.(csv|tsv|xls[xmb]?|ods)$", re.IGNORECASE)
_XML_BYTES_PER_BYTE = 4
"""A workbook spells out each cell, so it may unpack to this many times a text file's limit."""


def _from_zip(data: bytes, source: str, most: int) -> bytes | None:
    """The archive's one table; None if it is a workbook itself."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [
        name
        for name in archive.namelist()
        if not (name.endswith("/") or re.search(r"(^|/)(\.|__MACOSX)", name))
    ]
    if set(names) & set(_OF_A_WORKBOOK):
        if sum(member.file_size for member in archive.infolist()) > _XML_BYTES_PER_BYTE * most:
            raise too_large(f"{source}, unpacked", _XML_BYTES_PER_BYTE * most)
        return None
    if {"word/document.xml", "ppt/presentation.xml"} & set(names):
        raise InputError(f"{source}: is a Word or PowerPoint file, not a table. {_COPY_THE_TABLE}")
    tables = list(filter(_TABLE_NAME.search, names)) or names
    if len(tables) != 1:
        listed = f"several files: {first_few(tables, most=6)}" if tables else "no file"
        raise InputError(f"{source}: the archive holds {listed}. Unpack it, and give one table.")
    with archive.open(tables[0]) as member:
        return read_pieces(member, f"{source}, unpacked", most)


def _one_layer_off(data: bytes, source: str, most: int) -> bytes | None:
    try:
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return _from_zip(data, source, most)
        for start, opened in _STREAMS.items():
            if data.startswith(start):
                return read_pieces(opened(io.BytesIO(data)), f"{source}, unpacked", most)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, lzma.LZMAError, zlib.error):
        raise InputError(
            f"{source}: not a readable workbook or archive: it is cut short, damaged or locked "
            "with a password. Copy it again, or save the table as CSV."
        ) from None
    return None


def unpacked(data: bytes, source: str, most: int) -> bytes:
    """The bytes of the table itself, of which there may be `most`. `source` is for messages."""
    for _ in range(2):  # such as a workbook in a zip archive
        if (inner := _one_layer_off(data, source, most)) is None:
            break
        data = inner
    for start, (what, remedy) in _NO_TABLES.items():
        if re.match(start, data[:300], re.DOTALL):
            raise InputError(f"{source}: is {what}, not a table. {remedy}")
    return data
