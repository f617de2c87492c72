"""The equation that a user hands to `solve_delay`, as a `Problem`."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from compartments.delay.breaks import held, rounding_margin
from compartments.delay.derivatives import nan_unless_zero
from compartments.delay.grids import choose
from compartments.delay.problem import Past, Problem, Step, Taken, Tree
from testing_terms.fingerprints import Fingerprint
from testing_terms.ranges import InputError, Real


class Equation(eqx.Module):
    """The arguments of `solve_delay`, checked."""

    field: Callable[..., Tree]
    history: Any
    args: Any
    y0: Tree
    reads: Callable[[Tree], Tree] | None
    changes: tuple[Callable[[Tree, Any], Tree], ...]
    """The distinct functions of the impulses."""
    change_of_impulse: Any
    """(impulses,): an index into `changes`."""
    clock: dict[str, Any]
    """`t0` and `t1`, and the vectors `delays`, `times`, `jumps` and `impulses`."""
    delay_functions: dict[int, Callable[[Any, Tree, Any], Any]]
    """By their places in `clock["delays"]`, which has 0 there."""
    traced: frozenset[str] = eqx.field(static=True)
    """The entries of `clock` that may be differentiated by."""
    fingerprint: Fingerprint | None = eqx.field(static=True, default=None)
    """Of what the functions compute, so that no program compiled before an edit is used."""


def _as_real(tree: Tree) -> Tree:
    if any(map(jnp.iscomplexobj, jax.tree.leaves(tree))):
        raise InputError("The state is complex. Give its real and imaginary parts as two numbers.")
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(float)), tree)


def _shaped_like(state: Tree, returned: Tree, name: str) -> Tree:
    try:
        return jax.tree.map(lambda a, b: jnp.broadcast_to(b, a.shape), state, _as_real(returned))
    except (ValueError, TypeError):
        wanted, found = (jax.tree.map(jnp.shape, tree) for tree in (state, returned))
        raise InputError(
            f"{name} gives the shapes {found}. It must give the state's: {wanted}."
        ) from None


def largest_magnitude(tree: Tree) -> Array:
    """Of any entry of any of its arrays."""
    return jnp.stack([jnp.abs(leaf).max(initial=0) for leaf in jax.tree.leaves(tree)]).max()


@jax.custom_jvp
def _without_derivative(values: Array, times: Array, where: Array) -> Array:
    """The same values. Their derivative by each of the times that `where` marks is NaN."""
    return values


@_without_derivative.defjvp
def _(primals: Any, tangents: Any) -> Any:
    values, _, where = primals
    # Once for each mode, as either has to meet the marked times before it meets a sum.
    by_times = nan_unless_zero(tangents[1], ~where).sum()
    spoilt = nan_unless_zero(jnp.full_like(values, by_times), ~where.any())
    return _without_derivative(*primals), tangents[0] + spoilt


class UsersProblem(Problem):
    """Its notes say whether a fixed step was plainly unstable."""

    def __init__(self, equation: Equation) -> None:
        self.equation, clock = equation, equation.clock
        self.t0, self.t1, self.delays = clock["t0"], clock["t1"], clock["delays"]
        self.margin = rounding_margin(self.t0, self.t1, self.delays.dtype)
        # The rules let rounding put a time just outside the span.
        self.times = held(clock["times"], jnp.clip(clock["times"], self.t0, self.t1))
        self.jumps, self.impulse_times = clock["jumps"], clock["impulses"]
        self.y0 = _as_real(self._before(self.t0) if equation.y0 is None else equation.y0)
        self.longest_step = (self.t1 - self.t0) / 32
        self.sources_can_tie = bool(len(self.jumps) or len(self.impulse_times))
        self.state_jumps = equation.y0 is not None or self.sources_can_tie
        # Each echo is one degree smoother than its source, and the steps need four derivatives.
        self.echoes = 4 if self.state_jumps else 3
        if equation.delay_functions:
            self.delays_vary, self.echoes = True, 0
            self.delays = self.delays_at(self.t0 + jnp.zeros((), self.delays.dtype), self.y0)

    def delays_at(self, t: Real, y: Tree) -> Array:
        delays = jnp.asarray(self.equation.clock["delays"])
        for index, function in self.equation.delay_functions.items():
            delay = jnp.asarray(function(t, y, self.equation.args), delays.dtype)
            if delay.size != 1:
                raise InputError(
                    f"delays[{index}] gives the shape {delay.shape}. It must give one number; "
                    "list a function for each delay."
                )
            delays = delays.at[index].set(delay.reshape(()))
        return delays

    def _before(self, t: Real) -> Tree:
        history = self.equation.history
        return history(t, self.equation.args) if callable(history) else history

    def _rate(self, t: Real, y: Tree, past: Past) -> Tree:
        return _shaped_like(y, self.equation.field(t, y, past, self.equation.args), "field")

    def history(self, t: Real) -> Tree:
        return self.remember(_shaped_like(self.y0, self._before(t), "history"))

    def remember(self, y: Tree) -> Tree:
        return y if self.equation.reads is None else _as_real(self.equation.reads(y))

    def field(self, step: Step) -> Callable[[Real, Tree, Past], tuple[Tree, None]]:
        return lambda t, y, past: (self._rate(t, y, past), None)

    def between_steps(self, y: Tree, past: Past, impulse: Array | int) -> Tree:
        changes, args = self.equation.changes, self.equation.args
        if not changes:
            return y
        branches = [
            lambda y, change=change: _shaped_like(y, change(y, args), "An impulse")
            for change in changes
        ]
        chosen = jnp.append(self.equation.change_of_impulse, -1)[impulse]
        return lax.switch(chosen + 1, [lambda y: y, *branches], y)

    def first_notes(self) -> Array:
        return jnp.array(False)

    def watch(self, notes: Array, taken: Taken) -> Array:
        """Whether a fixed step's two middle stages ever disagreed by half of the state itself."""
        if not taken.stages:
            return notes
        gap = jax.tree.map(jnp.subtract, taken.stages[1][0], taken.stages[2][0])
        ends = taken.at(0.0)[0], taken.at(1.0)[0]
        return notes | (2 * taken.step.length * largest_magnitude(gap) > largest_magnitude(ends))

    def without_slopes_by_tied_jumps(self, ys: Tree) -> Tree:
        """The outputs, whose derivative by a jump that ties with another is NaN.

        It would need the field between the two jumps, which no time gives.
        """
        if "jumps" not in self.equation.traced or len(self.jumps) < 2:
            return ys
        jumps = lax.stop_gradient(self.jumps)
        ordered, width = jnp.sort(jumps), 2 * self.margin
        first = jnp.searchsorted(ordered, jumps - width, side="left")
        past_last = jnp.searchsorted(ordered, jumps + width, side="right")
        is_tied = (past_last - first > 1) & (jumps < self.t1)
        return jax.tree.map(lambda leaf: _without_derivative(leaf, self.jumps, is_tied), ys)

    def with_slopes_at_start(self, ys: Tree) -> Tree:
        """The outputs, where those at `t0`, which no step covers, have derivatives by their times.

        They come from a step of the midpoint rule, y0 + h f(t0 + h/2, y0 + f h/2), whose length
        h = time - t0 is zero but has a derivative. That is exact to second order.
        """
        if not self.equation.traced & {"times", "t0"}:
            return ys

        def rate(elapsed: Real, y: Tree) -> Tree:
            now = held(self.t0 + elapsed, self.t0 + self.margin)
            past = []
            for delay in self.delays_at(now, y):
                is_now = delay <= 2 * self.margin
                then = jnp.where(is_now, self.t0, now - delay)
                past.append(choose(is_now, self.remember(y), self.history(then)))
            return self._rate(now, y, tuple(past))

        def moved(length: Real, slope: Tree) -> Tree:
            return jax.tree.map(lambda y, k: y + length * k, self.y0, slope)

        def midpoint_step(length: Array) -> Tree:
            return moved(length, rate(length / 2, moved(length / 2, rate(0.0, self.y0))))

        lengths = held(self.times - self.t0, 0.0)
        return choose(self.times <= self.t0, jax.vmap(midpoint_step)(lengths), ys)


def every_use(equation: Equation) -> Any:
    """Call each of the user's functions once, for a fingerprint of what they compute."""
    problem = UsersProblem(equation)
    start = jnp.asarray(problem.t0, problem.delays.dtype)
    before = problem.history(start)
    # As copies, so that a trace tells which of its arguments the field reads.
    t, y, past = lax.optimization_barrier((start, problem.y0, (before,) * len(problem.delays)))
    rate, _ = problem.field(Step(t, t, t, t))(t, y, past)
    changed = [change(y, equation.args) for change in equation.changes]
    return rate, problem.remember(y), changed, problem.delays_at(t, y)
