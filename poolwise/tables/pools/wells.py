"""The habits of a qPCR export: controls and standards among the wells, and several targets."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import Column, has_words, joint_codes
from poolwise.tables.pools import names
from poolwise.tables.questions import Choice
from poolwise.tables.reading import some
from poolwise.tables.reading_options import ResultOptions, as_matches
from poolwise.tables.rows import vouched_for
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import YES

_NUMBERED = r"(?:[ _#-]*\d+)?"
_CONTROL = (
    r"(?:.*[ _-])?(?:ntc|nrt|nac|blank|(?:pos|neg|no template|extraction|water|pcr)[a-z]*[ ._-]*"
    rf"(?:control|ctrl|ctl)s?){_NUMBERED}|ntc[ _-].*"
)
_CONTROL_ON_A_PLATE = (
    rf"(?:std|standard|calibrator)s?(?:[ _#\d-].*)?|(?:pc|nc|ptc|nec|pec|pos|neg|positive|negative|"
    rf"ipc[+-]?|blocked ?ipc|water|h\do|empty){_NUMBERED}"
)
_MAYBE_CONTROL = rf"(?:control|ctrl|qc){_NUMBERED}"


def named(sheet: Sheet, usual: Collection[str]) -> list[int]:
    """The columns with one of these names that hold anything, in the order of the names."""
    own = {i: column.key for i, column in sheet.others().items() if not column.blank.all()}
    return [index for name in usual for index, key in own.items() if key == name]


def is_export(sheet: Sheet) -> bool:
    has_ct = any(column.is_named(names.CT) for column in sheet.columns)
    return has_ct and bool(
        named(sheet, names.WELLS) and named(sheet, (*names.TASKS[:3], *names.TARGETS))
    )


def blank_is_silence(sheet: Sheet) -> bool:
    """Bio-Rad's CFX leaves a Cq blank, or NaN, where nothing amplified."""
    return is_export(sheet) and bool(named(sheet, ("fluor", "content")))


def id_column(sheet: Sheet) -> int | None:
    if found := named(sheet, (*names.POOL_IDS, *names.SAMPLE_IDS)):
        return found[0]
    # Without names, CFX still numbers a sample's replicates.
    return next(
        (i for i in named(sheet, ["content"]) if sheet[i].matching(r"unkn-\d+").any()), None
    )


def _without_empty_wells(sheet: Sheet) -> Sheet:
    set_up = [sheet[index].blank for index in named(sheet, (*names.TASKS[:3], *names.TARGETS))]
    return sheet.without(np.all(set_up, axis=0), "no task or target")


def _shares_pools(sheet: Sheet, target: Column) -> bool:
    """Whether the same pools were tested for each of its values."""
    if (index := id_column(sheet)) is None:
        return target.key in names.TARGETS and np.ptp(target.counts) == 0
    pairs = np.bincount(joint_codes([sheet[index].codes, target.codes], len(target.codes)))
    targets = pd.Series(target.codes).groupby(sheet[index].codes).nunique()
    is_even = np.mean(pairs == np.median(pairs)) > 0.8 and np.median(pairs) < 4
    return bool((targets > 1).mean() > (0.5 if target.key in names.TARGETS else 0.8) and is_even)


def _one_target(sheet: Sheet, said: ResultOptions, labels: Collection[int]) -> Sheet:
    chosen = [sheet.column(name) for name in as_matches(said.where or {})]
    for index in named(sheet, (*names.TARGETS, *names.MAYBE_TARGETS)):
        column = sheet[index].in_one_spelling
        targets = [text for text in column.texts[:200] if text]
        if len(targets) < 2:
            continue
        if index in (*labels, *chosen):
            break
        on_a_plate = is_export(sheet) and column.key in names.TARGETS
        if column.has_numbers or not (on_a_plate or _shares_pools(sheet, column)):
            continue
        own = [t for t in targets if not has_words(t, names.CONTROL)]
        if len(own) == 1:
            others = ~column.equal_to(own)[column.codes]
            return _one_target(sheet.without(others, "an internal control"), said, labels)
        choices = [Choice({"where": {column.name: [text]}}) for text in own or targets]
        if on_a_plate and 1 < len(own) < 5:
            choices.append(Choice({"where": {column.name: own}}, "to count any of them"))
        sheet.ask(f"{column.name!r} has several targets: {some(targets, most=8)}.", choices)
    return sheet


def _without_controls(sheet: Sheet, said: ResultOptions, labels: Collection[int]) -> Sheet:
    on_a_plate, controls = is_export(sheet), np.zeros(len(sheet.rows), bool)
    for index in named(sheet, (*names.TASKS, *names.POOL_IDS, *names.SAMPLE_IDS)):
        column = sheet[index]
        if index in labels or column.is_whole:
            continue
        has_unknowns = column.key in names.TASKS and column.matching(r"unkn.*|sample").any()
        found = column.matching(_CONTROL)[column.codes]
        if has_unknowns or (on_a_plate and column.key not in names.TASKS[3:]):
            more = column.matching(_CONTROL_ON_A_PLATE)[column.codes]
            found |= more & (has_unknowns or more.mean() < 0.6)
            maybe = column.matching(_MAYBE_CONTROL)[column.codes] & ~controls
            if column.key in names.TASKS:
                found |= maybe
            elif (maybe := maybe & ~vouched_for(sheet, said, index)).any():
                rows = np.flatnonzero(maybe)
                sheet.ask(
                    f"{sheet.cell(index, maybe)} could be a control or a pool.",
                    [
                        sheet.rows_like("exclude", index, rows, "if a control"),
                        sheet.rows_like("keep", index, rows, "if a pool"),
                    ],
                )
        if found.any():
            controls |= found & ~vouched_for(sheet, said, index)
    _warn_of_contamination(sheet, controls)
    return sheet.without(controls, "a control or a standard")


def _warn_of_contamination(sheet: Sheet, controls: NDArray) -> None:
    cts = [own for own in sheet.columns if own.key in names.CTS]
    if not cts or not controls.any():
        return
    clean = r"(?:.*[ _-])?(?:ntc|blank|water|h\do|nc|neg[a-z]*(?:[ ._-]*c[a-z]+)?)" + _NUMBERED
    kinds = named(sheet, (*names.TASKS, *names.POOL_IDS, *names.SAMPLE_IDS))
    blanks = np.any([sheet[i].matching(clean)[sheet[i].codes] for i in kinds], axis=0)
    ct = cts[0].by_row
    if (lit := controls & blanks & (ct > 5) & (ct < 40)).any():
        sheet.notes.append(
            f"Warning: a negative control amplified, in row {some(sheet.rows[lit])}. Positives "
            "from that run may be contamination."
        )


def samples_only(sheet: Sheet, said: ResultOptions, labels: Collection[int] = ()) -> Sheet:
    """The rows of real samples, for one target. `labels` are the columns to group by."""
    sheet = _without_empty_wells(sheet) if is_export(sheet) else sheet
    for omit in (sheet[index] for index in named(sheet, ("omit", "omitted"))[:1]):
        omitted = omit.among(YES)[omit.codes] & ~vouched_for(sheet, said, sheet.column(omit.name))
        sheet = sheet.without(omitted, "marked as omitted")
    sheet = _without_controls(_one_target(sheet, said, labels), said, labels)
    if is_export(sheet) and (index := id_column(sheet)) is not None:
        unnamed = sheet[index].blank & ~vouched_for(sheet, said)
        return sheet.without(unnamed, "a well without a sample")
    return sheet
