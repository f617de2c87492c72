"""Files that a release wrote must open whole in every later one. Never regenerate them."""

import json

import pytest
import xarray as xr

import poolwise as pw
from tests import record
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


def holds(now, then):
    """Whether all that was recorded is still there. A later release may add keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], own) for key, own in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == (pytest.approx(then, rel=1e-12) if isinstance(then, float) else then)


@pytest.mark.lowest
@pytest.mark.parametrize("folder", sorted(STORED.parent.glob("[0-9]*")), ids=lambda own: own.name)
def test_every_format_of_a_later_release(folder):
    expected, found = json.loads((folder / "expected.json").read_text()), record.contents(folder)
    assert [part for part in expected if not holds(found[part], expected[part])] == []
    posterior = xr.load_datatree(folder / "posterior.nc")["posterior"]
    assert (
        posterior["disease.r0"].values[0].tolist()
        == pw.load_fit(folder).draws()["disease.r0"].tolist()
    )


def test_a_newer_format_is_refused(tmp_path):
    pw.load_sweep(STORED).dataset.assign_attrs(poolwise_kind="sweep", format_version=2).to_netcdf(
        tmp_path / "s.nc"
    )
    with pytest.raises(pw.InputError, match="Upgrade Poolwise"):
        pw.load_sweep(tmp_path / "s.nc")
