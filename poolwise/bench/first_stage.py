"""The first pools of each protocol."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TypeVar

from poolwise.bench.layout import Method
from poolwise.scenario.lab_tables import ARRAYS

Item = TypeVar("Item")
Pool = list[str]


def in_turn(items: Sequence[Item], size: int) -> list[list[Item]]:
    """Cut into parts of this size, of which the last may be short."""
    return [list(items[start : start + size]) for start in range(0, len(items), size)]


def packed(households: Sequence[Pool], size: int) -> list[Pool]:
    """Pools of up to `size` that split no household that fits one, by best-fit decreasing."""
    parts = [part for household in households for part in in_turn(household, size)]
    pools: list[Pool] = []
    with_room: list[list[Pool]] = [[] for _ in range(size + 1)]  # by the places that are free
    for part in sorted(parts, key=len, reverse=True):
        fitting = next(filter(None, with_room[len(part) :]), None)
        if fitting is None:
            pools.append(pool := [])
        else:
            pool = fitting.pop()
        pool += part
        with_room[size - len(pool)].append(pool)
    return pools


def _numbered(prefix: str, count: int, digits: int) -> list[str]:
    return [f"{prefix}{number:0{max(digits, len(str(count)))}}" for number in range(1, count + 1)]


def _array(name: str, rows: list[Pool]) -> Iterator[tuple[str, Pool]]:
    columns = [list(filter(None, column)) for column in itertools.zip_longest(*rows)]
    for letter, lines in (("R", rows), ("C", columns)):
        yield from zip(_numbered(f"{name}-{letter}", len(lines), 2), lines, strict=True)


def first_pools(batches: list[list[Pool]], size: int, method: Method) -> dict[str, Pool]:
    """Name the pools, and cross the rows of arrays with columns.

    Args:
        batches: The rows, or plain pools, of each batch. Only a mixed array has several batches.
        size: The samples in a whole row.
        method: The protocol.
    """
    arrays, plain = list[list[Pool]](), list[Pool]()
    for rows in (part for batch in batches for part in in_turn(batch, size)):
        # With one or two rows, columns would cost more tests than they save.
        is_array = len(rows) > min(2, size - 1) and method.protocol in ARRAYS and size > 1
        if method.protocol == "mixed-array":
            is_array &= sum(map(len, rows)) == size**2
        if is_array:
            arrays.append(rows)
        else:
            plain += rows
    pools: dict[str, Pool] = {}
    for name, rows in zip(_numbered("A", len(arrays), 2), arrays, strict=True):
        pools.update(_array(name, rows))
    for name, pool in zip(_numbered("P", len(plain), 3), plain, strict=True):
        repeats = method.repeats if len(pool) > 1 else 1
        copies = _numbered(f"{name}-", repeats, 1) if repeats > 1 else [name]
        pools |= dict.fromkeys(copies, pool)
    return pools


def later_pools(pools: list[Pool], stage: int) -> dict[str, Pool]:
    """Name the pools of a later stage."""
    return dict(zip(_numbered(f"T{stage}-", len(pools), 3), pools, strict=True))
