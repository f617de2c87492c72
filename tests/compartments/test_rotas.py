"""Rotas, open days, non-participants, levels and programmes by group: equations and Rc."""

import jax
import numpy as np
import pytest
from scipy.linalg import expm

import compartments as cm
import poolwise as pw
import testing_terms as tt
from compartments.model.algebra import linear_solve_by_blocks
from tests.support import column_error, one_strategy, reference, run_in, table_of

CASES = reference("rotas")["cases"]
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
PEOPLE = {"size": 20_000, "initial_latent": 40, "imports_per_day": 0.5}
DISEASE = {"r0": 2.2, "symptomatic_isolation": 0.3, "isolation_ends_infection": False}
TWO_GROUPS = {"groups": {"a": {"size": 12_000}, "b": {"size": 8000}}, "initial_latent": 40}
LEVELS = [
    {"pool_size": 16, "swabs_per_day": 5000},
    {"from_positivity": 0.004, "pool_size": 8, "swabs_per_day": 2500},
]


def town(days=35, population=PEOPLE, **strategy):
    keys = {"pool_size": 12, "tests_per_day": 400, "isolation_days": 6} | strategy
    keys = {key: value for key, value in keys.items() if value is not None}
    return one_strategy(days, population, DISEASE, {"specificity": 0.995}, **keys)


@pytest.mark.parametrize(
    "name", run_in(CASES, ["some-never-come"], ["rota", "staff-and-residents"])
)
def test_against_a_separate_solver(name):
    scenario = pw.Scenario(**CASES[name]["scenario"])
    exact, fixed = (pw.simulate(scenario, solver=s) for s in (None, pw.FixedStep(2)))
    for path, (low, high) in CASES[name]["ranges"].items():
        assert low <= exact.outcome(path) <= high, path
    assert column_error(table_of(fixed), table_of(exact)) < 3.5e-4


