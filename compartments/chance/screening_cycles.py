"""Lin et al.'s stochastic model of testing, quarantine and infection (equations 12 to 21).

Nobody recovers, and isolation is for good. Each test is simulated on drawn viral loads.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from compartments.inputs.keys import CommunityKeys
from testing_terms.sampling import Lab

PoolChooser = Callable[[float, float], int | None]
"""From the prevalence and the tests available per person to a pool size, if any is feasible."""


class Day(NamedTuple):
    """What happened on a day of screening."""

    prevalence: float
    """Among people who are not isolated, at the end of the day."""
    pool_size: int
    tests: int
    true_positives: int
    false_positives: int
    false_negatives: int


def simulate_cycles(
    community: CommunityKeys,
    cycle_days: int | None,
    choose: PoolChooser,
    lab: Lab,
    random: Generator,
) -> NDArray:
    """One replication, of shape (days, fields of `Day`). Rows from an infeasible cycle on are NaN.

    Args:
        community: The people, their rates of infection, and the capacity.
        cycle_days: The days in which everyone is tested once. With None it is the benchmark,
            which tests as many people alone as it can.
        choose: Picks the pool size at the start of each cycle.
        lab: Simulates the tests.
        random: The source of random numbers.
    """
    record = np.full((community.days, len(Day._fields)), np.nan)
    # Each pair counts those not yet tested in this cycle, then those already tested.
    infected = np.array(
        [random.binomial(community.population_size, community.initial_prevalence), 0]
    )
    healthy = np.array([community.population_size - infected[0], 0])
    batch, size = int(community.tests_per_day), 1
    for day in range(community.days):
        untested = infected[0] + healthy[0]
        starts_cycle = day % cycle_days == 0 if cycle_days else untested == 0
        if starts_cycle:
            infected, healthy = np.array([infected.sum(), 0]), np.array([healthy.sum(), 0])
            if cycle_days:
                free = max(int(infected[0] + healthy[0]), 1)
                batch = math.ceil(free / cycle_days)
                chosen = choose(infected[0] / free, community.tests_per_day / batch)
                if chosen is None:
                    break
                size = chosen
        tested = min(batch, infected[0] + healthy[0])
        carriers = random.hypergeometric(infected[0], healthy[0], tested) if tested else 0
        tests, found, false_alarms = lab.mixed_array(random, tested, carriers, size)
        infected += [-carriers, carriers - found]
        healthy += [carriers - tested, tested - carriers - false_alarms]
        new_cases = random.binomial(infected.sum(), community.daily_transmission)
        new_cases += random.binomial(healthy.sum(), community.outside_infection_rate)
        newly_infected = random.multivariate_hypergeometric(healthy, min(new_cases, healthy.sum()))
        infected, healthy = infected + newly_infected, healthy - newly_infected
        prevalence = infected.sum() / max(infected.sum() + healthy.sum(), 1)
        record[day] = Day(prevalence, size, tests, found, false_alarms, carriers - found)
    return record
