"""Files that a release wrote must open whole in every later one. Never regenerate them."""

import json

import pytest

import poolwise as pw
from tests.support import ROOT

STORED = ROOT / "tests" / "stored" / "format-1"
EXPECTED = json.loads((STORED / "expected.json").read_text())


def test_a_scenario():
    assert pw.load_scenario(STORED / "scenario.toml").to_dict() == EXPECTED["scenario"]


@pytest.mark.lowest
def test_a_sweep():
    assert pw.load_sweep(STORED).dataset.attack_rate.values.tolist() == EXPECTED["attack_rates"]


@pytest.mark.lowest
def test_a_fit():
    fit = pw.load_fit(STORED)
    assert fit.summary.estimate.to_dict() == EXPECTED["estimates"]
    assert fit.draws("end")["disease.r0"].tolist() == EXPECTED["last_r0"]
    assert fit.scenario().days == 42


def test_a_newer_format_is_refused(tmp_path):
    pw.load_sweep(STORED).dataset.assign_attrs(poolwise_kind="sweep", format_version=2).to_netcdf(
        tmp_path / "s.nc"
    )
    with pytest.raises(pw.InputError, match="Upgrade Poolwise"):
        pw.load_sweep(tmp_path / "s.nc")
