import arviz
import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from benchmarks import fit_coverage, real_data
from optimize.estimation import laplace
from poolwise.commands.fit.request import FitRequest
from poolwise.commands.fit.run import posterior_of
from tests import oracle
from tests.support import one_strategy, public_data

pytestmark = pytest.mark.many_solves

TABLE, TRUTH = fit_coverage.outbreak(1)
OPTIONS = {"population": fit_coverage.PEOPLE, "priors": fit_coverage.PRIORS}
FLAT = {"transmission_drift": 0}


@pytest.fixture(scope="module")
def fit():
    return pw.fit(TABLE, draws=40, **OPTIONS)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    covered = pd.DataFrame([fit_coverage.covered(seed, draws=10) for seed in range(25)])
    assert 0.82 <= covered[list(fit_coverage.PRIORS)].to_numpy().mean() <= 0.97
    assert covered.converged.all()


def test_a_fit_is_saved_whole_and_warns_of_what_it_cannot_tell(fit, cli, tmp_path):
    assert any("cannot tell ascertainment from population.initial_latent" in n for n in fit.notes)
    fit.save(tmp_path)
    assert pw.load_fit(tmp_path).to_dict() == fit.to_dict()
    pd.testing.assert_frame_equal(pw.load_fit(tmp_path).draws("end"), fit.draws("end"))
    days = pw.simulate(pw.load_scenario(tmp_path / "scenario.toml"), "observed").trajectory
    reported = fit.summary.estimate["ascertainment"] * days.P[:-1].sum() / 3
    assert reported == pytest.approx(TABLE["new cases"].sum(), rel=0.05)
    assert "not a whole Poolwise fit" in cli("compare", "--fit", "summary.csv").err


@pytest.mark.slow
def test_the_end_scenario_carries_on_from_the_last_day(fit):
    longer = pw.simulate(fit.scenario().replace({"days": 128}), "observed").trajectory
    onward = pw.simulate(fit.scenario("end").replace({"days": 30}), "no-testing").trajectory
    np.testing.assert_allclose(np.array(onward[:5]), np.array(longer[:5])[:, 98:], rtol=2e-3)


@pytest.mark.slow
def test_strategies_over_the_draws(fit, cli):
    fit.save("fit")
    one_strategy(60, pool_size=8, tests_per_day=2e4).save("plans.toml")
    arguments = "plans.toml", "--fit", "fit", "--since", "end", "--json", "--out", "out"
    rows = cli("compare", *arguments).json["strategies"]
    assert (rows["no-testing"]["chance_best"], rows["s"]["chance_best"]) == (0, 1)
    scenario = fit.scenario("end").replace(
        {"days": 60, "strategies": pw.load_scenario("plans.toml").to_dict()["strategies"]}
    )
    averted = [
        np.subtract(
            *(
                pw.simulate(scenario, "s", draw | {"tests_per_day": tests}).outcomes.infections
                for tests in (0, 2e4)
            )
        )
        for draw in fit.draws("end").to_dict("records")
    ]
    band = [rows["s"][f"infections_averted{end}"] for end in ("_lower", "", "_upper")]
    assert band == pytest.approx(np.quantile(averted, [0.05, 0.5, 0.95]), rel=2e-3)

    best = pw.optimize(
        pw.load_scenario("plans.toml"), fit=fit, since="end", draws=2, steps=20, starts=1
    )
    pair = [
        pw.simulate(scenario, "s", d).outcomes.infections
        for d in fit.draws("end")[::20].to_dict("records")
    ]
    assert best.objective["after"] < best.objective["before"] == pytest.approx(np.mean(pair))


def test_a_masked_day_leaves_no_trace_in_the_gradient():
    def slope(table):
        posterior = laplace.until(posterior_of(FitRequest(table=table, **OPTIONS).prepared()), 90)
        point = np.full(posterior.size, 0.01)
        return laplace._quadratic(
            posterior, laplace._linearised(posterior, point), point, np.zeros(2)
        )[1]

    spoilt = TABLE.assign(**{"new cases": TABLE["new cases"].mask(TABLE.index > 92, 0)})
    np.testing.assert_array_equal(slope(spoilt), slope(TABLE))
    assert np.isfinite(slope(TABLE)).all()


@pytest.mark.slow
@pytest.mark.lowest
def test_pool_results_by_nuts(tmp_path):
    days = oracle.solve(70, 1.8, 0, 14.0)
    prevalence = np.repeat(days[1:4, 7:70:7].sum(axis=0) / 1e7, 2)
    table = pd.DataFrame({"date": np.repeat(pd.date_range("2021-01-04", periods=9, freq="7D"), 2)})
    table = table.assign(size=[10, 50] * 9, pools=2000)
    table["positive"] = np.random.default_rng(0).binomial(
        2000, 1 - (1 - prevalence) ** table["size"]
    )
    fit = pw.fit(
        table, population=1e7, fixed=FLAT, method="nuts", samples=150, draws=20, progress=False
    )
    assert fit.summary.estimate["disease.r0"] == pytest.approx(1.8, abs=0.03)
    assert fit.diagnostics["converged"] and fit.diagnostics["divergences"] == 0
    fit.save(tmp_path)
    table = arviz.summary(arviz.from_netcdf(tmp_path / "posterior.nc"))
    assert float(table["mean"]["disease.r0"]) == pytest.approx(1.8, abs=0.03)


@pytest.mark.slow
def test_weekly_screening_positives():
    rate = {"terms": lambda _, x: (*oracle.dorfman(5, x)[:2], 1)}
    days = oracle.solve(84, 2.2, 3e5, 14.0, **rate)[:, :-1]
    prevalence = days[1:4].sum(axis=0) / days[:5].sum(axis=0)
    found, false, _ = oracle.dorfman(5, prevalence)
    mean = (3e5 * (prevalence * found + (1 - prevalence) * false)).reshape(12, 7).sum(axis=1)
    table = pd.DataFrame(
        {"date": pd.date_range("2021-01-04", periods=12, freq="7D"), "screened": 21e5}
    )
    table["positives"] = np.random.default_rng(0).poisson(mean)
    known = pw.Scenario(population={"size": 1e7, "imports_per_day": 0})
    fit = pw.fit(
        table, known, pool_size=5, cumulative=False, fixed={"ascertainment": 0, **FLAT}, draws=10
    )
    assert fit.summary.estimate["disease.r0"] == pytest.approx(2.2, rel=0.02)
    assert fit.summary.estimate["assay.specificity"] == pytest.approx(0.98, abs=0.002)


@pytest.mark.parametrize(("name", "widest"), [("Hungary", 1), ("Cornell", 3)])
@pytest.mark.slow
def test_real_outbreaks(name, widest):
    file, options = real_data.OUTBREAKS[name]
    facts = pw.fit(
        public_data(file), start="2020-09-01", draws=40, holdout=0, **options
    ).diagnostics
    assert facts["converged"] and facts["inside_band"] >= 0.8 and facts["band_width"] < widest
