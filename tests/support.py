"""Reference values and builders that several test modules share."""

import json
from pathlib import Path

import numpy as np
import pytest

import poolwise as pw

ROOT = Path(__file__).parent.parent
COLUMNS = ["S", "L", "P", "I", "R", "Q", "cumulative_infections", "cumulative_tests"]


def reference(name):
    """Independent values; each file states its method or source."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def run_in(names, quick=(), slow=()):
    """Parameters for a test of which only some cases are worth their time in every run."""
    marks = dict.fromkeys(slow, pytest.mark.slow) | dict.fromkeys(quick, ())
    return [pytest.param(name, marks=marks.get(name, pytest.mark.validation)) for name in names]


def public_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data, and is not in ../shared/data")
    return path


def one_strategy(days=365, population=None, disease=None, assay=None, **strategy):
    return pw.Scenario(
        days=days,
        population=population or {},
        disease=disease or {},
        assay=assay or {},
        strategies={"s": strategy},
    )


def reference_scenario(overrides):
    case = {**reference("slpir")["defaults"], **overrides}
    capacity = {key: case[key] for key in ("tests_per_day", "people_per_day") if case[key]}
    return one_strategy(
        case["days"],
        {
            "size": case["population"],
            "initial_latent": case["initial_latent"],
            "imports_per_day": case["imports_per_day"],
        },
        {
            "r0": case["r0"],
            "latent_days": case["latent"],
            "presymptomatic_days": case["presymptomatic"],
            "infectious_days": case["infectious"],
        },
        {"sensitivity": case["sensitivity"], "specificity": case["specificity"]},
        protocol=case["protocol"],
        pool_size=case["pool_size"],
        isolation_days=case["isolation"],
        **capacity,
    )


def table_of(solution):
    return np.array([getattr(solution.trajectory, column) for column in COLUMNS])


def column_error(actual, expected):
    """The largest error in any column, as a share of that column's peak."""
    expected = np.asarray(expected)
    peaks = np.maximum(np.abs(expected).max(axis=1), 1)
    return (np.abs(actual - expected).max(axis=1) / peaks).max()


def town(**changes):
    """Stages, groups, rounds and a wait together."""
    stages = {
        "E": {"days": 3, "substages": 3, "detectability": 0.2, "next": {"A": 0.4, "P": 0.6}},
        "A": {"days": 7, "infectiousness": 0.5, "next": "Tail"},
        "P": {"days": 2, "infectiousness": 1.2, "next": "I"},
        "I": {
            "days": 5,
            "infectiousness": 1,
            "symptomatic": True,
            "next": {"Dead": {"young": 0.02, "old": 0.3}, "Tail": "rest"},
        },
        "Tail": {"days": 6, "detectability": 0.6, "next": "R"},
        "R": {"days": 40, "next": "S"},
        "Dead": {"present": False},
    }
    population = {
        "groups": {"young": {"size": 60_000, "susceptibility": 0.8}, "old": {"size": 40_000}},
        "contacts": [[8, 2], [3, 5]],
        "initial_latent": 2000,
    }
    return one_strategy(
        60,
        population,
        {"r0": 3, "symptomatic_isolation": 0.3, "stages": stages},
        pool_size=5,
        rounds={"every_days": 7, "coverage": 0.85},
        people_per_day=10_000,
        shares={"young": 0.3, "old": 0.7},
        adherence=0.9,
        result_days=0.65,
        isolation_days=6.4,
    ).replace(changes)
