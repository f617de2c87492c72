"""A sheet as a JSON document, with the counts that a lab needs beside its shares."""

import math
from typing import Any

from optimize.planning.problem import PlanningProblem
from optimize.planning.sheet_design import first_stage_tests, prevalence_that_takes
from optimize.planning.sheets import Sheet
from poolwise.report.formatting import about
from poolwise.scenario.lab_tables import WITHOUT_RETESTS

_REPLAN_DAYS = 28


def _positives(positivity: float, swabs: int, sheet: Sheet) -> int:
    """A week's, at this positivity. Three digits are all that a lab can act on."""
    return round(about(math.ceil(positivity * swabs * sheet.swab_days_a_week - 1e-9), 3))


def _overwhelmed(problem: PlanningProblem, sheet: Sheet, tests: float) -> dict[str, float] | None:
    """Where the last level's retests alone would take all of a day's tests."""
    last, tables = sheet.levels[-1], problem.tables
    prevalence = prevalence_that_takes(tables, sheet.method, last, tests)
    if prevalence is None:
        return None
    positivity = about(tables.positivity(sheet.method, last.pool_size, prevalence))
    return {
        "positivity": positivity,
        "prevalence": about(problem.share_infected(sheet, prevalence)),
        "positives_a_week": _positives(positivity, last.swabs, sheet),
    }


def has_retests(document: dict[str, Any]) -> bool:
    """Whether a sheet's positive first tests are ever followed by others."""
    return document["confirmations"] > 0 or document["protocol"] not in (
        "individual",
        *WITHOUT_RETESTS,
    )


def document_of(problem: PlanningProblem, sheet: Sheet, method: dict[str, Any]) -> dict[str, Any]:
    """`method` has the sheet's protocol, confirmations and assay as a strategy's keys."""
    tests = math.floor(sheet.tests * problem.open_days_in(sheet.round_days))
    levels = []
    for before, level in zip((sheet.levels[0], *sheet.levels), sheet.levels, strict=False):
        first = first_stage_tests(problem.tables, sheet.method, level)
        levels.append(
            {
                "from_positivity": level.from_positivity,
                "pool_size": level.pool_size,
                "swabs_per_day": level.swabs,
                "first_tests": first,
                "tests_for_retests": tests - first,
                "from_positives_a_week": _positives(level.from_positivity, before.swabs, sheet),
                "back_below_positives_a_week": _positives(
                    level.from_positivity, level.swabs, sheet
                ),
            }
        )
    return {
        "protocol": method["protocol"],
        "confirmations": method.get("confirmations", 0),
        "assay": method.get("assay"),
        "cohorts": sheet.cohorts,
        "swab_days": list(sheet.swab_days),
        "window_days": problem.experiment.strategy.window_days,
        "levels": levels,
        "expected_first_level": sheet.first_level + 1,
        "tests_per_day": sheet.tests,
        "open_days": list(problem.open_days),
        "start_weekday": problem.experiment.start_weekday,
        "round_every_days": sheet.round_days or None,
        "shares": problem.shares(sheet) or None,
        "participants": {
            name: round(people)
            for name, people in zip(
                problem.shares(sheet) or ["all"], problem.participants.tolist(), strict=True
            )
        },
        "overwhelmed": _overwhelmed(problem, sheet, tests),
        "plan_again_after_days": min(problem.days, _REPLAN_DAYS),
    }
