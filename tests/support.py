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
