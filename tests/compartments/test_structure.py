"""A user's own stages, groups and rounds, against separate solvers and closed forms."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import integrate, linalg

import poolwise as pw
from tests import individuals
from tests.support import ROOT, column_error, one_strategy, public_data, reference, run_in, town

CASES, FINAL = reference("structure")["cases"], reference("final_size")
QUICK = ("ages", "weekly-rounds")
SOLVERS = {"tsit5": pw.ErrorControlled(), "rk4": pw.FixedStep(4)}
each_solver = pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
TOWN = town()
STAGES = ["S", *TOWN.disease.stages]
SIR = {"I": {"days": 5, "infectiousness": 1, "next": "R"}, "R": {}}


@each_solver
@pytest.mark.parametrize("name", run_in(CASES, QUICK, slow=list(CASES)[::3]))
def test_against_a_separate_solver(name, solver):
    solution = pw.simulate(pw.Scenario(**CASES[name]["scenario"]), solver=solver)
    for path, (low, high) in CASES[name]["ranges"].items():
        assert low <= solution.outcome(path) <= high, path


@pytest.mark.validation
def test_the_separate_solver_gives_the_stored_ranges():
    script = ROOT / "tests" / "reference" / "make_structure.py"
    done = subprocess.run([sys.executable, script, "--check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def final_sizes(sizes, contacts, susceptibility, r0):
    """From a vanishing seed."""
    groups = {
        f"g{i}": {"size": n, "susceptibility": s}
        for i, (n, s) in enumerate(zip(sizes, susceptibility, strict=True))
    }
    people = {"groups": groups, "contacts": contacts, "initial_latent": 1e-9 * sum(sizes)}
    scenario = one_strategy(2400, people, {"r0": r0, "stages": SIR}, protocol="none")
    solution = pw.simulate(scenario, solver="fixed-step")
    return [group.outcomes.attack_rate for group in solution.groups.values()]


@pytest.mark.validation
@pytest.mark.parametrize("case", FINAL["cases"], ids=lambda case: case["name"])
def test_printed_final_sizes(case):
    susceptibility = np.reshape(case["susceptibility"], (len(case["populations"]), -1))
    parts = susceptibility.shape[1]
    contacts = np.kron(case["contacts"], np.full((parts, parts), 1 / parts))
    r0 = case["R0"] * abs(np.linalg.eigvals(susceptibility.reshape(-1, 1) * contacts)).max()
    sizes = np.repeat(case["populations"], parts)
    actual = final_sizes(sizes, contacts, susceptibility.ravel(), r0)
    np.testing.assert_allclose(actual, np.ravel(case["printed"]), 0, 1e-4)


@pytest.mark.validation
def test_the_final_size_in_hungary():
    sizes = np.loadtxt(public_data("mistry_hungary_ages.csv"), delimiter=",")[:, 1]
    for expected in FINAL["hungary"]:
        actual = final_sizes(
            sizes, public_data("mistry_hungary_contacts.csv"), [1] * 18, expected["R0"]
        )
        np.testing.assert_allclose(actual, expected["by_age"], 0, 1e-4)
        assert np.average(actual, weights=sizes) == pytest.approx(expected["overall"], abs=1e-4)


def moves(dying):
    """The town's chances of each next compartment: S, three of E, A, P, I, Tail, R and Dead."""
    onward = np.eye(10)[[0, 2, 3, 4, 7, 6, 7, 8, 0, 9]]
    onward[3, [4, 5]], onward[6, [7, 9]] = (0.4, 0.6), (1 - dying, dying)
    return onward


STAYS = np.array([np.inf, 1, 1, 1, 7, 2, 5, 6, 40, np.inf])
SHOWS = np.array([0, 0.2, 0.2, 0.2, 1, 1, 1, 0.6, 0, 0])
FIRSTS = [0, 1, 4, 5, 6, 7, 8, 9]


