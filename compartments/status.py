"""The solvers' names, and how a solve can end."""

import enum

SOLVERS = ("error-controlled", "fixed-step")


class SolveError(RuntimeError):
    """A computation that did not reach a trustworthy answer."""


class Status(enum.IntEnum):
    OK = 0
    INVALID_INPUT = 1
    STEP_TOO_LONG = 2
    TOO_MANY_STEPS = 3
    NOT_PHYSICAL = 4
    INACCURATE = 5
