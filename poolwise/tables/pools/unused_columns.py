"""What the columns without a role say about a reading of pools, going by their cells.

A column may be a second call, may mark a few rows as no samples, or may show that several rows are
one pool. Strong evidence raises a question; weaker evidence is a doubt, which the finding states.
Columns of targets are judged in `targets`, and numbers of pools in `amounts`.
"""

from collections.abc import Collection
from math import exp, lgamma, log

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import Column, joint_codes
from poolwise.tables.dates import holds_times
from poolwise.tables.numbers import MISSING
from poolwise.tables.pools import cycles, names, wells
from poolwise.tables.pools.column_roles import Layout
from poolwise.tables.pools.pool_membership import EACH_ROW_A_POOL, MOST_REPLICATES, varies_in_pool
from poolwise.tables.pools.result_values import NO, YES, Results, holds_ct
from poolwise.tables.questions import Choice
from poolwise.tables.reading import first_few
from poolwise.tables.reading_options import PoolOptions
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import NEGATIVE, POSITIVE, SOUNDS_NEGATIVE, SOUNDS_POSITIVE

_MATERIAL = 0.05
"""The share of the positives by which two readings must differ to be worth a question."""

_MOST_LABELS = 6


def _log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


def _chance_of_overlap(marked: NDArray, positive: NDArray) -> float:
    """Fisher's exact test: the chance that so many marked rows, or more, would be positive."""
    rows, marks, positives = len(marked), int(marked.sum()), int(positive.sum())
    both = int((marked & positive).sum())
    return sum(
        exp(
            _log_choose(positives, k)
            + _log_choose(rows - positives, marks - k)
            - _log_choose(rows, marks)
        )
        for k in range(both, min(marks, positives, both + 2000) + 1)
    )


def _says_yes(column: Column) -> NDArray | None:
    """By text, if the column holds yes and no in some form; else None."""
    yes = column.among(POSITIVE) | (column.values == 1) | column.matching(SOUNDS_POSITIVE)
    no = column.among(NEGATIVE) | (column.values == 0) | column.matching(SOUNDS_NEGATIVE)
    is_call = yes.any() and column.counts @ (yes | no | column.among(MISSING)) > 0.9 * len(
        column.codes
    )
    return yes & ~no if is_call else None


def _check_second_call(
    sheet: Sheet,
    options: PoolOptions,
    result: int,
    index: int,
    says_yes: NDArray,
    positive: NDArray,
) -> None:
    column, name = sheet[index], sheet[result].name
    both, differ = (says_yes & positive).sum(), says_yes != positive
    if not differ.any() or both < 0.3 * (says_yes | positive).sum() or both < 0.6 * says_yes.sum():
        return
    is_ct = holds_ct(sheet[result], options)
    if options.ct_cutoff or _chance_of_overlap(says_yes, positive) > (0.02 if is_ct else 0.001):
        return
    choice = Choice({"result": column.name}, "if that is the lab's call")
    problem = f"{column.name!r} agrees with {name!r} like a second call, but not in row "
    problem += first_few(sheet.rows[differ])
    is_material = abs(says_yes.sum() / positive.sum() - 1) >= _MATERIAL
    is_follow_up = column.is_named(names.FOLLOW_UP)
    if is_ct and is_material and not (options.result or is_follow_up):
        sheet.ask(f"{problem}.", [choice, Choice({"result": name}, "to go by the Ct")])
    if is_material and not (options.result and is_follow_up):
        sheet.doubts.append(f"{problem}. To go by it, add {choice.flags}")


def _check_marks(sheet: Sheet, index: int, positive: NDArray, is_ct: bool) -> None:
    """A few rows whose label differs from the usual one, and that are all positive."""
    column = sheet[index]
    usual = column.counts.argmax()
    all_positive = np.bincount(column.codes, positive, len(column.texts)) == column.counts
    marked = all_positive[column.codes] & (column.codes != usual) & ~column.blank
    if not column.texts[usual] or column.counts[usual] < 0.6 * len(marked) or marked.sum() < 2:
        return
    chance, share = _chance_of_overlap(marked, positive), marked.sum() / positive.sum()
    if chance > 0.02 or not _MATERIAL <= share < 1:
        return
    listed = first_few([repr(text) for text in column.select(marked).texts])
    problem = f"all {marked.sum():,} rows with {listed} in {column.name!r} are positive"
    leave_out = sheet.choice_of_rows(
        "exclude", index, np.flatnonzero(marked), "if they are controls"
    )
    if chance < (0.005 if is_ct else 0.0005):
        as_result = Choice({"result": column.name}, "if that is the lab's call")
        sheet.ask(f"{problem}.", [leave_out, as_result, sheet.choice_to_ignore(index)])
    if chance < 0.005 or wells.is_plate(sheet):
        sheet.doubts.append(f"A{problem[1:]}. If they are controls, add {leave_out.flags}")


