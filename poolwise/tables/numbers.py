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
PLAIN = {".": re.compile(r"[0-9]+(\.[0-9]+)?"), ",": re.compile(r"[0-9]+")}


def parse_number(text: str, decimal: str) -> float:
    """The value under one decimal mark, or NaN if the text is no such number."""
    if PLAIN[decimal].fullmatch(text):
        return float(text)
    text = text.replace("−", "-").removeprefix("'")
    if not _PATTERNS[decimal].fullmatch(text):
        return math.nan
    return float(re.sub(rf"[^\de+\-\{decimal}]", "", text.lower()).replace(",", "."))


def rough_number(text: str) -> float:
    """The value under whichever mark fits: good for guessing what a column is."""
    first, second = ",." if "," in text else ".,"
    value = parse_number(text, first)
    return parse_number(text, second) if math.isnan(value) else value


def looks_numeric(text: str) -> bool:
    return not math.isnan(rough_number(text.strip()))
