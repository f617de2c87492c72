"""The rows that are no samples: controls, standards, and wells that were not used.

What is plainly marked is left out, and goes on record. What only looks so raises a question.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import Column, has_words
from poolwise.tables.pools import cycles, names, targets, wells
from poolwise.tables.questions import Choice
from poolwise.tables.reading import first_few
from poolwise.tables.reading_options import ResultOptions
from poolwise.tables.rows import kept_by_user
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import NO_WORDS, YES_WORDS

_NUMBERED = r"(?:[ _#-]*\d+)?"
_SURELY_A_CONTROL = (
    r"(?:.*[ _-])?(?:ntc|(?:pos|neg|no template|extraction|water|pcr)[a-z]*[ ._-]*"
    rf"(?:[ck]ontr?ol+e?|ctrl|ctl)s?){_NUMBERED}|ntc[ _-].*"
)
"""Cells that mark a control in whatever column they stand."""

_CONTROL = rf"{_SURELY_A_CONTROL}|(?:.*[ _-])?(?:nrt|nac|blank){_NUMBERED}"
"""Cells that mark a control among the tasks or names of any table."""

_CONTROL_ON_A_PLATE = (
    rf"(?:std|standard|calibrator)s?(?:[ _#\d-].*)?|(?:pc|nc|ptc|nec|pec|pos|neg|positive|negative|"
    rf"ipc[+-]?|blocked ?ipc|water|h\do|empty){_NUMBERED}"
)
"""Cells that mark a control or a standard on a plate, but could mean something else elsewhere."""

_MAYBE_CONTROL = rf"(?:control|ctrl|qc){_NUMBERED}"
_NEGATIVE_CONTROL = (
    rf"(?:.*[ _-])?(?:ntc|blank|water|h\do|nc|neg[a-z]*(?:[ ._-]*c[a-z]+)?){_NUMBERED}"
)
_SOUNDS_LIKE_A_CONTROL = (
    r"\b(([pneiq]|[pn][te]|hs|ex)c|[pn]k|k[pn]|c[pn]|pos|neg|std|nfw|h2o|mock|ref)\d*\b|[pn]t?c$|"
    r"ctr?l|[ck]ontr|t[ée]moin|standar|[ée]talon|blan[ck]|spike|plasmid|gblock|[ck]alib|контр"
)
_FEWEST_ALIKE = 3
_MOST_NAMES_COMPARED = 20_000


def _marking_columns(sheet: Sheet) -> list[int]:
    """Those whose cells may mark a control: tasks and names."""
    by_name = wells.named(sheet, (*names.TASKS, *names.POOL_IDS, *names.SAMPLE_IDS))
    on_a_plate = [wells.name_column(sheet)] if wells.is_plate(sheet) else []
    found = [*by_name, *wells.task_columns(sheet), *on_a_plate]
    return [index for index in dict.fromkeys(found) if index is not None]


def _without_empty_wells(sheet: Sheet) -> Sheet:
    setup = [sheet[i] for i in (*wells.task_columns(sheet), *wells.named(sheet, names.TARGETS))]
    empty = [column.among(["", "none"])[column.codes] for column in setup]
    return sheet.without(np.all(empty, axis=0), "no task or target") if empty else sheet


def _without_omitted_wells(sheet: Sheet, options: ResultOptions) -> Sheet:
    marks = dict.fromkeys(wells.named(sheet, ("omit", "omitted")), YES_WORDS)
    if wells.is_qpcr_export(sheet):
        marks |= dict.fromkeys(wells.named(sheet, ["excluded"]), YES_WORDS)
        marks |= dict.fromkeys(wells.named(sheet, ["include"]), NO_WORDS)
        marks |= {index: frozenset(["excluded"]) for index in wells.named(sheet, ["result"])}
    for index, words in marks.items():
        if (omitted := sheet[index].among(words)[sheet[index].codes]).any():
            omitted &= ~kept_by_user(sheet, options, index)
            sheet = sheet.without(omitted, "marked as omitted")
    return sheet


def _ask_if_controls(sheet: Sheet, index: int, rows: NDArray, *fewer: NDArray) -> None:
    """Ask about these rows, by their cells in a column. `fewer` are subsets to offer as well."""
    subsets = [rows, *(some for some in fewer if some.any() and (some != rows).any())]
    listed = first_few([repr(text) for text in sheet[index].select(rows).texts], most=8)
    sheet.ask(
        f"in {sheet[index].name!r}, {listed} (from row {sheet.rows[rows][0]}) could be a control "
        "or a pool.",
        [
            *(
                sheet.choice_of_rows("exclude", index, np.flatnonzero(some), "if controls")
                for some in subsets
            ),
            sheet.choice_of_rows("keep", index, np.flatnonzero(rows), "if pools"),
        ],
    )


def _marked_as_controls(sheet: Sheet, options: ResultOptions, labels: Collection[int]) -> NDArray:
    """By row: whether its task or its name marks a control or a standard."""
    on_a_plate, controls = wells.is_qpcr_export(sheet), np.zeros(len(sheet.rows), bool)
    tasks = [*wells.named(sheet, names.TASKS), *wells.task_columns(sheet)]
    for index in sorted(_marking_columns(sheet), key=lambda index: index not in tasks):
        column = sheet[index]
        if index in labels or column.is_whole:
            continue
        marked = column.matching(_CONTROL)[column.codes]
        has_unknowns = index in tasks and column.matching(f"{wells.UNKNOWN}|sample").any()
        if has_unknowns or (on_a_plate and column.key not in names.MAYBE_TASKS):
            on_this_plate = column.matching(_CONTROL_ON_A_PLATE)[column.codes]
            # If most rows have such names, and none is called an unknown, they are the samples.
            if has_unknowns or on_this_plate.mean() < 0.6:
                marked |= on_this_plate
            doubtful = column.matching(_MAYBE_CONTROL)[column.codes] & ~controls
            if index in tasks:
                marked |= doubtful
            elif (doubtful := doubtful & ~kept_by_user(sheet, options, index)).any():
                _ask_if_controls(sheet, index, doubtful)
        if marked.any():
            controls |= marked & ~kept_by_user(sheet, options, index)
    return controls


def _is_dilution_series(amounts: NDArray, ct: NDArray) -> bool:
    """Whether the amounts fall by a constant factor, and the Ct rises as they do."""
    steps, amplified = np.diff(np.log(np.unique(amounts))), ~np.isnan(ct)
    if len(steps) < 2 or steps.min() < np.log(1.9) or len(np.unique(ct[amplified])) < 3:
        return False
    # A step may be missing, where its well was omitted.
    multiples = steps / steps.min()
    slope = pd.Series(np.log(amounts)).corr(pd.Series(ct))
    return bool(np.allclose(multiples, multiples.round(), atol=0.03) and slope < -0.9)


def _with_known_amounts(sheet: Sheet, options: ResultOptions, labels: Collection[int]) -> NDArray:
    """By row: whether it is a standard, as a column gives its concentration and not the others'."""
    standards = np.zeros(len(sheet.rows), bool)
    if (ct := wells.ct_column(sheet)) is None:
        return standards
    for index, column in sheet.columns_except(labels).items():
        if column is ct or len(column.texts) > 30 or not column.has_numbers:
            continue
        if not (given := column.row_values > 0).any() or given.all():
            continue
        is_named = column.is_named(names.GIVEN_AMOUNT) and wells.is_plate(sheet)
        cts = np.where(cycles.signals(ct), ct.values, np.nan)[ct.codes]
        if is_named or _is_dilution_series(column.row_values[given], cts[given]):
            standards |= given & ~kept_by_user(sheet, options, index)
    return standards