@pytest.mark.validation
def test_against_an_individual_based_simulation():
    contacts = np.array([[0.8 * 8, 0.8 * 2], [3, 5]])
    contacts *= 3 / abs(np.linalg.eigvals(contacts)).max() / (0.4 * 3.5 + 0.6 * 7.4)

    def screening(town, tick):
        now = tick / individuals.TICKS
        for group, share in enumerate((0.3, 0.7) if now % 7 == 0 else ()):
            people = town.firsts[group] + town.random.permutation(town.sizes[group])
            people = people[town.is_free(people, now)]
            town.screen(people[: round(min(0.85 * len(people), 7e4 * share))], now, 5, 1.3, 0.9)

    def epidemic(seed):
        weights = (
            np.array([0, 0, 0, 0, 0.5, 1.2, 1, 0, 0, 0]),
            SHOWS,
            np.arange(10) == 6,
            np.arange(10) == 9,
        )
        town = individuals.Town(seed, [60_000, 40_000], STAYS, [moves(0.02), moves(0.3)], *weights)
        town.enter(np.r_[:1200, 60_000:60_800], 1, 0)
        counts, infections = town.run(60, lambda _: contacts, 0.3, 6.4, screening)
        free, isolated = np.add.reduceat(counts, FIRSTS, axis=-1).transpose(1, 3, 2, 0)
        return [*free[:-1], free[-1] + isolated[-1], isolated[:-1].sum(axis=0), infections.T]

    simulated = np.mean([epidemic(seed) for seed in range(16)], axis=0).reshape(-1, 61)

    def error(parameters):
        groups = pw.simulate(TOWN, None, parameters).groups.values()
        columns = [*STAGES, "Q", "cumulative_infections"]
        return column_error(np.array([g.trajectory[c] for c in columns for g in groups]), simulated)

    assert error({}) < 0.03
    assert error({"result_days": 0}) > 0.1 and error({"shares.old": 0.4}) > 0.1


@pytest.mark.slow
@each_solver
@pytest.mark.parametrize(
    ("wait", "stay"), [(0.65, 6.4), (0, 7), (0.5, 6), (0, 0), (1, 0), (3.5, 3)]
)
def test_rounds_without_transmission_against_matrix_exponentials(solver, wait, stay):
    """Those due out at the moment of a round come out first, and a row is just before it."""
    quiet = {"disease.r0": 0, "disease.symptomatic_isolation": 0, "people_per_day": 1e6}
    lab = {"pool_size": 1, "result_days": 2 * wait, "isolation_days": stay}
    old = pw.simulate(TOWN, None, quiet | lab, solver=solver).groups["old"]
    tick = linalg.expm((moves(0.3).T - np.eye(10)) / STAYS / 10)
    found = 0.85 * 0.9 * (0.02 + 0.88 * SHOWS) * (np.arange(10) < 9)
    free, cohorts, rows, tests, top = np.r_[39_200, 800, [0.0] * 8], {}, [], 0, 0
    for now in range(601):
        free = free + sum(
            cohorts.pop(t) for t in list(cohorts) if now - t >= round(20 * wait + 10 * stay)
        )
        isolated = sum((c for t, c in cohorts.items() if now - t >= round(20 * wait)), np.zeros(10))
        at_large = free + sum(cohorts.values()) - isolated
        rows.append(
            [*np.add.reduceat(at_large, FIRSTS)[:-1], at_large[9] + isolated[9], isolated[:9].sum()]
        )
        top = max(top, rows[-1][-1])
        if now % 70 == 0:
            tests += 0.85 * at_large[:9].sum()
            cohorts[now], free = free * found, free * (1 - found)
            top = max(top, cohorts[now].sum() * (wait == 0 < stay))
        free, cohorts = tick @ free, {t: tick @ c for t, c in cohorts.items()}
    actual = np.array([old.trajectory[name] for name in (*STAGES, "Q")])
    assert column_error(actual, np.transpose(rows[::10])) < (
        3.5e-4 if isinstance(solver, pw.FixedStep) else 1e-6
    )
    assert old.outcomes.tests_used == pytest.approx(tests) == old.trajectory.tests_per_day.sum()
    assert old.outcomes.peak_isolated == pytest.approx(top, rel=1e-4, abs=1e-6)
    assert old.stages["Dead"].entries == pytest.approx(rows[-1][-2]) == old.stages["Dead"].peak


