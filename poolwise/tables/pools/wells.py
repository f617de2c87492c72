"""How a qPCR export is known, and which of its columns hold the wells, tasks and names.

A well's *task* is what it is for (an unknown, a standard, a no-template control), and its *target*
is what it tests for. A *plate* is any table of wells with Ct values. An *export* is a plate as an
instrument wrote it, so that its rows are surely tests and not specimens.
"""

from collections.abc import Collection

from poolwise.tables.column import Column
from poolwise.tables.pools import cycles, names
from poolwise.tables.sheet import Sheet

UNKNOWN = r"unkn.*|unk|unbekannt|inconnu|desconocid[oa]"
"""The task of a sample's well."""

_WELL = r"[a-p]\d\d?"
_LAST_WELL_COLUMN = 24


def named(sheet: Sheet, usual_names: Collection[str]) -> list[int]:
    """The columns with any of these plain names that hold anything, in the order of the names."""
    keys = {i: column.key for i, column in enumerate(sheet.columns) if column.key in usual_names}
    found = [index for name in usual_names for index, key in keys.items() if key == name]
    return [index for index in found if not sheet[index].blank.all()]


def _holds_wells(column: Column) -> bool:
    """Whether its cells are like A1 to H12, and so under any name."""
    if not 6 <= len(column.texts) <= 800 or column.key in names.POOL_IDS + names.SAMPLE_IDS:
        return False
    wells = column.lower_texts[column.matching(_WELL)]
    return (
        len(wells) > 0.95 * len(column.texts)
        and any(well[0] in "ab" for well in wells)
        and max(int(well[1:]) for well in wells) <= _LAST_WELL_COLUMN
        and not column.is_named(names.STRATUM)
    )


def well_columns(sheet: Sheet) -> list[int]:
    """The columns that give each row's well."""
    by_cells = (index for index, column in enumerate(sheet.columns) if _holds_wells(column))
    return list(dict.fromkeys([*named(sheet, names.WELLS), *by_cells]))


def task_columns(sheet: Sheet) -> list[int]:
    """The columns that say what a well is for, by their names or as they are full of "Unknown"."""
    by_cells = (
        index
        for index, column in enumerate(sheet.columns)
        if len(column.texts) < 200
        and column.share_of_cells(lambda sample: sample.matching(UNKNOWN)) > 0.3
        and (column.key in names.TASKS or not column.is_named(names.STRATUM))
    )
    return list(dict.fromkeys([*named(sheet, names.PLATE_TASKS), *by_cells]))


def ct_column(sheet: Sheet) -> Column | None:
    """The likeliest column of the target's Ct values, before any role is settled."""
    found = cycles.target_columns(sheet, ())[0]
    return sheet[found[0]] if found else None


def _has_columns(sheet: Sheet, *keys: str) -> bool:
    return set(keys) <= {column.key for column in sheet.columns}


def _is_from_rotor_gene(sheet: Sheet) -> bool:
    """Its tubes stand in a ring, and have only a number."""
    has_tubes = _has_columns(sheet, "no", "name", "type", "ct")
    return has_tubes and bool(task_columns(sheet))


def blank_means_no_signal(sheet: Sheet) -> bool:
    """Whether it is from an instrument that leaves the Ct blank where nothing amplified."""
    is_from_cfx = is_qpcr_export(sheet) and bool(named(sheet, ("fluor", "content")))
    is_from_lightcycler = _has_columns(sheet, "pos", "name", "cp", "standard")
    is_from_mic = _has_columns(sheet, "well", "samplename", "cq", "efficiency")
    return is_from_cfx or is_from_lightcycler or is_from_mic or _is_from_rotor_gene(sheet)


def is_plate(sheet: Sheet) -> bool:
    """Whether the table has wells and Ct values."""
    if _is_from_rotor_gene(sheet):
        return True
    has_named_ct = any(column.is_named(names.CT) for column in sheet.columns)
    return bool(well_columns(sheet)) and (has_named_ct or ct_column(sheet) is not None)


def is_qpcr_export(sheet: Sheet) -> bool:
    """Whether it is a plate with tasks, targets, or columns that only an instrument writes."""
    has_settings = any(column.key in names.OF_INSTRUMENTS for column in sheet.columns)
    return is_plate(sheet) and bool(
        has_settings or named(sheet, names.TARGETS) or task_columns(sheet)
    )


def id_column(sheet: Sheet) -> int | None:
    """The column that names each row's pool or sample, if its title says so."""
    if found := named(sheet, (*names.POOL_IDS, *names.SAMPLE_IDS)):
        return found[0]
    # Without names, CFX still numbers a sample's replicates.
    return next(
        (i for i in named(sheet, ["content"]) if sheet[i].matching(r"unkn-\d+").any()), None
    )


def name_column(sheet: Sheet) -> int | None:
    """`id_column`, or else the column of text that has the most different cells, if it has many."""
    if (index := id_column(sheet)) is not None:
        return index
    candidates = [
        index
        for index, column in sheet.columns_except(well_columns(sheet)).items()
        if len(column.texts) >= max(len(sheet.rows) / 6, 6)
        and not column.has_numbers
        and not (column.is_named(names.STRATUM) or cycles.looks_like_ct(column))
        and column.blank.mean() < 0.3
    ]
    return max(candidates, key=lambda index: len(sheet[index].texts), default=None)
