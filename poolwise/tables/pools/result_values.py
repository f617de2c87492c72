"""What each distinct value in the column of results means.

`meaning` is an array by text of the codes below. It starts `OPEN` except where the user has spoken,
and each rule in turn decides some of the texts that are still open.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.column import Column, joint_codes
from poolwise.tables.numbers import ERRORS, MISSING
from poolwise.tables.pools import cycles, wells
from poolwise.tables.questions import Choice
from poolwise.tables.reading import Counted
from poolwise.tables.reading_options import PoolOptions, ResultOptions
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import INCONCLUSIVE, NEGATIVE, POSITIVE, UNDETERMINED
from testing_terms.assay_keys import CT
from testing_terms.ranges import Range

POOL_COUNT = Range(0, 1e9, "Give a number of pools.", whole=True)

OPEN = 0
"""Not decided yet."""
YES = 1
"""Positive."""
NO = 2
"""Negative."""
BLANK = 3
"""Nothing is recorded, which leaves it to the lab's call or the pool's other rows."""
VOID = 4
"""It was tested, with no usable result."""
TALLY = 5
"""The number of positives among the row's pools."""

_IN_WORDS = {
    YES: "positive",
    NO: "negative",
    BLANK: "missing",
    VOID: "missing",
    TALLY: "positive pools",
}
_OPTION_FOR = {YES: "positive", NO: "negative", VOID: "missing"}
_MOST_UNKNOWN_WORDS = 8
_SOUNDS_NEGATIVE = re.compile(r"neg|^n|^un|clear|free|^[0–−-]")
_NEGATIVE_OR_MISSING = "could be a negative or a missing result"


class Results(NamedTuple):
    """The results of a sheet's rows."""

    meaning: NDArray
    """By row: any code but `OPEN`."""
    positives: NDArray
    """By row: its positive pools, or NaN where that is not known."""
    counted: list[Counted]
    """For the `Reading`."""


def declared(sheet: Sheet, options: ResultOptions, index: int) -> NDArray:
    """By text of a column: its meaning under `--positive`, `--negative` or `--missing`, or OPEN."""
    column = sheet[index]
    meaning = np.full(len(column.texts), OPEN)
    for code, option in _OPTION_FOR.items():
        texts = column.equal_to(getattr(options, option))
        if (clash := texts & (meaning != OPEN)).any():
            raise InputError(f"{column.texts[clash][0]!r} is given two meanings. Keep one flag.")
        meaning[texts] = code
    return meaning


def note_idle_words(sheet: Sheet, options: ResultOptions, columns: list[int]) -> None:
    """Note each value of `--positive`, `--negative` or `--missing` that these columns lack."""
    for option in _OPTION_FOR.values():
        for value in getattr(options, option):
            if not any(sheet[index].equal_to([value]).any() for index in columns):
                name = sheet[columns[0]].name
                sheet.notes.append(f"--{option} has no effect: {name!r} never holds {value!r}.")


def is_result_word(column: Column, options: ResultOptions) -> NDArray:
    """By text: whether the user or some lab writes a result so, Ct values apart."""
    users_words = column.equal_to([*options.positive, *options.negative])
    return users_words | column.among(POSITIVE | NEGATIVE | UNDETERMINED | INCONCLUSIVE)


def holds_ct(column: Column, options: PoolOptions) -> bool:
    """Whether a column of results is to be read as Ct values."""
    numbers = column.values[~np.isnan(column.values)]
    if len(numbers) and np.isin(numbers, (0, 1)).all():
        return cycles.is_named_ct(column) and not numbers.any()
    has_cutoff = options.ct_cutoff is not None and bool(len(numbers))
    return has_cutoff or cycles.is_named_ct(column) or cycles.looks_like_ct(column)


def _decide(meaning: NDArray, texts: NDArray, code: int) -> None:
    """Give this meaning to those of the texts that are still open."""
    meaning[texts & (meaning == OPEN)] = code


def _commonest(column: Column, texts: NDArray) -> int:
    """The position of the commonest of these texts."""
    return int(np.argmax(column.counts * texts))


def _ask_meaning(
    sheet: Sheet, index: int, texts: NDArray, problem: str, meanings: Sequence[int]
) -> NoReturn:
    """Ask which of `meanings`, the likeliest first, the commonest of these texts has."""
    column = sheet[index]
    commonest = _commonest(column, texts)
    cell = sheet.describe_cell(index, column.codes == commonest)
    if column.counts[commonest] > 1:
        cell += f" (as in {column.counts[commonest] - 1:,} more rows)"
    sheet.ask(
        f"{cell} {problem}.",
        (Choice({_OPTION_FOR[code]: [column.texts[commonest]]}) for code in meanings),
    )


