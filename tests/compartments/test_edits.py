"""A user's code is edited between two calls, as in a notebook."""

import pickle
from types import SimpleNamespace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import compartments as cm
import poolwise as pw
import testing_terms as tt
from compartments.model.checking import checked_experiment
from testing_terms.fingerprints import fingerprint
from testing_terms.subclasses import assay_up_to, fingerprinted
from tests.support import one_strategy

RATE = 1.0


def helper(x):
    return 2 * x


def test_a_fingerprint_follows_everything_that_a_function_reads(monkeypatch):
    cell, settings, table = [1.0], SimpleNamespace(rate=1.0, first=True), np.ones(5000)

    @jax.custom_jvp
    def with_rule(x):
        return x

    with_rule.defjvp(lambda primals, tangents: (primals[0], settings.slope * tangents[0]))
    settings.slope = 1.0

    def function(x, y):
        looped = jax.lax.fori_loop(0, 3, lambda _, total: total * cell[0], x)
        picked = x if settings.first else y
        return RATE * helper(looped) + settings.rate * with_rule(picked) + (x * table).sum()

    def now():
        return fingerprint(function, np.ones(()), np.ones(()))

    seen = [now()]
    for edit in (
        lambda: monkeypatch.setitem(globals(), "RATE", 1 + 1e-15),
        lambda: monkeypatch.setitem(globals(), "helper", lambda x: 2 + x),
        lambda: cell.insert(0, 2.0),
        lambda: setattr(settings, "rate", 2.0),
        lambda: setattr(settings, "first", False),
        lambda: setattr(settings, "slope", 2.0),
        lambda: table.put(2500, 0.0),
    ):
        edit()
        assert now() not in seen
        assert now() == now() == fingerprint(function, np.zeros(()), np.ones(()))
        seen.append(now())


def test_an_array_that_was_changed_in_place_does_not_come_back_through_an_equal_one():
    settings = SimpleNamespace(table=np.ones(3))

    def total():
        return fingerprint(lambda x: x * settings.table, np.ones(()))

    first = total()
    settings.table[:] = 2  # and with it, what JAX kept of the first trace
    settings.table = np.ones(3)
    assert total() != first


@pytest.fixture
def traces(monkeypatch):
    """Grows each time that a fixed-step solve is traced."""
    calls, integrate = [], pw.FixedStep.integrate
    monkeypatch.setattr(pw.FixedStep, "integrate", lambda *at: calls.append(1) or integrate(*at))
    return calls


@pytest.mark.slow
def test_every_function_of_a_delay_equation(traces):
    edited = SimpleNamespace(rate=1.0, before=1.0, dose=0.0, scale=1.0)
    options = {
        "field": lambda t, y, past, _: -edited.rate * past[0],
        "history": lambda t, _: edited.before,
        "reads": lambda y: edited.scale * y,
        "impulses": [(0.5, lambda y, _: y + edited.dose)],
    }

    def end():
        return pw.solve_delay(delays=[1.0], t1=1.0, solver="fixed-step", **options).ys[-1]

    assert end() == end() == pytest.approx(0) and len(traces) == 1
    for name in list(vars(edited)):
        setattr(edited, name, 0.25)
        expected = edited.before * (1 - edited.rate * edited.scale) + edited.dose
        assert end() == pytest.approx(expected), name


def test_a_field_that_reads_a_traced_attribute():
    model = SimpleNamespace()

    def field(t, y, past, _):
        return -(model.rate**2) * past[0]

    def end(rate):
        model.rate = rate
        return pw.solve_delay(field, 1.0, [1.0], 1.0, solver="fixed-step").ys[-1]

    for rate in (1.0, 3.0):
        assert jax.jacfwd(end)(rate) == pytest.approx(-2 * rate)


class Policy(eqx.Module):
    size: float

    def __call__(self, day, prevalence):
        return self.size, 1e4 * RATE


@pytest.mark.slow
def test_a_policy_in_a_scenario_that_is_built_once(monkeypatch, traces):
    def tests_used(scenario):
        return pw.simulate(scenario, solver=pw.FixedStep(8)).outcomes.tests_used

    scenario = one_strategy(3, policy=Policy(8.0))
    assert tests_used(scenario) == pytest.approx(3e4)
    for unchanged in (pickle.loads(pickle.dumps(scenario)), one_strategy(3, policy=Policy(4.0))):
        assert tests_used(unchanged) == pytest.approx(3e4) and len(traces) == 1
    monkeypatch.setitem(globals(), "RATE", 5.0)
    assert tests_used(scenario) == pytest.approx(15e4)


def test_a_policy_in_an_experiment_that_is_built_once(monkeypatch):
    experiment = cm.Experiment(strategy=cm.Strategy(policy=lambda *_: (8, jnp.exp(RATE))))
    before = jax.tree.structure(checked_experiment(experiment))
    assert jax.tree.structure(checked_experiment(experiment)) == before
    monkeypatch.setitem(globals(), "RATE", 5.0)
    assert jax.tree.structure(checked_experiment(experiment)) != before


class Scaled(tt.Protocol):
    def __init__(self):
        pass

    def pooled(self, assay, prevalence, pool_size):
        return tt.Performance(0.1 * RATE, 0.0, 1 / pool_size)


class Weakened(tt.DilutionAssay):
    """Its method is called from within those of its base that are under `jit`."""

    def detection_logit(self, ct):
        return 0 * ct + RATE


def test_subclasses_of_protocol_and_assay(monkeypatch):
    scenario = one_strategy(protocol=Scaled(), pool_size=5, tests_per_day=1e5)
    numbers = []
    for rate in (1.0, 3.0):
        monkeypatch.setitem(globals(), "RATE", rate)
        assert pw.performance(Scaled(), 0.01, 5).sensitivity == pytest.approx(0.1 * rate)
        found = tt.performance(tt.Individual(), Weakened(sensitivity=1.0), 0.01, 1).sensitivity
        assert found == pytest.approx(1 / (1 + np.exp(-rate)))
        numbers.append(pw.control_reproduction_number(scenario))
    assert numbers[1] < numbers[0]
    first, second = (fingerprinted(Scaled(), Weakened())[1] for _ in range(2))
    assert first._fingerprint == assay_up_to(second, 8)._fingerprint is not None
