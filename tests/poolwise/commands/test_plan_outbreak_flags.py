"""The flags of `plan` that set a key, or its range."""

import pytest

from poolwise.commands.flags import request_from
from poolwise.commands.plan.request import PlanRequest


def test_imports_and_sensitivity_reach_the_scenario():
    flags = {"tests_per_day": 30.0, "imports_per_day": "0.1:0.4", "sensitivity": "80%"}
    scenario = request_from(PlanRequest, flags).prepared().scenario
    assert scenario.assay.sensitivity == 0.8
    # The median of a log-normal is the geometric mean of its 5% and 95% points.
    assert scenario.population.imports_per_day == pytest.approx(0.2)
