"""The habits of a qPCR export: controls and standards among the wells, and several targets.

A well's *task* is what it is for (an unknown, a standard, a no-template control), and its *target*
is what it tests for. Other tables of pools can have controls and targets too.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import Column, has_words, joint_codes
from poolwise.tables.pools import names
from poolwise.tables.questions import Choice
from poolwise.tables.reading import first_few
from poolwise.tables.reading_options import ResultOptions, as_matches
from poolwise.tables.rows import kept_by_user
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import YES_WORDS

_NUMBERED = r"(?:[ _#-]*\d+)?"
_CONTROL = (
    r"(?:.*[ _-])?(?:ntc|nrt|nac|blank|(?:pos|neg|no template|extraction|water|pcr)[a-z]*[ ._-]*"
    rf"(?:control|ctrl|ctl)s?){_NUMBERED}|ntc[ _-].*"
)
"""Cells that mark a control in any table."""

_CONTROL_ON_A_PLATE = (
    rf"(?:std|standard|calibrator)s?(?:[ _#\d-].*)?|(?:pc|nc|ptc|nec|pec|pos|neg|positive|negative|"
    rf"ipc[+-]?|blocked ?ipc|water|h\do|empty){_NUMBERED}"
)
"""Cells that mark a control or a standard on a plate, but could mean something else elsewhere."""

_MAYBE_CONTROL = rf"(?:control|ctrl|qc){_NUMBERED}"
_NEGATIVE_CONTROL = (
    rf"(?:.*[ _-])?(?:ntc|blank|water|h\do|nc|neg[a-z]*(?:[ ._-]*c[a-z]+)?){_NUMBERED}"
)
_PLATE_SETUP = (*names.PLATE_TASKS, *names.TARGETS)
_MAY_MARK_CONTROLS = (*names.TASKS, *names.POOL_IDS, *names.SAMPLE_IDS)


def named(sheet: Sheet, usual_names: Collection[str]) -> list[int]:
    """The columns with any of these plain names that hold anything, in the order of the names."""
    keys = {i: column.key for i, column in enumerate(sheet.columns) if not column.blank.all()}
    return [index for name in usual_names for index, key in keys.items() if key == name]


def is_qpcr_export(sheet: Sheet) -> bool:
    """Whether the table has Ct values, wells, and their tasks or targets."""
    has_ct = any(column.is_named(names.CT) for column in sheet.columns)
    return has_ct and bool(named(sheet, names.WELLS) and named(sheet, _PLATE_SETUP))


def blank_means_no_signal(sheet: Sheet) -> bool:
    """Whether it is from Bio-Rad's CFX, which leaves a Cq blank or NaN where nothing amplified."""
    return is_qpcr_export(sheet) and bool(named(sheet, ("fluor", "content")))


def id_column(sheet: Sheet) -> int | None:
    """The column that names each row's pool or sample, if any does."""
    if found := named(sheet, (*names.POOL_IDS, *names.SAMPLE_IDS)):
        return found[0]
    # Without names, CFX still numbers a sample's replicates.
    return next(
        (i for i in named(sheet, ["content"]) if sheet[i].matching(r"unkn-\d+").any()), None
    )


def grouped_targets(sheet: Sheet, labels: Collection[int]) -> list[int]:
    """The columns of targets among `labels`. A pool then counts separately for each target."""
    return [i for i in named(sheet, names.TARGETS + names.MAYBE_TARGETS) if i in labels]


def _without_empty_wells(sheet: Sheet) -> Sheet:
    blanks = [sheet[index].blank for index in named(sheet, _PLATE_SETUP)]
    return sheet.without(np.all(blanks, axis=0), "no task or target")


def _without_omitted_wells(sheet: Sheet, options: ResultOptions) -> Sheet:
    if not (found := named(sheet, ("omit", "omitted"))):
        return sheet
    omit = sheet[found[0]]
    omitted = omit.among(YES_WORDS)[omit.codes] & ~kept_by_user(sheet, options, found[0])
    return sheet.without(omitted, "marked as omitted")


def _repeats_the_pools(sheet: Sheet, target: Column) -> bool:
    """Whether the same pools were tested for each of the column's values."""
    is_named_target = target.key in names.TARGETS
    if (index := id_column(sheet)) is None:
        return is_named_target and np.ptp(target.counts) == 0
    wells_per_test = np.bincount(joint_codes([sheet[index].codes, target.codes], len(target.codes)))
    usual_wells = np.median(wells_per_test)
    is_even = np.mean(wells_per_test == usual_wells) > 0.8 and usual_wells < 4
    targets_per_pool = pd.Series(target.codes).groupby(sheet[index].codes).nunique()
    return bool((targets_per_pool > 1).mean() > (0.5 if is_named_target else 0.8) and is_even)


