"""The words in which labs record a result, and what kind of thing a cell holds."""

import functools
import re

from poolwise.tables.numbers import MISSING, looks_numeric

YES = frozenset(["p", "+", "true", "t", "yes", "y", "present", "wahr"])
NO = frozenset(["n", "false", "f", "no", "absent", "falsch"])
"""These two could answer any question."""

POSITIVE = YES | {"positive", "pos", "+ve", "detected", "reactive", "positiv", "amp"}
NEGATIVE = NO | {
    *("negative", "neg", "-ve", "negativ", "no ct", "no cq", "no amp"),
    *("not detected", "not-detected", "not_detected", "notdetected", "undetected"),
    *("non-reactive", "nonreactive", "non reactive", "not reactive"),
}
UNDETERMINED = frozenset(["undetermined", "undet"])
"""Negative among Ct values, but inconclusive beside the word "negative"."""

INCONCLUSIVE = frozenset(
    [
        *("inconclusive", "indeterminate", "invalid", "equivocal", "pending", "unknown"),
        *("failed", "error", "void", "rejected", "not tested", "not done", "repeat", "retest"),
    ]
)
CALLS = (POSITIVE | NEGATIVE | UNDETERMINED) - YES - NO
"""The words that can only be a test's result."""

PAST_LAST_CYCLE = re.compile(r"(>=?|≥) ?(3[5-9]|[45]\d)([.,]0*)?")
_DATE = re.compile(r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\b.*|\d{4}-?w\d\d?|[3-6]\d{4}|(19|20)\d{6}")


@functools.lru_cache(20_000)
def kind_of(cell: str) -> str:
    """`date`, `number`, `call` or `text`; empty if the cell says nothing."""
    word = cell.strip().casefold()
    if word in MISSING or word in INCONCLUSIVE:
        return ""
    if word in CALLS or PAST_LAST_CYCLE.fullmatch(word):
        return "call"
    return "date" if _DATE.fullmatch(word) else "number" if looks_numeric(word) else "text"
