"""A policy in Python, and the three packages without a scenario."""

import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import compartments as cm
import optimize
import poolwise as pw
import testing_terms as tt
from tests import oracle
from tests.support import column_error, one_strategy, table_of


class Trigger(eqx.Module):
    threshold: float
    size: float = 8.0

    def __call__(self, day, prevalence):
        return self.size, 2e5 * (day / 80) * jax.nn.sigmoid(prevalence / self.threshold - 1)


def with_policy(policy):
    return one_strategy(80, {"initial_latent": 2e4}, {"r0": 2.5}, policy=policy)


def test_a_policy_against_the_printed_equations():
    def terms(_, prevalence):
        found, false, cost = oracle.dorfman(8, prevalence)
        return found, false, cost * (1 + np.exp(1 - prevalence / 0.02))

    # The oracle holds the capacity still for a day at a time.
    class Daily(Trigger):
        def __call__(self, day, prevalence):
            return super().__call__(jnp.floor(day) + 0.5, prevalence)

    expected = oracle.solve(
        80, 2.5, lambda day: 2e5 * (day // 1 + 0.5) / 80, 14.0, terms=terms, seeds=2e4
    )
    assert column_error(table_of(pw.simulate(with_policy(Daily(0.02))))[:7], expected[:7]) < 1e-5
    with pytest.raises(pw.SolveError, match="policy must return .* max_pool_size = 32"):
        pw.simulate(with_policy(Daily(0.02, 50.0)))


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["error-controlled", "fixed-step"])
def test_the_gradient_by_a_network(solver):
    class Network(eqx.Module):
        layers: eqx.nn.MLP

        def __call__(self, day, prevalence):
            size, tests = jax.nn.sigmoid(self.layers(jnp.array([day / 80, 10 * prevalence])))
            return 2 + 20 * size, 2e5 * tests

    def rate(policy):
        return pw.simulate(with_policy(policy), solver=solver).outcomes.attack_rate

    policy = Network(eqx.nn.MLP(2, 2, 3, 1, jax.nn.tanh, key=jax.random.key(0)))
    slopes = eqx.filter_grad(rate)(policy)
    up, down = (
        rate(eqx.apply_updates(policy, jax.tree.map(lambda s, h=h: h * s, slopes)))
        for h in (1e-3, -1e-3)
    )
    squared = sum((slope**2).sum() for slope in jax.tree.leaves(slopes))
    assert squared > 0 and (up - down) / 2e-3 == pytest.approx(float(squared), rel=1e-3)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: with_policy(Trigger), "must be an instance"),
        (
            lambda: with_policy(Trigger(1.0)).replace({"tests_per_day": 5}),
            "both a policy and tests",
        ),
        (lambda: with_policy(Trigger(1.0)).save("never.toml"), "cannot hold Python objects"),
        (lambda: pw.simulate(with_policy(lambda day, prevalence: 8)), "two numbers"),
        (lambda: pw.optimize(with_policy(Trigger(1.0))), "Train that"),
        (lambda: cm.simulate(cm.Experiment(disease=cm.Disease(r0=-1)), 9), "disease.r0 = -1"),
        (lambda: cm.simulate(cm.Experiment(strategy=cm.Strategy()), 9), "no capacity"),
        (lambda: cm.simulate(cm.Experiment(), 9, {"disease.r": 2}), "'disease.r0'"),
        (
            lambda: cm.simulate(
                cm.Experiment(disease=cm.Disease(stages={"I": cm.Stage(days=1, next="X")})), 9
            ),
            "I.next",
        ),
        (lambda: tt.performance(tt.Dorfman(), tt.ConstantAssay(90, 0.98), 0.1, 5), "write 0.9"),
        (lambda: optimize.solve_many(cm.Experiment(), 9, {"disease.r0": 2}), "a list"),
        (lambda: optimize.best_shares(cm.Experiment(), 9, {"infections": 1}), "two groups"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises(pw.InputError, match=words):
        build()


@pytest.mark.lowest
def test_the_packages_without_a_scenario():
    strategy = cm.Strategy(tt.Dorfman(), 8, tests_per_day=100_000)
    experiment = cm.Experiment(disease=cm.Disease(r0=2.5), strategy=strategy)
    solution, expected = cm.simulate(experiment, 365), oracle.solve(365, 2.5, 1e5, 14.0)
    assert column_error(table_of(pickle.loads(pickle.dumps(solution))), expected) < 1e-6
    runs = optimize.solve_many(experiment, 365, {"disease.r0": [2.5, -1]}, ["stages.L.entries"])
    np.testing.assert_allclose(runs["stages.L.entries"], [expected[6, -1], np.nan], 1e-5)
    terms = tt.performance(tt.Dorfman(), tt.ConstantAssay(), np.array([0.01, 0.1]), 8)
    np.testing.assert_allclose(terms.tests_per_person, oracle.dorfman(8, np.array([0.01, 0.1]))[2])
