"""Where the fixed steps fall, and how each finds the past that it needs."""

import abc
import math
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.delay.breaks import TiedReads, breaks_of, entry, held
from compartments.delay.problem import Past, Problem, Step, Tree
from compartments.delay.tape import exchange
from testing_terms.fusion import computed_once
from testing_terms.ranges import Real

SHARES = (0.0, 0.5, 1.0)
"""Where in a step its stages lie."""


class Piece(NamedTuple):
    """A step's ends, and the slopes at both times its length."""

    start: Tree
    end: Tree
    start_slope: Tree
    end_slope: Tree

    def at(self, share: Real) -> Tree:
        """Cubic Hermite interpolation at a share x of the step, with slopes a and b at its ends.

        y = start + a x + (3 rise - 2 a - b) x² + (a + b - 2 rise) x³, where rise = end - start.
        An array of shares goes with the first axis of each leaf.
        """

        def cubic(start: Array, end: Array, a: Array, b: Array) -> Array:
            x, rise = _like(share, start), end - start
            bend = 3 * rise - 2 * a - b + x * (a + b - 2 * rise)
            return start + x * (a + x * bend)

        return jax.tree.map(cubic, *self)

    def middle(self) -> Tree:
        """The same at x = 1/2."""
        return jax.tree.map(lambda start, end, a, b: (start + end) / 2 + (a - b) / 8, *self)


def _like(values: Real, leaf: Array) -> Real:
    """With trailing axes, so that the values broadcast along the leaf's first axes."""
    return jnp.reshape(values, np.shape(values) + (1,) * (leaf.ndim - np.ndim(values)))


def share_of(time: Real, length: Real) -> Array:
    """`time / length`, or 0 in a step of no length."""
    return time / jnp.where(length > 0, length, jnp.inf)


def choose(where: Any, chosen: Tree, otherwise: Tree) -> Tree:
    """`jnp.where` for PyTrees. The condition goes with the first axes of each leaf."""
    return jax.tree.map(lambda a, b: jnp.where(_like(where, b), a, b), chosen, otherwise)


class Outlook(NamedTuple):
    """What the next step starts from."""

    place: Any
    """On a cut grid, where the step lies."""
    tapes: Any
    """What has been stored of earlier steps."""
    pasts: tuple[Past, ...]
    """For each of `SHARES`."""
    unwritten: Any
    """On a cut grid, which of those pasts lie within the step itself."""


class Grid(abc.ABC):
    """`cells` intervals of equal `width`, covered by `count` steps. `lag` indexes the delays."""

    def __init__(self, problem: Problem, cells: int) -> None:
        self.problem, self.cells, self.count = problem, cells, cells
        self.width = (problem.t1 - problem.t0) / cells

    @abc.abstractmethod
    def first(self) -> Outlook:
        """What the first step starts from."""

    @abc.abstractmethod
    def step(self, index: Array, place: Any) -> tuple[Step, list[Real], Array | int]:
        """The step, the times of its stages, and the impulse at its end."""

    @abc.abstractmethod
    def record(self, index: Array, outlook: Outlook, piece: Piece, past: Past) -> Outlook:
        """Write a step, whose end had this `past`. Reading straight after it saves a copy."""

    @abc.abstractmethod
    def unwritten(self, outlook: Outlook, half: int, lag: int) -> Any:
        """Whether what a stage reads at a delay lies in the step itself."""

    def past_between_steps(self, outlook: Outlook, past: Past) -> Past:
        """What an impulse or an output reads, after a step whose end had this `past`."""
        return past


class _Lag(NamedTuple):
    """A delay on an even grid."""

    delay: Array
    shares: list[Array]
    """Where in a step lie the two values that later middles and ends will read."""
    half_steps: Array
    """The whole half steps in the delay."""


