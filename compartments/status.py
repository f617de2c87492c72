"""The solvers' names, and how a solve can end."""

import enum

SOLVERS = ("error-controlled", "fixed-step")


class SolveError(RuntimeError):
    """A computation that did not reach a trustworthy answer."""


class Status(enum.IntEnum):
    """How a solve ended. Unless it is `OK`, the results are NaN."""

    OK = 0
    INVALID_INPUT = 1
    STEP_TOO_LONG = 2
    TOO_MANY_STEPS = 3
    NOT_PHYSICAL = 4
    INACCURATE = 5


FAILURES = {
    Status.INVALID_INPUT: "A value breaks its rule. Solve the same values with simulate, whose "
    "error names it.",
    Status.STEP_TOO_LONG: "The fixed step is too long for the fastest rate in this scenario. "
    "Raise steps_per_day to twice the fastest daily rate, or use the error-controlled solver.",
    Status.TOO_MANY_STEPS: "The error-controlled solver ran out of steps: the problem is too stiff "
    "for its tolerances. Lengthen the shortest period, soften a policy's switches, loosen rtol, or "
    "raise history_steps.",
    Status.NOT_PHYSICAL: "The solve gave negative or undefined numbers of people. "
    "Tighten the tolerances or take more steps a day.",
    Status.INACCURATE: "The error estimate is above the tolerance. Take more steps a day.",
}
"""What each means for an epidemic. For invalid input, `why_invalid` names the broken rule."""
