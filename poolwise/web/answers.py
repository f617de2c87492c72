"""A command's result as the page shows it: the answer first, and the rest folded away."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from poolwise.bench.worklist import Worklist
from poolwise.commands.plan import advice_text
from poolwise.commands.plan.sheet_tables import calendar_table, groups_table, levels_table
from poolwise.report.formatting import about, count
from poolwise.report.result import Result, Table, first_notes
from poolwise.report.writing import csv_text, toml_text
from .field_names import Wording, key_in_words, value_in_words

if TYPE_CHECKING:
    from poolwise.commands.fit.result import Fit
    from poolwise.commands.plan.result import Advice
    from poolwise.commands.prevalence.result import Estimates

Shown = dict[str, Any]

_WORDS_OF_NOTES = 90
"""Beside the answer. The other notes fold away, unless they are warnings."""

_MOST_PLATES = 8
_HEADERS_OVER_KEYS = ("Key", "Parameter")


def _tables(wording: Wording, *tables: Table | None) -> list[Shown]:
    return [table._replace(title=wording(table.title))._asdict() for table in tables if table]


def _with_keys_in_words(table: Table) -> Table:
    if table.headers[0] not in _HEADERS_OVER_KEYS:
        return table
    rows = [[key_in_words(key), *rest] for key, *rest in table.rows]
    if "Value" in table.headers:
        for row, (key, value, *_) in zip(rows, table.rows, strict=True):
            row[1] = value_in_words(key, value)
    return table._replace(rows=rows)


def _any_result(result: Result, wording: Wording, command: str, *files: str) -> Shown:
    """`files` names the CSV files to offer as downloads."""
    picture, all_files = result._picture(), result._all_files()
    reading = getattr(result, "reading", None)
    in_preview = reading.lines() if reading else []
    notes = [wording(note) for note in result.notes if note not in in_preview]
    first = notes[:1] + first_notes(notes, _WORDS_OF_NOTES)
    leading = [note for note in notes if note in first or "Warning" in note[:25]]
    return {
        "finding": result.finding,
        "notes": leading,
        "other_notes": [note for note in notes if note not in leading],
        "picture": picture,
        "tables": _tables(wording, *result._tables()),
        "assumptions": {name: wording(text) for name, text in result.assumptions.items()},
        "command": command,
        "downloads": {"report.html": result._report(picture)}
        | {name: csv_text(all_files[name]) for name in files if name in all_files},
    }


def of_estimates(result: "Estimates", wording: Wording, command: str) -> Shown:
    """Pool results."""
    return _any_result(result, wording, command, "summary.csv", "vector_index.csv")


def prevalence_to_plan_for(result: "Estimates") -> Shown | None:
    """From estimates of everyone, at a level of 90%: the last one, as the plan's field takes it."""
    row = result.summary.iloc[-1]
    if not 0 < row.upper < 1:
        return None
    ends = max(row.lower, row.upper / 100), row.upper  # a range is drawn on a scale without 0
    when = f" in the {result.period} of {row[result.period]}" if result.period else ""
    return {"range": " to ".join(f"{about(100 * end):g}" for end in ends), "when": when}


def is_it_growing(lower: float, upper: float, is_screened: bool) -> str:
    """From the 90% interval of R on the last day, which is before any screening."""
    if upper < 1:
        return "No, it is shrinking."
    if lower <= 1:
        return "Too early to tell whether it is growing."
    return "Yes, it would grow without the screening." if is_screened else "Yes, it is growing."


def of_fit(result: "Fit", wording: Wording, command: str) -> Shown:
    """With a plain answer to whether the outbreak is growing."""
    shown = _any_result(result, wording, command, "forecast.csv", "reproduction_number.csv")
    values, *others = map(_with_keys_in_words, result._tables())
    forecast = result._forecast_table() if len(result.forecast) else None
    last, observed = result.reproduction_number.iloc[-1], result.scenario().strategies["observed"]
    return shown | {
        "verdict": is_it_growing(last.lower, last.upper, observed.tests),
        "tables": _tables(wording, forecast, values._replace(title="Fitted values"), *others),
    }


def of_plan(advice: "Advice", wording: Wording, command: str) -> Shown:
    """With the calendar and the levels, and the `routine` that is printed with them."""
    shown, sheet = _any_result(advice, wording, command), advice.sheet
    rest = advice._tables()[len(advice._sheet_tables()) :]
    shown["tables"] = _tables(wording, *map(_with_keys_in_words, rest))
    shown["downloads"] |= {"scenario.toml": toml_text(advice.scenario.to_dict())}
    if sheet is None:
        return shown
    shown["downloads"] |= {"sheet.html": advice._printable(), "sheet.json": advice._sheet_text()}
    in_full = levels_table(sheet, in_full=True)._replace(title="Each swab day")
    return shown | {
        "calendar": next(iter(_tables(wording, calendar_table(sheet))), None),
        "brief": _tables(wording, levels_table(sheet)._replace(title="Each swab day")),
        "routine": {
            "title": "The routine, step by step",
            "tables": _tables(wording, in_full, groups_table(sheet)),
            "steps": list(advice_text.steps(sheet, advice.scenario)),
        },
    }


def _plate(number: int, grid: pd.DataFrame) -> Shown:
    rows = [[letter, *cells] for letter, cells in zip(grid.index, grid.to_numpy(), strict=True)]
    return {"title": f"Plate {number}", "columns": list(map(str, grid.columns)), "rows": rows}


def of_worklist(result: Worklist, wording: Wording, command: str, *files: str) -> Shown:
    """A stage at the bench, with the plates that are to be tested, and further CSV `files`."""
    shown, plates = _any_result(result, wording, command, *files), result._plates
    shown["lead"], shown["tables"] = shown["tables"], []
    if not plates.count:
        return shown
    pools = [pool for pool in result._pools_to_test() if pool["plate"] <= _MOST_PLATES]
    rows = [[str(p["plate"]), p["well"], p["pool"], " · ".join(p["samples"])] for p in pools]
    members = Table(["Plate", "Well", "Pool", "Samples"], rows, [True] * 4)
    if plates.count > _MOST_PLATES:
        shown["notes"].append(
            f"Warning: only {_MOST_PLATES} of {count(plates.count)} plates are shown and printed "
            "here. Download the plate map for all."
        )
    shown["downloads"] |= {
        "plates.html": result._printable(),
        "layout.csv": csv_text(result.layout),
        "transfers.csv": csv_text(result.transfers),
    }
    return shown | {
        "plates": [_plate(*numbered) for numbered in enumerate(plates.grids(_MOST_PLATES), 1)],
        "routine": {"title": "Which tubes go in which well", "tables": _tables(wording, members)},
    }
