"""What a stepper needs to know of an equation, and what it gives back."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jax import Array

from testing_terms.ranges import Real, Values

Tree: TypeAlias = Any
Past: TypeAlias = tuple[Tree, ...]
"""What is read of the past, for each delay."""


class Step(NamedTuple):
    start: Real
    length: Real
    inside: Real
    """A time in the step that is on its side of every jump, even if the step has no length."""
    cell: Real
    """The start of the uncut fixed step that this one is part of."""


class Taken(NamedTuple):
    """A finished step."""

    step: Step
    at: Callable[[Real], tuple[Tree, Past]]
    """By the share of the step. A fixed step has 0, 0.5 and 1."""
    stages: tuple[tuple[Tree, Any], ...] = ()
    """What the field returned at each of a fixed step's four stages."""


class Path(NamedTuple):
    ys: Tree
    pasts: Past | None
    """At the same times. A fixed step gives them only where the times are on its grid."""
    final: tuple[Tree, Past]
    """At the end, if that is the last of the times. Apart, so that the rest can be dropped."""
    notes: Any
    status: Array


class Problem(abc.ABC):
    t0: Real
    t1: Real
    y0: Tree
    delays: Array
    times: Values
    """When to give the state. At an impulse, that is the moment before it."""
    longest_step: Real
    """Of an error-controlled solver."""
    jumps: Values = np.zeros(0)
    impulse_times: Values = np.zeros(0)
    corners: Values = np.zeros(0)
    """Times at which a step must end, and whose echoes are too smooth to matter."""
    state_jumps: bool = False
    """Whether what is remembered can jump, at the start or later."""
    echoes: int = 0
    """Steps end on the start, each jump and each impulse, plus any sum of up to so many delays."""

    @abc.abstractmethod
    def field(self, step: Step) -> Callable[[Real, Tree, Past], tuple[Tree, Any]]:
        """For one step: the rate of change, and anything else that `watch` is to see."""

    @abc.abstractmethod
    def remember(self, y: Tree) -> Tree:
        """All that is stored of a state."""

    @abc.abstractmethod
    def history(self, t: Real) -> Tree:
        """What `remember` would have given before the start."""

    def part(self, delay: int, remembered: Tree) -> Tree:
        """What the field reads of that at one of the delays."""
        return remembered

    def first_past(self) -> Past:
        return tuple(self.part(i, self.history(self.t0 - d)) for i, d in enumerate(self.delays))

    def between_steps(self, y: Tree, past: Past, impulse: Array | int) -> Tree:
        """The next step's first state. `impulse` indexes `impulse_times`, or is -1."""
        return y

    def first_notes(self) -> Any:
        return None

    def watch(self, notes: Any, taken: Taken) -> Any:
        return notes

    def error_floor(self, size: Tree, rtol: Real, atol: Real) -> Tree:
        """The error to allow in each state, beside `rtol` times its size."""
        return jax.tree.map(lambda leaf: atol + 0 * leaf, size)


class Solver(eqx.Module):
    @abc.abstractmethod
    def integrate(self, problem: Problem) -> Path:
        """Never raises: look at the status."""

    def differentiably(self, function: Callable[[Any], Any], inputs: Any) -> Any:
        """Call a function that integrates, so that it works in forward and in reverse mode."""
        return function(inputs)

    def finer(self) -> "Solver | None":
        """The solver to compare with, if an estimate of the error was asked for."""
        return None
