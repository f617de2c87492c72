"""`solve_delay`: a user's equation, checked and handed to a solver."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from compartments.delay.derivatives import Diagnosis, raise_on_failure, scaled, shielded
from compartments.delay.error_controlled import ErrorControlled
from compartments.delay.fixed_step import FixedStep
from compartments.delay.problem import Solver, Tree
from compartments.delay.user_problem import Equation, UsersProblem, every_use, largest_magnitude
from compartments.status import SOLVERS, Status
from testing_terms.fingerprints import fingerprint
from testing_terms.mappings import make_room
from testing_terms.ranges import InputError, is_traced

MOST_DELAYS = 200
_RULES = {
    "delays": "must be finite, and 0 or more. Give how far back each one looks",
    "t0": "must be finite. Give the time at which the solve starts",
    "t1": "must be finite, and after t0. Give the time at which the solve ends",
    "times": "must rise from t0 to t1. Sort them, and leave out those beyond either end",
    "jumps": "must be finite. For one that never comes, give a time after t1",
    "impulses": "must be at finite times. For one that never comes, give a time after t1",
}
_NEGATIVE_DELAY = (
    "A delay's function gave a negative number, so the equation would read its own future. Keep it "
    "at 0 or more, as with jnp.maximum(delay, 0)."
)
_FAILURES = {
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


def as_solver(choice: Solver | str | tuple[str, dict[str, Any]] | None) -> Solver:
    """From a solver, its name, its name with its settings, or None for the default."""
    if isinstance(choice, Solver):
        return choice
    name: Any = choice
    settings: dict[str, Any] = {}
    if isinstance(choice, tuple) and len(choice) == 2 and isinstance(choice[1], dict):
        name, settings = choice
    if name is not None and not (isinstance(name, str) and name in SOLVERS):
        raise InputError(f"solver = {name!r}: give a solver, {SOLVERS[0]!r} or {SOLVERS[1]!r}.")
    return (FixedStep if name == "fixed-step" else ErrorControlled)(**settings)


def step_error(coarse: Tree, fine: Tree) -> Array:
    """The relative error of `coarse` by step doubling, where `fine` took steps half as long."""
    # Halving the step gains 16-fold where all is smooth, but only 2-fold across a jump.
    errors = jax.tree.map(
        lambda a, b: 2 * jnp.abs(a - b).max() / jnp.maximum(jnp.abs(b).max(), 1e-30), coarse, fine
    )
    return lax.stop_gradient(jnp.stack(jax.tree.leaves(errors)).max())


def _rules_kept(clock: dict[str, Any], xp: Any) -> dict[str, Any]:
    """For each entry that is there. `xp` is NumPy for known values, and JAX's for traced ones."""
    kept = {name: xp.isfinite(clock[name]).all() for name in _RULES if name in clock}
    if "delays" in clock:
        kept["delays"] &= (clock["delays"] >= 0).all()
    if "t0" in clock and "t1" in clock:
        kept["t1"] &= clock["t1"] > clock["t0"]
        if "times" in clock:
            ends = xp.concatenate(
                [xp.asarray([clock["t0"]]), clock["times"], xp.asarray([clock["t1"]])]
            )
            rounding = 4 * xp.finfo(ends.dtype).eps * abs(ends).max()
            kept["times"] &= (xp.diff(ends) >= -rounding).all()
    return kept


def _broken_rule(clock: dict[str, Any]) -> str:
    """The message for the first rule that these known values break, or nothing."""
    with np.errstate(invalid="ignore"):
        kept = _rules_kept(clock, np)
    for name in kept:
        if not kept[name]:
            return f"{name} = {np.asarray(clock[name]).tolist()!r:.60}: {_RULES[name]}."
    return ""


def _why_invalid(clock: dict[str, Any]) -> str:
    return _broken_rule(clock) or _NEGATIVE_DELAY


