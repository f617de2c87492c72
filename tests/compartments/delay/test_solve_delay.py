"""`solve_delay` against published problems and closed forms."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import poolwise as pw
from tests.delay_problems import EQUATIONS
from tests.support import reference

PROBLEMS = {case["name"]: case for case in reference("delay_problems")["problems"]}
TIGHT = pw.ErrorControlled(1e-12, 1e-14)
each_solver = pytest.mark.parametrize("solver", [TIGHT, pw.FixedStep(32)], ids=["tsit5", "rk4"])


def final(name, solver, values=None):
    case, (field, history) = PROBLEMS[name], EQUATIONS[name]
    values = {**case["parameters"], **case["delays"], **(values or {})}
    delays, y0 = [values[key] for key in case["delays"]], np.squeeze(case["y0"])
    y0 = None if callable(history) or np.allclose(y0, history) else y0
    return pw.solve_delay(field, history, delays, case["t1"], values, y0=y0, solver=solver).ys[-1]


def error(name, solver):
    return np.abs(final(name, solver) / np.array(PROBLEMS[name]["value"]) - 1).max()


@pytest.mark.lowest
def test_a_pytree_at_many_times():
    def field(t, y, past, args):
        return {"x": y["v"], "v": -past[0]}

    # With a delay of two pi, the cosine still solves it.
    def history(t, args):
        return {"x": args * jnp.cos(t), "v": -args * jnp.sin(t)}

    times, sizes = np.linspace(1, 15, 300), np.array([1.0, 2.0])
    for solver in (TIGHT, pw.FixedStep(64)):
        options = {"t0": 1, "times": times, "reads": lambda y: y["x"], "solver": solver}
        solution = pw.solve_delay(field, history, 2 * np.pi, 15, sizes, **options)
        np.testing.assert_allclose(solution.ys["x"], np.outer(np.cos(times), sizes), atol=1e-7)
        np.testing.assert_array_equal(solution.ts, times)


@pytest.mark.parametrize("name", PROBLEMS)
def test_reference_values(name):
    assert error(name, TIGHT) < (1e-5 if name == "paul_1.1.3" else 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_fixed_step_is_fourth_order(name):
    coarse = {"enright_hayashi_A1": 4, "paul_1.1.3": 128}.get(name, 32)
    errors = [error(name, pw.FixedStep(steps)) for steps in (coarse, 4 * coarse)]
    if name == "two_delays_jump":
        assert max(errors) < 1e-13  # made of quartics, which the method follows exactly
    else:
        assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(4, abs=0.3)


@pytest.mark.slow
@each_solver
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("name", [name for name in PROBLEMS if "derivatives" in PROBLEMS[name]])
def test_reference_derivatives(name, mode, solver):
    case = PROBLEMS[name]
    point = {key: float(value) for key, value in (case["parameters"] | case["delays"]).items()}
    slopes = mode(lambda values: final(name, solver, values))(point)
    for key, expected in case["derivatives"].items():
        np.testing.assert_allclose(np.ravel(slopes[key]), expected, rtol=1e-4)


def decay(t, y, past, rate):
    return -rate * past[0]


def exact_decay(delay, rate, before, t=2.0):
    """From `before` and then 1, as a sum over the echoes of the start."""
    terms = range(min(int(t / delay) + 1, 40))

    def series(shift):
        return sum(
            (-rate * (t - k * delay)) ** (k + shift) / math.factorial(k + shift) for k in terms
        )

    later = sum((-rate * (t - k * delay)) ** k / math.factorial(k) for k in terms)
    return (1 - before) * later + before * (1 + series(1))


@each_solver
def test_any_delay_in_one_batch_with_its_derivatives(solver):
    def solve(point):
        delay, rate, before = point
        return pw.solve_delay(decay, before, delay, 2, rate, y0=1, solver=solver).ys[-1]

    # Shorter than a step, on the grid, off it, and past the end.
    points = np.array([[delay, 0.8, 0.3] for delay in (1e-3, 0.02, 0.75, 0.37, 5)])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(solve)))(np.vstack([points, [0, 0.8, 1]]))
    exact = solver is TIGHT
    for point, value, slope in zip(points, values, slopes, strict=False):
        assert value == pytest.approx(exact_decay(*point), rel=1e-9 if exact else 1e-5)
        moved = [exact_decay(*point + h) - exact_decay(*point - h) for h in 1e-6 * np.eye(3)]
        np.testing.assert_allclose(slope, np.array(moved) / 2e-6, atol=1e-6 if exact else 2e-4)
    assert values[-1] == pytest.approx(np.exp(-1.6), rel=1e-8)
    assert slopes[-1, 0] == pytest.approx(-2 * 0.8**2 * np.exp(-1.6), rel=1e-6 if exact else 5e-3)


@each_solver
@pytest.mark.slow
def test_jumps_and_impulses_at_traced_times(solver):
    def solve(point):
        on, kick, delay, dose = point

        def field(t, y, past, _):
            return jnp.stack([1.0 * (t >= on), past[0][0]])

        options = {"jumps": [on], "impulses": [([kick, 9], lambda y, _: y.at[0].add(dose))]}
        times = jnp.array([0, 1, 3])
        return pw.solve_delay(
            field, np.zeros(2), delay, 3, times=times, solver=solver, **options
        ).ys

    def exact(point):
        on, kick, delay, dose = point
        return jnp.stack([3 - on + dose, (3 - on - delay) ** 2 / 2 + dose * (3 - kick - delay)])

    # In the second, the impulse meets an output, a step's end and the jump's echo.
    points = np.array([[0.31, 1.23, 0.77, 2.0], [0.5, 1.0, 0.5, 2.0]])
    slopes, ys = jax.jit(jax.vmap(jax.jacrev(lambda p: (solve(p)[-1], solve(p)), has_aux=True)))(
        points
    )
    np.testing.assert_allclose(ys[:, -1], jax.vmap(exact)(points), rtol=1e-10)
    np.testing.assert_allclose(slopes, jax.vmap(jax.jacrev(exact))(points), atol=1e-8)
    np.testing.assert_allclose(ys[:, :2, 0], [[0, 0.69], [0, 0.5]], atol=1e-10)


@pytest.mark.slow
@each_solver
def test_second_derivatives(solver):
    def solve(point):
        return pw.solve_delay(decay, 1.0, point[0], 2, point[1], solver=solver).ys[-1]

    point, steps = np.array([0.61, 0.8]), 1e-4 * np.eye(2)
    expected = [
        [
            sum(a * b * exact_decay(*point + a * h + b * k, 1) for a in (1, -1) for b in (1, -1))
            for k in steps
        ]
        for h in steps
    ]
    for outer in (jax.jacfwd, jax.jacrev):
        np.testing.assert_allclose(
            outer(jax.grad(solve))(point), np.array(expected) / 4e-8, atol=1e-4
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver", [pw.ErrorControlled(max_steps=2000), pw.FixedStep(32)], ids=["tsit5", "rk4"]
)
def test_a_failure_is_loud_and_spoils_no_other_lane(solver):
    def solve(rate, start, throw=True):
        def field(t, y, past, _):
            return rate * y**2 + 0 * past[0]

        return pw.solve_delay(field, start, 0.5, 1, solver=solver, throw=throw)

    with pytest.raises(Exception, match="not finite"):
        jax.block_until_ready(jax.jit(jax.grad(lambda rate: solve(rate, 9.0).ys[0]))(1.0))

    def total(rate, failed_weight):
        batch = jax.vmap(lambda start: solve(rate, start, throw=False))(jnp.array([0.5, 9.0]))
        return jnp.where((batch.status == pw.Status.OK) | failed_weight, batch.ys[:, 0], 0).sum()

    slope = jax.jit(jax.grad(total))
    assert slope(1.0, False) == pytest.approx(0.5**2 / 0.5**2, rel=1e-5)
    assert np.isnan(slope(1.0, True))


def test_a_fixed_step_that_is_unstable_is_refused_and_one_that_is_rough_says_so():
    def stiff(t, y, past, rate):
        return rate * (past[0] / 2 - y)

    solver = pw.FixedStep(4, estimate_error=True)
    with pytest.raises(pw.SolveError, match="too long"):
        pw.solve_delay(stiff, 1.0, 9, 2, 12.0, solver=solver)
    solution = pw.solve_delay(stiff, 1.0, 9, 2, 2.0, solver=solver)
    actual = abs(solution.ys[0] / (0.5 + 0.5 * np.exp(-4)) - 1)
    assert actual < solution.error_estimate < 3 * actual


def test_no_delay_and_single_precision():
    with jax.enable_x64(False):
        for solver in ("error-controlled", pw.FixedStep(8)):
            ys = pw.solve_delay(lambda t, y, past, _: -y, 1, [], 2, solver=solver).ys
            assert ys.dtype == np.float32 and ys[0] == pytest.approx(np.exp(-2), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delays": [1, -1]}, "delays = .*0 or more"),
        ({"delays": "soon"}, "must be a list of numbers"),
        ({"delays": np.ones(201)}, "at most 200"),
        ({"t1": -1}, "after t0"),
        ({"times": [1, 0.5]}, "must rise"),
        ({"times": [3]}, "must rise from t0 to t1"),
        ({"jumps": [np.nan]}, "finite"),
        ({"impulses": [1.0]}, "pairs"),
        ({"history": 1j}, "complex"),
        ({"field": lambda t, y, past, _: jnp.ones(3)}, "field gives the shapes"),
        ({"solver": "euler"}, "fixed-step"),
        ({"solver": "fixed-step", "t1": 1e9}, "limit"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(pw.InputError, match=message):
        pw.solve_delay(**{"field": decay, "history": 1, "delays": 1, "t1": 2, "args": 1} | changes)


def test_a_traced_input_that_breaks_a_rule_is_named():
    def end(delay):
        return pw.solve_delay(decay, 1.0, delay, 2, 1.0, solver="fixed-step").ys[0]

    with pytest.raises(Exception, match=r"delays = \[-0.5\]: must be finite, and 0 or more"):
        jax.block_until_ready(jax.vmap(end)(jnp.array([1.0, -0.5])))


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_the_derivative_by_one_of_two_jumps_that_tie_is_nan(mode):
    def end(on):
        def field(t, y, past, _):
            return 1.0 * (t >= on[0]) + 2.0 * (t >= on[1]) + 4.0 * (t >= on[2])

        return pw.solve_delay(field, 0.0, [], 2, jumps=on, solver="fixed-step").ys[0]

    slopes = mode(end)(jnp.array([0.5, 0.5, 1.0]))
    np.testing.assert_allclose(slopes, [np.nan, np.nan, -4])
