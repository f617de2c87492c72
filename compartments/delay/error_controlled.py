"""The method of steps on diffrax's Tsit5, with its error estimate and its dense output.

A step reads the dense output of earlier steps. A step that is longer than a delay also reads its
own, and is repeated until that settles (fixed-point iteration). `varying.py` finds the breaks of
delays that are not constant.
"""

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from compartments.delay.breaks import breaks_of, held
from compartments.delay.derivatives import any_in_batch, via_jacobian
from compartments.delay.problem import Past, Path, Problem, Solver, Step, Taken, Tree
from compartments.delay.ring import Ring, polynomial_at
from compartments.delay.varying import Corners, Reads
from compartments.status import Status
from testing_terms.fusion import computed_once
from testing_terms.ranges import InputError, Range, Real

_NODES = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2
"""Five Chebyshev points, as shares of a step. They fix Tsit5's dense output, a quartic."""

_TO_POWERS = np.linalg.inv(np.vander(_NODES))
"""From values at those points to the quartic's coefficients."""

_MOST_REPEATS = 8
_STEPS = Range(2, 2**31 - 1, "Give a number of steps.", whole=True)


class ErrorControlled(Solver):
    """Tsitouras's Runge-Kutta pair of orders 5 and 4 (Tsit5), with adaptive steps.

    Each step's error is held within `atol` + `rtol` * |y|. In an epidemic `atol` is a share of the
    population, and the infected are held to `rtol` alone, since an outbreak can grow back from
    very little.

    Args:
        rtol: The relative tolerance; by default 1e-8 in float64, and 1e-5 in float32.
        atol: The absolute tolerance; by default 1e-12 in float64, and 1e-8 in float32.
        max_steps: How many steps to try before giving up.
        history_steps: How many steps the longest delay may span.
    """

    rtol: float | None = None
    atol: float | None = None
    max_steps: int = eqx.field(static=True, default=500_000, converter=int)
    history_steps: int = eqx.field(
        static=True, default=4096, converter=partial(_STEPS.check, "history_steps")
    )

    def __check_init__(self) -> None:
        for name in ("rtol", "atol"):
            value = getattr(self, name)
            if isinstance(value, numbers.Real) and not 0 < float(value) <= 0.01:
                raise InputError(
                    f"{name} is {value!r}. It must be above 0 and at most 0.01; try 1e-8."
                )

    def differentiably(self, function: Callable[[Any], Any], inputs: Any) -> Any:
        """Call a function that integrates, differentiating it in forward mode whatever is asked.

        Args:
            function: Of `inputs`. It must close over nothing that is differentiated.
            inputs: Any PyTree.
        """
        return via_jacobian(function, inputs)

    def integrate(self, problem: Problem) -> Path:
        """Solve without raising: look at the status.

        Args:
            problem: The equation, its span and its breaks.
        """
        return _Integration(self, problem).run()


def _tsit5_step(
    field: Callable[..., Array], t0: Array, t1: Array, y0: Array
) -> tuple[Array, Array, Callable[[Real], Array]]:
    """The state at `t1`, the estimate of its error, and the state by the share of the step."""
    import diffrax  # here, as it is slow to load and a stored program does without it

    method = diffrax.Tsit5(scan_kind="lax")
    term: diffrax.ODETerm = diffrax.ODETerm(field)
    fresh = method.init(diffrax.ODETerm(lambda _, y, __: y), t0, t1, y0, None)
    y1, error, dense, _, _ = method.step(term, t0, t1, y0, None, fresh, made_jump=True)
    return y1, error, method.interpolation_cls(t0=0.0, t1=1.0, **dense).evaluate


