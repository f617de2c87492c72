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


@pytest.mark.validation
def test_intervals_cover_the_truth():
    covered = pd.DataFrame([fit_coverage.covered(seed) for seed in range(100)])
    parameters = covered[list(fit_coverage.PRIORS)].to_numpy()
    assert 0.82 <= parameters[:25].mean() <= 0.97 and 0.82 <= parameters.mean() <= 0.97
    assert covered.converged.all()
    # The count is binomial. At the nominal 90%, it is under 82 or over 96 with a chance of 1.2%.
    assert 82 <= covered["last reproduction number"].sum() <= 96


@pytest.mark.slow
def test_a_fit_is_saved_whole_and_says_what_it_rests_on(fit, cli, tmp_path):
    assert "prior for the share of cases reported" in fit.finding
    assert any("COVID-19's: L 2.5, P 3, I 4 days" in note for note in fit.notes)
    (warning,) = (note for note in fit.notes if note.startswith("Warning"))
    assert "immunity shapes what comes next" in warning and TRUTH["infections"] > 400_000
    fit.save(tmp_path)
    assert pw.load_fit(tmp_path).to_dict() == fit.to_dict()
    pd.testing.assert_frame_equal(pw.load_fit(tmp_path).draws("end"), fit.draws("end"))
    days = pw.simulate(pw.load_scenario(tmp_path / "scenario.toml"), "observed").trajectory
    reported = fit.summary.estimate["ascertainment"] * days.P[:-1].sum() / 3
    assert reported == pytest.approx(TABLE["new cases"].sum(), rel=0.05)
    assert "not a whole Poolwise fit" in cli("compare", "--fit", "summary.csv").err


@pytest.mark.slow
def test_the_forecast_and_its_files(fit, tmp_path):
    fit.save(tmp_path)
    document, hub = fit.to_dict(), pd.read_csv(tmp_path / "forecast.csv")
    assert [row["date"] for row in document["forecast"]][::13] == ["2021-04-12", "2021-04-25"]
    width = np.log(fit.forecast.upper / fit.forecast.lower)
    assert width.iloc[-1] > 1.2 * width.iloc[0]
    assert len(hub) == 14 * 23 and set(hub.reference_date) == {"2021-04-11"}
    assert list(hub.query("output_type_id == 0.5").value) == list(fit.forecast["median"])
    assert list(hub.horizon.unique()) == list(range(1, 15))
    last = pd.read_csv(tmp_path / "reproduction_number.csv", index_col="date").loc["2021-04-11"]
    assert dict(last) == pytest.approx(document["reproduction_number"])


def steady(days=112, r0=1.3):
    """Reported onsets by day, and the reproduction number on day 98."""
    states = oracle.solve(days + 40, r0, 0, 14.0)[:, 40:]
    return 0.3 * states[2, :-1] / 3, r0 * states[0, 98] / 1e7


def as_table(counts):
    return pd.DataFrame({"day": range(1, 99), "cases": counts[:98]})


@pytest.mark.slow
def test_messy_reports_give_the_true_reproduction_number_and_forecast():
    mean, truth = steady()
    counts = np.random.default_rng(0).poisson(mean)
    for day in (day for day in range(60, 90) if day % 7 > 4):
        counts[day], counts[day + 1] = 0, counts[day] + counts[day + 1]
    counts[92] *= 6
    counts[95:98] = counts[95:98] * [0.7, 0.4, 0.1]
    fit = pw.fit(as_table(counts), population=1e7, draws=20, holdout=0)
    now = fit.to_dict()["reproduction_number"]
    assert now["lower"] < truth < now["upper"] and now["estimate"] == pytest.approx(truth, abs=0.06)
    assert set(fit.reporting.kind) == {"folded", "backlog", "incomplete"}
    assert fit.summary.estimate["overdispersion"] < 0.08
    assert not any(note.startswith("Warning") for note in fit.notes)
    assert fit.forecast["median"].sum() == pytest.approx(mean[98:].sum(), rel=0.12)
    assert "On day 98" in fit.finding and fit.forecast.index[0] == 99
    assert len(fit.plot().legends[0].get_texts()) == 7


@pytest.mark.validation
def test_a_reporting_delay_shows_a_lockdown_when_it_happened():
    curve = {"r0": 1.8, "transmission_days": [0, 62, 63], "transmission_factors": [1, 1, 0.4]}
    days = pw.simulate(one_strategy(98, disease=curve, protocol="none")).trajectory
    random = np.random.default_rng(0)
    onsets = np.repeat(np.arange(98), random.poisson(0.3 * days.symptom_onsets_per_day[:-1]))
    reports = onsets + random.random(len(onsets)) + random.gamma(4, 2, len(onsets))
    table = as_table(np.bincount(reports.astype(int)))[14:]
    turns = []
    for delay in (8, 0):
        fit = pw.fit(table, population=1e7, report_delay=delay, draws=10, holdout=0, knot_days=4)
        turns.append(fit.reproduction_number.query("estimate < 1.2 and date > 30").index[0])
    assert turns[0] == pytest.approx(63, abs=2) and turns[1] > 67


