"""Fit the stages of `poolwise/courses/covid-19.toml` to Larremore et al.'s viral kinetics.

    python -m tests.reference.fit_covid_course

It prints the values to put there. The fit is by least squares, on what screening removes of R in
`SETTINGS`, on when cases infect, on when they stop, and on how long they can be detected. A weak
penalty keeps each value near its mean in the paper's model.
"""

import itertools

import numpy as np
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.special import ndtr

from tests.viral_kinetics import AGES, STEP, Cases, log_load_at

SETTINGS = list(itertools.product((1, 2, 3, 5, 7, 14), (38.5, 35, 32, 29, 26, 24), range(4), (1,)))
"""Days between tests, the limit of detection, the wait, and the pool size."""
LIMITS = (38.5, 35, 31, 27)
GROWTH_RATES = (0.05, 0.15)
SHORTEST_SUBSTAGE = 0.42
"""In days. A shorter one would need shorter steps in every solver."""

# Substages, days, infectiousness, Ct means, their sd, and the shares of what follows.
STAGES = {
    "Eclipse": (4, 3.0, 0, None, None, {"Rising": 1}),
    "Rising": (2, 0.9, 0, [36, 30], 2, {"Peak": 1}),
    "Peak": (2, 1.0, 1, [24, 19], 3, {"Presymptomatic": 0.35, "Asymptomatic": 0.65}),
    "Presymptomatic": (2, 1.1, 1.3, [19, 20], 3, {"Symptomatic": 1}),
    "Symptomatic": (2, 4.0, 0.9, [22, 26], 3, {"Declining": 1}),
    "Asymptomatic": (3, 3.0, 1.3, [20, 22, 24], 3, {"Declining": 1}),
    "Declining": (1, 3.0, 0.2, [27], 2, {"Shedding": 1}),
    "Shedding": (1, 7.0, 0, [34], 2, {}),
}
FREE = [
    (name, kind, index)
    for name, (substages, _, weight, means, *_) in STAGES.items()
    for kind, count in (
        ("days", 1),
        ("weight", bool(weight) and name != "Peak"),
        ("mean", substages * bool(means)),
        ("sd", bool(means)),
    )
    for index in range(count)
]


def first_guess(name, kind, index):
    _, days, weight, means, sd, _ = STAGES[name]
    return means[index] if kind == "mean" else {"days": days, "weight": weight, "sd": sd}[kind]


def summaries(numbers):
    values = dict(zip(FREE, numbers, strict=True))
    places = [(name, index) for name, stage in STAGES.items() for index in range(stage[0])]
    course = np.zeros((len(places), len(places)))
    for source, (name, index) in enumerate(places):
        rate = STAGES[name][0] / values[name, "days", 0]
        course[source, source] = -rate
        onward = {(to, 0): share for to, share in STAGES[name][-1].items()}
        for target, share in (
            {(name, index + 1): 1} if (name, index + 1) in places else onward
        ).items():
            course[places.index(target), source] = rate * share
    at_large = course.copy()
    at_large[places.index(("Symptomatic", 0)), places.index(("Presymptomatic", 1))] = 0
    weights = np.array([values.get((name, "weight", 0), STAGES[name][2]) for name, _ in places])
    means = np.array([values.get((name, "mean", index), 99) for name, index in places])
    sds = np.array([values.get((name, "sd", 0), 1) for name, _ in places])
    identity, start = np.eye(len(places)), np.eye(len(places))[0]
    all_days, days = (np.linalg.solve(-matrix, start) for matrix in (course, at_large))
    ahead, removed = np.linalg.solve(-at_large.T, weights), []
    passing = {length: expm(at_large * length) for length in range(15)}
    for every, limit, wait, _ in SETTINGS:
        found = ndtr((limit - means) / sds)
        cycle = passing[every]
        before = np.linalg.solve(identity - cycle * (1 - found), (identity - cycle) @ days)
        removed.append(ahead @ passing[wait] @ (found * before) / every / (weights @ days))
    return (
        np.array(removed),
        weights @ days / (weights @ all_days),
        weights @ np.linalg.solve(-course, all_days) / (weights @ all_days),
        np.array([weights @ np.linalg.solve(r * identity - at_large, start) for r in GROWTH_RATES])
        / (weights @ days),
        np.array([ndtr((limit - means) / sds) @ all_days for limit in LIMITS]),
        all_days @ [name != "Shedding" for name, _ in places],
    )


def targets():
    cases = Cases(20_000)
    profile, at_large = cases.infectiousness.sum(axis=0), cases.at_large.sum(axis=0)
    return (
        np.array([cases.removed(*setting) for setting in SETTINGS]),
        at_large.sum() / profile.sum(),
        profile @ AGES / profile.sum(),
        np.array([at_large @ np.exp(-r * AGES) for r in GROWTH_RATES]) / at_large.sum(),
        np.array([(cases.log_load > log_load_at(ct)).sum(axis=1).mean() * STEP for ct in LIMITS]),
        ((cases.infectiousness > 0) * AGES).max(axis=1).mean(),
    )


def main():
    guess, wanted = np.array([first_guess(*key) for key in FREE], float), targets()
    scales = np.array(
        [
            3 if kind == "mean" else value / 3
            for (_, kind, _), value in zip(FREE, guess, strict=True)
        ]
    )

    def misfit(numbers):
        tolerances = 0.01, 0.001, 0.02, 0.002, 0.3, 0.05
        gaps = zip(summaries(numbers), wanted, tolerances, strict=True)
        return np.hstack(
            [*((a - b) / tolerance for a, b, tolerance in gaps), (numbers - guess) / scales]
        )

    lowest = [
        SHORTEST_SUBSTAGE * STAGES[name][0] if kind == "days" else 0.01 for name, kind, _ in FREE
    ]
    fitted = least_squares(misfit, guess, bounds=(lowest, np.inf)).x.round(2)
    for key, value in zip(FREE, fitted, strict=True):
        print(*key, value)
    removed, *others = summaries(fitted)
    print("largest gap in the share removed:", abs(removed - wanted[0]).max())
    print(*zip(others, wanted[1:], strict=True), sep="\n")


if __name__ == "__main__":
    main()
