"""A test's result, in the words and numbers in which labs record it."""

import re

import numpy as np
from numpy.typing import NDArray

from poolwise.tables.numbers import MISSING, looks_numeric, parse_number
from poolwise.tables.sheet import Sheet, is_ct_name
from testing_terms.ranges import Range

POSITIVE = frozenset(
    [
        *("positive", "pos", "p", "+", "+ve", "detected", "reactive", "true", "t", "yes", "y"),
        *("present", "positiv", "wahr"),
    ]
)
NEGATIVE = frozenset(
    [
        *("negative", "neg", "n", "-ve", "false", "f", "no", "absent", "negativ", "falsch"),
        *("not detected", "not-detected", "not_detected", "notdetected", "undetected"),
        *("non-reactive", "nonreactive", "non reactive", "not reactive"),
    ]
)
NO_CT = frozenset(["undetermined", "undet", "no ct", "no cq", "no amp"])
"""Negative among Ct values. Beside the word "negative", the first two mean inconclusive."""

INCONCLUSIVE = frozenset(
    [
        *("inconclusive", "indeterminate", "invalid", "equivocal", "pending", "unknown"),
        *("failed", "error", "void", "rejected", "not tested", "not done", "repeat", "retest"),
    ]
)
POOL_COUNT = Range(0, 1e9, "Give a number of pools.", whole=True)

_CT = Range(1, 60, "Write Negative where there was no signal, or leave a missing result empty.")
_LOWEST_CT = 5
_LAST_CYCLE = 40
_PAST_LAST_CYCLE = re.compile(r"(>=?|≥) ?(3[5-9]|[45]\d)([.,]0*)?")


def _is_ct(sheet: Sheet, column: int, words: list[str], cutoff: float | None) -> bool:
    values = np.array([parse_number(w.replace(",", "."), ".") for w in words if looks_numeric(w)])
    if len(values) and set(values) <= {0, 1}:
        return False
    if cutoff is not None or is_ct_name(sheet.names[column]):
        return True
    # Whole numbers with no word for a negative might as well be counts.
    unlike_counts = (values % 1 != 0).any() or not (NEGATIVE | NO_CT).isdisjoint(words)
    return bool(len(values) and values.min() >= _LOWEST_CT and unlike_counts)


def _from_ct(sheet: Sheet, column: int, words: list[str], cutoff: float | None) -> NDArray:
    codes = sheet.distinct(column)[0]
    silent = NEGATIVE | NO_CT | {word for word in words if _PAST_LAST_CYCLE.fullmatch(word)}
    ct = sheet.numbers(column, _CT, silent | POSITIVE | MISSING | INCONCLUSIVE)
    negative, positive = (
        np.array([w in kind for w in words])[codes] for kind in (silent, POSITIVE)
    )
    if cutoff is not None:
        negative |= ct > cutoff
    elif (last := (ct >= _LAST_CYCLE) & (ct % 5 == 0)).any() and not negative.any():
        sheet.refuse(column, last, "may stand for no signal. Say where positives end: --ct-cutoff.")
    blank = np.array([word in MISSING for word in words])[codes]
    if blank.any() and not negative.any():
        sheet.refuse(column, blank, "could be a negative or a missing result, as no row says "
                     "Negative. Write Negative where there was no signal.")  # fmt: skip
    return np.where(negative, 0, np.where(positive | ~np.isnan(ct), 1, np.nan))


def read_results(
    sheet: Sheet, column: int, pools: NDArray | None, cutoff: float | None
) -> tuple[NDArray, str]:
    """The positive pools in each row, NaN where unknown, and how the column was read.

    `pools` is how many pools each row stands for, if not one.
    """
    codes, texts = sheet.distinct(column)
    words, many = [text.casefold() for text in texts], 1 if pools is None else pools
    if (pools is None or cutoff is not None) and _is_ct(sheet, column, words, cutoff):
        rule = "any Ct" if cutoff is None else f"a Ct of {cutoff:g} or less"
        return _from_ct(sheet, column, words, cutoff) * many, f"{rule} is positive"
    negative = NEGATIVE | (NO_CT - {"undetermined", "undet"})
    if "+" in words:
        negative |= {"-", "–", "−"}
    known = POSITIVE | negative | NO_CT | MISSING | INCONCLUSIVE
    unread = np.array([word not in known and not looks_numeric(word) for word in words])
    if unread.any():
        sheet.refuse(column, unread[codes], "is not a result. Write positive, negative, 1, 0 or a "
                     "Ct; or inconclusive to leave it out.")  # fmt: skip
    positives = sheet.numbers(column, POOL_COUNT, known)
    if (excess := positives > many).any():
        remedy = "If a row is several pools, name their number with --count; for Ct values, give "
        remedy = remedy + "--ct-cutoff." if pools is None else "Correct it, or check --count."
        sheet.refuse(column, excess, f"is more positives than the row has pools. {remedy}")
    vague = np.array([word in NO_CT - negative for word in words])[codes]
    said_yes, said_no = (
        np.array([w in kind for w in words])[codes] for kind in (POSITIVE, negative)
    )
    if vague.any() and not (said_no | (positives == 0)).any():
        sheet.refuse(column, vague, "could mean negative or inconclusive. Write one of those.")
    meaning = "positive or negative" if pools is None else "the number of positive pools"
    return np.where(said_yes, many, np.where(said_no, 0, positives)), meaning
