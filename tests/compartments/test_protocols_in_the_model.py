import equinox as eqx
import jax
import numpy as np
import pytest

import poolwise as pw
from compartments.model.alternatives import Alternatives
from compartments.model.experiment import with_tables
from compartments.solving.solve_model import solve
from poolwise.scenario.assembly import experiment_of
from tests import oracle
from tests.support import COLUMNS, column_error, one_strategy, table_of

PROTOCOLS = {
    "regular": {},
    "dorfman": {"repeats": 2, "confirmations": 1},
    "hierarchical": {},
    "square-array": {"retest": "lines"},
    "mixed-array": {"batch_size": 500},
}
ASSAYS = {"constant": {"sensitivity": [0.9, 0.95]}, "dilution": {"dilution": True}}


@pytest.mark.parametrize("assay", ASSAYS.values(), ids=ASSAYS)
@pytest.mark.validation
def test_every_protocol_fixed_and_adaptive_by_both_solvers(assay):
    strategies = {
        f"{name} {size}": {"protocol": name, "pool_size": size, "max_pool_size": 12, **options}
        for name, options in PROTOCOLS.items()
        for size in (9, "adaptive")
    }
    scenario = pw.Scenario(
        days=90,
        disease={"r0": 2.5},
        assay=assay,
        strategies={name: {**keys, "tests_per_day": 1e5} for name, keys in strategies.items()},
    )
    controlled = pw.compare(scenario)
    days = dict(list(controlled.trajectories.groupby("strategy")))
    options = Alternatives.each([with_tables(experiment_of(scenario, name)) for name in strategies])
    for name, option in zip(strategies, options, strict=True):
        fixed = table_of(eqx.filter_jit(solve)(option, 90, pw.FixedStep(4)))
        assert column_error(fixed, days[name][COLUMNS].to_numpy().T) < 1e-3
    for name, options in PROTOCOLS.items():
        adaptive = days[f"{name} adaptive"][::10]
        prevalences = np.append(0, adaptive.prevalence)[:, None]
        found = pw.performance(
            name, prevalences, np.arange(1, 13), assay=assay, **options
        ).found_per_test
        assert list(adaptive.pool_size) == list(np.argmax(found[1:], axis=1) + 1)
        rate = 0.01 * float(found[0, 8])
        expected = 2.5 / 7 * 0.4 / (0.4 + rate) / (1 / 3 + rate) * (1 + 1 / 3 / (0.25 + rate))
        assert controlled.summary.control_reproduction_number[f"{name} 9"] == pytest.approx(
            expected
        )


@pytest.mark.parametrize("solver", [pw.ErrorControlled(), pw.FixedStep()], ids=["tsit5", "rk4"])
@pytest.mark.slow
def test_diluted_trajectory_and_gradients(solver):
    assay = {"dilution": True}
    scenario = one_strategy(
        80,
        disease={"r0": 2.5},
        assay=assay,
        protocol="square-array",
        pool_size=12.5,
        tests_per_day=1e5,
    )
    grid = np.linspace(0, 0.7, 2000) ** 2
    terms = np.array(pw.performance("square-array", grid, 12.5, assay=assay))
    expected = oracle.solve(
        80, 2.5, 1e5, 14.0, terms=lambda _, x: [np.interp(x, grid, t) for t in terms]
    )
    assert column_error(table_of(pw.simulate(scenario, solver=solver)), expected) < 1e-3

    def infections(parameters):
        return pw.simulate(scenario, None, parameters, solver=solver).outcomes.infections

    point = {"pool_size": 12.5, "assay.detection_midpoint": 35.8, "assay.ct_means.1": 29.35}
    for key, slope in jax.grad(infections)(point).items():
        up, down = (infections({**point, key: point[key] + step}) for step in (1e-4, -1e-4))
        assert float(slope) == pytest.approx(float(up - down) / 2e-4, rel=1e-4)


@pytest.mark.slow
def test_dilution_lowers_the_tipping_prevalence():
    scenario = one_strategy(assay={"sensitivity": 1.0}, tests_per_day=1e5)
    diluted = scenario.replace({"assay.dilution": True})
    tipping = pw.tipping_prevalence(diluted)
    assert 0 < tipping < pw.tipping_prevalence(scenario)
    assert float(pw.control_reproduction_number(diluted, prevalence=tipping)) == pytest.approx(1)


@pytest.mark.slow
def test_a_users_own_protocol():
    class Twice(pw.Protocol):
        def pooled(self, assay, prevalence, pool_size):
            missed = ~assay.positive(pool_size, 0)
            pool = assay.with_others(~(missed * missed), pool_size - 1, prevalence)
            return self.retest(assay, prevalence, pool, 2 / pool_size)

    shared = {"pool_size": 6, "tests_per_day": 1e5}
    strategies = {"own": {"protocol": Twice(), **shared}, "built in": {"repeats": 2, **shared}}
    rates = pw.compare(pw.Scenario(strategies=strategies)).summary.attack_rate
    assert rates["own"] == pytest.approx(rates["built in"], rel=1e-9)