@pytest.mark.slow
@pytest.mark.parametrize(("stay", "cycle"), [(6.4, 7), (2, 3.5), (5.7, 7), (3, 14), (30, 14)])
def test_rc_counts_what_cases_cause_that_arrive_evenly_over_the_cycle(stay, cycle):
    """Imports arrive evenly, and with so low an R0 only they pass the infection on."""
    few = {"population.initial_latent": 0, "population.imports_per_day": 1e-9, "disease.r0": 1e-6}
    scenario = town(days=280, **few, **{"assay.specificity": 1})
    solution = pw.simulate(scenario, None, {"isolation_days": stay, "rounds.every_days": cycle})
    caused = np.diff(solution.trajectory.cumulative_infections[np.array([210, 280])]) / 70e-9 - 1
    by_group = np.array([g.outcomes.control_reproduction_number for g in solution.groups.values()])
    assert by_group @ [0.6, 0.4] == pytest.approx(caused.item(), rel=2e-5)
    contacts = np.array([[0.8 * 8, 0.8 * 2], [3, 5]]) * [[6], [4]] / [6, 4]
    radius = abs(np.linalg.eigvals(contacts / contacts.sum(axis=0) * by_group)).max()
    assert solution.outcomes.control_reproduction_number == pytest.approx(radius, rel=1e-9)


@pytest.mark.validation
@each_solver
def test_gradients_against_finite_differences(solver):
    point = {
        "disease.stages.A.days": 7.0,
        "population.contacts.0.1": 2.0,
        "shares.old": 0.7,
        "rounds.coverage": 0.85,
        "rounds.every_days": 7.1,
        "disease.stages.E.next.A": 0.4,
        "disease.stages.I.next.Dead.old": 0.3,
        "population.groups.old.size": 4e4,
        "isolation_days": 6.4,
        "result_days": 0.65,
    }

    def costs(values):
        solution = pw.simulate(TOWN, None, values, solver=solver)
        paths = (
            "stages.Dead.entries",
            "groups.young.isolation_person_days",
            "control_reproduction_number",
        )
        return sum(jax.numpy.log(solution.outcome(path)) for path in paths)

    if isinstance(solver, pw.ErrorControlled):  # whose cost grows with the number of keys
        point = dict(list(point.items())[:5])
    for key, slope in jax.grad(costs)(point).items():
        up, down = (costs({**point, key: point[key] * side}) for side in (1.0001, 0.9999))
        assert slope * point[key] == pytest.approx(float(up - down) / 2e-4, rel=2e-3), key
        assert slope != 0


@pytest.mark.slow
def test_the_default_stated_as_stages_and_split_into_like_groups():
    shared = {"r0": 2.5, "symptomatic_isolation": 0.3}
    people = {"initial_latent": 900, "initial_recovered": 5000, "initial_isolated": 1500}
    keys = {"pool_size": 6, "tests_per_day": 2000, "result_days": 0.7, "isolation_days": 5.5}
    default = one_strategy(
        80,
        {"size": 1e5, "initial_infectious": 300, **people},
        {"latent_detectability": 0.4, **shared},
        **keys,
    )
    stages = {
        "L": {"days": 2.5, "detectability": 0.4, "next": "P"},
        "P": {"days": 3, "infectiousness": 1, "next": "I"},
        # Six stages that are all alike, so that the compartments are stacked.
        "I": {"days": 2, "infectiousness": 1, "symptomatic": True, "next": {"I0": 0.5, "R": 0.5}},
        **{
            f"I{i}": {
                "days": 2,
                "infectiousness": 1,
                "symptomatic": True,
                "next": {f"I{(i + 1) % 5}": 0.5, "R": 0.5},
            }
            for i in range(5)
        },
        "R": {},
    }
    people |= {
        "groups": {"a": {"size": 3e4}, "b": {"size": 7e4}},
        "initial_by_stage": {"I": {"a": 90, "b": 210}},
    }
    stated = one_strategy(
        80, people, {"stages": stages, "isolation_ends_infection": True, **shared}, **keys
    )
    expected, actual = pw.simulate(default), pw.simulate(stated)
    np.testing.assert_allclose(actual.outcomes, expected.outcomes, 1e-5)
    np.testing.assert_allclose(actual.stages["R"], expected.stages["R"], 1e-6)
    np.testing.assert_allclose(actual.groups["a"].trajectory.Q, 0.3 * expected.trajectory.Q, 1e-6)
    for name in ("S", "R", *expected.trajectory._fields[5:]):
        np.testing.assert_allclose(
            actual.trajectory[name], expected.trajectory[name], 1e-5, err_msg=name
        )


