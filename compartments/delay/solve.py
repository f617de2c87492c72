"""`solve_delay`: a user's own equation, checked and handed to a solver."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.delay.derivatives import raise_on_failure, scaled, shielded
from compartments.delay.error_controlled import ErrorControlled
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Past, Problem, Solver, Step, Taken, Tree
from compartments.status import SOLVERS, Status
from testing_terms.ranges import InputError, Real, is_traced

MOST_DELAYS = 200
_RULES = {
    "delays": "must be finite, and 0 or more",
    "t1": "must be finite, and after t0",
    "times": "must rise from t0 to t1",
    "jumps": "must be finite",
    "impulses": "must be at finite times",
}
_FAILURES = {
    Status.INVALID_INPUT: f"Check the input: {'; '.join(map(' '.join, _RULES.items()))}.",
    Status.STEP_TOO_LONG: "The fixed step is too long for this equation. Raise steps_per_day, or "
    "use ErrorControlled.",
    Status.TOO_MANY_STEPS: "The solver ran out of steps: the solution is not finite, or the "
    "equation is too stiff. Check the field, loosen rtol, or raise max_steps or history_steps.",
    Status.NOT_PHYSICAL: "The solution is not finite. Check the field, or take shorter steps.",
}


class DelaySolution(eqx.Module):
    """`ys` is like the state, with time first. Unless `status` is `Status.OK`, it is NaN."""

    ts: Array
    ys: Tree
    status: Array
    error_estimate: Array | None = None
    """The largest error in any of the state's arrays, relative to that array's largest value."""


def as_solver(given: Solver | str | tuple[str, dict[str, Any]] | None) -> Solver:
    if isinstance(given, Solver):
        return given
    name, settings = given if isinstance(given, tuple) else (given, {})
    if name not in (None, *SOLVERS):
        raise InputError(f"solver = {name!r}: give a solver, {SOLVERS[0]!r} or {SOLVERS[1]!r}.")
    return (FixedStep if name == "fixed-step" else ErrorControlled)(**settings)


def step_error(coarse: Tree, fine: Tree) -> Array:
    # Halving the step gains 16-fold where all is smooth, but only 2-fold across a jump.
    errors = jax.tree.map(
        lambda a, b: 2 * jnp.abs(a - b).max() / jnp.maximum(jnp.abs(b).max(), 1e-30), coarse, fine
    )
    return lax.stop_gradient(jnp.stack(jax.tree.leaves(errors)).max())


def _floats(tree: Tree) -> Tree:
    if any(map(jnp.iscomplexobj, jax.tree.leaves(tree))):
        raise InputError("The state is complex. Give its real and imaginary parts as two numbers.")
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(float)), tree)


def _shaped(name: str, tree: Tree, like: Tree) -> Tree:
    try:
        return jax.tree.map(lambda a, b: jnp.broadcast_to(b, a.shape), like, _floats(tree))
    except (ValueError, TypeError):
        wanted, given = (jax.tree.map(jnp.shape, each) for each in (like, tree))
        raise InputError(
            f"{name} gives the shapes {given}. It must give the state's: {wanted}."
        ) from None


class _Equation(eqx.Module):
    field: Callable[..., Tree]
    history: Any
    args: Any
    y0: Tree
    reads: Callable[[Tree], Tree] | None
    changes: tuple[Callable[[Tree, Any], Tree], ...]
    clock: dict[str, Any]


class _UsersProblem(Problem):
    def __init__(self, equation: _Equation) -> None:
        self.equation, clock = equation, equation.clock
        self.t0, self.t1, self.delays, self.times = (
            clock[k] for k in ("t0", "t1", "delays", "times")
        )
        self.times = jnp.clip(self.times, self.t0, self.t1)
        self.jumps, self.impulse_times = clock["jumps"], clock["impulses"]
        self.y0 = _floats(self._before(self.t0) if equation.y0 is None else equation.y0)
        self.longest_step = (self.t1 - self.t0) / 32
        self.state_jumps = equation.y0 is not None or bool(equation.changes or len(self.jumps))
        # Each echo is one degree smoother than its source, and the steps need four derivatives.
        self.echoes = 3 + self.state_jumps

    def _before(self, t: Real) -> Tree:
        history = self.equation.history
        return history(t, self.equation.args) if callable(history) else history

    def history(self, t: Real) -> Tree:
        return self.remember(_shaped("history", self._before(t), self.y0))

    def remember(self, y: Tree) -> Tree:
        return y if self.equation.reads is None else _floats(self.equation.reads(y))

    def field(self, step: Step) -> Callable[[Real, Tree, Past], tuple[Tree, None]]:
        field, args = self.equation.field, self.equation.args
        return lambda t, y, past: (_shaped("field", field(t, y, past, args), y), None)

    def between_steps(self, y: Tree, past: Past, impulse: Array | int) -> Tree:
        changes, args = self.equation.changes, self.equation.args
        if not changes:
            return y
        branches = [lambda y, f=f: _shaped("An impulse", f(y, args), y) for f in changes]
        chosen = jnp.append(self.equation.clock["changes"], -1)[impulse]
        return lax.switch(chosen + 1, [lambda y: y, *branches], y)

    def first_notes(self) -> Array:
        return jnp.array(False)

    def watch(self, notes: Array, taken: Taken) -> Array:
        """Whether a fixed step's two middle stages ever disagreed by half of the state itself."""
        if not taken.stages:
            return notes
        gap = jax.tree.map(jnp.subtract, taken.stages[1][0], taken.stages[2][0])
        ends = taken.at(0.0)[0], taken.at(1.0)[0]
        return notes | (2 * taken.step.length * _largest(gap) > _largest(ends))


