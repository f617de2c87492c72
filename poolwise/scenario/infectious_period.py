"""How long an infection stays infectious, where its stages branch or loop."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from compartments.inputs.stages import SUSCEPTIBLE, in_group
from poolwise.scenario.document import Scenario
from poolwise.scenario.outbreak_tables import Disease


def longest_infectious_days(scenario: Scenario) -> float:
    """The mean days infectious on the longest course that anyone, in any group, can take."""
    groups: list[str | None] = [*scenario.population.groups] or [None]
    return max(_longest_in_group(scenario.disease, group) for group in groups)


def _chain(disease: Disease, group: str | None) -> tuple[NDArray, NDArray]:
    """The stages as a Markov chain that ends at S.

    Returns:
        The share that goes from each stage to each, of shape (stages, stages), and the mean days
        infectious in one visit to each, of shape (stages,).
    """
    names = disease.graph.names
    moves, days = np.zeros((len(names), len(names))), np.zeros(len(names))
    for row, stage in enumerate(disease.course.values()):
        shares = {to: in_group(share, group) for to, share in stage.exits.items()}
        rest = 1 - sum(share for share in shares.values() if share is not None)
        for to, share in shares.items():
            if to != SUSCEPTIBLE:
                moves[row, names.index(to)] = round(rest, 12) if share is None else share
        if in_group(stage.infectiousness, group):
            days[row] = in_group(stage.days, group)
    return moves, days


def _longest_in_group(disease: Disease, group: str | None) -> float:
    """The longest path through the chain's communicating classes.

    For a stage s in the class C, with P the shares and d the days infectious in one visit,

        T(s) = [(I - P_CC)^-1 d_C]_s + max of T over the stages that C leads to.

    Without relapses each class is one stage, and the first term is its d.
    """
    moves, days = _chain(disease, group)
    reaches = np.linalg.matrix_power(np.eye(len(days), dtype=bool) | (moves > 0), len(days))

    @functools.cache
    def onward_from(stage: int) -> float:
        in_class = reaches[stage] & reaches[:, stage]
        inside = moves[np.ix_(in_class, in_class)]
        try:
            until_leaving = np.linalg.solve(np.eye(len(inside)) - inside, days[in_class])
        except np.linalg.LinAlgError:  # nobody in this group ever leaves the class
            return math.inf if days[in_class].any() else 0.0
        exits = np.flatnonzero((moves[in_class] > 0).any(axis=0) & ~in_class)
        later = max(map(onward_from, exits), default=0.0)
        return float(until_leaving[in_class[:stage].sum()] + later)

    return onward_from(0)
