"""The words in which labs record a result, and what kind of thing a cell holds.

A *call* is a lab's verdict on a test in words, such as "Detected", as opposed to a number.
"""

import functools
import re

from poolwise.tables.numbers import MISSING, looks_numeric

YES_WORDS = frozenset(["p", "+", "true", "t", "yes", "y", "present", "wahr"])
NO_WORDS = frozenset(["n", "false", "f", "no", "absent", "falsch"])
"""A yes or a no can be a result, but could also answer any other question."""

POSITIVE = YES_WORDS | {"positive", "pos", "+ve", "detected", "reactive", "positiv", "amp"}
NEGATIVE = NO_WORDS | {
    *("negative", "neg", "-ve", "negativ", "no ct", "no cq", "no amp"),
    *("noct", "nocq", "noamp", "neg (ntc)", "neg (r.eff)"),
    *("not detected", "not-detected", "not_detected", "notdetected", "undetected"),
    *("non-reactive", "nonreactive", "non reactive", "not reactive"),
}
UNDETERMINED = frozenset(["undetermined", "undet"])
"""Negative among Ct values, but inconclusive beside the word "negative"."""

INCONCLUSIVE = frozenset(
    [
        *("inconclusive", "indeterminate", "invalid", "equivocal", "pending", "unknown"),
        *("failed", "error", "void", "rejected", "not tested", "not done", "repeat", "retest"),
        "neg (multi ct)",
    ]
)
CALLS = (POSITIVE | NEGATIVE | UNDETERMINED) - YES_WORDS - NO_WORDS
"""The words that can only be a test's result."""

SOUNDS_POSITIVE = r"po[sz]it\w*|pozyt\w*|dodatni\w*|положит\w*|[阳陽]性|양성|ja|oui|s[ií]m?|igen|да"
SOUNDS_NEGATIVE = r"n[eé]gat\w*|ujemn\w*|отрицат\w*|[阴陰]性|음성|nein|non|n[ãa]o|nem|нет"
"""Patterns for results in other languages. They rank guesses, and never decide a cell's meaning."""

PAST_LAST_CYCLE = re.compile(r"(>=?|≥) ?(3[5-9]|[45]\d)([.,]0*)?")
"""Such as ">40": a PCR that ended with no signal."""

_DATE = re.compile(r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\b.*|\d{4}-?w\d\d?|[3-6]\d{4}|(19|20)\d{6}")


@functools.lru_cache(20_000)
def kind_of(cell: str) -> str:
    """What a cell holds: `date`, `number`, `call` or `text`; empty if it says nothing."""
    word = cell.strip().casefold()
    if word in MISSING or word in INCONCLUSIVE:
        return ""
    if word in CALLS or PAST_LAST_CYCLE.fullmatch(word):
        return "call"
    if _DATE.fullmatch(word):
        return "date"
    return "number" if looks_numeric(word) else "text"
