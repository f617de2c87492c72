"""A table that holds only one of a scenario's groups cannot be fitted as if it held them all."""

from poolwise.errors import InputError
from poolwise.tables.column import has_words, plain_name
from poolwise.tables.reading_options import as_matches
from poolwise.tables.sheet import Sheet
from .request import FitRequest

_OF_GROUPS = r"\bages?\b|group|alter|edad|cohort|strat|role"


def check_has_all_groups(sheet: Sheet, request: FitRequest, groups: list[str]) -> None:
    """Refuse rows or a column that are plainly of some groups only. `sheet` has the chosen rows."""
    if len(groups) < 2:
        return
    known = set(map(plain_name, groups))
    chosen = {sheet.column(name) for name in as_matches(request.where or {})}
    for index, column in enumerate(sheet.columns):
        if len(column.texts) >= len(groups):
            continue
        labels = set(map(plain_name, column.texts))
        is_all = any(has_words(text, r"\b(all|alle|total|gesamt)\b|^00$") for text in column.texts)
        if labels < known or (index in chosen and column.is_named(_OF_GROUPS) and not is_all):
            _refuse(sheet, f"its rows have only {column.name} = {', '.join(column.texts)}", groups)
    named = {name for name in groups if has_words(request.cases or "", rf"\b{plain_name(name)}\b")}
    if 0 < len(named) < len(groups):
        _refuse(sheet, f"{request.cases!r} counts only {', '.join(sorted(named))}", groups)


def _refuse(sheet: Sheet, problem: str, groups: list[str]) -> None:
    raise InputError(
        f"{sheet.source}: {problem}, but the counts are fitted as those of all the scenario's "
        f"groups ({', '.join(groups)}), which would understate the outbreak. Fit each with --by "
        "COL; or add them up, with --sum COL or --cases A+B; or fit this one without a scenario "
        "that has groups."
    )
