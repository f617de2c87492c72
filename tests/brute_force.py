"""Lab work simulated sample by sample, with no formula from the package."""

import numpy as np


class Bench:
    def __init__(self, prevalence, diluting, seed=0, sensitivity=0.85, specificity=0.93):
        self.random = np.random.default_rng(seed)
        self.prevalence, self.diluting = prevalence, diluting
        self.sensitivity, self.specificity = sensitivity, specificity
        self.tests = 0

    def samples(self, *shape):
        kind = self.random.choice(3, shape, p=[0.32, 0.54, 0.14])
        ct = self.random.normal(
            np.take([20.14, 29.35, 34.78], kind), np.take([3.6, 2.96, 1.32], kind)
        )
        return np.where(self.random.random(shape) < self.prevalence, 2.0**-ct, 0)

    def test(self, load, wanted=True):
        chance = self.sensitivity
        if self.diluting:
            chance = chance * (1 - 1 / (1 + np.exp(-12.5 * (-np.log2(load + 1e-20) - 35.8))))
        wanted = np.broadcast_to(wanted, load.shape)
        self.tests += wanted.sum()
        return wanted & (
            self.random.random(load.shape) < np.where(load > 0, chance, 1 - self.specificity)
        )

    def pool(self, loads, wanted=True, axis=-1):
        return self.test(loads.mean(axis, keepdims=True), wanted)

    def retest(self, loads, suspects, confirmations=0):
        for _ in range(1 + confirmations):
            suspects = self.test(loads, suspects)
        return suspects

    def individual(self, loads, confirmations=0):
        return self.retest(loads, True, confirmations)

    def regular(self, loads):
        return np.broadcast_to(self.pool(loads), loads.shape)

    def regular_array(self, loads):
        grid = loads.reshape(-1, loads.shape[-1], loads.shape[-1])
        return (self.pool(grid, axis=2) & self.pool(grid, axis=1)).reshape(loads.shape)

    def dorfman(self, loads, repeats=1, confirmations=0):
        suspects = np.any([self.pool(loads) for _ in range(repeats)], axis=0)
        return self.retest(loads, suspects, confirmations)

    def hierarchical(self, loads, subpool_size):
        first = self.pool(loads)
        parts = np.split(loads, range(subpool_size, loads.shape[-1], subpool_size), axis=-1)
        return np.hstack(
            [self.retest(p, self.pool(p, first) if p.shape[-1] > 1 else first) for p in parts]
        )

    def square_array(self, loads, retest="intersections"):
        side = loads.shape[-1]
        grid = loads.reshape(-1, side, side)
        rows, columns = self.pool(grid, axis=2), self.pool(grid, axis=1)
        suspects = rows & columns
        if retest == "lines":
            suspects |= rows & ~columns.any(2, keepdims=True) | columns & ~rows.any(
                1, keepdims=True
            )
        return self.retest(grid, suspects).reshape(loads.shape)

    def mixed_array(self, batches, side):
        squared, in_rows = (batches.shape[1] // n * n for n in (side**2, side))
        squares, rows, last = np.split(batches, [squared, in_rows], axis=1)
        return np.hstack(
            [
                self.square_array(squares.reshape(-1, side)).reshape(squares.shape),
                self.dorfman(rows.reshape(-1, side)).reshape(rows.shape),
                self.dorfman(last) if last.shape[1] > 1 else self.individual(last),
            ]
        )
