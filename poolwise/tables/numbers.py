"""Numbers as people write them, under either decimal mark."""

import math
import re

MISSING = frozenset(
    [
        *("", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "nil", "missing"),
        *("?", ".", "-", "--", "–", "—"),
    ]
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    marks = f"[{thousands} '’_]"
    whole = rf"\d+|[1-9]\d{{0,2}}({marks}\d{{2}})*({marks}\d{{3}})+"
    return re.compile(rf"[+-]?(({whole})(\{decimal}\d*)?|\{decimal}\d+)(e[+-]?\d+)?", re.IGNORECASE)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse_number(text: str, decimal: str) -> float:
    """The value under one decimal mark, or NaN if the text is no such number."""
    text = text.replace("−", "-").removeprefix("'")
    if not _PATTERNS[decimal].fullmatch(text):
        return math.nan
    return float(re.sub(rf"[^\de+\-\{decimal}]", "", text.lower()).replace(",", "."))


def looks_numeric(text: str) -> bool:
    return any(not math.isnan(parse_number(text.strip(), decimal)) for decimal in ".,")
