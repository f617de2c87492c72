"""Surveys of many sites: against separate fits, PoolPoweR, plain quadrature and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from scipy.stats import binom, norm

import poolwise as pw
from poolwise.scenario.document import pool_assay
from poolwise.scenario.pool_curve import pool_curve
from tests.support import public_data, reference
from tests.surveys import survey

REFERENCE = reference("surveys")


@pytest.mark.parametrize("fit", REFERENCE["fits"]["rows"], ids=lambda fit: fit["cluster"])
def test_reference_fits(cli, fit):
    answer = cli("prevalence", public_data(fit["file"]), "--cluster", fit["cluster"], "--json").json
    (row,) = answer["estimates"]
    found = [row[key] for key in ("estimate", "icc", "design_effect")]
    assert found == pytest.approx([fit["mean"], fit["icc"], fit["variance_inflation"]], rel=0.01)
    assert [row["lower"], row["upper"]] == pytest.approx(fit["profile_95"], rel=0.05)
    assert "mean over sites, each counting once" in answer["notes"][0]


@pytest.mark.lowest
@pytest.mark.parametrize(
    "assay", [{}, {"sensitivity": 0.9, "specificity": 0.98}, {"dilution": True}], ids=str
)
def test_against_plain_quadrature(assay):
    table = survey(1, sensitivity=0.9, specificity=0.98, centre=-4.5)
    positives, effects = table.groupby("trap").result.sum().to_numpy(), np.linspace(-7, 7, 701)
    weights, curve = norm.pdf(effects) / norm.pdf(effects).sum(), pool_curve(pool_assay(assay))

    def depth(place):
        chance = curve(np.array(25), expit(place[0] + place[1] * effects)).positive.clip(0, 1)
        return -logsumexp(binom.logpmf(positives[:, None], 10, chance), b=weights, axis=1).sum()

    centre, sd = minimize(depth, [-4, 0.5], method="Nelder-Mead").x
    row = pw.prevalence(table, cluster="trap", assay=assay).summary.iloc[0]
    assert row.estimate == pytest.approx(weights @ expit(centre + sd * effects), rel=2e-3)


def test_each_group_has_its_own_fit_and_too_few_sites_are_said():
    parts = {"many": survey(2), "few": survey(3, sites=4), "two": survey(4, sites=2, centre=-4)}
    table = pd.concat(parts, names=["area", None]).reset_index("area")
    result = pw.prevalence(table, by="area", cluster="trap")
    rows, keys = result.summary.set_index("area"), ["estimate", "lower", "upper"]
    alone = pw.prevalence(parts["many"], cluster="trap").summary.iloc[0]
    assert rows.loc["many", keys].tolist() == pytest.approx(alone[keys].tolist())
    plain = pw.prevalence(parts["two"]).summary.iloc[0]
    assert rows.loc["two", keys].tolist() == pytest.approx(plain[keys].tolist())
    assert np.isnan(rows.icc["two"]) and "In two, under 3 sites" in result.notes[0]
    assert result.notes[1].startswith("In few, under 8 sites")


def test_a_large_catch_weighs_no_more_than_a_small_one():
    hot = survey(5, sites=15, pools=6, centre=-3, sd=0).assign(trap=lambda t: t.trap + "h")
    result = pw.prevalence(pd.concat([hot, survey(6, 15, 60, centre=-6, sd=0)]), cluster="trap")
    assert result.summary.estimate.item() > 2 * result.summary.mle.item()
    assert "a large catch weighs more" in result.notes[0]


@pytest.mark.parametrize("result", [0, 1])
def test_results_that_are_all_alike(result):
    table = survey(0).assign(result=result)
    plain, row = (pw.prevalence(table, cluster=name).summary.iloc[0] for name in (None, "trap"))
    assert row.estimate == result and row.lower <= plain.lower and row.upper >= plain.upper


def test_the_note_names_the_sites_and_is_rare_without_any():
    def notes(table):
        return [note for note in pw.prevalence(table).notes if "too narrow" in note]

    assert notes(survey(7, sd=1.2))[0].endswith("Add --cluster trap")
    labels = np.random.default_rng(0).integers(0, [3, 12, 80], (300, 3)).T
    others = {
        name: [f"{name}{n}" for n in values] for name, values in zip("abc", labels, strict=True)
    }
    assert sum(bool(notes(survey(seed, sd=0).assign(**others))) for seed in range(40)) <= 1


@pytest.mark.parametrize("row", REFERENCE["design_effects"]["rows"], ids=lambda row: row["form"])
def test_design_effects(row):
    options = {key: row[key] for key in ("pool_size", "pools_per_site", "prevalence", "icc")}
    options |= {"assay": {key: row[key] for key in ("sensitivity", "specificity")}}
    form = row["form"].replace("logit", "logit-")
    found = pw.survey(precision=0.005, site_distribution=form, **options).to_dict()
    assert found["design_effect"] == pytest.approx(row["recomputed"], rel=1e-5)


def test_sites_that_are_alike_need_as_many_pools_as_no_sites():
    for aim in ({"prevalence": 0.01, "precision": 0.002}, {"detect": 0.001}):
        plain = pw.survey(pool_size=20, **aim).summary.pools.item()
        assert pw.survey(pool_size=20, icc=0, pools_per_site=1, **aim).summary.sites.item() == plain


def test_the_sites_to_detect_do_so_in_simulation():
    options = {"pool_size": 25, "pools_per_site": 4, "icc": 0.02, "site_distribution": "beta"}
    sites = pw.survey(detect=0.002, **options).summary.sites.item()
    prevalences = np.random.default_rng(0).beta(0.002 * 49, 0.998 * 49, (40_000, sites))
    missed = ((1 - prevalences) ** 100).cumprod(axis=1).mean(axis=0)
    assert missed[-1] < 0.052 and missed[-2] > 0.048


def test_the_cheapest_design_beats_its_neighbours(cli, tmp_path):
    aim = {"prevalence": 0.01, "precision": 0.003, "icc": 0.01}
    flags = [f"--{key}={value}" for key, value in aim.items()]
    costs = ["--cost", "site=200", "--cost", "sample=3", "--cost", "test=20"]
    best = cli("survey", *flags, *costs, "--json", "--out", tmp_path).json
    assert best["cost"] == 200 * best["sites"] + 3 * best["samples"] + 20 * best["pools"]
    for more_samples, more_pools in ((-3, 0), (3, 0), (0, -1), (0, 2)):
        size, pools = best["pool_size"] + more_samples, best["pools_per_site"] + more_pools
        sites = pw.survey(pool_size=size, pools_per_site=pools, **aim).summary.sites.item()
        assert sites * (200 + pools * (20 + 3 * size)) >= best["cost"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--detect 0.01 --pool-size 5 --icc 0.1", "pools_per_site: required"),
        ("--detect 0.01 --pool-size 5 --pools-per-site 3", "icc: required"),
        ("--detect 0.01 --icc 0.1 --cost visit=3", "site"),
        ("--detect 0.01 --icc 5 --cost site=3", "write 0.05"),
    ],
)
def test_refusals(cli, flags, message):
    run = cli("survey", *flags.split())
    assert run.code == 2 and message in run.err
