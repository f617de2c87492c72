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
    """Where a step lies."""

    start: Real
    length: Real
    inside: Real
    """A time in the step that is on its side of every jump, even if the step has no length."""
    cell: Real
    """The start of the uncut fixed step that this step is part of."""
    jumps_passed: Array | int = 0
    """How many of the problem's jumps lie behind. Unlike a time, it tells apart jumps that tie."""


class Taken(NamedTuple):
    """A finished step."""

    step: Step
    at: Callable[[Real], tuple[Tree, Past]]
    """The state and its past at a share of the step. A fixed step has the shares 0, 0.5 and 1."""
    stages: tuple[tuple[Tree, Any], ...] = ()
    """What the field returned at each of a fixed step's four stages."""


class Path(NamedTuple):
    """A solved problem."""

    ys: Tree
    """The state at the problem's `times`, which are the first axis of each array."""
    pasts: Past | None
    """At the same times. A fixed step gives them only where the times are on its grid."""
    final: tuple[Tree, Past]
    """At the end, if that is the last of the times. Apart, so that the rest can be dropped."""
    notes: Any
    """What `Problem.watch` made of the steps."""
    status: Array


class Problem(abc.ABC):
    """y'(t) = field(t, y(t), past), where past[i] is what is remembered of y(t - delays[i])."""

    t0: Real
    t1: Real
    y0: Tree
    delays: Array
    """At the start."""
    delays_vary: bool = False
    """Whether `delays_at` differs from them. `echoes` is then 0, as those cannot be foreseen."""
    times: Values
    """When to give the state. At an impulse, that is the moment before it."""
    longest_step: Real
    """Of an error-controlled solver."""
    jumps: Values = np.zeros(0)
    """Times at which the field or the history jumps."""
    impulse_times: Values = np.zeros(0)
    """Times at which `between_steps` changes the state."""
    corners: Values = np.zeros(0)
    """Times at which a step must end, and whose echoes are too smooth to matter."""
    state_jumps: bool = False
    """Whether what is remembered can jump, at the start or later."""
    sources_can_tie: bool = False
    """Whether the state or the field can jump twice at one time, so that a derivative by either
    time needs the instant between the two."""
    echoes: int = 0
    """Steps end on the start, each jump and each impulse, plus any sum of up to so many delays."""
    lattice: int = 0
    """If above 0, a promise that all impulses and delays are multiples of its inverse, from `t0`.

    Steps then end on every such multiple, and no echo needs a step to itself. An echo that ties
    with an impulse or an output comes first. There is then no derivative by any of these times.
    """

    @abc.abstractmethod
    def field(self, step: Step) -> Callable[[Real, Tree, Past], tuple[Tree, Any]]:
        """For this step: the rate of change, and anything else that `watch` is to see."""

    @abc.abstractmethod
    def remember(self, y: Tree) -> Tree:
        """All that is stored of a state."""

    @abc.abstractmethod
    def history(self, t: Real) -> Tree:
        """What `remember` would have given before the start."""

    def delays_at(self, t: Real, y: Tree) -> Array:
        """How far back each delay looks from this time and state."""
        return self.delays

    def part(self, delay: int, remembered: Tree) -> Tree:
        """What the field reads of a remembered state at the delay with this index."""
        return remembered

    def first_past(self) -> Past:
        """What the field reads at the start."""
        return tuple(
            self.part(index, self.history(self.t0 - delay))
            for index, delay in enumerate(self.delays)
        )

    def between_steps(self, y: Tree, past: Past, impulse: Array | int) -> Tree:
        """The next step's first state. `impulse` indexes `impulse_times`, or is -1."""
        return y

    def first_notes(self) -> Any:
        """What `watch` starts from."""
        return None

    def watch(self, notes: Any, taken: Taken) -> Any:
        """The notes after another step, such as the highest value so far."""
        return notes

    def error_floor(self, size: Tree, rtol: Real, atol: Real) -> Tree:
        """The error to allow in each state, beside `rtol` times its size."""
        return jax.tree.map(lambda leaf: atol + 0 * leaf, size)


class Solver(eqx.Module):
    """A method of stepping through a `Problem`."""

    @abc.abstractmethod
    def integrate(self, problem: Problem) -> Path:
        """Solve without raising: look at the status.

        Args:
            problem: The equation, its span and its breaks.
        """

    def differentiably(self, function: Callable[[Any], Any], inputs: Any) -> Any:
        """Call a function that integrates, so that it works in forward and in reverse mode.

        Args:
            function: Of `inputs`. It must close over nothing that is differentiated.
            inputs: Any PyTree.
        """
        return function(inputs)

    def finer(self) -> "Solver | None":
        """The solver to compare with, if an estimate of the error was asked for."""
        return None