class EvenGrid(Grid):
    """Steps of equal length. Each writes just the two values that a later step will ask for."""

    def __init__(self, problem: Problem, cells: int, whole_delays: tuple[int, ...]) -> None:
        super().__init__(problem, cells)
        self.lags: list[_Lag] = []
        self.whole_delays = whole_delays
        # Where a delay is bounded, its tape is a ring that stays in the processor's cache.
        reaches = [min(math.ceil(days / self.width), cells + 1) for days in whole_delays]
        self.reaches = reaches or [cells + 1] * len(problem.delays)
        self.rows = [2 * reach + 2 for reach in self.reaches]
        for delay in problem.delays:
            halves = 2 * delay / self.width
            behind = (jnp.round if whole_delays else jnp.floor)(lax.stop_gradient(halves))
            shares = [(behind - halves + half) / 2 for half in (1, 2)]
            half_steps = jnp.minimum(behind, 2 * cells + 1).astype(jnp.int32)
            self.lags.append(_Lag(delay, shares, half_steps))

    def first(self) -> Outlook:
        past = self.problem.first_past()
        tapes = tuple(map(_blank_tapes, self.rows, past))
        blanks = [[jax.tree.map(itemgetter(0), tape)] * 2 for tape in tapes]
        return self._outlook(0, tapes, past, blanks)

    def step(self, index: Array, place: None) -> tuple[Step, list[Real], int]:
        times: list[Real] = [self.problem.t0 + (index + share) * self.width for share in SHARES]
        return Step(times[0], self.width, times[1], times[0]), times, -1

    def record(self, index: Array, outlook: Outlook, piece: Piece, past: Past) -> Outlook:
        tapes, taken = list(outlook.tapes), []
        for lag, (_, shares, _) in enumerate(self.lags):
            part = Piece(*(self.problem.part(lag, side) for side in piece))
            due = (part.middle(), part.end) if self.whole_delays else map(part.at, shares)
            # Or they are worked out inside the write, which takes a batch's runs in turn.
            pair = [jax.tree.map(computed_once, value, part.end) for value in due]
            if self.reaches[lag] > 1:  # a delay of one step needs no tape
                tapes[lag], pair = self._exchanged(index, lag, tapes[lag], pair)
            taken.append(pair)
        return self._outlook(index + 1, tuple(tapes), past, taken)

    def _exchanged(self, index: Array, lag: int, tape: Tree, pair: list[Tree]) -> tuple[Tree, Any]:
        """The tape with a step's two values on it, and the two that the next step reads."""
        values = jax.tree.map(lambda *two: jnp.stack(two)[None], *pair)
        behind = self.lags[lag].half_steps
        put_at, take_at = (2 * index + 2)[None], jnp.maximum(2 * index + 4 - behind, 0)[None]
        if is_ring := bool(self.whole_delays):
            put_at, take_at = put_at % self.rows[lag], take_at % self.rows[lag]
        tape, runs = _exchange_trees(tape, values, put_at, take_at, is_ring)
        return tape, [jax.tree.map(itemgetter((0, row)), runs) for row in (0, 1)]

    def _outlook(self, index: Any, tapes: Any, start: Past, taken: Any) -> Outlook:
        def read(half: int, lag: int) -> Tree:
            delay, _, behind = self.lags[lag]
            then = self.problem.t0 + (index + half / 2) * self.width - delay
            history = self.problem.part(lag, self.problem.history(then))
            return choose(2 * index + half <= behind, history, taken[lag][half - 1])

        later = [tuple(read(half, lag) for lag in range(len(self.lags))) for half in (1, 2)]
        return Outlook(None, tapes, (start, *later), None)

    def unwritten(self, outlook: Outlook, half: int, lag: int) -> Any:
        return half > 0 and not self.whole_delays and self.lags[lag].half_steps < half


