import jax
import numpy as np
import pandas as pd
import pytest

import poolwise as pw
from tests.support import COLUMNS, column_error, reference

CASES = {case["name"]: case for case in reference("slpir")["trajectories"]}


@pytest.mark.lowest
def test_the_papers_comparison(cli, tmp_path):
    document = cli("compare", "--json", "--out", "out").json
    strategies = document["strategies"]
    assert document["best"] == "adaptive"
    assert strategies["no-testing"]["tipping_prevalence"] is None
    assert strategies["no-testing"]["control_reproduction_number"] == pytest.approx(1.8)
    assert strategies["adaptive"]["tipping_prevalence"] == pytest.approx(0.001553, abs=5e-7)
    days = pd.read_csv(tmp_path / "out" / "trajectories.csv")
    assert list(days.columns[:10]) == ["strategy", "day", *COLUMNS]
    for name, case in {
        "individual": "individual_1_percent",
        "regular-5": "regular_5_percent",
    }.items():
        actual = days[days.strategy == name].set_index("day").loc[CASES[case]["days"], COLUMNS]
        assert column_error(actual.to_numpy().T, [CASES[case][key] for key in COLUMNS]) < 4e-9
    assert list(pd.read_csv(tmp_path / "out" / "summary.csv").strategy) == list(strategies)
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Pick adaptive" in report
    assert "http" not in report.split("base64,")[0]


def test_init_writes_what_compare_runs_and_never_overwrites(cli):
    assert cli("init").code == 0
    assert "exists" in cli("init").err
    table = cli("compare", "scenario.toml").out
    assert "73.2%" in table
    assert "Pick adaptive" in table


def test_compare_is_double_precision_without_setup():
    with jax.enable_x64(False):
        result = pw.compare()
    expected = CASES["no_testing"]["cumulative_infections"][-1]
    assert result.summary.infections["no-testing"] == pytest.approx(expected, rel=1e-8)


def test_names_stay_text(cli, tmp_path):
    names = ["=1+1", "<script>x</script>", "[bold]b[/]", "_$\\frac$", "a.b"]
    keys = pw.load_scenario().to_dict()
    keys["strategies"] = dict(zip(names, keys["strategies"].values(), strict=True))
    pw.Scenario(**keys).save(tmp_path / "s.toml")
    run = cli("compare", "s.toml", "--out", "out")
    assert all(name in run.out for name in names)
    assert "<script>" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "out" / "summary.csv").strategy[0] == "'=1+1"


def test_notes_name_the_cap_and_an_unfinished_epidemic():
    changes = {"strategies.regular-5.tests_per_day": 5e6, "disease.r0": 1.2}
    notes = pw.compare(pw.load_scenario().replace(changes)).notes
    assert any(note.startswith("regular-5: on 365 days") for note in notes)
    assert any(note.startswith("no-testing: the epidemic is not over") for note in notes)


@pytest.mark.slow
def test_fixed_step_refines_until_its_estimate_is_small(cli, tmp_path):
    case = CASES["everyone_daily"]
    (tmp_path / "s.toml").write_text(
        "population.initial_latent = 200000\ndisease.r0 = 2.5\n"
        '[strategies.a]\nprotocol = "regular"\npool_size = 32\npeople_per_day = 1e7'
    )
    row = cli("compare", "s.toml", "--solver", "fixed-step", "--json").json["strategies"]["a"]
    assert row["error_estimate"] < 1e-3
    np.testing.assert_allclose(row["infections"], case["cumulative_infections"][-1], 1e-3)


def test_an_unusable_folder_is_refused(cli, tmp_path):
    (tmp_path / "file").touch()
    run = cli("compare", "--out", "file/out")
    assert run.code == 2
    assert "not a writable folder" in run.err
