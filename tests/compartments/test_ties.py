"""Derivatives by times that fall on the start, on the end or on each other.

Each function takes its times as a traced vector, so one program serves all of its random cases.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import poolwise as pw
from tests.support import one_strategy, run_in

pytestmark = pytest.mark.filterwarnings("ignore:The derivative by")

TIGHT = pw.ErrorControlled(1e-9, 1e-12, history_steps=512)
HORIZON = 8.0
STEP = 2.0**-17
"""Of the differences. Sums of it and the times below are exact."""


def wrong_derivatives(function, names, is_allowed, points, tolerance, or_mean=False):
    """Those that match no difference from a side that is allowed, and on which nothing jumps."""
    with_value = jax.jit(jax.jacfwd(lambda point: (function(point).ravel(),) * 2, has_aux=True))

    def agree(slope, expected, tolerance=tolerance):
        return np.allclose(slope, expected, tolerance, tolerance / 10)

    wrong, right = [], dict.fromkeys(names, 0)
    for point in points:
        jacobian, here = jax.device_get(with_value(point))
        for name, direction, slope in zip(names, np.eye(len(names)), jacobian.T, strict=True):

            def difference(step, point=point, direction=direction, here=here):
                return (np.asarray(with_value(point + step * direction)[1]) - here) / step

            steps = [step for step in (STEP, -STEP) if is_allowed(point + step * direction)]
            if any(agree(slope, difference(step)) for step in steps):
                right[name] += 1
                continue
            # Across a jump, a difference halves when its step doubles.
            sides = [difference(h) for h in steps if agree(difference(h), difference(2 * h), 0.1)]
            if sides and not (or_mean and agree(slope, np.mean(sides, axis=0))):
                wrong.append((name, dict(zip(names, point.tolist(), strict=True)), slope, sides))
    assert wrong or min(right.values()) >= len(points) / 4, right
    return wrong


def with_a_tie(point, is_allowed, end):
    """Each time in turn on 0, on the end and on every other time."""
    moved = [
        np.where(np.arange(len(point)) == index, value, point)
        for index, time in enumerate(point)
        for value in sorted({0.0, end, *point} - {time})
    ]
    return list(filter(is_allowed, moved))


DAILY = {"start_day": 1.25, "end_day": 6.5, "isolation_days": 2.375, "result_days": 0.5625}
PERIODS = {"tests_per_day": [100, 300, 200], "period_days": 2}
PROGRAMMES = {
    "daily": ({"tests_per_day": 200}, DAILY),
    "end of a schedule": (PERIODS, {"end_day": 4.0, "isolation_days": 2.0}),
    "periods": (
        PERIODS,
        DAILY
        | {
            "period_days": 2.0,
            "disease.transmission_days.0": 1.75,
            "disease.transmission_days.1": 5.0,
        },
    ),
    "regular rounds": ({"rounds": {"every_days": 2}}, DAILY | {"rounds.every_days": 2.0}),
    "listed rounds": (
        {"rounds": {"days": [2, 4]}},
        DAILY | {"rounds.days.0": 1.75, "rounds.days.1": 5.0},
    ),
}
EVEN_GRID = ("daily", "end of a schedule")
"""With these a fixed step is not cut, and at a corner its derivative is the mean of both sides."""


CASES = [(name, "fixed-step") for name in PROGRAMMES]
CASES += [(name, "error-controlled") for name in PROGRAMMES if name not in EVEN_GRID]


@pytest.mark.parametrize(
    "case",
    run_in(CASES, slow=[("regular rounds", "error-controlled"), ("listed rounds", "fixed-step")]),
    ids=", ".join,
)
def test_the_dates_of_a_programme(case):
    programme, solver = case
    strategy, dates = PROGRAMMES[programme]
    disease = {"r0": 2.5}
    if "disease.transmission_days.0" in dates:
        disease |= {"transmission_days": [1, 2], "transmission_factors": [1, 0.5]}
    people = {"size": 1000, "initial_latent": 100, "initial_infectious": 100}
    scenario = one_strategy(int(HORIZON), people, disease, pool_size=2, result_days=1, **strategy)
    is_fixed = solver == "fixed-step"
    is_even = is_fixed and programme in EVEN_GRID
    # On an even grid, a one-sided difference by a date is right only to first order in the step.
    steps_per_day = 128 if is_even else 32
    method = pw.FixedStep(steps_per_day) if is_fixed else TIGHT

    def outcomes(point):
        found = pw.simulate(scenario, None, dict(zip(dates, point, strict=True)), solver=method)
        names = "infections", "tests_used", "isolation_person_days"
        return jnp.stack([getattr(found.outcomes, name) for name in names]) / 100

    def is_allowed(point):
        values = dict(zip(dates, point, strict=True))
        listed = [day for key, day in values.items() if key.endswith((".0", ".1"))]
        return (
            min(point) >= 0
            and values.get("start_day", 0) <= values["end_day"]
            and min(values.get("period_days", 1), values.get("rounds.every_days", 1)) >= 1
            and (np.diff(listed) > 0).all()
        )

    random, points = np.random.default_rng(0), with_a_tie(list(dates.values()), is_allowed, HORIZON)
    if is_fixed:  # two ties at once, for the solver that is quick
        points += [
            random.permutation(with_a_tie(point, is_allowed, HORIZON))[0] for point in points
        ]
    tolerance = 2e-2 if is_fixed else 1e-3
    assert not wrong_derivatives(outcomes, list(dates), is_allowed, points, tolerance, is_even)


# By a delay of 0, a fixed step's derivative is right only to first order in the step.
@pytest.mark.slow
@pytest.mark.parametrize("solver", [TIGHT, pw.FixedStep(1024)], ids=["tsit5", "rk4"])
def test_the_times_of_a_delay_equation(solver):
    times = {"dose": 0.375, "cull": 1.125, "jump": 0.6875, "output": 1.5, "delay": 0.5625}
    if not isinstance(solver, pw.FixedStep):
        times |= {"t0": 0.0, "t1": 2.0}

    def named(point):
        return {"t0": 0.0, "t1": 2.0} | dict(zip(times, point, strict=True))

    def field(t, y, past, jump):
        feed = jnp.where(t >= jump, 1.0, 0.2)
        return jnp.stack([feed * y[1] - y[0], jnp.sin(past[0][0]) - y[0] * y[1] / 4])

    def outputs(point):
        at = named(point)
        return pw.solve_delay(
            field,
            lambda t, _: jnp.stack([jnp.cos(t), 0.5]),
            [at["delay"]],
            at["t1"],
            at["jump"],
            t0=at["t0"],
            y0=jnp.array([0.3, 1.0]),
            times=[at["output"], at["t1"]],
            solver=solver,
            jumps=[at["jump"]],
            impulses=[(at["dose"], lambda y, _: y + 1), (at["cull"], lambda y, _: y / 2)],
        ).ys

    def is_allowed(point):
        at = named(point)
        return at["delay"] >= 0 and at["t0"] <= at["output"] <= at["t1"] and at["t0"] < at["t1"]

    points = with_a_tie(list(times.values()), is_allowed, 2.0)
    assert not wrong_derivatives(outputs, list(times), is_allowed, points, 1e-3)
