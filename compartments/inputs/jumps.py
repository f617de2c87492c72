"""The keys by which outcomes jump, so that a derivative tells only part of what they do.

A derivative is the slope between two jumps. The jumps that it leaves out are of three kinds:

- A round is an instant. It is gained or lost whole when it crosses `start_day`, `end_day` or the
  horizon, and it takes another capacity and pool size when it crosses into another period.
- People who are released, or get a result, just before a round are screened differently from
  those for whom that comes just after it.
- A rota swabs on whole days, so its dates move nothing until they cross one.
- A pool size of 1 is individual testing, and the next size allowed is 2.

The switches of an adaptive or tabled pool size are not among them: derivatives allow for those.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from compartments.inputs.parameters import without_group
from testing_terms.ranges import is_traced

_MOVE_ROUNDS = ("rounds.every_days", "rounds.days", "start_day", "end_day", "period_days")
_MOVE_RELEASES = ("isolation_days", "result_days")


def _among(keys: Iterable[str], names: Iterable[str]) -> list[str]:
    """The names that are among the keys, whole or by an entry such as `rounds.days.0`."""
    return [name for name in names if any(f"{key}.".startswith(f"{name}.") for key in keys)]


def _includes_size_one(pool_sizes: Any) -> bool:
    """False for a rule, and for traced sizes, which are not known."""
    if is_traced(pool_sizes):
        return False
    sizes = np.asarray(pool_sizes)
    return sizes.dtype.kind in "fiu" and bool((sizes == 1).any())


def jumps_left_out(strategy: Any, keys: Iterable[str], pool_sizes: Any = None) -> list[str]:
    """A note for each kind of jump that the derivatives by these keys leave out.

    Args:
        strategy: A scenario's strategy table, or a `compartments.Strategy`.
        keys: The keys that are differentiated by, without a strategy's name before them:
            `rounds.every_days`, `disease.r0`.
        pool_sizes: The sizes at which derivatives are taken, if not at the strategy's.
    """
    keys, notes = list(map(without_group, keys)), []
    calendars = [strategy, *map(strategy.for_group, strategy.groups)]
    if any(part.rounds is not None or part.rota is not None for part in calendars):
        if dates := _among(keys, _MOVE_ROUNDS):
            notes.append(
                f"The derivative by {' or '.join(dates)} holds the number of rounds fixed. It "
                "leaves out the jump when a round crosses start_day, end_day, the edge of a period "
                "or the horizon, and so can have the opposite sign to the trend. Compare runs at "
                "several values instead."
            )
        if durations := _among(keys, _MOVE_RELEASES):
            notes.append(
                f"The derivative by {' or '.join(durations)} leaves out the jump when a release "
                "or a result moves past a later round. Compare runs at several values as well."
            )
    sizes = strategy.pool_size if pool_sizes is None else pool_sizes
    if _among(keys, ["pool_size"]) and _includes_size_one(sizes):
        notes.append(
            "At pool_size = 1 the derivative by it is 0, as it leaves out the jump from individual "
            "tests to pools of 2. Compare runs at 1 and 2 instead."
        )
    return notes