class LatticeGrid(Grid):
    """Steps of equal length that hold a problem's `lattice`, after a first one of no length.

    A step reads the start, the middle and the end of one earlier step, so it needs no search and
    no interpolation, though the state jumps.
    """

    def __init__(self, problem: Problem, cells: int, whole_delays: tuple[int, ...]) -> None:
        super().__init__(problem, cells)
        self.count, self.is_ring = cells + 1, bool(whole_delays)
        steps = jnp.round(lax.stop_gradient(problem.delays) / self.width)
        self.steps_behind = jnp.minimum(steps, self.count).astype(jnp.int32)
        reaches = [min(math.ceil(days / self.width), self.count) for days in whole_delays]
        self.rows = [reach + 1 for reach in reaches or [self.count] * len(problem.delays)]
        ends = jnp.round((problem.impulse_times - problem.t0) / self.width).astype(int)
        self.impulses = jnp.full(self.count, -1).at[ends].set(np.arange(len(ends)), mode="drop")

    def first(self) -> Outlook:
        past = self.problem.first_past()
        tapes = tuple(
            _blank_tapes(len(SHARES) * rows, p) for rows, p in zip(self.rows, past, strict=True)
        )
        return Outlook(None, tapes, (past,) * len(SHARES), None)

    def step(self, index: Array, place: None) -> tuple[Step, list[Real], Array]:
        length = self.width * (index > 0)
        start = self.problem.t0 + index * self.width - length
        times: list[Real] = [start + share * length for share in SHARES]
        return Step(start, length, times[1], start), times, self.impulses[index]

    def record(self, index: Array, outlook: Outlook, piece: Piece, past: Past) -> Outlook:
        problem, tapes, by_lag = self.problem, [], list[Any]()
        for lag, (tape, rows) in enumerate(zip(outlook.tapes, self.rows, strict=True)):
            part = Piece(*(problem.part(lag, side) for side in piece))
            due = (
                jax.tree.map(computed_once, x, part.end)
                for x in (part.start, part.middle(), part.end)
            )
            values = jax.tree.map(lambda *three: jnp.stack(three)[None], *due)
            wanted = index + 1 - self.steps_behind[lag]
            put_at, take_at = (
                len(SHARES) * (step % rows)[None] for step in (index, jnp.clip(wanted, 0, index))
            )
            tape, runs = _exchange_trees(tape, values, put_at, take_at, self.is_ring)
            tapes.append(tape)
            by_lag.append([])
            for half, share in enumerate(SHARES):
                then = problem.t0 + (wanted - 1 + share) * self.width
                stored = jax.tree.map(itemgetter((0, half)), runs)
                by_lag[-1].append(
                    choose(wanted < 1, problem.part(lag, problem.history(then)), stored)
                )
        return Outlook(None, tuple(tapes), tuple(zip(*by_lag, strict=True)), None)

    def unwritten(self, outlook: Outlook, half: int, lag: int) -> Any:
        return not self.is_ring and self.steps_behind[lag] == 0

    def past_between_steps(self, outlook: Outlook, past: Past) -> Past:
        return tuple(
            choose(self.unwritten(outlook, 0, lag), at_end, outlook.pasts[0][lag])
            for lag, at_end in enumerate(past)
        )


class _Place(NamedTuple):
    """Where a step of a cut grid lies. Its index is `cell + passed`."""

    cell: Array
    passed: Array
    """How many breaks lie behind."""
    start: Array
    end: Array
    cut: Array
    """Whether the step ends on a break, and not on its cell's edge."""

    def stages(self) -> list[Array]:
        return [self.start, (self.start + self.end) / 2, self.end]


