"""What each distinct result counts as."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.tables.column import Column, joint_codes
from poolwise.tables.numbers import MISSING
from poolwise.tables.pools import cycles, wells
from poolwise.tables.questions import Choice
from poolwise.tables.reading import Counted
from poolwise.tables.reading_options import PoolOptions, ResultOptions
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import INCONCLUSIVE, NEGATIVE, POSITIVE, UNDETERMINED
from testing_terms.assay_keys import CT
from testing_terms.ranges import Range

POOL_COUNT = Range(0, 1e9, "Give a number of pools.", whole=True)
OPEN, YES, NO, BLANK, VOID, TALLY = range(6)
"""A blank leaves it to the pool's other rows; a void result was tested and told nothing."""

_SHOWN = {
    YES: "positive",
    NO: "negative",
    BLANK: "missing",
    VOID: "missing",
    TALLY: "positive pools",
}
_OPTIONS = {YES: "positive", NO: "negative", VOID: "missing"}
_MOST_WORDS = 8
_DENIAL = re.compile(r"neg|^n|^un|clear|free|^[0–−-]")


class Results(NamedTuple):
    """By row."""

    meaning: NDArray
    positives: NDArray
    """NaN where it is not known."""
    counted: list[Counted]


def declared(sheet: Sheet, said: ResultOptions, index: int) -> NDArray:
    """Each text's meaning, where the user gave one."""
    column = sheet[index]
    meaning = np.full(len(column.texts), OPEN)
    for state, option in _OPTIONS.items():
        texts = column.equal_to(getattr(said, option))
        if (clash := texts & (meaning != OPEN)).any():
            raise InputError(f"{column.texts[clash][0]!r} is given two meanings. Keep one flag.")
        meaning[texts] = state
    return meaning


def note_idle_words(sheet: Sheet, said: ResultOptions, columns: list[int]) -> None:
    for option in _OPTIONS.values():
        for value in getattr(said, option):
            if not any(sheet[index].equal_to([value]).any() for index in columns):
                name = sheet[columns[0]].name
                sheet.notes.append(f"--{option} has no effect: {name!r} never holds {value!r}.")


def is_result(column: Column, said: ResultOptions) -> NDArray:
    """The texts that some lab would write as a result, Ct values apart."""
    own = column.equal_to([*said.positive, *said.negative])
    return own | column.among(POSITIVE | NEGATIVE | UNDETERMINED | INCONCLUSIVE)


def _ask(sheet: Sheet, index: int, texts: NDArray, problem: str, *states: int) -> NoReturn:
    """About the commonest of these texts."""
    column = sheet[index]
    code = int(np.argmax(column.counts * texts))
    more = f" (as in {column.counts[code] - 1:,} more rows)" * bool(column.counts[code] > 1)
    sheet.ask(
        f"{sheet.cell(index, column.codes == code)}{more} {problem}.",
        (Choice({_OPTIONS[state]: [column.texts[code]]}) for state in states),
    )


def _fill(meaning: NDArray, *rules: tuple[NDArray, int]) -> None:
    for texts, state in rules:
        meaning[texts & (meaning == OPEN)] = state


def _ask_of_words(sheet: Sheet, index: int, meaning: NDArray) -> None:
    column = sheet[index]
    if not (unknown := (meaning == OPEN) & np.isnan(column.values)).any():
        return
    if unknown.sum() > _MOST_WORDS:
        sheet.refuse(index, unknown[column.codes], "is not a result. Check --result.")
    word = column.texts[np.argmax(column.counts * unknown)].casefold()
    first = NO if _DENIAL.search(word) or (unknown.sum() > 1 and NO not in meaning) else YES
    _ask(sheet, index, unknown, "is not a result that is known", first, YES + NO - first, VOID)


def _from_ct(
    sheet: Sheet, said: PoolOptions, index: int, has_call: bool, ids: Sequence[int]
) -> NDArray:
    column, meaning = sheet[index], declared(sheet, said, index)
    _fill(meaning, (cycles.silent(column), NO), (column.among(POSITIVE), YES))
    _fill(meaning, (column.among(INCONCLUSIVE), VOID))
    _fill(meaning, (column.among(MISSING), NO if wells.blank_is_silence(sheet) else BLANK))
    _ask_of_words(sheet, index, meaning)
    if said.ct_cutoff is not None:
        _fill(meaning, (column.values > said.ct_cutoff, NO))
    pools = joint_codes((sheet[i].codes for i in ids), len(sheet.rows)) if ids else None
    suspect = cycles.stand_ins(column, NO in meaning, pools) & (meaning == OPEN)
    if has_call:
        _fill(meaning, (suspect, BLANK))
    elif suspect.any():
        could_be_real = CT.holds(column.values[np.argmax(column.counts * suspect)])
        _ask(
            sheet, index, suspect, "may stand for no signal", NO, VOID, *[YES] * int(could_be_real)
        )
    sheet.numbers(index, CT, meaning != OPEN)
    _fill(meaning, (meaning == OPEN, YES))
    if not has_call and NO not in meaning and BLANK in meaning:
        _ask(sheet, index, meaning == BLANK, "could be a negative or a missing result", NO, VOID)
    return meaning