def _single_target(sheet: Sheet, options: ResultOptions, labels: Collection[int]) -> Sheet:
    """Leave out internal controls. If several targets remain, ask which is wanted."""
    filters = [sheet.column(name) for name in as_matches(options.where or {})]
    for index in named(sheet, (*names.TARGETS, *names.MAYBE_TARGETS)):
        column = sheet[index].in_one_spelling
        targets = [text for text in column.texts[:200] if text]
        if len(targets) < 2:
            continue
        if index in (*labels, *filters):  # the user has dealt with the targets
            break
        on_a_plate = is_qpcr_export(sheet) and column.key in names.TARGETS
        if column.has_numbers or not (on_a_plate or _repeats_the_pools(sheet, column)):
            continue
        pathogens = [target for target in targets if not has_words(target, names.CONTROL)]
        if len(pathogens) == 1:
            controls = ~column.equal_to(pathogens)[column.codes]
            return _single_target(sheet.without(controls, "an internal control"), options, labels)
        choices = [Choice({"where": {column.name: [target]}}) for target in pathogens or targets]
        if on_a_plate and 1 < len(pathogens) < 5:
            choices.append(Choice({"where": {column.name: pathogens}}, "to count any of them"))
        sheet.ask(f"{column.name!r} has several targets: {first_few(targets, most=8)}.", choices)
    return sheet


def _without_controls(sheet: Sheet, options: ResultOptions, labels: Collection[int]) -> Sheet:
    """Leave out the rows whose task or name marks a control or a standard."""
    on_a_plate, controls = is_qpcr_export(sheet), np.zeros(len(sheet.rows), bool)
    for index in named(sheet, _MAY_MARK_CONTROLS):
        column = sheet[index]
        if index in labels or column.is_whole:
            continue
        marked = column.matching(_CONTROL)[column.codes]
        is_task = column.key in names.TASKS
        has_unknowns = is_task and column.matching(r"unkn.*|sample").any()
        if has_unknowns or (on_a_plate and column.key not in names.MAYBE_TASKS):
            on_this_plate = column.matching(_CONTROL_ON_A_PLATE)[column.codes]
            # If most rows have such names, and none is called an unknown, they are the samples.
            if has_unknowns or on_this_plate.mean() < 0.6:
                marked |= on_this_plate
            doubtful = column.matching(_MAYBE_CONTROL)[column.codes] & ~controls
            if is_task:
                marked |= doubtful
            elif (doubtful := doubtful & ~kept_by_user(sheet, options, index)).any():
                positions = np.flatnonzero(doubtful)
                sheet.ask(
                    f"{sheet.describe_cell(index, doubtful)} could be a control or a pool.",
                    [
                        sheet.choice_of_rows("exclude", index, positions, "if a control"),
                        sheet.choice_of_rows("keep", index, positions, "if a pool"),
                    ],
                )
        if marked.any():
            controls |= marked & ~kept_by_user(sheet, options, index)
    _warn_of_contamination(sheet, controls)
    return sheet.without(controls, "a control or a standard")


def _warn_of_contamination(sheet: Sheet, controls: NDArray) -> None:
    ct_columns = [column for column in sheet.columns if column.key in names.CTS]
    if not ct_columns or not controls.any():
        return
    markers = [sheet[index] for index in named(sheet, _MAY_MARK_CONTROLS)]
    should_be_negative = np.any(
        [column.matching(_NEGATIVE_CONTROL)[column.codes] for column in markers], axis=0
    )
    ct = ct_columns[0].row_values
    if (amplified := controls & should_be_negative & (ct > 5) & (ct < 40)).any():
        sheet.notes.append(
            f"Warning: a negative control amplified, in row {first_few(sheet.rows[amplified])}. "
            "Positives from that run may be contamination."
        )


def samples_only(sheet: Sheet, options: ResultOptions, labels: Collection[int] = ()) -> Sheet:
    """The rows of real samples, for a single target. `labels` are the columns to group by."""
    if is_qpcr_export(sheet):
        sheet = _without_empty_wells(sheet)
    sheet = _without_omitted_wells(sheet, options)
    sheet = _single_target(sheet, options, labels)
    sheet = _without_controls(sheet, options, labels)
    if is_qpcr_export(sheet) and (index := id_column(sheet)) is not None:
        unnamed = sheet[index].blank & ~kept_by_user(sheet, options)
        return sheet.without(unnamed, "a well without a sample")
    return sheet
