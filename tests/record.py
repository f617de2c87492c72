"""Add this version's folder to `tests/stored`. Run it at a release: `python -m tests.record`."""

import inspect
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import poolwise as pw
from tests import surface
from tests.support import ROOT, town


def contents(folder):
    """What the files hold, as the public functions give it."""
    sweep, fit = pw.load_sweep(folder).dataset, pw.load_fit(folder)
    return {
        "scenarios": {
            name: pw.load_scenario(folder / f"{name}.toml").to_dict()
            for name in ("scenario", "fitted", "assay")
        },
        "screening": pw.load_screening_plan(folder / "screening.toml").to_dict(),
        "sweep": {name: sweep[name].values.tolist() for name in sweep.variables},
        "fit": {key: own for key, own in fit.to_dict().items() if key not in ("finding", "notes")},
        "draws": fit.draws("end").to_dict("list"),
    }


def _files(made):
    costs = {"infection": 50, "isolation_day": 1, "test": 0.2}
    aims = {"plan": {"tests_per_day": 2000, "max_isolated": 0.05}, "uncertain.disease.r0": [2, 4]}
    town(costs=costs, **aims).save(made / "scenario.toml")
    shutil.copy(pw.example_path("screen-nominal"), made / "screening.toml")
    strategies = {"none": {"protocol": "none"}, "pools": {"pool_size": 8, "tests_per_day": 1e5}}
    pw.sweep(
        pw.Scenario(days=10, strategies=strategies, costs=costs),
        {"disease.r0": (1.5, 2.5)},
        sobol=4,
        gradients=["attack_rate"],
        trajectories=["Q"],
        out=made / "sweep",
    )
    pw.fit(
        pd.read_csv(pw.example_path("simulated-cases"), skiprows=1), end="2021-02-14", draws=10
    ).save(made / "fit")
    pw.fit_assay(pd.DataFrame({"ct": np.linspace(20, 35, 60)})).save(made / "assay")
    (made / "fit/scenario-end.toml").rename(made / "fitted.toml")
    return [*made.glob("*.toml"), *made.glob("*/*.nc"), made / "assay/assay.toml"]


def _described(thing):
    if inspect.isclass(thing):
        return {"attributes": sorted(surface.attributes(thing))}
    positional, named = surface.parameters(thing)
    return {"positional": positional, "keywords": sorted(named)}


def _flags(command):
    words = [sys.executable, "-m", "poolwise", command, "--help"]
    return sorted(surface.flags(subprocess.check_output(words, text=True)))


def main():
    from poolwise.cli import packages

    pw.setup()
    folder = ROOT / "tests" / "stored" / pw.__version__
    with tempfile.TemporaryDirectory() as made:
        files = _files(Path(made))
        folder.mkdir()  # fails if this version is on record
        for file in files:
            shutil.copy(file, folder)
    names = {name: _described(getattr(pw, name)) for name in pw.__all__}
    offered = {"names": names, "flags": {name: _flags(name) for name in packages()}}
    for name, record in {"expected": contents(folder), "surface": offered}.items():
        (folder / f"{name}.json").write_text(json.dumps(record) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