def _from_words(sheet: Sheet, said: PoolOptions, index: int, several: bool) -> NDArray:
    column, meaning = sheet[index], declared(sheet, said, index)
    minus = column.among(["-", "–", "−"]) & column.among(["+"]).any()
    _fill(meaning, (column.among(POSITIVE), YES), (column.among(NEGATIVE) | minus, NO))
    _fill(meaning, (column.among(MISSING), BLANK), (column.among(INCONCLUSIVE), VOID))
    vague = column.among(UNDETERMINED) & (meaning == OPEN)
    _fill(meaning, (vague, VOID))
    _ask_of_words(sheet, index, meaning)
    zeros = (column.values == 0) & (meaning == OPEN)
    if not (NO in meaning or zeros.any()):
        blanks = meaning == BLANK
        if vague.any() or column.counts @ blanks > max(len(column.codes) / 3, 1):
            either = vague if vague.any() else blanks
            _ask(sheet, index, either, "could be a negative or a missing result", NO, VOID)
    if several:
        _fill(meaning, (meaning == OPEN, TALLY))
        return meaning
    if (codes := (meaning == OPEN) & ~np.isin(column.values, (0, 1))).any():
        if codes.sum() > 1:
            sheet.refuse(
                index,
                codes[column.codes],
                "is more positives than the row has pools. If a "
                "row is several pools, name their number with --count; for Ct values, give "
                "--ct-cutoff.",
            )
        problem = "is neither 0 nor 1. If a row is several pools, name their number with --count"
        _ask(sheet, index, codes, problem, VOID, YES, NO)
    ones = (column.values == 1) & (meaning == OPEN)
    if ones.any() and YES in meaning[column.values > 1] and not (NO in meaning or zeros.any()):
        _ask(sheet, index, ones, "could be the code for a negative", NO, YES)
    _fill(meaning, (zeros, NO), (ones, YES))
    return meaning


def holds_ct(column: Column, said: PoolOptions) -> bool:
    numbers = column.values[~np.isnan(column.values)]
    if len(numbers) and np.isin(numbers, (0, 1)).all():
        return cycles.is_named_ct(column) and not numbers.any()
    asked = said.ct_cutoff is not None and bool(len(numbers))
    return asked or cycles.is_named_ct(column) or cycles.looks_like_ct(column)


def _counted(column: Column, meaning: NDArray, is_ct: bool) -> Iterator[Counted]:
    """Words one by one. Cycles and tallies go by their range, apart from the stand-ins."""
    values = column.values
    ranged = (meaning == TALLY) | (is_ct and cycles.signals(column))
    for state in (YES, NO, TALLY, VOID, BLANK):
        if (own := ranged & (meaning == state)).any():
            ends = dict.fromkeys(f"{end:.4g}" for end in (values[own].min(), values[own].max()))
            value = "Ct " * is_ct + " to ".join(ends)
            yield Counted(value, _SHOWN[state], int(column.counts[own].sum()))
        for code in np.flatnonzero(~ranged & (meaning == state))[:100]:
            yield Counted(column.texts[code], _SHOWN[state], int(column.counts[code]))


def read_results(
    sheet: Sheet,
    said: PoolOptions,
    index: int,
    call: int | None,
    pools: NDArray | None,
    ids: Sequence[int] = (),
) -> Results:
    """`call` is the lab's own beside Ct values; `pools`, how many each row stands for."""
    column, many = sheet[index], 1 if pools is None else pools
    is_ct = holds_ct(column, said) and not (
        pools is not None and column.is_whole and said.ct_cutoff is None
    )
    if is_ct:
        by_text = _from_ct(sheet, said, index, call is not None, ids)
    else:
        by_text = _from_words(sheet, said, index, pools is not None)
    meaning, counted = by_text[column.codes], list(_counted(column, by_text, is_ct))
    if call is not None:
        called = _from_words(sheet, said, call, False)[sheet[call].codes]
        unmeasured = np.isnan(column.values)[column.codes]
        meaning = np.where((meaning == BLANK) | ((called == VOID) & unmeasured), called, meaning)
        as_called = f"{sheet[call].name!r} has it"
        blanks = set(column.texts[by_text == BLANK])
        counted = [c._replace(counted_as=as_called) if c.value in blanks else c for c in counted]
    tallies = sheet.numbers(index, POOL_COUNT, by_text != TALLY) if TALLY in by_text else np.nan
    positives = np.where(meaning == YES, many, np.where(meaning == NO, 0, tallies))
    if (excess := positives > many).any():
        sheet.refuse(index, excess, "is more positives than the row has pools. Check --count.")
    note_idle_words(sheet, said, [index] if call is None else [index, call])
    return Results(meaning, positives, counted)