class CutGrid(Grid):
    """The same steps, cut at every break. A tape has the shape (steps, 4, ...): a `Piece` a row."""

    def __init__(self, problem: Problem, cells: int) -> None:
        super().__init__(problem, cells)
        self.breaks = breaks_of(problem)
        self.count = cells + len(self.breaks.times) - 1

    def first(self) -> Outlook:
        problem, zero = self.problem, jnp.zeros((), jnp.int32)
        blank = jax.tree.map(jnp.zeros_like, problem.remember(problem.y0))
        tapes = jax.tree.map(lambda leaf: jnp.zeros((self.count, 4, *leaf.shape)), blank)
        place = self._place(zero, zero, problem.t0 + jnp.zeros(()))
        return self._outlook(zero, place, tapes, Piece(*[blank] * 4), problem.first_past())

    def _edge(self, cell: Array) -> Array:
        return jnp.where(cell >= self.cells, self.problem.t1, self.problem.t0 + cell * self.width)

    def _place(self, cell: Array, passed: Array, start: Array) -> _Place:
        due, edge = entry(self.breaks.times, passed), self._edge(cell + 1)
        cut = (due < edge) | (cell >= self.cells)
        return _Place(cell, passed, start, jnp.where(cut, due, edge), cut)

    def step(self, index: Array, place: _Place) -> tuple[Step, list[Real], Array]:
        times: list[Real] = [held(t, self.breaks.near(place.passed, t, 0)) for t in place.stages()]
        cell_start = self._edge(jnp.minimum(place.cell, self.cells - 1))
        impulse = jnp.where(place.cut, entry(self.breaks.impulses, place.passed), -1)
        jumps_passed = entry(self.breaks.jumps_passed, place.passed)
        step = Step(place.start, place.end - place.start, times[1], cell_start, jumps_passed)
        return step, times, impulse

    def locate(self, times: Array, near: Array) -> tuple[Array, Array]:
        """The step that holds each `near`, and the share of that step at each of the times."""
        cell = jnp.clip(jnp.floor((near - self.problem.t0) / self.width), 0, self.cells - 1)
        passed = self.breaks.passed_by(near)
        last = entry(jnp.append(self.problem.t0, self.breaks.times[:-1]), passed)
        start, due, edge = self._edge(cell), entry(self.breaks.times, passed), self._edge(cell + 1)
        # As in `_place`, a break that ties with an edge comes after it.
        start, end = jnp.where(last >= start, last, start), jnp.where(due < edge, due, edge)
        step = computed_once(lax.stop_gradient(cell) + passed, cell).astype(jnp.int32)
        return step, share_of(times - start, end - start)

    def _step_after(self, passed: Array) -> Array:
        """The index of the first step that has so many breaks behind it."""
        time = lax.stop_gradient(jnp.append(self.problem.t0, self.breaks.times)[passed])
        cell = jnp.floor((time - self.problem.t0) / self.width).astype(jnp.int32)
        # Rounding in the division must not put it in another cell than `_place` does.
        return cell + (self._edge(cell + 1) <= time) - (self._edge(cell) > time) + passed

    def record(self, index: Array, outlook: Outlook, piece: Piece, past: Past) -> Outlook:
        ended = outlook.place
        place = self._place(ended.cell + ~ended.cut, ended.passed + ended.cut, ended.end)
        return self._outlook(index, place, outlook.tapes, piece, past)

    def _outlook(
        self, index: Array, place: _Place, tapes: Tree, piece: Piece, past: Past
    ) -> Outlook:
        """Write the step with this index, and read for the step at this place."""
        problem, margin, lags = self.problem, self.breaks.margin, len(self.problem.delays)
        if not lags:
            return Outlook(place, tapes, ((), (), ()), None)
        # On the edge of a step, take the side that the reading step looks at.
        start, *later = (time - problem.delays for time in place.stages())
        wanted, pasts = [], []
        if problem.state_jumps:
            wanted.append((start, jnp.minimum(start + margin, place.start - margin)))
        else:  # the start reads what the last step's end did
            pasts.append(past)
        wanted += [(then, then - margin) for then in later]
        wanted = [
            (then, computed_once(self.breaks.near(place.passed, near, slice(1, None)), place.end))
            for then, near in wanted
        ]
        located = [self.locate(then, near) for then, near in wanted]
        tied = None
        if self.breaks.tied_reads is not None:
            tied = TiedReads(*(table[place.passed] for table in self.breaks.tied_reads))
            step_start = self._step_after(tied.after).astype(jnp.int32), 0.0
            located = [choose(tied.is_tied, step_start, found) for found in located]
        row = jax.tree.map(lambda *sides: jnp.stack(sides)[None, None], *piece)
        take_at = jnp.concatenate([steps for steps, _ in located])
        tapes, taken = _exchange_trees(tapes, row, index[None], take_at)
        for stage, ((then, near), (_, share)) in enumerate(zip(wanted, located, strict=True)):
            rows = slice(stage * lags, (stage + 1) * lags)
            sides = Piece(*(jax.tree.map(itemgetter((rows, 0, side)), taken) for side in range(4)))
            before = near < problem.t0
            if tied is not None:
                before &= ~tied.is_tied
            history = jax.vmap(problem.history)(jnp.where(before, held(then, near), problem.t0))
            read = choose(before, history, sides.at(share))
            pasts.append(
                tuple(problem.part(i, jax.tree.map(itemgetter(i), read)) for i in range(lags))
            )
        return Outlook(place, tapes, tuple(pasts), [near > place.start for _, near in wanted])

    def unwritten(self, outlook: Outlook, half: int, lag: int) -> Any:
        return (half > 0 or self.problem.state_jumps) and outlook.unwritten[half - len(SHARES)][lag]


def _blank_tapes(rows: int, like: Tree) -> Tree:
    return jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape)), like)


def _exchange_trees(
    tapes: Tree, values: Tree, put_at: Array, take_at: Array, reuses_rows: bool = False
) -> list[Tree]:
    """`exchange` for each leaf."""
    leaves, structure = jax.tree.flatten(tapes)
    pairs = [
        exchange(tape, runs, put_at, take_at, reuses_rows)
        for tape, runs in zip(leaves, jax.tree.leaves(values), strict=True)
    ]
    return [jax.tree.unflatten(structure, [pair[side] for pair in pairs]) for side in (0, 1)]