def _rows_are_one_pool(
    units: NDArray, positive: NDArray, sizes: NDArray, on_a_plate: bool
) -> Choice | None:
    """How the rows of each unit could be one pool, if they agree too well to be several."""
    rows = np.bincount(units)
    if (
        len(rows) < 4
        or np.mean(rows[units] > 1) < 0.7
        or varies_in_pool(units, sizes).mean() > 0.02
    ):
        return None
    are_specimens = np.mean(rows[units] == sizes) > 0.8
    if not are_specimens and (
        rows.max() > 2 * MOST_REPLICATES or np.median(rows) > MOST_REPLICATES
    ):
        return None
    positives = np.bincount(units, positive)
    agreed = (positives == rows) & (rows > 1)
    if ((positives > 0) & (positives < rows)).sum() > agreed.sum() / 2:
        return None
    # The log of the odds against so much agreement among separate pools.
    evidence = -(rows[agreed] - 1).sum() * log(max(positive.mean(), 1e-9))
    commonest_size = pd.Series(sizes).value_counts(normalize=True).max()
    evidence -= (rows - 1).sum() * log(commonest_size) * bool(agreed.any())
    if are_specimens and evidence > log(20):
        return Choice({}, "if each row is a specimen")
    if evidence > log(20 if on_a_plate else 1000):
        return Choice({"replicates": "any"}, "if those rows test one pool")
    return None


def _check_for_unnamed_ids(
    sheet: Sheet, free: Collection[int], positive: NDArray, sizes: NDArray
) -> None:
    on_a_plate = wells.is_plate(sheet)
    for index in sorted(free, key=lambda index: sheet[index].has_numbers):
        column = sheet[index]
        if not 4 <= len(column.texts) <= len(sizes) / 1.5 or column.blank.mean() > 0.1:
            continue
        if column.is_named(f"{names.STRATUM}|{names.BATCH}|{names.CT}") or holds_times(column):
            continue
        if column.has_numbers and not column.is_whole:
            continue
        if choice := _rows_are_one_pool(column.codes, positive, sizes, on_a_plate):
            sheet.ask(
                f"the rows that share a value of {column.name!r} agree as if they were one pool.",
                [
                    choice._replace(options={"pool": [column.name], **choice.options}),
                    EACH_ROW_A_POOL,
                ],
            )


def _note_cts_beside_calls(
    sheet: Sheet, options: PoolOptions, layout: Layout, results: Results
) -> None:
    negative, positive = results.meaning == NO, results.meaning == YES
    targets, controls = cycles.target_columns(sheet, list(layout.roles()))
    targets = [index for index in targets if cycles.is_named_ct(sheet[index])]
    if len(targets) == 1 and not holds_ct(sheet[layout.result], options):
        ct = sheet[targets[0]]
        amplified, silent = cycles.signals(ct)[ct.codes], cycles.silent(ct)[ct.codes]
        if (disagree := (negative & amplified) | (positive & silent)).any():
            rows = first_few(sheet.rows[disagree])
            sheet.notes.append(
                f"{ct.name!r} disagrees with the lab's call in row {rows}. "
                "The call was used; to go by the Ct, give --ct-cutoff."
            )
    for index in controls:
        if (failed := negative & cycles.silent(sheet[index])[sheet[index].codes]).any():
            choice = sheet.choice_of_rows("exclude", index, np.argmax(failed))
            sheet.notes.append(
                f"The control failed in row {first_few(sheet.rows[failed])}, which counted as "
                f"negative all the same. To leave such rows out, add {choice.flags}"
            )


def judge_unused_columns(
    sheet: Sheet,
    options: PoolOptions,
    layout: Layout,
    labels: Collection[int],
    results: Results,
    sizes: NDArray | None,
) -> None:
    """Ask, or record a doubt or a note, wherever a column speaks against the reading.

    Args:
        sheet: The rows of samples.
        options: The user's.
        layout: The roles that columns have.
        labels: The columns that the command itself uses.
        results: By row.
        sizes: Each row's pool size; None if a pool's rows are counted.
    """
    free = [
        index
        for index, column in sheet.columns_except([*labels, *layout.roles()]).items()
        if not any(np.array_equal(column.codes, sheet[label].codes) for label in labels)
    ]
    unused_sizes = [index for index in wells.named(sheet, names.SIZES) if index in free]
    if layout.fixed_size and unused_sizes:
        sheet.notes.append(f"{sheet[unused_sizes[0]].name!r} was not used, as --size is given.")
    _note_cts_beside_calls(sheet, options, layout, results)

    known = np.isin(results.meaning, (YES, NO))
    if layout.count or not known.any():
        return
    sheet, positive = sheet.without(~known, None), results.meaning[known] == YES
    if sizes is not None and not (layout.ids or options.count):
        _check_for_unnamed_ids(sheet, free, positive, sizes[known])
    if layout.ids and not layout.rows_are_wells:  # a pool's specimens are one piece of evidence
        pools = joint_codes((sheet[index].codes for index in layout.ids), len(positive))
        later = pd.Series(pools).duplicated().to_numpy()
        free = [i for i in free if not varies_in_pool(pools, sheet[i].codes).any()]
        sheet, positive = sheet.without(later, None), positive[~later]
    if positive.all() or not positive.any():
        return
    for index in free:
        column = sheet[index]
        if not 2 <= len(column.texts) <= _MOST_LABELS or column.is_named(names.ORDINARY):
            continue
        if (says_yes := _says_yes(column)) is not None:
            _check_second_call(
                sheet, options, layout.result, index, says_yes[column.codes], positive
            )
        elif not (column.has_numbers or column.is_named(f"{names.FOLLOW_UP}|{names.CT}")):
            _check_marks(sheet, index, positive, holds_ct(sheet[layout.result], options))