class _Carry(NamedTuple):
    """What an attempt at a step starts from. States are flattened to vectors."""

    time: Array
    y: Array
    notes: Any
    passed: Array
    """How many breaks lie behind."""
    reach: Array
    """The length of step to try."""
    repeats: Array
    """How often this step has been tried while its own past had not settled."""
    guess: tuple[Array, Array]
    """The last try at this step: its polynomial and its end."""
    ring: Ring
    reading: Array
    """(delays,): the step of the ring near which each reads."""
    after_impulses: Array | None
    """(impulses + 1, remembered numbers): just after each impulse, and last, at the start. The
    ring has no steps of no length, so only this holds the state between two impulses that tie."""
    outputs: tuple[Array, Array]
    """How many have been written, and all of them: (times + 1, numbers), with a spare last row."""
    attempts: Array
    failed: Array
    corners: Corners | None
    """None for constant delays."""


class _Trial(NamedTuple):
    """A step that has been tried, and not yet judged."""

    step: Step
    end: Array
    y: Array
    """At the end; `error` is its estimated error."""
    error: Array
    dense_output: Callable[[Real], Array]
    polynomial: Array
    ends_on_break: Array
    reads_itself: Array


class _Verdict(NamedTuple):
    keep: Array
    again: Array
    """Whether to repeat the same step, as what it read of itself has not settled."""
    reach: Array
    """The length to try otherwise."""


