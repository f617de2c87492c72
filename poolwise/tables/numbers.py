"""Numbers as people write them, under either decimal mark."""

import math
import re

ERRORS = frozenset(
    [
        *("#n/a", "#ref!", "#value!", "#div/0!", "#name?", "#num!", "#null!", "#spill!", "#calc!"),
        *("#div/1!", "#nv", "#bezug!", "#wert!", "#valeur!", "#n/d", "#¡ref!", "#¡valor!"),
    ]
)
"""What a spreadsheet shows for a broken formula. `Column.among` sees each digit as a 1."""

MISSING = ERRORS | frozenset(
    [
        *("", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing"),
        *("?", ".", "-", "--", "–", "—"),
    ]
)
"""The cells, in lower case, that stand for no value."""


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Digits may be grouped in threes, or in twos before the last three as in India."""
    marks = f"[{thousands} '’_]"
    whole = rf"\d+|[1-9]\d{{0,2}}({marks}\d{{2}})*({marks}\d{{3}})+"
    return re.compile(rf"[+-]?(({whole})(\{decimal}\d*)?|\{decimal}\d+)(e[+-]?\d+)?", re.IGNORECASE)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
PLAIN = {".": re.compile(r"[0-9]+(\.[0-9]+)?"), ",": re.compile(r"[0-9]+")}
"""By decimal mark, the numbers that `float` reads as they stand."""


def parse_number(text: str, decimal: str) -> float:
    """The value under this decimal mark, or NaN if the text is no such number."""
    if PLAIN[decimal].fullmatch(text):
        return float(text)
    text = text.replace("−", "-").removeprefix("'")
    if not _PATTERNS[decimal].fullmatch(text):
        return math.nan
    return float(re.sub(rf"[^\de+\-\{decimal}]", "", text.lower()).replace(",", "."))


def rough_number(text: str) -> float:
    """The value under whichever mark fits: good for guessing what a column is."""
    likelier_mark, other_mark = ",." if "," in text else ".,"
    value = parse_number(text, likelier_mark)
    return parse_number(text, other_mark) if math.isnan(value) else value


def looks_numeric(text: str) -> bool:
    """Whether the text is a number under either decimal mark."""
    return not math.isnan(rough_number(text.strip()))