def in_small_steps(open_days, start_weekday, start_day, days=35, steps=400):
    """Individual tests of 3,000 a day, at random and on open days, where isolation cures."""
    s, latent, early, ill, r = 19_960.0, 40.0, 0.0, 0.0, 0.0
    isolated, infections, tests, step = [], 0.0, 0.0, 1 / steps
    for index in range(days * steps):
        day, active = index * step, s + latent + early + ill + r
        is_open = (start_weekday + index // steps) % 7 in open_days and day >= start_day
        found, false = np.array([0.9, 0.005]) * is_open * 3000 / active * step
        new = 2.2 / 7 * (early + ill) / active * s * step
        onward = np.array([latent / 2.5, early / 3, ill / 4]) * step
        isolated.append((s * false, r * false + found * (latent + early + ill)))
        back = isolated[index - 6 * steps] if index >= 6 * steps else (0, 0)
        s, r = s * (1 - false) - new + back[0], r * (1 - false) + onward[2] + back[1]
        latent, early, ill = (
            np.array([latent, early, ill]) * (1 - found) - onward + [new, *onward[:2]]
        )
        infections, tests = infections + new, tests + is_open * 3000 * step
    return infections, tests


@pytest.mark.slow
def test_a_daily_capacity_is_zero_on_closed_days():
    keys = {"protocol": "individual", "pool_size": None, "tests_per_day": 3000, "start_day": 3.5}
    scenario = town(open_days=["mon", "tue", "thu"], **keys).replace(
        {"start_weekday": "sat", "disease": {"r0": 2.2}, "population.imports_per_day": 0}
    )
    infections, tests = in_small_steps({0, 1, 3}, 5, 3.5)
    for solver in (None, pw.FixedStep(4)):
        solution = pw.simulate(scenario, solver=solver)
        assert solution.outcomes.infections == pytest.approx(infections, rel=2e-3)
        assert solution.outcomes.tests_used == pytest.approx(tests, rel=1e-9)
        assert np.flatnonzero(solution.trajectory.tests_per_day[:14]).tolist() == [5, 9, 10, 12]


@pytest.mark.validation
@pytest.mark.parametrize("solver", [None, pw.FixedStep(4)], ids=["tsit5", "rk4"])
def test_steps_on_the_lattice_agree_with_steps_on_every_echo(solver):
    """A delay that is passed as a parameter takes the general way, whatever its value."""
    rota = {"cohorts": 3, "days": ["mon", "wed", "thu"]}
    for wait, isolation in [(0.25, 6), (1.25, 2), (0.25, 0), (0, 0.5)]:
        scenario = town(rota=rota, result_days=wait, isolation_days=isolation, start_day=2.5)
        quick = pw.simulate(scenario, solver=solver)
        general = pw.simulate(scenario, parameters={"result_days": wait}, solver=solver)
        assert column_error(table_of(quick), table_of(general)) < 1e-5
        for name in ("peak_isolated", "isolation_person_days", "tests_used"):
            assert quick.outcome(name) == pytest.approx(general.outcome(name), rel=1e-3, abs=1e-6)
        swab_days = np.flatnonzero(quick.trajectory.people_per_day)
        assert swab_days[:4].tolist() == [3, 7, 9, 10]


def cases_caused(visits, period, sensitivity, wait, isolation, rate=None, steps=40):
    """The mean over one case's moment of infection, by following it in small steps.

    It is screened at each of the `visits`; or with a `rate`, at random all through those days.
    """
    course = np.array([[-1 / 2.5, 0, 0], [1 / 2.5, -1 / 3, 0], [0, 1 / 3, -1 / 4]])
    at_large = course * [[1, 1, 1], [1, 1, 1], [1, 0.7, 1]]
    step, count, weights = 1 / steps, period * steps, np.array([0, 1, 1]) * 2.2 / 7
    moves, onsets = expm(at_large * step), expm(course * step) - expm(at_large * step)
    while_waiting = weights @ np.linalg.solve(at_large, expm(at_large * wait) - np.eye(3))
    in_a_step = weights @ np.linalg.solve(at_large, moves - np.eye(3))
    starts, total = np.arange(count), 0.0
    # Each column is a case that begins in the middle of another step of the cycle.
    free = np.tile(expm(at_large * step / 2)[:, :1], count)
    returning = np.zeros((100 * steps, 3, count))
    after_test, after_onset = expm(course * (wait + isolation)), expm(course * isolation)
    for age in range(80 * steps):
        time = (starts + age + 1) % count
        if rate is None:
            chance = sensitivity * np.isin(time, np.array(visits) * steps)
        else:
            chance = -np.expm1(-rate * sensitivity * step) * np.isin(time // steps, visits)
        free = free + returning[age]
        found = free * chance
        free = free - found
        total += while_waiting @ found + in_a_step @ free
        returning[age + round((wait + isolation) * steps)] += after_test @ found
        returning[age + 1 + isolation * steps] += after_onset @ onsets @ free
        free = moves @ free
    return total.mean()


@pytest.mark.parametrize(
    ("rota", "series", "period"),
    [
        ({"cohorts": 1, "days": WEEKDAYS}, [[0, 1, 2, 3, 4]], 7),
        pytest.param({"cohorts": 3}, [[0]], 3, marks=pytest.mark.slow),
        pytest.param(
            {"cohorts": 2, "days": WEEKDAYS}, [[0, 2, 4, 8, 10]], 14, marks=pytest.mark.slow
        ),
        pytest.param(
            {"cohorts": 2, "days": ["mon", "tue", "wed", "sat"]},
            [[0, 2], [1, 5]],
            7,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_rc_averages_over_when_a_case_begins(rota, series, period):
    keys = {"protocol": "individual", "pool_size": None, "tests_per_day": None, "result_days": 1}
    scenario = town(rota=rota, isolation_days=3, participation=0.8, **keys)
    screened = np.mean([cases_caused(visits, period, 0.9, 1, 3) for visits in series])
    right = 0.8 * screened + 0.2 * cases_caused([], 1, 0, 1, 3)
    assert pw.control_reproduction_number(scenario) == pytest.approx(right, rel=1e-3)


@pytest.mark.slow
def test_rc_with_closed_days_is_above_that_of_the_mean_capacity():
    keys = {"protocol": "individual", "pool_size": None, "isolation_days": 10, "result_days": 0}
    weekdays = town(tests_per_day=20_000, open_days=WEEKDAYS, **keys)
    right = cases_caused(range(5), 7, 0.9, 0, 10, rate=1)
    assert pw.control_reproduction_number(weekdays) == pytest.approx(right, rel=0.015)
    evenly = pw.control_reproduction_number(town(tests_per_day=20_000 * 5 / 7, **keys))
    assert evenly < 0.92 * right


@pytest.mark.slow
def test_levels_follow_the_positivity_that_the_prevalence_would_give():
    scenario = town(70, rota={"cohorts": 3}, levels=LEVELS, pool_size=None, tests_per_day=700)
    scenario = scenario.replace({"disease.r0": 4})
    days = pw.simulate(scenario).trajectory
    positivity = days.positives_per_day[:-1] / days.people_per_day[:-1]
    for level, inside in enumerate([positivity < 0.003, positivity > 0.005]):
        assert inside.sum() > 3
        size, swabs = LEVELS[level]["pool_size"], LEVELS[level]["swabs_per_day"]
        assert days.pool_size[:-1][inside] == pytest.approx(size, rel=1e-3)
        assert days.people_per_day[:-1][inside].max() == pytest.approx(swabs, rel=1e-3)
    assert days.tests_per_day.max() <= 700 * (1 + 1e-9)
    never = pw.simulate(scenario, parameters={"levels.1.from_positivity": 1.0})
    fixed = scenario.replace({"levels": None, "pool_size": 16, "max_people_per_day": 5000})
    assert column_error(table_of(never), table_of(pw.simulate(fixed))) < 1e-7


@pytest.mark.validation
def test_groups_that_never_meet_are_their_own_programmes_solved_apart():
    """With a daily draw, two kinds of rounds that tie, and a rota, each on its own dates."""
    own = {
        "a": {"open_days": WEEKDAYS, "end_day": 20.5, "participation": 0.7},
        "b": {"tests_per_day": 90, "rounds": {"every_days": 4}, "start_day": 2},
        "c": {"tests_per_day": 70, "rounds": {"every_days": 6}, "pool_size": 5},
        "d": {"people_per_day": 900, "rota": {"cohorts": 2, "days": ["tue", "fri"]}, "end_day": 30},
    }
    people = {"groups": {name: {"size": 5000} for name in own}, "contacts": np.eye(4).tolist()}
    together = town(population=people | {"initial_latent": 40}, groups=own, result_days=0.5)

    def apart(name):
        capacity = {"tests_per_day": None} if "people_per_day" in own[name] else {}
        people = {"size": 5000, "initial_latent": 10}
        return town(population=people, result_days=0.5, **own[name], **capacity)

    solution = pw.simulate(together)
    for name, part in solution.groups.items():
        alone = pw.simulate(apart(name))
        assert column_error(table_of(part), table_of(alone)) < 1e-5, name
        right = alone.outcomes.control_reproduction_number
        assert part.outcomes.control_reproduction_number == pytest.approx(right), name
    fixed = pw.simulate(together, solver=pw.FixedStep(4))
    assert column_error(table_of(fixed), table_of(solution)) < 3.5e-4


def test_a_group_with_its_own_capacity_leaves_the_split():
    three = {"groups": {"a": {"size": 6000}, "b": {"size": 2000}, "c": {"size": 2000}}}
    groups = {"b": {"pool_size": 4}, "c": {"tests_per_day": 30}}
    scenario = town(2, three | {"initial_latent": 9}, groups=groups, tests_per_day=80)
    solution = pw.simulate(scenario, parameters={"tests_per_day": 100}, solver="fixed-step")
    tests = [part.trajectory.tests_per_day[0] for part in solution.groups.values()]
    assert tests == pytest.approx([75, 25, 30])
    sizes = [part.trajectory.pool_size[0] for part in solution.groups.values()]
    assert sizes == [12, 4, 12]


def assert_slopes(scenario, steps, solver=None, tolerance=1e-4):
    """Of the infections by these keys, against differences over these signed steps."""
    from poolwise.scenario.variable_keys import continuous_keys

    values = {key: continuous_keys(scenario, "s")[key] for key in steps}

    def infections(values):
        return pw.simulate(scenario, "s", values, solver=solver).outcomes.infections

    slopes, solve = jax.grad(infections)(values), jax.jit(infections)
    for key, step in steps.items():
        here, near, far = (solve(values | {key: values[key] + n * step}) for n in range(3))
        right = (4 * near - 3 * here - far) / (2 * step)
        assert right and slopes[key] == pytest.approx(right, rel=tolerance), key


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore:The derivative by")
def test_gradients_by_participation_levels_and_delays():
    scenario = town(rota={"cohorts": 2}, levels=LEVELS, pool_size=None, result_days=0.3)
    steps = {"participation": -1e-4, "levels.1.from_positivity": 1e-6, "result_days": 1e-4}
    steps |= {"levels.0.pool_size": 1e-3, "levels.1.swabs_per_day": 0.1, "isolation_days": 1e-4}
    assert_slopes(scenario.replace({"disease.r0": 4}), steps, tolerance=1e-3)


@pytest.mark.slow
def test_gradients_by_viral_loads_and_a_named_assay():
    scenario = pw.Scenario(
        days=28,
        population=TWO_GROUPS,
        disease={"course": "influenza", "observed_r": 1.5, "symptomatic_isolation": 0.4},
        assays={"pcr": {"dilution": True, "detection_midpoint": 32}},
        strategies={
            "s": {
                "pool_size": 6,
                "assay": "pcr",
                "rota": {"cohorts": 2},
                "participation": 0.8,
                "groups": {"b": {"protocol": "none"}},
            }
        },
    )
    steps = {"participation": 1e-4, "disease.observed_r": 1e-4, "disease.stages.Rising.days": 1e-4}
    steps |= {"disease.stages.Rising.ct.mean": 1e-3, "disease.stages.Symptomatic.ct.mean.1": 1e-3}
    steps |= {"disease.stages.Rising.ct.sd": 1e-3, "assays.pcr.detection_midpoint": 1e-3}
    assert_slopes(scenario, steps, pw.FixedStep(4))


def test_an_observed_r_is_what_happens_without_screening_and_all_strategies_share_it():
    strategies = {
        "long": {"tests_per_day": 0, "pool_size": 4, "isolation_days": 20},
        "as-now": {"protocol": "none", "isolation_days": 3},
    }
    disease = {"observed_r": 1.4, "symptomatic_isolation": 0.5, "isolation_ends_infection": False}
    people = {"size": 1e6, "initial_latent": 1e-3, "initial_recovered": 2e5}
    scenario = pw.Scenario(days=2, population=people, disease=disease, strategies=strategies)
    result = pw.compare(scenario, progress=False)
    first_day = result.trajectories.query("day == 0").set_index("strategy")
    # Half of I isolates, and a share e^(-days / 4) of them come back as infectious as they left.
    days = {length: 3 + 4 * (0.5 + 0.5 * np.exp(-length / 4)) for length in (3, 20)}
    numbers = first_day.effective_reproduction_number[["as-now", "long"]]
    assert numbers.tolist() == pytest.approx([1.4, 1.4 * days[20] / days[3]])
    assert result.to_dict()["r0"] == pytest.approx(1.4 / 0.8 * 7 / days[3])
    assert scenario.replace({"isolation_days": 9}).observed_isolation_days == 3


@pytest.mark.slow
def test_the_core_takes_the_same_keys_as_objects():
    scenario = pw.Scenario(**CASES["staff-and-residents"]["scenario"])
    rapid = tt.ConstantAssay(0.85, 0.998, detectability={"L": 0, "P": 0.7, "I": 0.9})
    staff = {"protocol": tt.Individual(), "assay": "rapid", "rota": cm.Rota(days=["Mon", "thu"])}
    experiment = cm.Experiment(
        cm.Population(
            groups={"staff": cm.Group(size=400), "residents": cm.Group(size=600)},
            **{
                key: getattr(scenario.population, key)
                for key in ("initial_latent", "imports_per_day", "contacts")
            },
        ),
        cm.Disease(**scenario.to_dict()["disease"]),
        tt.ConstantAssay(0.92, 0.995),
        cm.Strategy(
            levels=[cm.Level(pool_size=6)],
            rota=cm.Rota(days=["wed"]),
            groups={"staff": staff | {"pool_size": 1}},
            isolation_days=10,
        ),
        assays={"rapid": rapid},
    )
    low, high = CASES["staff-and-residents"]["ranges"]["attack_rate"]
    assert low <= cm.simulate(experiment, 120).outcomes.attack_rate <= high
    for changes, words in [
        ({"rota": cm.Rota(days=["mun"])}, "rota.days"),
        ({"rota": {"cohorts": 2}}, "compartments.Rota"),
        ({"assay": "rabid"}, "Did you mean 'rapid'"),
        ({"groups": {"staff": {"isolation_days": 3}}}, "groups.staff.isolation_days"),
        ({"groups": {"staff": {"adherence": 3}}}, "groups.staff.adherence = 3"),
        ({"pool_size": 4}, "levels set the pool size"),
    ]:
        with pytest.raises(pw.InputError, match=words):
            cm.simulate(experiment.with_strategy(**changes), 120)


def test_the_large_system_of_a_long_course_on_a_rota_is_solved_as_by_lapack():
    random = np.random.default_rng(0)
    matrix, right_side = 40 * np.eye(36) + random.normal(size=(2, 36, 36)), random.random((36, 9))
    solved = jax.jit(linear_solve_by_blocks, static_argnums=2)(matrix, right_side, 9)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, right_side[None]), atol=1e-13)