def _largest(tree: Tree) -> Array:
    return jnp.stack([jnp.abs(leaf).max(initial=0) for leaf in jax.tree.leaves(tree)]).max()


def _kept_rules(clock: dict[str, Any], xp: Any) -> dict[str, Any]:
    """Takes NumPy for known values, and JAX for traced ones."""
    kept = {name: xp.isfinite(clock[name]).all() for name in _RULES if name in clock}
    if "delays" in clock:
        kept["delays"] &= (clock["delays"] >= 0).all()
    if "t0" in clock and "t1" in clock:
        kept["t1"] &= xp.isfinite(clock["t0"]) & (clock["t1"] > clock["t0"])
        if "times" in clock:
            ends = xp.concatenate(
                [xp.asarray([clock["t0"]]), clock["times"], xp.asarray([clock["t1"]])]
            )
            rounding = 4 * xp.finfo(ends.dtype).eps * abs(ends).max()
            kept["times"] &= (xp.diff(ends) >= -rounding).all()
    return kept


def _integrate(equation: _Equation, solver: Solver, at_end: bool) -> DelaySolution:
    valid = jnp.stack(list(_kept_rules(equation.clock, jnp).values())).all()
    problem = _UsersProblem(equation)
    if isinstance(solver, ErrorControlled):
        problem.t1 = jnp.where(valid, problem.t1, problem.t0)
    path = solver.integrate(problem)
    ys = jax.tree.map(lambda leaf: leaf[None], path.final[0]) if at_end else path.ys
    status = jnp.select(
        [~valid, path.status != Status.OK, ~jnp.isfinite(_largest(ys)), path.notes],
        [
            int(Status.INVALID_INPUT),
            path.status,
            int(Status.NOT_PHYSICAL),
            int(Status.STEP_TOO_LONG),
        ],
    )
    ys = scaled(ys, jnp.where(status == Status.OK, 1.0, jnp.nan))
    finer = solver.finer()
    estimate = None if finer is None else step_error(ys, _integrate(equation, finer, at_end).ys)
    return DelaySolution(equation.clock["times"], ys, status, estimate)


