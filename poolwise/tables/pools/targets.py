"""Tables that have each pool once for each pathogen, gene or assay, which must not be mixed.

Such a column of *targets* is known by its name, or by its cells: the table repeats the same pools
for each of its values. A *unit* is a set of rows that may be one pool.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from poolwise.tables.column import Column, has_words, joint_codes
from poolwise.tables.dates import holds_times
from poolwise.tables.pools import names, wells
from poolwise.tables.questions import Choice
from poolwise.tables.reading import first_few
from poolwise.tables.reading_options import ResultOptions, as_matches
from poolwise.tables.sheet import Sheet
from poolwise.tables.words import NEGATIVE, POSITIVE

_MOST_TARGETS = 200
_MOST_OFFERED = 8
_FEWEST_UNITS = 6


class _Units(NamedTuple):
    """A way to split the rows into units."""

    codes: NDArray
    """By row."""
    column: Column | None
    """That names them, if one does."""


def grouped_targets(sheet: Sheet, labels: Collection[int]) -> list[int]:
    """The columns of targets among `labels`. A pool then counts separately for each target."""
    if (ids := wells.id_column(sheet)) is None:
        return [i for i in wells.named(sheet, names.TARGETS + names.MAYBE_TARGETS) if i in labels]
    return [
        index
        for index in labels
        if sheet[index].key in names.TARGETS + names.MAYBE_TARGETS
        or (
            _could_hold_targets(sheet[index])
            and not sheet[index].is_named(names.STRATUM)
            and _share_tested(sheet[ids].codes, sheet[index]) > 0.8
        )
    ]


def _ask_which(sheet: Sheet, index: int, problem: str, *last_choices: Choice) -> NoReturn:
    column = sheet[index].in_one_spelling
    values = [text for text in column.texts[:_MOST_TARGETS] if text]
    pathogens = [text for text in values if not has_words(text, names.CONTROL)] or values
    choices = [Choice({"where": {column.name: [text]}}) for text in pathogens[:_MOST_OFFERED]]
    if wells.is_qpcr_export(sheet) and 1 < len(pathogens) < 5:
        choices.append(Choice({"where": {column.name: pathogens}}, "to count any of them"))
    by_each = f"For each of them, add {Choice({'by': [column.name]}).flags}"
    remedy = by_each if hasattr(sheet.options, "by") else ""
    text, choices = (
        f"{column.name!r} {problem}: {first_few(values, most=8)}.",
        [*choices, *last_choices],
    )
    if pathogens[_MOST_OFFERED:]:
        sheet.ask(text, choices, otherwise=f"--where takes any of its values. {remedy}".strip())
    sheet.ask(text, choices, hint=remedy)


def _share_tested(units: NDArray, target: Column) -> float:
    """The share of all pairs of a unit and a target that the table has.

    It is 0 unless most units have several targets, each in the same small number of rows.
    """
    pairs = joint_codes([units, target.codes], len(units))
    rows_in_pair = np.bincount(pairs)
    usual_rows = np.median(rows_in_pair)
    targets_in_unit = np.bincount(units[np.unique(pairs, return_index=True)[1]])
    is_even = np.mean(rows_in_pair == usual_rows) > 0.8 and usual_rows < 4
    if not is_even or np.mean(targets_in_unit > 1) <= 0.5:
        return 0.0
    return float(targets_in_unit.mean() / len(target.texts))


def _repeats_the_pools(sheet: Sheet, target: Column) -> bool:
    """Whether the same pools were tested for each value of a column that is named like targets."""
    is_named_target = target.key in names.TARGETS
    if (index := wells.id_column(sheet)) is None:
        return is_named_target and np.ptp(target.counts) == 0
    targets_per_pool = pd.Series(target.codes).groupby(sheet[index].codes).nunique()
    is_usual = (targets_per_pool > 1).mean() > (0.5 if is_named_target else 0.8)
    return bool(is_usual and _share_tested(sheet[index].codes, target))


def single_target(sheet: Sheet, options: ResultOptions, labels: Collection[int]) -> Sheet:
    """By a column that is named so: leave out internal controls, and ask among other targets."""
    filters = [sheet.column(name) for name in as_matches(options.where or {})]
    for index in wells.named(sheet, (*names.TARGETS, *names.MAYBE_TARGETS)):
        column = sheet[index].in_one_spelling
        values = [text for text in column.texts[:_MOST_TARGETS] if text]
        if len(values) < 2:
            continue
        if index in (*labels, *filters):  # the user has dealt with the targets
            break
        on_a_plate = wells.is_qpcr_export(sheet) and column.key in names.TARGETS
        if column.has_numbers or not (on_a_plate or _repeats_the_pools(sheet, column)):
            continue
        pathogens = [target for target in values if not has_words(target, names.CONTROL)]
        if len(pathogens) > 1 or not pathogens:
            _ask_which(sheet, index, "has several targets")
        controls = ~column.equal_to(pathogens)[column.codes]
        return single_target(sheet.without(controls, "an internal control"), options, labels)
    return sheet


def _could_hold_targets(column: Column) -> bool:
    """Whether it has a few labels that are no results, times, replicates or mere letters."""
    if not 2 <= len(column.texts) <= _MOST_TARGETS or column.has_numbers or holds_times(column):
        return False
    no_target = rf"[a-z]?|(.* )?({names.BATCH}|{names.REPLICATE}|rep|pool|tube).*|r\d|[a-p]\d\d"
    return (
        not column.is_named(f"{names.BATCH}|{names.REPLICATE}|^well|note|comment|remark")
        and column.counts @ column.among(POSITIVE | NEGATIVE) < 0.3 * len(column.codes)
        and not column.matching(no_target).all()
    )


def _ways_to_make_units(
    sheet: Sheet, index: int, amounts: NDArray | None, taken: Collection[int | None]
) -> Iterator[_Units]:
    """By an id; by runs of rows of the same size; and by the place among a target's own rows."""
    target, rows = sheet[index], len(sheet.rows)
    for column in sheet.columns_except([index, *taken]).values():
        if rows / (4 * len(target.texts)) <= len(column.texts) <= rows / 1.5:
            yield _Units(column.codes, column)
    if amounts is not None:
        yield _Units(np.append(0, np.cumsum(np.diff(amounts) != 0)), None)
        if np.ptp(target.counts) == 0:
            yield _Units(pd.Series(target.codes).groupby(target.codes).cumcount().to_numpy(), None)


