"""Random results for a real batch of samples. Only the infected ones are followed one by one."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import expit

from testing_terms.assay_keys import INDIVIDUAL_STAGE, at_stage
from testing_terms.assays import Assay
from testing_terms.dilution import DilutionAssay


class Lab(NamedTuple):
    """Simulates every test of a batch on this assay."""

    assay: Assay

    def _loads(self, random: Generator, count: int) -> NDArray:
        """Draw the viral loads, 2^−Ct, of `count` infected people."""
        if not isinstance(self.assay, DilutionAssay):
            return np.ones(count)
        weights, means, sds = np.array(
            [self.assay.ct_weights, self.assay.ct_means, self.assay.ct_sds]
        )
        edges = np.cumsum(weights)
        component = np.searchsorted(edges / edges[-1], random.random(count))
        return np.exp2(-(means[component] + sds[component] * random.standard_normal(count)))

    def _test(self, random: Generator, loads: NDArray, sizes: NDArray | int, stage: int) -> NDArray:
        """Whether each tube tests positive, from its total load and its number of samples."""
        (with_virus,) = np.nonzero(loads)
        chances = np.full(len(loads), 1 - at_stage(self.assay.specificity, stage), float)
        chances[with_virus] = at_stage(self.assay.sensitivity, stage)
        if isinstance(self.assay, DilutionAssay):
            ct = -np.log2((loads / sizes)[with_virus])
            chances[with_virus] *= expit(self.assay.detection_logit(ct))
        return random.random(len(loads)) < chances

    def mixed_array(
        self, random: Generator, people: int, infected: int, size: int
    ) -> tuple[int, int, int]:
        """The tests used, the true positives and the false positives of a mixed-array batch.

        Args:
            random: The source of random numbers.
            people: The samples in the batch.
            infected: How many of them are infected.
            size: The length of a row and of a column; 1 for individual tests.
        """
        loads = self._loads(random, infected)
        pool_tests, suspects = 0, people
        if size > 1 and people > 0:
            places = random.choice(people, infected, replace=False)
            arrays, rows = people // size**2, -(-people // size)
            lengths = np.minimum(size, people - size * np.arange(rows))
            row = places // size
            # A last row of one person goes straight to their own test.
            row_hit = self._test(random, np.bincount(row, loads, rows), lengths, 0) | (lengths == 1)
            in_array = row < arrays * size
            column = (row // size * size + places % size)[in_array]
            column_loads = np.bincount(column, loads[in_array], arrays * size)
            column_hit = self._test(random, column_loads, size, 0)
            rows_hit = row_hit[: arrays * size].reshape(-1, size).sum(axis=1)  # by array
            columns_hit = column_hit.reshape(-1, size).sum(axis=1)
            in_dorfman_rows = (row_hit * lengths)[arrays * size :].sum()
            suspects = int(np.dot(rows_hit, columns_hit) + in_dorfman_rows)
            pool_tests = int((lengths > 1).sum()) + arrays * size
            suspected = row_hit[row]
            suspected[in_array] &= column_hit[column]
            loads = loads[suspected]
        found = int(self._test(random, loads, 1, INDIVIDUAL_STAGE).sum())
        false_rate = 1 - float(at_stage(self.assay.specificity, INDIVIDUAL_STAGE))
        return pool_tests + suspects, found, random.binomial(suspects - len(loads), false_rate)
