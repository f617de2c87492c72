"""A plan as a lab can follow it, and the limits that it must keep."""

from typing import NamedTuple

from testing_terms.protocol import Protocol

MOST_LEVELS = 3
MOST_COHORTS = 7
"""Testing that comes round less than once a week finds as much at random as it does in turn."""


class Method(NamedTuple):
    """A way to test people."""

    protocol: Protocol
    assay: str | None = None
    """The name of one of the experiment's `assays`; None for its `assay`."""
    is_rapid: bool = False
    """Whether it needs no lab, and so has no wait, and a capacity and a price of its own."""


class SheetLevel(NamedTuple):
    from_positivity: float
    pool_size: int
    swabs: int
    """On a swab day."""


class Sheet(NamedTuple):
    """Who is swabbed on which day, and how they are tested at each level of positivity."""

    method: int
    """Into the problem's methods."""
    tests: int
    """The most in a day."""
    levels: tuple[SheetLevel, ...]
    cohorts: int = 1
    swab_days: tuple[str, ...] = ()
    round_days: int = 0
    """If above 0, there is no rota. A round comes so many days apart, with all their capacity."""
    shares: tuple[float, ...] | None = None
    """Each group's share of the tests and the swabs; None for shares by size."""
    wait_factor: float = 1.0
    """What multiplies the wait for results."""
    first_level: int = 0
    """The one that the first prevalence calls for. Any below it are for when that has fallen."""

    @property
    def swab_days_a_week(self) -> float:
        return 7 / self.round_days if self.round_days else len(self.swab_days)


NO_TESTING = Sheet(0, 0, (SheetLevel(0.0, 1, 0),))


class Capacity(NamedTuple):
    """The limits that every sheet must keep. Each is infinite where there is none."""

    tests: float
    """The lab's, in a day."""
    rapid_tests: float
    swabs: float
    """In a day."""
    isolated: float
    """At once."""
    round_days: int
    """The most days whose capacity one round may use."""


def is_plain(sheet: Sheet, method: Method) -> bool:
    """Whether it keeps within each day's capacity, and isolates nobody on a pool's result alone."""
    return not sheet.round_days and (method.protocol.retests or not sheet.tests)


def complexity(sheet: Sheet, method: Method) -> tuple[float, ...]:
    """What makes a sheet harder to follow, the weightiest first. It orders sheets that tie."""
    protocol = method.protocol
    has_arrays = float(protocol.batch(4.0).fewest_tests) > 1
    return (
        sheet.tests > 0,
        not is_plain(sheet, method),
        protocol.pool_stages + has_arrays,
        protocol.confirmations,
        sheet.first_level,
        len(sheet.levels),
        sheet.shares is not None,
        len(sheet.swab_days) % sheet.cohorts > 0,  # a cohort's weekdays change from week to week
        sheet.swab_days_a_week,
        sheet.levels[0].swabs,
    )