def _check_for_unknown_words(sheet: Sheet, index: int, meaning: NDArray) -> None:
    column = sheet[index]
    if not (unknown := (meaning == OPEN) & np.isnan(column.values)).any():
        return
    if unknown.sum() > _MOST_UNKNOWN_WORDS:
        sheet.refuse(index, unknown[column.codes], "is not a result. Check --result.")
    word = column.texts[_commonest(column, unknown)].casefold()
    # Most pools are negative, so the commonest of several new words is likely to mean that.
    has_others = unknown.sum() > 1 or not np.isnan(column.values).all()
    is_likely_negative = _SOUNDS_NEGATIVE.search(word) or (has_others and NO not in meaning)
    meanings = (NO, YES, VOID) if is_likely_negative else (YES, NO, VOID)
    _ask_meaning(sheet, index, unknown, "is not a result that is known", meanings)


def _check_for_early_cts(sheet: Sheet, index: int, positive: NDArray) -> None:
    """A Ct of 2 is noise in the baseline. `positive` is by text."""
    column = sheet[index]
    if not (early := positive & (column.values < cycles.EARLIEST_CYCLE)).any():
        return
    values = list(column.texts[early])
    problem = f"{sheet.describe_cell(index, early[column.codes])} is too early for a real Ct."
    choices = [Choice({_OPTION_FOR[code]: values[:20]}) for code in (VOID, NO, YES)]
    if column.counts @ early >= 0.05 * (column.counts @ positive):
        sheet.ask(problem, choices, hint="If these are no Ct values, name others with --result.")
    sheet.doubts.append(f"In {problem} It counted as positive; or add {choices[0].flags}")


def _meanings_of_cts(
    sheet: Sheet, options: PoolOptions, index: int, has_call: bool, ids: Sequence[int]
) -> NDArray:
    """By text, for a column of Ct values. If it `has_call`, doubtful texts are left to that."""
    column, meaning = sheet[index], declared(sheet, options, index)
    _decide(meaning, cycles.silent(column), NO)
    _decide(meaning, column.among(POSITIVE), YES)
    _decide(meaning, column.among(INCONCLUSIVE), VOID)
    _decide(meaning, column.among(ERRORS), BLANK)
    _decide(meaning, column.among(MISSING), NO if wells.blank_means_no_signal(sheet) else BLANK)
    _check_for_unknown_words(sheet, index, meaning)
    if options.ct_cutoff is not None:
        _decide(meaning, column.values > options.ct_cutoff, NO)
    pool_of_row = joint_codes((sheet[i].codes for i in ids), len(sheet.rows)) if ids else None
    suspect = cycles.stand_ins(column, NO in meaning, pool_of_row) & (meaning == OPEN)
    if has_call:
        _decide(meaning, suspect, BLANK)
    elif suspect.any():
        could_be_real = CT.holds(column.values[_commonest(column, suspect)])
        meanings = (NO, VOID, YES) if could_be_real else (NO, VOID)
        _ask_meaning(sheet, index, suspect, "may stand for no signal", meanings)
    sheet.numbers(index, CT, skipped=meaning != OPEN)  # refuses whatever is left and is no Ct
    _check_for_early_cts(sheet, index, meaning == OPEN)
    meaning[meaning == OPEN] = YES
    if not has_call and NO not in meaning and BLANK in meaning:
        _ask_meaning(sheet, index, meaning == BLANK, _NEGATIVE_OR_MISSING, (NO, VOID))
    return meaning