@pytest.mark.slow
def test_no_immunity_a_hospital_and_an_isolation_of_no_length():
    """Such an isolation changes nothing, so this is an ordinary differential equation."""
    stages = {
        "I": {
            "days": {"a": 4, "b": 8},
            "infectiousness": 1,
            "symptomatic": True,
            "next": {"H": 0.2, "S": "rest"},
        },
        "H": {"days": 5, "present": False, "next": {"I": 0.5, "S": 0.5}},
    }
    people = {
        "groups": {"a": {"size": 7e3}, "b": {"size": 3e3}},
        "contacts": [[0, 3], [7, 0]],
        "initial_latent": 100,
    }
    disease = {"r0": 2, "stages": stages, "symptomatic_isolation": 0.5}
    scenario = one_strategy(90, people, disease, pool_size=4, tests_per_day=500, isolation_days=0)
    sizes, stays, contacts = np.array([7e3, 3e3]), np.array([4, 8]), np.array([[0, 3], [7, 0]])
    beta = 2 / np.sqrt(21 * 4 * 8 / 0.9**2)

    def field(_, y):
        ill, away, _ = y.reshape(3, 2)
        new = beta * (sizes - ill - away) * (contacts @ (ill / (sizes - away)))
        return np.r_[new - ill / stays + away / 10, 0.2 * ill / stays - away / 5, new]

    expected = integrate.solve_ivp(
        field, (0, 90), [70, 30, 0, 0, 0, 0], t_eval=range(91), rtol=1e-10
    ).y
    solution = pw.simulate(scenario)
    paths = [f"groups.{g}.{name}" for name in ("I", "H", "cumulative_infections") for g in "ab"]
    assert column_error(np.array(list(map(solution.column, paths))), expected) < 1e-6
    assert solution.outcomes.control_reproduction_number == pytest.approx(2)
    assert solution.outcomes.attack_rate > 1


def test_those_who_start_isolated_go_on_with_their_illness():
    people = {"size": 1000, "initial_latent": 0, "isolated_by_stage": {"I": 100}}
    solution = pw.simulate(
        one_strategy(20, people, {"r0": 0, "stages": SIR}, protocol="none", isolation_days=8)
    )
    day, out = np.arange(21), np.minimum(np.arange(21) / 8, 1)
    np.testing.assert_allclose(solution.trajectory.I, 100 * out * np.exp(-day / 5), 1e-6)
    np.testing.assert_allclose(solution.trajectory.Q, 100 * (1 - out), 0, 1e-6)
    assert solution.stages["R"].entries == pytest.approx(100 * (1 - np.exp(-4)))
    assert solution.outcomes.infected_isolation_person_days == pytest.approx(400)


def campus(days_between, per_head=False, full_imports=False):
    def field(_, y):
        healthy, exposed, infectious, _ = y
        rate = 1 / days_between if per_head else min(1, 5000 / days_between / y[:3].sum())
        new = 2.5 / 9.8 * healthy * infectious / y[:3].sum() + 1.375 * (
            full_imports or healthy / 5000
        )
        return -new, new - exposed / 3, exposed / 3 - infectious * (1 / 9.8 + 0.7 * rate), new

    return integrate.solve_ivp(field, (0, 80), [4990, 10, 0, 0], rtol=1e-9).y[3, -1]


@pytest.mark.validation
def test_the_campus_example_and_why_it_differs_from_its_paper():
    infections = pw.compare(pw.example_path("campus")).summary.infections
    assert infections.round().tolist() == [159, 234, 355, 1583, 872]
    gaps = 1, 2, 3, 7
    np.testing.assert_allclose(infections[:4], list(map(campus, gaps)), 1e-5)
    assert [round(campus(gap, True)) for gap in gaps] == [159, 238, 369, 1819]
    assert [round(campus(gap, True, True)) for gap in gaps] == [162, 243, 380, 1871]