def _warn_of_contamination(sheet: Sheet, controls: NDArray) -> None:
    ct_columns = [column for column in sheet.columns if column.key in names.CTS]
    if not ct_columns or not controls.any():
        return
    markers = [sheet[index] for index in _marking_columns(sheet)]
    should_be_negative = np.any(
        [column.matching(_NEGATIVE_CONTROL)[column.codes] for column in markers], axis=0
    )
    for target in (sheet[index] for index in wells.named(sheet, names.TARGETS)):
        is_internal = np.array([has_words(text, names.CONTROL) for text in target.texts])
        should_be_negative &= ~is_internal[target.codes]
    ct = ct_columns[0].row_values
    if (amplified := controls & should_be_negative & (ct > 5) & (ct < 40)).any():
        sheet.notes.append(
            f"Warning: a negative control amplified, in row {first_few(sheet.rows[amplified])}. "
            "Positives from that run may be contamination."
        )


def _amplified(sheet: Sheet) -> NDArray:
    ct = wells.ct_column(sheet)
    return np.zeros(len(sheet.rows), bool) if ct is None else cycles.signals(ct)[ct.codes]


def _check_other_columns(sheet: Sheet, options: ResultOptions, labels: Collection[int]) -> None:
    """Ask about a few rows that a column of any name calls controls."""
    for index, column in sheet.columns_except([*labels, *_marking_columns(sheet)]).items():
        if column.has_numbers or not (texts := column.matching(_SURELY_A_CONTROL)).any():
            continue
        # A remark such as "ran beside the NTC" is about a sample.
        texts[texts] = [len(text.split()) <= 2 for text in column.texts[texts]]
        rows = texts[column.codes] & ~kept_by_user(sheet, options, index)
        if 0 < rows.mean() < 0.4 and not column.is_named("note|comment|remark"):
            _ask_if_controls(sheet, index, rows)


def _odd_names(column: Column) -> NDArray:
    """By text: whether it stands out among names that otherwise follow a pattern, as S1 to S24."""
    patterns = column.lower_texts.str.replace(r"\d+", "0", regex=True)
    counts = patterns.value_counts()
    usual = [
        p for p in counts.index[counts >= max(_FEWEST_ALIKE, 0.15 * len(patterns))] if "0" in p
    ]
    stems = tuple(pattern[: pattern.index("0") + 1] for pattern in usual)
    odd = ~np.asarray(patterns.str.startswith(stems)) & (column.texts != "")
    odd &= ~np.asarray(patterns.str.contains("pool|sample|patient|specimen"))
    return odd & bool(usual) & (odd.mean() <= 0.35)


