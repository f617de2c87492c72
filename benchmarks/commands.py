"""Time whole commands, first with an empty compilation cache and then with a warm one."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from poolwise import Scenario, example_path

SCHOOL = Scenario(
    days=150,
    population={"size": 1000, "initial_latent": 3},
    disease={"r0": 2.5},
    strategies={"pools": {"pool_size": 10, "tests_per_day": 20}},
)
STARTING_JAX = ["-c", "import jax.numpy; jax.numpy.ones(3).block_until_ready()"]
COMMANDS = [
    "--help",
    "compare",
    "compare --out results",
    "compare school.toml --runs 10000",
    "compare ages.toml",
    "sensitivity ages.toml",
    "plan --population 20000 --tests-per-day 500 --max-people-per-day 6000 --open-days mon-fri "
    "--observed-r 1.1:1.4",
    "design --prevalence 0.01",
    "design --prevalence 0.01 --dilution",
    "optimize budget.toml --out results",
    "fit simulated-cases.csv",
    "screen --example nominal",
    "prevalence few.csv",
    "prevalence pools.csv --by site",
]


def write_pools(folder: str) -> None:
    """A million pools at 10,000 sites."""
    random, rows = np.random.default_rng(0), 10**6
    size = random.choice([1, 5, 10, 25, 50], rows)
    result = np.where(random.random(rows) < 1 - 0.98**size, "positive", "negative")
    table = pd.DataFrame({"site": random.integers(0, 10_000, rows), "size": size, "result": result})
    table.to_csv(f"{folder}/pools.csv", index_label="pool id")


def seconds(arguments: list[str], folder: str) -> float:
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env={
            **os.environ,
            "JAX_COMPILATION_CACHE_DIR": "",
            "XDG_CACHE_HOME": folder,
            "PYTHONDONTWRITEBYTECODE": "",
        },
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - started


def main() -> None:
    print(
        "| Command | First run (s) | Later runs (s) | Each over starting JAX |\n|---|---|---|---|"
    )
    for command in sys.argv[1:] or COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            for example in ("ages", "budget", "simulated-cases"):
                shutil.copy(example_path(example), folder)
            SCHOOL.save(f"{folder}/school.toml")
            if "pools.csv" in command:
                write_pools(folder)
            Path(folder, "few.csv").write_text(
                "size,result\n" + "10,negative\n" * 40 + "10,positive\n"
            )
            arguments = ["-m", "poolwise", *command.split()]
            first = seconds(arguments, folder)
            pairs = [
                [seconds(each, folder) for each in (arguments, STARTING_JAX)] for _ in range(3)
            ]
            later, starting = np.median(pairs, axis=0)
        ratios = f"{first / starting:.1f}, {later / starting:.1f}"
        print(f"| `{command}` | {first:.1f} | {later:.1f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
