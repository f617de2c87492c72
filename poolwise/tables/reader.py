"""From a CSV, TSV, workbook or DataFrame to a `Sheet` of text cells."""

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
from poolwise.tables.header import Header, Rows, find_header
from poolwise.tables.questions import AmbiguousTable, Choice, Question, amended
from poolwise.tables.quotes import without_stray_quotes
from poolwise.tables.reading import first_few
from poolwise.tables.reading_options import RowOptions, Source, TableOptions
from poolwise.tables.rows import without_clutter
from poolwise.tables.sheet import Sheet
from poolwise.tables.source import load
from poolwise.tables.text import decode
from poolwise.tables.words import kind_of
from poolwise.tables.workbook import as_text, is_workbook, worksheets_of

_PARSING_OPTIONS = ("encoding", "sheet", "header_row", "quotes", "ragged")
"""The options that change how a file is cut into cells."""

_DECLARED_SEPARATOR = re.compile(r'\n*"?sep=(.)"?[ \t]*(?=\n)')
"""Excel's first line, such as `sep=;`."""


class TableReader:
    """Loads a table once, and gives its `Sheet` under any options.

    `questions.settle` reads a table many times, so each way of parsing it is cached.

    Args:
        source: A path, an open file, an `Upload`, a DataFrame, or what converts to a DataFrame.
        expected: Column names that the table may well have. They tell its header from a title.
        needed: Column names of which the right sheet of a workbook has at least one.
            Among these and `expected`, options that were left out (None) are skipped.
    """

    def __init__(
        self, source: Source, expected: Iterable[Any] = (), needed: Iterable[Any] = ()
    ) -> None:
        self.needed = _plain_names(needed)
        self.expected = self.needed | _plain_names(expected)
        self.source, self.content = load(source)
        self._parsed: dict[tuple[Any, ...], Sheet] = {}

    def __call__(self, options: TableOptions) -> Sheet:
        """The sheet under these options, with a list of notes that no other reading shares."""
        key = tuple(getattr(options, name) for name in _PARSING_OPTIONS)
        if key not in self._parsed:
            self._parsed[key] = self._with_tasks(without_clutter(self._parse(options)), options)
        sheet = self._parsed[key]
        return dataclasses.replace(sheet, options=options, notes=list(sheet.notes), doubts=[])

    def _with_tasks(self, sheet: Sheet, options: TableOptions) -> Sheet:
        """A Mic says what each well is for only on its sheet "Samples", so that column is added."""
        keys = [column.key for column in sheet.columns]
        if sheet.sheet_name is None or not {"well", "cq"} <= set(keys) or "type" in keys:
            return sheet
        try:
            samples = self._parse(amended(options, {"sheet": "Samples"}))
            wells, tasks = (samples[samples.column(name)] for name in ("Well", "Type"))
        except InputError:
            return sheet
        task_of = dict(zip(wells.texts[wells.codes], tasks.texts[tasks.codes], strict=True))
        own = sheet[keys.index("well")]
        column = own.recoded([task_of.get(well, "") for well in own.texts])
        column = dataclasses.replace(column, name=tasks.name, title=tasks.title)
        return dataclasses.replace(sheet, columns=[*sheet.columns, column])

    def _parse(self, options: TableOptions) -> Sheet:
        if isinstance(self.content, pd.DataFrame):
            return self._parse_frame(self.content, options)
        if isinstance(self.content, bytes) and is_workbook(self.content):
            return self._parse_workbook(self.content, options)
        return self._parse_text(self.content, options)

    def _question(self, text: str, *choices: Choice) -> AmbiguousTable:
        return AmbiguousTable(Question(f"{self.source}: {text}", choices))

    def _choose_sheet(self, first_rows: Mapping[str, Rows], stated: str | None) -> str:
        """The name of the sheet to read: that with results, or else with an expected column."""
        if stated is not None:
            if stated not in first_rows:
                remedy = suggestion(stated, first_rows)
                raise InputError(f"{self.source}: no sheet {stated!r}. {remedy}")
            return stated
        if not first_rows:
            raise InputError(f"{self.source}: the file is empty. Export it again.")
        ranks = {}
        for name, rows in first_rows.items():
            header = find_header(rows, self.expected)
            keys = set(map(plain_name, header.titles))
            rows_with_calls = sum("call" in map(kind_of, row) for row in rows[header.end :])
            has_results = bool(self.needed) and (bool(keys & self.needed) or rows_with_calls > 4)
            ranks[name] = has_results, has_results or bool(keys & self.expected)
        likely = [name for name in first_rows if ranks[name] == max(ranks.values())]
        if len(likely) > 1:
            choices = (Choice({"sheet": name}) for name in likely)
            raise self._question(f"has the sheets {', '.join(likely)}.", *choices)
        return likely[0]

    def _find_header(self, rows: Rows, options: TableOptions, skipped: int = 0) -> Header:
        """The header among `rows`, above which `skipped` lines of the file were cut off."""
        stated_row = options.header_row
        if stated_row:
            stated_row -= skipped
            if not 0 < stated_row <= len(rows):
                raise InputError(
                    f"{self.source}: row {options.header_row} is empty. Check --header-row."
                )
        header = find_header(rows, self.expected, stated_row)
        if header.doubtful:
            row = skipped + header.end + 1
            raise self._question(
                f"row {row} could be a header or a result.",
                Choice({"header_row": 0}, "if there is no header"),
                Choice({"header_row": row}),
            )
        return header

    def _parse_frame(self, frame: pd.DataFrame, options: TableOptions) -> Sheet:
        frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
        columns = [_column_of_series(frame.iloc[:, index]) for index in range(frame.shape[1])]
        header = Header([tidy(as_text(name)) for name in frame.columns], 0, 0)
        notes = _no_effect_notes(options, "encoding", "sheet", "header_row", "quotes")
        return self._build_sheet(header, columns, options, notes, usual_decimal=".")

    def _parse_workbook(self, content: bytes, options: TableOptions) -> Sheet:
        worksheets = worksheets_of(content, self.source)
        first_rows = {name: sheet.texts(delimited.FIRST_ROWS) for name, sheet in worksheets.items()}
        name = self._choose_sheet(first_rows, options.sheet)
        header = self._find_header(first_rows[name], options)
        cells = np.array(worksheets[name].texts(), object)
        merged = np.zeros(cells.shape, bool)
        for index, first, last in worksheets[name].merged:
            if header.end <= first < len(cells) and index < cells.shape[1]:
                cells[first : last + 1, index] = cells[first, index]
                merged[first + 1 : last + 1, index] = True
        columns = [
            Column.from_cells(texts, is_merged if is_merged.any() else None)
            for texts, is_merged in zip(cells[header.end :].T, merged[header.end :].T, strict=True)
        ]
        notes = _no_effect_notes(options, "encoding", "quotes")
        sheet_name = name if len(worksheets) > 1 else None
        return self._build_sheet(header, columns, options, notes, sheet_name)

    def _parse_text(self, content: bytes | str, options: TableOptions) -> Sheet:
        if isinstance(content, str):
            text, _ = decode(content.encode(errors="replace"), self.source, "utf-8")
            notes = _no_effect_notes(options, "encoding")
        else:
            text, note = decode(content, self.source, options.encoding)
            notes = [note] if note else []
        if not text.strip():
            raise InputError(f"{self.source}: the file is empty. Export it again.")
        try:
            return self._parse_delimited(text, options, notes)
        except (csv.Error, pd.errors.ParserError) as error:
            raise InputError(
                f"{self.source}: not a readable table ({str(error).strip()}). Check its quotes, or "
                "add --ragged if some rows run past the header."
            ) from None

    def _parse_delimited(self, text: str, options: TableOptions, notes: list[str]) -> Sheet:
        section_name = None
        if sections := delimited.sections_of(text):
            section_name = self._choose_section(sections, options.sheet)
            text = sections[section_name]
        else:
            notes += _no_effect_notes(options, "sheet")
        declared = _DECLARED_SEPARATOR.match(text)
        body = text[declared.end() if declared else 0 :].lstrip("\n")
        skipped = text.count("\n", 0, len(text) - len(body))
        separator = declared[1] if declared else delimited.separator_of(body, self.expected)
        if '"' in body and options.quotes != "meant":
            body = self._mend_quotes(body, separator, options, skipped, notes)
        first_rows = delimited.split_lines(delimited.first_lines(body), separator)
        header = self._find_header(first_rows, options, skipped)
        columns = delimited.columns_of(body, separator, header, first_rows, options.ragged)
        header = header._replace(
            row=header.row + skipped if header.row else 0, end=header.end + skipped
        )
        usual_decimal = "." if separator == "," else None
        return self._build_sheet(header, columns, options, notes, section_name, usual_decimal)

    def _choose_section(self, sections: Mapping[str, str], stated: str | None) -> str:
        """A text export's [Sections] are chosen among as a workbook's sheets are."""
        first_rows = {}
        for name, section in sections.items():
            if section.strip():
                body = section.lstrip("\n")
                separator = delimited.separator_of(body, self.expected)
                first_rows[name] = delimited.split_lines(delimited.first_lines(body), separator)
        return self._choose_sheet(first_rows, stated)

    def _mend_quotes(
        self, body: str, separator: str, options: TableOptions, skipped: int, notes: list[str]
    ) -> str:
        """The text without its stray quotes, of which `notes` is told."""
        body, stray_lines, doubtful_line = without_stray_quotes(
            body, separator, all_stray=options.quotes == "stray"
        )
        if doubtful_line:
            raise self._question(
                f"a quote opens on line {doubtful_line + skipped}, and swallows what may be rows.",
                Choice({"quotes": "stray"}, "if they are rows"),
                Choice({"quotes": "meant"}, "if they are one cell"),
            )
        if stray_lines:
            lines = first_few([line + skipped for line in stray_lines])
            notes.append(f"A stray quote, which would swallow rows, was ignored on line {lines}.")
        return body

    def _build_sheet(
        self,
        header: Header,
        columns: list[Column],
        options: TableOptions,
        notes: list[str],
        sheet_name: str | None = None,
        usual_decimal: str | None = None,
    ) -> Sheet:
        """Give the columns their titles, once the rows are known to be no wider than the header."""
        filled = [index for index, column in enumerate(columns) if not column.blank.all()]
        if not filled:
            raise InputError(f"{self.source}: there are no rows below the header. Export it again.")
        width = filled[-1] + 1
        titles = header.titles or [""] * width
        row_numbers = header.end + 1 + np.arange(len(columns[0].codes))
        if width == len(titles) + 1 and not options.ragged and _has_row_names(columns[:width]):
            titles = ["", *titles]
        if width > len(titles) and not options.ragged:
            fits = np.all([column.blank for column in columns[len(titles) :]], axis=0)
            raise InputError(
                f"{self.source}: row {row_numbers[~fits][0]} has more cells than the header's "
                f"{len(titles)}. Put quotes around values that hold the separator, or add --ragged "
                "to ignore the rest."
            )
        return Sheet(
            self.source,
            _with_titles(columns, titles),
            row_numbers,
            options,
            sheet_name,
            header_row=header.row or None,
            usual_decimal=usual_decimal,
            notes=notes,
        )