@eqx.filter_jit
def _solve(equation: _Equation, solver: Solver, at_end: bool, throw: bool) -> DelaySolution:
    # What the user's functions close over becomes an input, so that the rules below see it.
    closed = eqx.filter_closure_convert(lambda: _integrate(equation, solver, at_end))

    def run(closed: Any) -> Any:
        return solver.differentiably(lambda function: function(), closed)

    return run(closed) if throw else shielded(run, closed)


def _numbers(name: str, given: Any, rank: int) -> Any:
    try:
        values = (jnp if is_traced(given) else np).asarray(given, jnp.result_type(float))
    except (TypeError, ValueError):
        values = np.zeros((0, 0))
    if values.ndim > rank:
        raise InputError(
            f"{name} = {given!r:.60}: must be {'a list of numbers' if rank else 'a number'}."
        )
    return values.reshape(-1) if rank else values


def solve_delay(
    field: Callable[[Any, Any, Any, Any], Any],
    history: Any,
    delays: Any,
    t1: Any,
    args: Any = None,
    t0: Any = 0.0,
    y0: Any = None,
    times: Any = None,
    solver: Solver | str | None = None,
    throw: bool = True,
    *,
    jumps: Any = (),
    impulses: Sequence[tuple[Any, Callable[[Any, Any], Any]]] = (),
    reads: Callable[[Any], Any] | None = None,
) -> DelaySolution:
    """Solve y' = field(t, y, past, args), where `past[i]` is y at t - `delays[i]`.

    It works under `jit`, `vmap`, `grad` and `jacfwd`, and y may be any PyTree.

    Args:
        history: y before `t0`: a value, or a function of `(t, args)`.
        y0: y at `t0`, if it jumps there.
        times: When to give y; by default at `t1` only.
        solver: `ErrorControlled()`, the default, or `FixedStep(steps_per_unit_of_time)`.
        throw: If false, a failed solve gives NaN and a status instead of an error.
        jumps: Times at which the field, or the history, jumps.
        impulses: Pairs of a time, or of several, and `change(y, args)`, which gives the new y.
        reads: A function that picks what `past` is to hold of y. Only that is stored.
    """
    solver = as_solver(solver)
    if not all(
        isinstance(pair, tuple | list) and len(pair) == 2 and callable(pair[1]) for pair in impulses
    ):
        raise InputError(
            "impulses must be a list of pairs: [(time, change)], with change(y, args)."
        )
    when = [_numbers("An impulse's time", time, 1) for time, _ in impulses]
    every = [time for each in when for time in each]
    given = {
        "delays": delays,
        "times": [t1] if times is None else times,
        "jumps": jumps,
        "impulses": every,
    }
    clock = {name: _numbers(name, value, 1) for name, value in given.items()}
    clock |= {"t0": _numbers("t0", t0, 0), "t1": _numbers("t1", t1, 0)}
    known = {name: value for name, value in clock.items() if not isinstance(value, Array)}
    for name, kept in _kept_rules(known, np).items():
        if not kept:
            raise InputError(f"{name} = {clock[name].tolist()!r:.60}: {_RULES[name]}.")
    if len(clock["delays"]) > MOST_DELAYS or not len(clock["times"]):
        raise InputError(f"Give at least one time, and at most {MOST_DELAYS} delays.")
    if isinstance(solver, FixedStep):
        if not {"t0", "t1"} <= known.keys():
            raise InputError(
                "A fixed step needs a t0 and a t1 that are not traced. Trace times instead."
            )
        clock |= {"t0": float(t0), "t1": float(t1)}
    changes = list(dict.fromkeys(change for _, change in impulses))
    own = [changes.index(change) for _, change in impulses]
    clock["changes"] = np.repeat(np.array(own, np.int32), list(map(len, when)))
    # As arrays, changed numbers do not recompile.
    history, args, y0, solver = jax.tree.map(
        lambda x: np.asarray(x, jnp.result_type(float)) if isinstance(x, float) else x,
        (history, args, y0, solver),
    )
    equation = _Equation(field, history, args, y0, reads, tuple(changes), clock)
    solution = _solve(equation, solver, times is None, throw)
    return raise_on_failure(solution, solution.status, _FAILURES) if throw else solution
