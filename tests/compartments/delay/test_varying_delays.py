"""Delays that vary with the time or the state, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import poolwise as pw
from tests.support import reference, run_in

PROBLEMS = {problem["name"]: problem for problem in reference("variable_delays")["problems"]}
TIGHT = pw.ErrorControlled(rtol=1e-12, atol=1e-14)
EQUATIONS = {
    "neves": (lambda t, y, past, q: y * past[0] / t, lambda t, y, q: t - jnp.log(y)),
    "sine": (lambda t, y, past, q: jnp.cos(t) * past[0], lambda t, y, q: t - y + 2),
    "logarithm": (
        lambda t, y, past, q: (t - 1) / t * past[0] * y,
        lambda t, y, q: jnp.log(t) + 1,
    ),
    "pantograph": (lambda t, y, past, q: -y + 0.5 * past[0], lambda t, y, q: t * (1 - q)),
}


def solved(name, q=0.5):
    (field, delay), problem = EQUATIONS[name], PROBLEMS[name]
    t0, times = problem["t0"], problem["times"]
    return pw.solve_delay(field, 1.0, [delay], times[-1], q, t0, times=times, solver=TIGHT).ys


@pytest.mark.parametrize("name", run_in(PROBLEMS, quick=["neves"], slow=PROBLEMS))
def test_published_problems(name):
    assert solved(name) == pytest.approx(PROBLEMS[name]["values"], abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_the_derivative_by_a_vanishing_delay_in_a_compiled_batch(mode):
    slopes = jax.jit(jax.vmap(mode(lambda q: solved("pantograph", q))))(jnp.array([0.3, 0.5]))
    assert slopes[1] == pytest.approx(PROBLEMS["pantograph"]["derivative_by_q"], rel=1e-6)
    assert slopes[0] != pytest.approx(slopes[1], rel=0.01)


@pytest.mark.slow
def test_a_crossing_that_moves_is_in_the_derivatives():
    """y' = y(t - c - y/2), with 0 before y(0) = 1. It rests until c + 1/2, and then has slope 1."""

    def at_the_end(c):
        delay = lambda t, y, c: c + y / 2  # noqa: E731
        return pw.solve_delay(lambda t, y, past, c: past[0], 0.0, [delay], 3.0, c, y0=1.0).ys[-1]

    value, slope = jax.value_and_grad(lambda c: at_the_end(c * c))(1.0)
    assert (value, slope) == pytest.approx((2.5, -2), abs=1e-8)
    assert jax.jacfwd(jax.jacfwd(lambda c: at_the_end(c * c)))(1.0) == pytest.approx(-2, abs=1e-7)


@pytest.mark.slow
def test_constant_functions_give_what_constants_do_across_jumps_and_impulses():
    def at_the_end(delay, wrapped):
        def field(t, y, past, _):
            return jnp.where(t < 1.3, 1.0, -0.5) * past[0] - past[1] * y

        first = (lambda t, y, delay: delay) if wrapped else delay
        events = {"jumps": [1.3], "impulses": [(2.2, lambda y, _: y + 1)], "solver": TIGHT}
        return pw.solve_delay(field, 0.5, [first, 0.45], 6.0, delay, y0=1.0, **events).ys[-1]

    varying, constant = (jax.value_and_grad(at_the_end)(0.8, wrapped) for wrapped in (True, False))
    assert np.array(varying) == pytest.approx(np.array(constant), rel=1e-8)


def test_a_negative_delay_fails_with_its_own_message():
    def solve(**options):
        return pw.solve_delay(lambda t, y, p, _: -p[0], 1.0, lambda t, y, _: 1 - t, 2.0, **options)

    with pytest.raises(pw.SolveError, match="gave a negative number"):
        solve()
    with pytest.raises(pw.InputError, match="FixedStep takes only constant delays"):
        solve(solver=pw.FixedStep(4))
    with pytest.raises(pw.InputError, match=r"delays\[0\] gives the shape \(2,\)"):
        pw.solve_delay(lambda t, y, p, _: -y, np.ones(2), [lambda t, y, _: y], 2.0)