def _plain_names(names: Iterable[Any]) -> set[str]:
    return {plain_name(name) for name in names if isinstance(name, str)} - {""}


def _no_effect_notes(options: TableOptions, *names: str) -> list[str]:
    """A note for each of these options that is set, though this kind of table has no use for it."""
    return [
        f"--{name.replace('_', '-')} has no effect on this kind of table."
        for name in names
        if getattr(options, name) is not None
    ]


def _column_of_series(cells: pd.Series) -> Column:
    try:
        codes, values = pd.factorize(cells)
    except TypeError:  # cells such as lists cannot be hashed
        codes, values = pd.factorize(cells.map(as_text, na_action="ignore"))
    # A missing cell has the code -1, and so gets the blank at the end.
    texts = np.array([*(tidy(as_text(value)) for value in values), ""], object)
    return Column("", "", codes, texts).recoded(list(texts))


def _has_row_names(columns: list[Column]) -> bool:
    """Whether the first column numbers the rows, which R writes with no title above them."""
    first, last = columns[0], columns[-1]
    return bool(first.counts.max() == 1 and last.blank.mean() < 0.5 and first.numbers_the_rows)


def _column_letters(index: int) -> str:
    """A spreadsheet's name for a column: A, B, ..., Z, AA."""
    leading = _column_letters(index // 26 - 1) if index >= 26 else ""
    return leading + chr(ord("A") + index % 26)


def _with_titles(columns: list[Column], titles: list[str]) -> list[Column]:
    """A column for each title, with a unique name: `Ct (D)` for a repeat, `column C` for none."""
    occurrences, titled = Counter(titles), []
    for index, title in enumerate(titles):
        if not title:
            name = f"column {_column_letters(index)}"
        elif occurrences[title] > 1:
            name = f"{title} ({_column_letters(index)})"
        else:
            name = title
        column = (
            columns[index]
            if index < len(columns)
            else Column.from_cells([""] * len(columns[0].codes))
        )
        titled.append(dataclasses.replace(column, name=name, title=title))
    return titled


def names_in(options: RowOptions) -> list[str]:
    """The names of the columns by which a user chooses rows."""
    return [
        *(options.where or ()),
        *(options.exclude or ()),
        *(options.keep or ()),
        *options.fill_down,
        *options.ignore,
    ]