def _sizes_repeat(units: NDArray, amounts: NDArray | None, sizes: NDArray | None) -> bool:
    """Whether each unit keeps its size, though sizes vary too freely for a design or for chance."""
    if amounts is None or sizes is None or units.max() + 1 < _FEWEST_UNITS:
        return False
    first_rows = np.unique(units, return_index=True)[1]
    if np.mean(amounts == amounts[first_rows][units]) < 0.97:
        return False
    steps = np.diff(np.nan_to_num(sizes[first_rows]))
    distinct = np.unique(np.nan_to_num(sizes))
    are_round = (
        len(distinct) <= 8 and ((distinct % 5 == 0) | np.isin(distinct, 2 ** np.arange(9))).all()
    )
    is_ladder = (steps >= 0).all() or (steps <= 0).all() or are_round
    # The chance that a unit's later rows would all match its first, if each were a pool of its own.
    match = np.sum((np.bincount(amounts) / len(amounts)) ** 2)
    is_chance = match ** (len(units) - len(first_rows)) > 1e-4
    return not (is_ladder or is_chance) and len(np.unique(amounts)) > 3


def _names_pools(column: Column | None) -> bool:
    if column is None or len(column.texts) < _FEWEST_UNITS or holds_times(column):
        return False
    if column.key in names.POOL_IDS + names.SAMPLE_IDS or column.is_named(names.OF_A_POOL):
        return True
    is_place = column.is_named(names.STRATUM) or has_words(column.texts[0], names.STRATUM)
    return len(column.texts) >= 12 and not is_place and bool(column.matching(r".*\d.*").all())


def _verdict(
    target: Column, units: _Units, amounts: NDArray | None, sizes: NDArray | None
) -> str | None:
    """`ask`, `doubt` or None: how strongly these units speak for the column holding targets."""
    if not (share_tested := _share_tested(units.codes, target)):
        return None
    sounds_so = target.is_named(names.OF_A_TARGET) or all(
        has_words(text, names.OF_A_TARGET) for text in target.texts
    )
    is_stratum = target.is_named(names.STRATUM) and not sounds_so
    if _sizes_repeat(units.codes, amounts, sizes) and (units.column or share_tested > 0.5):
        return "doubt" if is_stratum else "ask"
    if is_stratum or not _names_pools(units.column) or share_tested < 0.9:
        return None
    if amounts is not None:
        first_rows = np.unique(units.codes, return_index=True)[1]
        if np.mean(amounts == amounts[first_rows][units.codes]) < 0.97:
            return None
    # Ids that each site numbers afresh come in the sites' blocks, and not side by side.
    are_adjacent = np.count_nonzero(np.diff(units.codes)) == units.codes.max()
    return "ask" if sounds_so or are_adjacent else "doubt"


def check_unnamed_targets(
    sheet: Sheet,
    taken: Collection[int | None],
    no_ids: Collection[int | None],
    sizes: NDArray | None = None,
    counts: NDArray | None = None,
) -> None:
    """Ask if a column that is not used repeats the pools once for each of its values.

    Args:
        sheet: The rows of samples.
        taken: The columns that have a role.
        no_ids: Those that cannot name a unit.
        sizes: Each row's pool size, if the table gives that.
        counts: Each row's number of pools, likewise.
    """
    filters = [sheet.column(name) for name in as_matches(getattr(sheet.options, "where", {}) or {})]
    amounts = None
    if sizes is not None:
        known = [values for values in (sizes, counts) if values is not None]
        amounts = joint_codes((pd.factorize(v)[0] + 1 for v in known), len(sheet.rows))
    chosen = [sheet[index].codes for index in filters if len(sheet[index].texts) > 1]
    for index, column in sheet.columns_except([*taken, *filters]).items():
        if not _could_hold_targets(column):
            continue
        # A dye, say, only repeats the targets that the user chose.
        others = [*chosen, *(sheet[i].codes for i in taken if i is not None)]
        if any(np.array_equal(column.codes, codes) for codes in others):
            continue
        verdicts = {
            _verdict(column, units, amounts, sizes)
            for units in _ways_to_make_units(sheet, index, amounts, no_ids)
        }
        if "ask" in verdicts:
            problem = "seems to repeat each pool for each of its values"
            _ask_which(sheet, index, problem, sheet.choice_to_ignore(index, "if the pools differ"))
        if "doubt" in verdicts:
            choice = Choice({"where": {column.name: [column.texts[0]]}})
            sheet.doubts.append(
                f"All rows counted as separate pools. If {column.name!r} repeats the same pools, "
                f"choose one value, as in {choice.flags}"
            )
