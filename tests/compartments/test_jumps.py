"""The user is told of the jumps that a derivative leaves out."""

import warnings

import jax
import numpy as np
import pytest

import compartments
import poolwise as pw
from compartments.inputs.jumps import jumps_left_out
from tests.support import one_strategy


def table(**keys):
    capacity = {} if "rounds" in keys else {"tests_per_day": 1e4}
    return pw.Scenario(strategies={"s": capacity | keys}).strategies["s"]


@pytest.mark.parametrize(
    "strategy",
    [
        table(pool_size=5, rounds={"days": [3, 9]}),
        compartments.Strategy(pool_size=5.0, rounds=compartments.Rounds(days=(3.0, 9.0))),
    ],
)
def test_only_the_keys_that_jump_are_named(strategy):
    assert not jumps_left_out(strategy, ["rounds.coverage", "disease.r0", "pool_size"])
    dates, durations = jumps_left_out(strategy, ["rounds.days.1", "end_day", "result_days.0"])
    assert "by rounds.days or end_day holds" in dates
    assert "by result_days leaves" in durations


def test_daily_testing_jumps_only_from_a_pool_size_of_one():
    keys = ["start_day", "end_day", "isolation_days", "pool_size"]
    for size in (5, "adaptive", {"below": [0.1], "sizes": [4, 1]}):
        assert not jumps_left_out(table(pool_size=size), keys)
    assert not jumps_left_out(compartments.Strategy(), keys)
    for notes in (
        jumps_left_out(table(pool_size=[4, 1], period_days=7), ["pool_size.1"]),
        jumps_left_out(table(pool_size=5), keys, np.arange(1, 9)),
    ):
        assert len(notes) == 1
        assert "pool_size = 1" in notes[0]


def test_simulate_warns_only_of_what_is_differentiated():
    scenario = one_strategy(10, pool_size=5, rounds={"every_days": 3})

    def tests_used(every_days, r0):
        values = {"rounds.every_days": every_days, "disease.r0": r0}
        return pw.simulate(scenario, None, values, solver="fixed-step").outcomes.tests_used

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The derivative by")
        jax.eval_shape(jax.jacfwd(tests_used, 1), 3.0, 2.0)
        with pytest.raises(UserWarning, match="by rounds.every_days holds the number of rounds"):
            jax.eval_shape(jax.jacfwd(tests_used), 3.0, 2.0)