def _meanings_of_words(
    sheet: Sheet, options: PoolOptions, index: int, several_pools: bool
) -> NDArray:
    """By text, for a column of words or codes. In a row of `several_pools`, a number is a tally."""
    column, meaning = sheet[index], declared(sheet, options, index)
    _decide(meaning, column.among(POSITIVE), YES)
    _decide(meaning, column.among(NEGATIVE), NO)
    if column.among(["+"]).any():  # without a plus, a dash is a missing value
        _decide(meaning, column.among(["-", "–", "−"]), NO)
    _decide(meaning, column.among(MISSING), BLANK)
    _decide(meaning, column.among(INCONCLUSIVE), VOID)
    undetermined = column.among(UNDETERMINED) & (meaning == OPEN)
    _decide(meaning, undetermined, VOID)
    _check_for_unknown_words(sheet, index, meaning)

    zeros = (column.values == 0) & (meaning == OPEN)
    has_negatives = NO in meaning or zeros.any()
    if not has_negatives:
        if undetermined.any():
            _ask_meaning(sheet, index, undetermined, _NEGATIVE_OR_MISSING, (NO, VOID))
        if column.counts @ (meaning == BLANK) > max(len(column.codes) / 3, 1):
            _ask_meaning(sheet, index, meaning == BLANK, _NEGATIVE_OR_MISSING, (NO, VOID))
    if several_pools:
        meaning[meaning == OPEN] = TALLY
        return meaning

    other_numbers = (meaning == OPEN) & ~np.isin(column.values, (0, 1))
    if other_numbers.sum() > 1:
        sheet.refuse(
            index,
            other_numbers[column.codes],
            "is more positives than the row has pools. If a row is several pools, name their "
            "number with --count; for Ct values, give --ct-cutoff.",
        )
    if other_numbers.any():
        problem = "is neither 0 nor 1. If a row is several pools, name their number with --count"
        _ask_meaning(sheet, index, other_numbers, problem, (VOID, YES, NO))
    ones = (column.values == 1) & (meaning == OPEN)
    if ones.any() and YES in meaning[column.values > 1] and not has_negatives:
        _ask_meaning(sheet, index, ones, "could be the code for a negative", (NO, YES))
    _decide(meaning, zeros, NO)
    _decide(meaning, ones, YES)
    return meaning


def _counted(column: Column, meaning: NDArray, is_ct: bool) -> Iterator[Counted]:
    """The record for the `Reading`: real Ct values and tallies by their range, the rest singly."""
    by_range = meaning == TALLY
    if is_ct:
        by_range |= cycles.signals(column)
    for code in (YES, NO, TALLY, VOID, BLANK):
        if (texts := by_range & (meaning == code)).any():
            values = column.values[texts]
            span = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max())))
            rows = int(column.counts[texts].sum())
            yield Counted(f"Ct {span}" if is_ct else span, _IN_WORDS[code], rows)
        for text in np.flatnonzero(~by_range & (meaning == code))[:100]:
            yield Counted(column.texts[text], _IN_WORDS[code], int(column.counts[text]))


def read_results(
    sheet: Sheet,
    options: PoolOptions,
    index: int,
    call: int | None,
    counts: NDArray | None,
    ids: Sequence[int] = (),
) -> Results:
    """Each row's result.

    Args:
        sheet: The rows that were tested.
        options: The user's.
        index: The column of results.
        call: The column of the lab's calls, if the results are Ct values that need them.
        counts: How many pools each row stands for; None for a single pool.
        ids: The columns that name a row's pool, where a pool has several rows.
    """
    column = sheet[index]
    holds_tallies = counts is not None and column.is_whole and options.ct_cutoff is None
    is_ct = holds_ct(column, options) and not holds_tallies
    if is_ct:
        by_text = _meanings_of_cts(sheet, options, index, call is not None, ids)
    else:
        by_text = _meanings_of_words(sheet, options, index, several_pools=counts is not None)
    meaning, counted = by_text[column.codes], list(_counted(column, by_text, is_ct))
    if call is not None:
        called = _meanings_of_words(sheet, options, call, several_pools=False)[sheet[call].codes]
        call_decides = (meaning == BLANK) | ((called == VOID) & np.isnan(column.row_values))
        meaning = np.where(call_decides, called, meaning)
        as_called, blanks = f"{sheet[call].name!r} has it", set(column.texts[by_text == BLANK])
        counted = [
            entry._replace(counted_as=as_called) if entry.value in blanks else entry
            for entry in counted
        ]
    pools = 1 if counts is None else counts
    tallies = sheet.numbers(index, POOL_COUNT, by_text != TALLY) if TALLY in by_text else np.nan
    positives = np.where(meaning == YES, pools, np.where(meaning == NO, 0, tallies))
    if (excess := positives > pools).any():
        sheet.refuse(index, excess, "is more positives than the row has pools. Check --count.")
    if (broken := column.among(ERRORS)[column.codes] & (meaning == BLANK)).any():
        sheet.doubts.append(
            f"{broken.sum():,} of {len(broken):,} results are a spreadsheet's error values, such "
            f"as {column.text_at(np.argmax(broken))}, and were left out. If they hide mostly "
            "positives or mostly negatives, this is biased: mend the formulas."
        )
    note_idle_words(sheet, options, [index] if call is None else [index, call])
    return Results(meaning, positives, counted)