def _check_odd_names(sheet: Sheet, options: ResultOptions, index: int) -> None:
    """Controls are often set up as samples, so that only a short name of their own marks them."""
    column = sheet[index]
    if len(column.texts) > _MOST_NAMES_COMPARED:
        return
    odd = _odd_names(column)
    if not (rows := odd[column.codes] & ~kept_by_user(sheet, options, index)).any():
        return
    sounds_so = odd.copy()
    sounds_so[odd] = [
        has_words(text, _SOUNDS_LIKE_A_CONTROL) or bool(re.fullmatch(r"[CKК] ?[+-]", text))
        for text in column.texts[odd]
    ]
    suspect = likely = rows & sounds_so[column.codes]
    if wells.is_plate(sheet):
        at_an_end = np.logical_and.accumulate(rows) | np.logical_and.accumulate(rows[::-1])[::-1]
        is_code = np.array([not re.search(r"[a-z]{4}", text) for text in column.texts])
        suspect = np.isin(column.codes, column.codes[likely | at_an_end])
        suspect |= rows & is_code[column.codes]
        likely = np.isin(column.codes, column.codes[likely | (suspect & _amplified(sheet))])
    if likely.any():
        _ask_if_controls(sheet, index, suspect, likely)
    elif suspect.any():
        choice = sheet.choice_of_rows("exclude", index, np.flatnonzero(suspect))
        listed = first_few([repr(text) for text in column.select(suspect).texts])
        sheet.doubts.append(f"{listed} counted as samples. If controls, add {choice.flags}")


def _check_for_unused_wells(sheet: Sheet, options: ResultOptions, index: int) -> None:
    """Some instruments export the whole plate, and name each well that nobody named "Sample 25"."""
    column = sheet[index]
    if len(column.texts) > _MOST_NAMES_COMPARED:
        return
    stems = pd.Series(column.texts).str.extract(r"^(\D+?[ _]?)\d+$")[0].to_numpy(object)
    last_stem, amplified = stems[column.codes[-1]], _amplified(sheet)
    by_default = (stems == last_stem)[column.codes] & ~kept_by_user(sheet, options, index)
    if not isinstance(last_stem, str) or by_default.sum() < _FEWEST_ALIKE:
        return
    numbers = np.array([int(text[len(last_stem) :]) for text in column.select(by_default).texts])
    # The instrument numbers the wells, so such a name and its row stay the same distance apart.
    offsets = sheet.rows[by_default][: len(numbers)] - numbers
    ends_the_plate = numbers.max() in (36, 48, 72, 96, 100, 384) and np.ptp(offsets) == 0
    if not (ends_the_plate or has_words(last_stem, "^sample$")):
        return
    if len(column.select(~by_default).texts) >= _FEWEST_ALIKE:
        if amplified[by_default].mean() <= 0.03 and (np.ptp(offsets) == 0 or numbers.min() > 1):
            rows = {column.name: [f"{last_stem}*"]}
            sheet.ask(
                f"{by_default.sum():,} wells have a default name such as "
                f"{column.text_at(np.argmax(by_default))!r}, and hardly any signal. They could be "
                "unused.",
                [Choice({"exclude": rows}, "if they are"), Choice({"keep": rows}, "if not")],
            )
    elif ends_the_plate and amplified.any():
        used = np.flatnonzero(amplified)[-1] + 1
        tail = len(amplified) - used
        if (1 - amplified[:used].mean()) ** tail < 0.01 and tail >= 12:
            sheet.doubts.append(
                f"The last {tail} wells have default names and no signal, and counted as negative. "
                "If some were unused, the estimate is too low: delete their rows."
            )


def samples_only(sheet: Sheet, options: ResultOptions, labels: Collection[int] = ()) -> Sheet:
    """The rows of real samples, for a single target. `labels` are the columns to group by."""
    is_export = wells.is_qpcr_export(sheet)
    if is_export:
        sheet = _without_empty_wells(sheet)
    sheet = _without_omitted_wells(sheet, options)
    sheet = targets.single_target(sheet, options, labels)
    controls = _marked_as_controls(sheet, options, labels)
    controls |= _with_known_amounts(sheet, options, labels)
    _warn_of_contamination(sheet, controls)
    sheet = sheet.without(controls, "a control or a standard")
    _check_other_columns(sheet, options, labels)
    if is_export and (index := wells.id_column(sheet)) is not None:
        unnamed = sheet[index].blank & ~kept_by_user(sheet, options)
        sheet = sheet.without(unnamed, "a well without a sample")
        # A LightCycler names a sample's later wells after its first.
        if sheet[index].matching(r"repl\. of .*").any():
            texts = [text.removeprefix("Repl. of ") for text in sheet[index].texts]
            sheet = sheet.with_column(index, sheet[index].recoded(texts))
    if (index := wells.name_column(sheet)) is not None and index not in labels:
        if wells.is_plate(sheet):
            _check_for_unused_wells(sheet, options, index)
        _check_odd_names(sheet, options, index)
    return sheet
