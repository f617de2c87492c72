"""The exact coverage of each 95% prevalence interval, summed over every possible result."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
from scipy.stats import binom

import poolwise as pw
from poolwise.scenario.document import pool_assay
from poolwise.scenario.pool_curve import pool_curve

DESIGNS = [
    {5: 100},
    {10: 50},
    {6: 250},
    {25: 40},
    {50: 20},
    {1: 20, 5: 20, 10: 20},
    {5: 20, 25: 10, 50: 10},
    {10: 5, 25: 5, 50: 5, 100: 5},
]
"""Pools by size."""

ASSAYS = {
    "perfect": {},
    "90% and 98%": {"sensitivity": 0.9, "specificity": 0.98},
    "dilution": {"dilution": True, "specificity": 0.99},
}
PREVALENCES = np.geomspace(0.001, 0.1, 200)


def coverage(design: dict[int, int], assay: dict, interval: str) -> np.ndarray:
    sizes, pools = np.array(list(design)), np.array(list(design.values()))
    results = np.array(list(itertools.product(*(range(count + 1) for count in pools))))
    table = pd.concat(
        pd.DataFrame({"x": results[:, i], "m": size, "n": pools[i], "case": range(len(results))})
        for i, size in enumerate(sizes)
    )
    rows = pw.prevalence(table, by="case", assay=assay, interval=interval).summary
    chances = pool_curve(pool_assay(assay))(sizes, PREVALENCES[:, None]).positive
    return np.array(
        [
            binom.pmf(results, pools, chance).prod(axis=1) @ rows.lower.le(p).mul(rows.upper.ge(p))
            for p, chance in zip(PREVALENCES, chances, strict=True)
        ]
    )


def main() -> None:
    print("| Interval | Assay | Mean coverage | Lowest | Share under 93% |\n|---|---|---|---|---|")
    for interval in ("corrected", "skew-score", "score", "lrt"):
        for name, assay in ASSAYS.items():
            rates = np.array([coverage(design, assay, interval) for design in DESIGNS])
            figures = rates.mean(), rates.min(), (rates < 0.93).mean()
            print(f"| {interval} | {name} |", *(f"{value:.1%} |" for value in figures), flush=True)


if __name__ == "__main__":
    main()
