import json
import os
import warnings

import numpy as np
import pytest

import poolwise as pw
from poolwise.examples import example_path

GOOD = "[strategies.a]\ntests_per_day = 1000\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[assay]\nsensitivty = 0.9\n" + GOOD, ["assay.sensitivty", "'sensitivity'"]),
        ("[assay]\nsensitivity = 90\n" + GOOD, ["assay.sensitivity = 90", "write 0.9"]),
        ("[disease]\nr0 = nan\n" + GOOD, ["disease.r0 = nan", "from 0 to 100"]),
        ('[disease]\nr0 = "1.8"\n' + GOOD, ["disease.r0", "without quotes"]),
        ("[disease]\nr0 = true\n" + GOOD, ["disease.r0", "must be a number"]),
        ("[disease]\nr0 = 1,8\n" + GOOD, ["line 2", "r0 = 1,8"]),
        ("[population]\ninitial_latent = -5\n" + GOOD, ["initial_latent = -5"]),
        ("[population]\nsize = 10\n" + GOOD, ["initial_latent = 1,000", "size = 10"]),
        ("days = 100000\n" + GOOD, ["days = 100000", "3,650"]),
        ("r0 = 2\n" + GOOD, ["r0", "under [disease]"]),
        ("disease = 2\n" + GOOD, ["disease", "table"]),
        ("format_version = 99\n" + GOOD, ["format_version = 99", "Upgrade"]),
        (GOOD + "days = 5", ["strategies.a.days", "top of the file"]),
        (GOOD + "people_per_day = 5", ["strategies.a", "both"]),
        (GOOD + 'protocol = "dorfmann"', ["'dorfman'"]),
        (GOOD + "poolsize = 4", ["strategies.a.poolsize", "'pool_size'"]),
        (GOOD + "pool_size = 1.5", ["pool_size = 1.5", "1, or a number from 2"]),
        (GOOD + "start_day = 9\nend_day = 3", ["end_day = 3", "start_day = 9"]),
        (GOOD + 'protocol = "individual"\npool_size = 8', ["individual"]),
        ("[strategies.a]\npool_size = 4", ["strategies.a", "no capacity"]),
        ("", ["strategies", "none"]),
    ],
)
@pytest.mark.lowest
def test_bad_files_name_the_key_and_the_remedy(cli, tmp_path, text, words):
    (tmp_path / "bad.toml").write_text(text)
    run = cli("compare", "bad.toml", "--json")
    assert (run.code, run.out) == (2, "")
    assert all(word in run.err for word in ["bad.toml", *words]), run.err


def test_python_gets_the_same_checks():
    with pytest.raises(pw.InputError, match="write 0.9"):
        pw.Scenario(assay={"sensitivity": 90})
    paper = pw.load_scenario()
    with pytest.raises(pw.InputError, match="disease.r0 = -1"):
        paper.replace({"disease.r0": -1})
    with pytest.raises(pw.InputError, match="disease.r0 = nan"):
        pw.simulate(paper, "adaptive", {"disease.r0": np.nan})
    with pytest.raises(pw.InputError, match="Did you mean 'disease.r0'"):
        pw.simulate(paper, "adaptive", {"disease.R": 2})
    with pytest.raises(pw.InputError, match="Did you mean 'adaptive'"):
        pw.simulate(paper, "adaptiv")
    with pytest.raises(pw.InputError, match="more than size"):
        pw.simulate(paper, "adaptive", {"population.initial_latent": 2e7})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_notepad_files(tmp_path, encoding):
    text = example_path("paper").read_text().replace("strategies.adaptive", 'strategies."Győr"')
    (tmp_path / "clean.toml").write_text(text, encoding="utf-8")
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert pw.load_scenario(tmp_path / "saved.toml") == pw.load_scenario(tmp_path / "clean.toml")


def test_a_code_page_is_read_and_reported(tmp_path):
    (tmp_path / "s.toml").write_bytes(GOOD.replace(".a", '."Kärnten"').encode("cp1252"))
    with pytest.warns(UserWarning, match="cp1252"):
        assert list(pw.load_scenario(tmp_path / "s.toml").strategies) == ["Kärnten"]


def test_save_and_load_round_trip(tmp_path):
    scenario = pw.load_scenario().replace({"isolation_days": 7.5, "disease.r0": np.float32(2)})
    scenario.save(tmp_path / "s.toml")
    assert pw.load_scenario(tmp_path / "s.toml") == scenario
    assert scenario.strategies["individual"].isolation_days == 7.5


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError("No space left on device")

    (tmp_path / "s.toml").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        pw.load_scenario().save(tmp_path / "s.toml")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_new_strategy_near_an_old_name_gets_a_warning():
    paper = pw.load_scenario()
    with pytest.warns(UserWarning, match="'adaptve'.*Did you mean 'adaptive'"):
        assert "adaptve" in paper.replace({"strategies.adaptve.tests_per_day": 5}).strategies
    with pytest.warns(UserWarning, match="Did you mean 'individual'"):
        paper.replace({"strategies.Individual": None})
    with warnings.catch_warnings(action="error"):
        assert "weekly" in paper.replace({"strategies.weekly.tests_per_day": 5}).strategies


def test_numpy_numbers_and_solvers_by_name():
    two, keys = np.int64(2), {"tests_per_day": np.int32(9), "repeats": np.uint8(2)}
    scenario = pw.Scenario(
        format_version=np.int8(1), days=two, assay={"dilution": np.False_}, strategies={"s": keys}
    )
    assert json.loads(json.dumps(scenario.to_dict()))["strategies"]["s"]["repeats"] == 2
    assert pw.FixedStep(two) == pw.FixedStep(2)
    assert pw.ErrorControlled(max_steps=two) == pw.ErrorControlled(max_steps=2)
    named, built = (pw.simulate(scenario, solver=s) for s in ("fixed-step", pw.FixedStep()))
    assert named.outcomes.infections == built.outcomes.infections
    for solver in ("fixedstep", pw.FixedStep):
        with pytest.raises(pw.InputError, match="solver = .*fixed-step"):
            pw.simulate(scenario, solver=solver)
    with pytest.raises(pw.InputError, match="steps_per_day = 1.5"):
        pw.FixedStep(1.5)
