"""A disease's mean incubation period, from its stages, without JAX."""

from typing import Any

import numpy as np

from compartments.inputs.keys import DiseaseKeys
from compartments.inputs.parameters import entries
from compartments.inputs.stages import StageKeys


def _mean_over_groups(value: Any) -> float:
    return float(np.mean([number for _, number in entries("", value)]))


def _exit_shares(stage: StageKeys) -> dict[str, float]:
    shares = {to: _mean_over_groups(s) for to, s in stage.exits.items() if s is not None}
    rest = max(1 - sum(shares.values()), 0)
    return {to: shares.get(to, rest) for to in stage.exits}


def incubation_days(disease: DiseaseKeys) -> float:
    """The mean days from infection to symptoms, among those who get them; at least 1.

    The stages before symptoms are an absorbing Markov chain. With P its transition matrix and b
    each stage's share that goes straight to symptoms, N = (I - P)^-1 counts visits, and h = N b is
    the chance of symptoms from each stage. Those who get them visit stage j N[0, j] h[j] / h[0]
    times. Numbers that differ by group are averaged, which is near enough for judging reports.
    """
    graph, course = disease.graph, disease.course
    leading_to_symptoms = graph.joined(graph.symptomatic, backwards=True)
    stages = [name for name in leading_to_symptoms if name not in graph.symptomatic]
    if graph.names[0] not in stages:
        return 1.0
    exits = [_exit_shares(course[name]) for name in stages]
    transitions = np.array([[shares.get(to, 0) for to in stages] for shares in exits])
    to_symptoms = np.array([sum(shares.get(to, 0) for to in graph.symptomatic) for shares in exits])
    # Shares of 0 can close a loop that nobody enters, and the matrix is then singular.
    visits = np.linalg.pinv(np.eye(len(stages)) - transitions)
    chance_of_symptoms = visits @ to_symptoms
    if chance_of_symptoms[0] < 1e-12:
        return 1.0
    stays = np.array([_mean_over_groups(course[name].days) for name in stages])
    return max(float((visits[0] * chance_of_symptoms) @ stays / chance_of_symptoms[0]), 1.0)