class _Integration:
    def __init__(self, solver: ErrorControlled, problem: Problem) -> None:
        self.solver, self.problem, self.breaks = solver, problem, breaks_of(problem)
        self.y0, self.as_tree = ravel_pytree(problem.y0)
        self.as_remembered = ravel_pytree(problem.remember(problem.y0))[1]
        rtol, atol = (1e-8, 1e-12) if self.y0.dtype == jnp.float64 else (1e-5, 1e-8)
        self.rtol = rtol if solver.rtol is None else solver.rtol
        self.atol = atol if solver.atol is None else solver.atol
        self.times = jnp.append(problem.times, jnp.inf)

    def remember(self, y: Array) -> Array:
        return ravel_pytree(self.problem.remember(self.as_tree(y)))[0].astype(y.dtype)

    def as_past(self, rows: Array) -> Past:
        """From an array of the shape (delays, remembered numbers)."""
        return tuple(self.problem.part(i, self.as_remembered(row)) for i, row in enumerate(rows))

    def history(self, time: Array) -> Array:
        return ravel_pytree(self.problem.history(time))[0].astype(self.y0.dtype)

    def delays_at(self, passed: Array, time: Real, y: Array) -> Array:
        if not self.problem.delays_vary:
            return self.problem.delays
        return self.problem.delays_at(
            held(time, self.breaks.near(passed, time, 0)), self.as_tree(y)
        )

    def look_back(
        self,
        passed: Array,
        after_impulses: Array | None,
        between: tuple[Array, Array] | None,
        reading: Array,
        span: Array,
        ring: Ring,
        polynomial: Array,
        time: Real,
        y: Array,
        after_echoes: bool = False,
    ) -> Array:
        """What is remembered at each delay, from within the step of this span and polynomial.

        With `after_echoes`, the step's end reads what the next step's start will. Varying
        delays are kept `between` two corners each.
        """
        t0, then = self.problem.t0, time - self.delays_at(passed, time, y)
        # On the edge of a step, take the side that the reading step looks at.
        near = then + self.breaks.margin * jnp.where(
            after_echoes | (time < span[0] + span[1] / 2), 1, -1
        )
        near = self.breaks.near(passed, near, slice(1, None))
        if between is not None:
            near = jnp.clip(near, between[0] + self.breaks.margin, between[1] - self.breaks.margin)

        def read(then: Array, near: Array, last_read: Array) -> Array:
            in_step = polynomial_at(span, polynomial, then)
            value = jnp.where(
                near > span[0], in_step, ring.read(then, ring.step_at(near, last_read))
            )
            before = near < t0
            return jnp.where(before, self.history(jnp.where(before, held(then, near), t0)), value)

        rows = jax.vmap(read)(then, near, reading)
        if after_impulses is None or (tied := self.breaks.tied_reads) is None:
            return rows
        impulse = jnp.append(-1, self.breaks.impulses)[tied.after[passed]]
        return jnp.where(tied.is_tied[passed, :, None], after_impulses[impulse], rows)

    def running(self, carry: _Carry) -> Array:
        return (carry.time < self.problem.t1) & ~carry.failed

    def trial(self, carry: _Carry, look_back: Callable[..., Array], delays: Array) -> _Trial:
        """A step as long as the last try suggests, and as the next break allows."""
        problem, breaks, t0, y0 = self.problem, self.breaks, carry.time, carry.y
        next_break = breaks.times[carry.passed]
        reach = jnp.minimum(carry.reach, lax.stop_gradient(problem.longest_step))
        # A few steps as long as a delay cost less than repeating a longer step.
        shortest = jnp.min(jnp.where(6 * delays > reach, delays, jnp.inf), initial=jnp.inf)
        reach = jnp.minimum(reach, shortest)
        ends_on_break = next_break <= t0 + reach + breaks.margin
        t1 = jnp.where(ends_on_break, next_break, t0 + reach)
        span = jnp.stack([t0, t1 - t0])
        inside = breaks.near(carry.passed, (t0 + t1) / 2, 0)
        step = Step(t0, t1 - t0, inside, t0, breaks.jumps_passed[carry.passed])
        rates, overlaps = problem.field(step), delays < t1 - t0 - 2 * breaks.margin
        guess = jnp.where(carry.repeats > 0, carry.guess[0], self.constant(y0))

        @jax.jit
        def field(time: Any, y: Array, _: None) -> Array:
            # Guessing only the change over a short delay is exact where that delay is zero.
            unguessed = overlaps[:, None] * (self.remember(y) - polynomial_at(span, guess, time))
            rows = look_back(span, carry.ring, guess, time, y) + unguessed
            past = self.as_past(computed_once(rows, t0))
            time = held(time, breaks.near(carry.passed, time, 0))
            return ravel_pytree(rates(time, self.as_tree(y), past)[0])[0]

        y1, error, dense_output = _tsit5_step(field, t0, t1, y0)
        polynomial = self.polynomial(y0, dense_output)
        return _Trial(step, t1, y1, error, dense_output, polynomial, ends_on_break, overlaps.any())

    def judged(self, carry: _Carry, trial: _Trial) -> _Verdict:
        """It is kept if its error is small and what it read of itself has settled."""
        size = lax.stop_gradient(jnp.maximum(abs(carry.y), abs(trial.y)))
        floor = self.problem.error_floor(self.as_tree(size), self.rtol, self.atol)
        allowed = ravel_pytree(floor)[0] + self.rtol * size
        error, change = (
            jnp.nan_to_num(lax.stop_gradient(abs(gap) / allowed), nan=jnp.inf).max()
            for gap in (trial.error, trial.y - carry.guess[1])
        )
        settled = ~trial.reads_itself | ((carry.repeats > 0) & (change <= 0.3))
        again = ~settled & (carry.repeats < _MOST_REPEATS) & ((carry.repeats < 2) | (error < 3))
        keep = settled & (error <= 1) & self.running(carry)
        # The usual controller for a method of fifth order: h <- 0.9 h error^(-1/5).
        factor = jnp.where(settled, jnp.clip(0.9 * error**-0.2, 0.2, 10), 0.3)
        reach = lax.stop_gradient(factor * trial.step.length)
        reach = jnp.where(keep & trial.ends_on_break, jnp.maximum(reach, carry.reach), reach)
        return _Verdict(keep, again, reach)

    def up_to_crossing(
        self, carry: _Carry, corners: Corners, trial: _Trial
    ) -> tuple[_Trial, _Verdict, Corners]:
        """For delays that vary: the trial until one of them crosses a corner, and its verdict."""
        (t0, length), margin = trial.step[:2], self.breaks.margin

        def delays_at(share: Real) -> Array:
            return self.delays_at(carry.passed, t0 + share * length, trial.dense_output(share))

        reads = Reads.of(self.problem, corners, trial.step, delays_at, margin, self.rtol)
        crosses, cut = reads.crossing.happens, reads.crossing.share
        reads_itself = trial.reads_itself | reads.reads_itself
        keep, again, reach = self.judged(carry, trial._replace(reads_itself=reads_itself))
        # Past a crossing the field is only a continuation, so little of the step may lie there.
        is_far = (cut > 0.01) & (cut < 0.99)
        reach = jnp.where(keep & crosses, jnp.maximum(reach, carry.reach), reach)
        reach = jnp.where(is_far, jnp.minimum(reach, 1.003 * cut * length), reach)
        keep &= ~is_far

        def dense_output(share: Real) -> Array:
            return trial.dense_output(share * cut)

        end = jnp.where(crosses, t0 + cut * length, trial.end)
        shortened = trial._replace(
            step=trial.step._replace(length=end - t0),
            end=end,
            y=jnp.where(crosses, dense_output(1.0), trial.y),
            dense_output=dense_output,
            polynomial=self.polynomial(carry.y, dense_output),
            ends_on_break=trial.ends_on_break & ~crosses,
        )
        verdict = _Verdict(keep, again, lax.stop_gradient(reach))
        return shortened, verdict, corners.after(reads, keep, end, margin)

    def attempt(self, carry: _Carry) -> _Carry:
        """Try a step, and move on if it is kept."""
        problem, breaks, t0 = self.problem, self.breaks, carry.time
        delays = lax.stop_gradient(self.delays_at(carry.passed, t0, carry.y))
        corners, between = carry.corners, None
        if corners is not None:
            corners = corners.seen_from(t0 - delays, breaks.margin)
            between = corners.bounds()
        look_back = jax.jit(
            partial(self.look_back, carry.passed, carry.after_impulses, between, carry.reading)
        )
        trial = self.trial(carry, look_back, delays)
        guess = trial.polynomial, trial.y
        if corners is None:
            keep, again, reach = self.judged(carry, trial)
        else:
            trial, (keep, again, reach), corners = self.up_to_crossing(carry, corners, trial)

        # From here on only the new ring is read, or the compiler would copy the old ring.
        t1, span = trial.end, jnp.stack(trial.step[:2])
        ring = carry.ring.write(keep & (t1 > t0), span, trial.polynomial)

        @jax.jit
        def at(share: Real, after_echoes: Any = False) -> tuple[Tree, Past]:
            time, y = t0 + share * (t1 - t0), trial.dense_output(share)
            past = look_back(span, ring, trial.polynomial, time, y, after_echoes)
            return self.as_tree(computed_once(y, t0)), self.as_past(computed_once(past, t0))

        at_instant = partial(at, after_echoes=True) if problem.lattice else at
        impulse = jnp.where(trial.ends_on_break, breaks.impulses[carry.passed], -1)
        changed = problem.between_steps(self.as_tree(trial.y), at_instant(1.0)[1], impulse)
        onward, notes = ravel_pytree(changed)[0], problem.watch(carry.notes, Taken(trial.step, at))
        time, y, notes, passed = jax.tree.map(
            lambda new, old: jnp.where(keep, new, old),
            (t1, onward, notes, carry.passed + (trial.ends_on_break & (t1 < problem.t1))),
            (carry.time, carry.y, carry.notes, carry.passed),
        )
        outputs = self.with_outputs(carry.outputs, keep, span, t1, at_instant)
        after_impulses = carry.after_impulses
        if after_impulses is not None:
            row = jnp.where(keep & (impulse >= 0), self.remember(onward), after_impulses[impulse])
            after_impulses = after_impulses.at[impulse].set(row)

        reach = jnp.where(again | ~self.running(carry), carry.reach, reach)
        if corners is None:
            still_read, failed = delays < problem.t1 - problem.t0, carry.failed
            needed = jnp.min(jnp.where(still_read, time - delays, jnp.inf), initial=jnp.inf)
        else:
            needed, failed = corners.earliest_read, carry.failed | corners.read_ahead
        stuck = (carry.attempts >= self.solver.max_steps) | ~(time + reach > time)
        stuck |= ring.has_lost(needed)
        return _Carry(
            time=time,
            y=y,
            notes=notes,
            passed=passed,
            reach=reach,
            repeats=jnp.where(again, carry.repeats + 1, 0),
            guess=guess,
            ring=ring,
            reading=jax.vmap(ring.step_at)(lax.stop_gradient(time) - delays, carry.reading),
            after_impulses=after_impulses,
            outputs=outputs,
            attempts=carry.attempts + 1,
            failed=failed | ((time < problem.t1) & stuck),
            corners=corners,
        )

    def constant(self, y: Array) -> Array:
        """The polynomial that stays at what is remembered of this state."""
        remembered = self.remember(y)
        return jnp.zeros((len(_NODES), len(remembered)), y.dtype).at[-1].set(remembered)

    def polynomial(self, y0: Array, dense_output: Callable[[Real], Array]) -> Array:
        """What is remembered over a step from `y0`."""
        constant = self.constant(y0)
        nodes, to_powers = _NODES.astype(constant.dtype), _TO_POWERS.astype(constant.dtype)
        at_nodes = jax.vmap(lambda share: self.remember(dense_output(share)))(nodes)
        return constant + jnp.dot(to_powers, at_nodes - constant[-1], precision="highest")

    def with_outputs(self, outputs: Any, keep: Array, span: Array, t1: Array, at: Any) -> Any:
        """The outputs, with those that fall in this step if it is kept."""

        def is_due(outputs: Any) -> Array:
            return keep & (self.times[outputs[0]] <= t1)

        def write(outputs: Any) -> Any:
            (count, rows), due = outputs, is_due(outputs)
            share = jnp.where(due, (self.times[count] - span[0]) / span[1], 0)
            row = ravel_pytree(at(share))[0]
            return count + due, rows.at[jnp.where(due, count, len(rows) - 1)].set(row)

        return lax.while_loop(lambda outputs: any_in_batch(is_due(outputs)), write, outputs)

    def run(self) -> Path:
        problem, zero = self.problem, jnp.zeros((), int)
        t0, remembered = jnp.asarray(problem.t0, self.y0.dtype), self.remember(self.y0)
        row, as_output = ravel_pytree((problem.y0, problem.first_past()))
        blank = jnp.zeros((len(_NODES), len(remembered)))
        after_impulses = None
        if problem.sources_can_tie:
            after_impulses = jnp.tile(remembered, (len(problem.impulse_times) + 1, 1))
        first = _Carry(
            time=t0,
            y=self.y0,
            notes=problem.first_notes(),
            passed=zero,
            reach=lax.stop_gradient(problem.longest_step / 16 + 0 * t0),
            repeats=zero,
            guess=(blank, self.y0),
            ring=Ring.empty(self.solver.history_steps, blank),
            reading=jnp.zeros(len(problem.delays), int),
            after_impulses=after_impulses,
            outputs=(jnp.sum(self.times <= t0), jnp.tile(row, (len(self.times), 1))),
            attempts=zero,
            failed=jnp.array(False),
            corners=Corners.first(problem) if problem.delays_vary else None,
        )
        # With a condition for each run of a batch, the loop would copy the ring at every step.
        last = lax.while_loop(lambda carry: any_in_batch(self.running(carry)), self.attempt, first)
        ys, pasts = jax.vmap(as_output)(last.outputs[1][:-1])
        status = jnp.where(last.failed, Status.TOO_MANY_STEPS, Status.OK)
        if last.corners is not None:
            status = jnp.where(last.corners.read_ahead, Status.INVALID_INPUT, status)
        return Path(ys, pasts, as_output(last.outputs[1][-2]), last.notes, status)
