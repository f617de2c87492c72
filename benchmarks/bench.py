"""The times of `pool` and `decode`, without the start of Python."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd

import poolwise as pw


def time_decoding(name: str, layout: pd.DataFrame, random: np.random.Generator) -> None:
    ids = layout["sample"].unique()
    infected = layout["sample"].isin(ids[random.random(len(ids)) < 0.01])
    results = infected.groupby(layout.pool).any().astype(int).rename("result").reset_index()
    started = time.perf_counter()
    found = pw.decode(
        layout, results, prevalence=0.01, assay={"sensitivity": 0.95, "specificity": 0.99}
    )
    print(f"decode {name}: {time.perf_counter() - started:.2f} s, error {found.sampling_error:.3f}")


def main() -> None:
    random, samples = np.random.default_rng(0), pd.DataFrame({"sample": range(10_000)})
    for protocol, size in (("dorfman", 10), ("square-array", 12), ("square-array", 32)):
        started, name = time.perf_counter(), f"10,000 by {protocol} of {size}"
        layout = pw.pool(samples, protocol=protocol, pool_size=size).layout
        print(f"pool {name}: {time.perf_counter() - started:.2f} s")
        time_decoding(name, layout, random)
    pools = [16 * part + random.permutation(384) % 16 for part in range(3)]
    overlapping = pd.DataFrame({"sample": np.tile(range(384), 3), "pool": np.ravel(pools)})
    time_decoding("384 in 48 overlapping pools", overlapping, random)


if __name__ == "__main__":
    main()
