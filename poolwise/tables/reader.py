"""From a CSV, TSV, workbook or DataFrame to a `Sheet`."""

import csv
import dataclasses
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from poolwise.errors import InputError, suggestion
from poolwise.tables import delimited
from poolwise.tables.column import Column, plain_name, tidy
from poolwise.tables.header import Header, Rows, header_of
from poolwise.tables.questions import AmbiguousTable, Choice, Question
from poolwise.tables.quotes import without_stray_quotes
from poolwise.tables.reading import some
from poolwise.tables.reading_options import RowOptions, Source, TableOptions, Upload
from poolwise.tables.rows import without_clutter
from poolwise.tables.sheet import Sheet
from poolwise.tables.text import decode, read_bytes
from poolwise.tables.words import kind_of
from poolwise.tables.workbook import as_text, is_workbook, pages_of

MAX_BYTES = 500_000_000
_OF_THE_FILE = ("encoding", "sheet", "header_row", "quotes", "ragged")


def _letters(index: int) -> str:
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


class TableReader:
    """Reads one source under any options, and parses it once for those that differ in nothing.

    `expected` names tell the header from a title; `needed` ones, the right sheet from others.
    """

    def __init__(
        self, source: Source, expected: Iterable[Any] = (), needed: Iterable[Any] = ()
    ) -> None:
        self.needed = {plain_name(name) for name in needed if name} - {""}
        self.hints = self.needed | {plain_name(name) for name in expected if name} - {""}
        is_frame = isinstance(source, pd.DataFrame)
        self.source = "the table" if is_frame else str(source)
        self.content: Any = source.content if isinstance(source, Upload) else source
        if not is_frame and not isinstance(source, Upload):
            self.content = read_bytes(source, MAX_BYTES)
        self._parsed: dict[tuple[Any, ...], Sheet] = {}

    def __call__(self, said: TableOptions) -> Sheet:
        key = tuple(getattr(said, name) for name in _OF_THE_FILE)
        if key not in self._parsed:
            if isinstance(self.content, pd.DataFrame):
                sheet = self._frame(said)
            else:
                sheet = (self._workbook if is_workbook(self.content) else self._text)(said)
            self._parsed[key] = without_clutter(sheet)
        sheet = self._parsed[key]
        return dataclasses.replace(sheet, said=said, notes=list(sheet.notes))

    def _ask(self, text: str, *choices: Choice) -> AmbiguousTable:
        return AmbiguousTable(Question(f"{self.source}: {text}", choices))

    def _idle(self, said: TableOptions, *names: str) -> list[str]:
        return [
            f"--{name.replace('_', '-')} has no effect on this kind of table."
            for name in names
            if getattr(said, name) is not None
        ]

    def _page(self, pages: Mapping[str, Rows], wanted: str | None) -> str:
        if wanted is not None:
            if wanted not in pages:
                raise InputError(f"{self.source}: no sheet {wanted!r}. {suggestion(wanted, pages)}")
            return wanted
        if not pages:
            raise InputError(f"{self.source}: the file is empty. Export it again.")
        ranks = {}
        for name, rows in pages.items():
            header = header_of(rows, self.hints)
            keys = set(map(plain_name, header.titles))
            calls = sum("call" in map(kind_of, row) for row in rows[header.end :])
            has_results = bool(self.needed) and (bool(keys & self.needed) or calls > 4)
            ranks[name] = has_results, has_results or bool(keys & self.hints)
        likely = [name for name in pages if ranks[name] == max(ranks.values())]
        if likely[1:]:
            choices = (Choice({"sheet": name}) for name in likely)
            raise self._ask(f"has the sheets {', '.join(likely)}.", *choices)
        return likely[0]

    def _header(self, rows: Rows, said: TableOptions, skipped: int = 0) -> Header:
        stated = said.header_row and said.header_row - skipped
        if stated is not None and said.header_row and not 0 < stated <= len(rows):
            raise InputError(f"{self.source}: row {said.header_row} is empty. Check --header-row.")
        header = header_of(rows, self.hints, stated)
        if header.doubtful:
            row = skipped + header.end + 1
            raise self._ask(
                f"row {row} could be a header or a result.",
                Choice({"header_row": 0}, "if there is no header"),
                Choice({"header_row": row}),
            )
        return header

    def _frame(self, said: TableOptions) -> Sheet:
        frame, columns = self.content.reset_index(drop=not any(self.content.index.names)), []
        for index in range(frame.shape[1]):
            codes, values = pd.factorize(frame.iloc[:, index])
            texts = np.array([*(tidy(as_text(value)) for value in values), ""], object)
            columns.append(Column("", "", codes, texts).recoded(list(texts)))
        header = Header([tidy(as_text(name)) for name in frame.columns], 0, 0)
        notes = self._idle(said, "encoding", "sheet", "header_row", "quotes")
        return self._sheet(header, columns, said, usual_decimal=".", notes=notes)

    def _workbook(self, said: TableOptions) -> Sheet:
        pages = pages_of(self.content, self.source)
        starts = {name: page.texts(delimited.SAMPLE) for name, page in pages.items()}
        name = self._page(starts, said.sheet)
        header, cells = self._header(starts[name], said), np.array(pages[name].texts(), object)
        merged = np.zeros(cells.shape, bool)
        for column, first, last in pages[name].merged:
            if header.end <= first < len(cells) and column < cells.shape[1]:
                cells[first : last + 1, column] = cells[first, column]
                merged[first + 1 : last + 1, column] = True
        columns = [
            Column.of(own, spans if spans.any() else None)
            for own, spans in zip(cells[header.end :].T, merged[header.end :].T, strict=True)
        ]
        page, notes = name if len(pages) > 1 else None, self._idle(said, "encoding", "quotes")
        return self._sheet(header, columns, said, page=page, notes=notes)

    def _text(self, said: TableOptions) -> Sheet:
        text, note = decode(self.content, self.source, said.encoding)
        if not text.strip():
            raise InputError(f"{self.source}: the file is empty. Export it again.")
        try:
            return self._delimited(text, said, [note] if note else [])
        except (csv.Error, pd.errors.ParserError) as error:
            raise InputError(
                f"{self.source}: not a readable table ({str(error).strip()}). Check its quotes, or "
                "add --ragged if some rows run past the header."
            ) from None

    def _delimited(self, text: str, said: TableOptions, notes: list[str]) -> Sheet:
        page = None
        if sections := delimited.sections_of(text):
            starts = {name: own.lstrip("\n") for name, own in sections.items() if own.strip()}
            rows_of = {
                name: delimited.records(
                    delimited.first_lines(own), delimited.separator_of(own, self.hints)
                )
                for name, own in starts.items()
            }
            text = sections[page := self._page(rows_of, said.sheet)]
        else:
            notes += self._idle(said, "sheet")
        declared = re.match(r'\n*"?sep=(.)"?[ \t]*(?=\n)', text)
        body = text[declared.end() if declared else 0 :].lstrip("\n")
        skipped = text.count("\n", 0, len(text) - len(body))
        separator = declared[1] if declared else delimited.separator_of(body, self.hints)
        if '"' in body and said.quotes != "meant":
            body, stray, doubtful = without_stray_quotes(body, separator, said.quotes == "stray")
            if doubtful:
                raise self._ask(
                    f"a quote opens on line {doubtful + skipped}, and swallows what may be rows.",
                    Choice({"quotes": "stray"}, "if they are rows"),
                    Choice({"quotes": "meant"}, "if they are one cell"),
                )
            if stray:
                lines = some([line + skipped for line in stray])
                notes.append(
                    f"A stray quote, which would swallow rows, was ignored on line {lines}."
                )
        rows = delimited.records(delimited.first_lines(body), separator)
        header = self._header(rows, said, skipped)
        columns = delimited.columns_of(body, separator, header, rows, said.ragged)
        header = header._replace(row=header.row and header.row + skipped, end=header.end + skipped)
        decimal = "." if separator == "," else None
        return self._sheet(header, columns, said, page=page, usual_decimal=decimal, notes=notes)

    def _sheet(
        self, header: Header, columns: list[Column], said: TableOptions, **more: Any
    ) -> Sheet:
        used = max((i + 1 for i, own in enumerate(columns) if not own.blank.all()), default=0)
        if not used:
            raise InputError(f"{self.source}: there are no rows below the header. Export it again.")
        titles, rows = (
            header.titles or [""] * used,
            header.end + 1 + np.arange(len(columns[0].codes)),
        )
        first, last = columns[0], columns[used - 1]
        if used == len(titles) + 1 and first.counts.max() == 1 and last.blank.mean() < 0.5:
            # R writes row names under no title.
            titles = ["", *titles] if first.numbers_the_rows and not said.ragged else titles
        if used > len(titles) and not said.ragged:
            row = rows[~np.all([own.blank for own in columns[len(titles) :]], axis=0)][0]
            raise InputError(
                f"{self.source}: row {row} has more cells than the header's {len(titles)}. Put "
                "quotes around values that hold the separator, or add --ragged to ignore the rest."
            )
        times, named = Counter(titles), []
        for index, title in enumerate(titles):
            name = f"{title} ({_letters(index)})" if times[title] > 1 else title
            own = columns[index] if index < len(columns) else Column.of([""] * len(rows))
            named.append(
                dataclasses.replace(
                    own, name=name if title else f"column {_letters(index)}", title=title
                )
            )
        return Sheet(self.source, named, rows, said, header_row=header.row or None, **more)


def names_in(said: RowOptions) -> list[str]:
    """The columns by which a user chooses rows."""
    return [*(said.where or ()), *(said.exclude or ()), *(said.keep or ()), *said.fill_down]