def _integrate(equation: Equation, solver: Solver, at_end: bool) -> DelaySolution:
    valid = jnp.stack(list(_rules_kept(equation.clock, jnp).values())).all()
    problem = UsersProblem(equation)
    if isinstance(solver, ErrorControlled):
        problem.t1 = jnp.where(valid, problem.t1, problem.t0)
    path = solver.integrate(problem)
    if at_end:
        ys = jax.tree.map(lambda leaf: leaf[None], path.final[0])
    else:
        ys = problem.with_slopes_at_start(path.ys)
    ys = problem.without_slopes_by_tied_jumps(ys)
    status = jnp.select(
        [~valid, path.status != Status.OK, ~jnp.isfinite(largest_magnitude(ys)), path.notes],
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
def _solve(equation: Equation, solver: Solver, at_end: bool, throw: bool) -> DelaySolution:
    # What the user's functions close over becomes an input, so that the rules below see it.
    closed = eqx.filter_closure_convert(lambda: _integrate(equation, solver, at_end))

    def run(closed: Any) -> Any:
        return solver.differentiably(lambda function: function(), closed)

    return run(closed) if throw else shielded(run, closed)


def _numbers(name: str, value: Any, rank: int) -> Any:
    """An array of that rank, 0 or 1. It is NumPy's unless it is traced."""
    try:
        values = (jnp if is_traced(value) else np).asarray(value, jnp.result_type(float))
    except (TypeError, ValueError):
        values = np.zeros((0, 0))
    if values.ndim > rank:
        raise InputError(
            f"{name} = {value!r:.60}: must be {'a list of numbers' if rank else 'a number'}."
        )
    return values.reshape(-1) if rank else values


def _constants_and_functions(delays: Any) -> tuple[Any, dict[int, Any]]:
    """The delays with 0 in place of each function, and the functions by their places."""
    listed = [delays] if callable(delays) else delays
    if not isinstance(listed, list | tuple):
        return delays, {}
    functions = {index: delay for index, delay in enumerate(listed) if callable(delay)}
    return [0.0 if callable(delay) else delay for delay in listed], functions


def _checked_clock(t0: Any, t1: Any, **lists: Any) -> dict[str, Any]:
    """As `Equation.clock`. Traced values are checked when the solve runs."""
    clock = {name: _numbers(name, value, 1) for name, value in lists.items()}
    clock |= {"t0": _numbers("t0", t0, 0), "t1": _numbers("t1", t1, 0)}
    if message := _broken_rule({k: v for k, v in clock.items() if not is_traced(v)}):
        raise InputError(message)
    if len(clock["delays"]) > MOST_DELAYS or not len(clock["times"]):
        raise InputError(f"Give at least one time, and at most {MOST_DELAYS} delays.")
    return clock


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

    It works under `jit`, `vmap`, `grad` and `jacfwd`, and y may be any PyTree. Each call sees the
    present values of whatever the functions read; it compiles again only if those have changed.

    Args:
        field: The rate of change, shaped like y.
        history: y before `t0`: a value, or a function of `(t, args)`.
        delays: Each is 0 or more: a constant, or under `ErrorControlled` a function of
            `(t, y, args)`, which may fall to 0.
        t1: When the solve ends.
        args: Any PyTree, passed to the functions. Its floats and arrays change without compiling.
        t0: When the solve starts.
        y0: y at `t0`, if it jumps there.
        times: When to give y; by default at `t1` only.
        solver: `ErrorControlled()`, the default, or `FixedStep(steps_per_unit_of_time)`.
        throw: If false, a failed solve gives NaN and a status instead of an error.
        jumps: Times at which the field, or the history, jumps. The derivative by one that ties
            with another is NaN.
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
    times_by_pair = [_numbers("An impulse's time", time, 1) for time, _ in impulses]
    delays, functions = _constants_and_functions(delays)
    if functions and isinstance(solver, FixedStep):
        raise InputError(
            f"delays[{min(functions)}] is a function, and FixedStep takes only constant delays. "
            "Use ErrorControlled, the default."
        )
    clock = _checked_clock(
        t0,
        t1,
        delays=delays,
        times=[t1] if times is None else times,
        jumps=jumps,
        impulses=[time for pair_times in times_by_pair for time in pair_times],
    )
    traced = frozenset(name for name, value in clock.items() if is_traced(value))
    if isinstance(solver, FixedStep):
        if traced & {"t0", "t1"}:
            raise InputError(
                "A fixed step needs a t0 and a t1 that are not traced. Trace times instead."
            )
        clock |= {"t0": float(t0), "t1": float(t1)}
    changes = tuple(dict.fromkeys(change for _, change in impulses))
    change_of_pair = np.array([changes.index(change) for _, change in impulses], np.int32)
    change_of_impulse = np.repeat(change_of_pair, list(map(len, times_by_pair)))
    # As arrays, changed numbers do not recompile.
    history, args, y0, solver = jax.tree.map(
        lambda x: np.asarray(x, jnp.result_type(float)) if isinstance(x, float) else x,
        (history, args, y0, solver),
    )
    equation = Equation(
        field, history, args, y0, reads, changes, change_of_impulse, clock, functions, traced
    )
    equation = dataclasses.replace(equation, fingerprint=fingerprint(every_use, equation))
    make_room()
    solution = _solve(equation, solver, times is None, throw)
    if not throw:
        return solution
    diagnosis = Diagnosis(_why_invalid, (clock,))
    return raise_on_failure(solution, solution.status, _FAILURES, diagnosis=diagnosis)  # type: ignore[no-any-return]