@pytest.mark.slow
def test_the_end_scenario_carries_on_from_the_last_day(fit):
    longer = pw.simulate(fit.scenario().replace({"days": 128}), "observed").trajectory
    onward = pw.simulate(fit.scenario("end").replace({"days": 30}), "no-testing").trajectory
    np.testing.assert_allclose(np.array(onward[:5]), np.array(longer[:5])[:, 98:], rtol=2e-3)


@pytest.mark.validation
def test_strategies_over_the_draws(fit, cli):
    fit.save("fit")
    one_strategy(60, pool_size=8, tests_per_day=2e4).save("plans.toml")
    twin = {"strategies.twin": {"pool_size": 8, "tests_per_day": 2.0001e4}}
    tied = pw.compare(pw.load_scenario("plans.toml").replace(twin), fit=fit, since="end")
    assert list(tied.summary.chance_best) == [0, 0.5, 0.5]
    infections = tied.draws.pivot(index="draw", columns="strategy", values="infections")
    regret = infections.sub(infections.min(axis=1), axis=0).mean()
    assert dict(tied.summary.expected_regret) == pytest.approx(dict(regret))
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
        posterior = posterior_of(FitRequest(table=table, **OPTIONS).prepared()).before(90)
        point = np.full(posterior.size, 0.01)
        return laplace._quadratic(
            posterior, laplace._linearised(posterior, point), point, np.zeros(2)
        )[1]

    spoilt = TABLE.assign(**{"new cases": TABLE["new cases"].mask(TABLE.index > 92, 0)})
    np.testing.assert_array_equal(slope(spoilt), slope(TABLE))
    assert np.isfinite(slope(TABLE)).all()


@pytest.mark.validation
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
    days = oracle.solve(84, 2.2, 3e5, 14.0, **rate)
    *prevalence, last = days[1:4].sum(axis=0) / days[:5].sum(axis=0)
    found, false, _ = oracle.dorfman(5, prevalence := np.array(prevalence))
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
    assert len(fit.forecast) == 2
    tests = 3e5 * oracle.dorfman(5, (prevalence + np.append(prevalence[1:], last)) / 2)[2]
    for since, used in (("start", tests), ("end", tests[-14:])):
        strategies = fit.scenario(since).strategies
        budgets = [strategies[name].tests_per_day for name in ("individual", "adaptive")]
        assert budgets == pytest.approx([used.mean()] * 2, rel=0.01)
    now = strategies["carry-on-as-now"]
    assert (now.pool_size, now.people_per_day, now.last_day) == (5, 3e5, np.inf)


@pytest.mark.parametrize(
    ("name", "widest"),
    [
        pytest.param("Hungary", 1, marks=pytest.mark.validation),
        pytest.param("Cornell", 3, marks=pytest.mark.slow),
    ],
)
def test_real_outbreaks(name, widest):
    file, options = real_data.OUTBREAKS[name]
    facts = pw.fit(
        public_data(file), start="2020-09-01", draws=40, holdout=0, **options
    ).diagnostics
    assert facts["converged"] and facts["inside_band"] >= 0.8 and facts["band_width"] < widest


@pytest.mark.parametrize("values", [[5, 8], np.array([5, 8]), pd.Series([5, 8])], ids=type)
def test_numbers_in_place_of_a_name_or_a_dictionary_are_refused(values):
    options = "table", "cases", "cumulative", "location", "protocol", "strategy", "fixed", "priors"
    for option in options:
        with pytest.raises(pw.InputError, match=option):
            pw.fit(**{"table": TABLE, option: values})
    with pytest.raises(pw.InputError, match="is not a scenario"):
        pw.fit(TABLE, values)
    with pytest.raises(pw.InputError, match="describe screening"):
        pw.fit(TABLE, pool_size=values)
    with pytest.raises(pw.InputError, match="must be a path"):
        pw.load_fit(values)


def test_a_strategy_needs_a_scenario_that_has_it():
    with pytest.raises(pw.InputError, match="the scenario has none"):
        pw.fit(TABLE, strategy="weekly")


def test_a_table_in_place_of_pool_sizes_is_refused():
    with pytest.raises(pw.InputError, match=r"(?s)pool_size = .*must be a number"):
        pw.fit(TABLE, pool_size=TABLE)
