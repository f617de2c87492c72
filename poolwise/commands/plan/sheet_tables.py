"""A sheet's document as small tables for a lab."""

import math
from typing import Any

from compartments.inputs.weekdays import WEEK
from poolwise.report.formatting import count, percent
from poolwise.report.result import Table
from poolwise.scenario.lab_tables import ARRAYS
from .sheet_document import has_retests


def levels_table(sheet: dict[str, Any], in_full: bool = False) -> Table:
    """A row for each level. `in_full` adds each trigger as a share, and the way back."""
    has_levels, is_pooled = len(sheet["levels"]) > 1, sheet["protocol"] != "individual"

    def unless_first(text: str, level: dict[str, Any], instead: str = "-") -> str:
        return text if level["from_positivity"] else instead

    def row(number: int, level: dict[str, Any]) -> dict[str, Any]:
        size, up = level["pool_size"], count(level["from_positives_a_week"])
        return {
            "Level": has_levels and str(number),
            "From positives a week": has_levels and unless_first(up, level, "0"),
            "Or positivity": has_levels
            and in_full
            and unless_first(percent(level["from_positivity"]), level),
            "Back down below": has_levels
            and in_full
            and unless_first(count(level["back_below_positives_a_week"]), level),
            "Pool size": is_pooled
            and (f"{size}×{size}" if sheet["protocol"] in ARRAYS else str(size)),
            f"Swabs a {'round' if sheet['round_every_days'] else 'day'}": count(
                level["swabs_per_day"]
            ),
            "Pools" if is_pooled else "Tests": count(level["first_tests"]),
            "Tests for retests": has_retests(sheet) and count(level["tests_for_retests"]),
        }

    rows = [row(*numbered) for numbered in enumerate(sheet["levels"], 1)]
    headers = [header for header, cell in rows[0].items() if cell]
    return Table(headers, [[row[h] for h in headers] for row in rows], [False] * len(headers))


def calendar_table(sheet: dict[str, Any]) -> Table | None:
    """Whose turn it is on each day, for as many weeks as it takes to repeat; None for rounds."""
    if sheet["round_every_days"]:
        return None
    first, cohorts = WEEK.index(sheet["start_weekday"]), sheet["cohorts"]
    week, turn, rows = (WEEK * 2)[first : first + 7], 0, []
    for number in range(1, cohorts // math.gcd(cohorts, len(sheet["swab_days"])) + 1):
        rows.append([str(number)])
        for day in week:
            if day in sheet["swab_days"]:
                rows[-1].append(f"Cohort {chr(65 + turn % cohorts)}" if cohorts > 1 else "All")
                turn += 1
            else:
                rows[-1].append("No swabs" if day in sheet["open_days"] else "Closed")
    return Table(["Week", *(day.title() for day in week)], rows, [True] * 8, "Who comes when")


def groups_table(sheet: dict[str, Any]) -> Table | None:
    """How each level's swabs are split; None without groups."""
    if not sheet["shares"]:
        return None
    rows = [
        [
            name,
            count(math.ceil(sheet["participants"][name] / sheet["cohorts"])),
            count(math.floor(share * sheet["tests_per_day"] + 1e-6)),
            *(count(round(share * level["swabs_per_day"])) for level in sheet["levels"]),
        ]
        for name, share in sheet["shares"].items()
    ]
    levels = [f"Swabs at level {number + 1}" for number in range(len(sheet["levels"]))]
    headers = ["Group", "In a cohort", "Tests a day", *(levels if levels[1:] else ["Swabs"])]
    return Table(headers, rows, [True] + [False] * (len(headers) - 1), "Each group's part")
