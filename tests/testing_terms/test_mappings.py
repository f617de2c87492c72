from pathlib import Path

import numpy as np
import pytest

import poolwise as pw
from testing_terms import mappings
from testing_terms.programs import program

MAPPINGS = Path("/proc/self/maps")
pytestmark = pytest.mark.skipif(not MAPPINGS.exists(), reason="only Linux has this limit")


def in_use():
    return MAPPINGS.read_bytes().count(b"\n")


@pytest.mark.slow
def test_programs_are_dropped_when_mappings_run_short(monkeypatch):
    def most_added(lengths):
        total, before, most = program(lambda x: x.cumsum().max()), in_use(), 0
        for length in lengths:
            assert total(np.ones(length)) == length
            most = max(most, in_use() - before)
        return most

    unchecked = most_added(range(1, 41))
    monkeypatch.setattr(mappings, "_MOST_IN_USE", 0)
    assert most_added(range(41, 81)) < unchecked / 4


@pytest.mark.validation
def test_five_hundred_horizons():
    scenario = pw.Scenario(strategies={"s": {"pool_size": 8, "tests_per_day": 1e5}})
    solved = [pw.simulate(scenario.replace({"days": days})) for days in range(1, 501)]
    infections = [solution.outcomes.infections for solution in solved]
    np.testing.assert_allclose(infections, solved[-1].trajectory.cumulative_infections[1:], 1e-6)
