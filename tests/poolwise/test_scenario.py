import os
import subprocess
import sys

import numpy as np
import pytest

import poolwise as pw
from poolwise.examples import example_path
from poolwise.runtime import tuned_flags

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


def test_input_errors_do_not_load_jax(tmp_path):
    (tmp_path / "bad.toml").write_text("days = -1")
    command = [sys.executable, "-X", "importtime", "-m", "poolwise", "compare", "bad.toml"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 2
    assert "pydantic" in run.stderr
    assert "jax" not in run.stderr


def test_importing_changes_no_jax_setting():
    code = "from poolwise import *; import jax; assert not jax.config.jax_enable_x64"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_own_xla_flags_are_kept():
    flags = tuned_flags("--mine=1 --xla_backend_extra_options=also=2")
    assert flags.startswith("--mine=1 ")
    assert flags.endswith("threshold=1000000,also=2")
    assert tuned_flags(flags) == flags
