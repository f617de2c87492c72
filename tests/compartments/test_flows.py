"""A flow that is declared once reaches the equations, whole people and Rc.

Each test adds its flows to a list in `equations.py`, and changes nothing else. The references are
the same models written out by hand.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy.integrate import solve_ivp

import poolwise as pw
from compartments.chance.batch_hazards import Batch
from compartments.chance.leap_grid import LeapGrid
from compartments.chance.sampler import MeanField
from compartments.chance.tau_leaping import tau_leap
from compartments.model import equations
from compartments.model.flow import Delay, Flow, Timing
from compartments.model.next_generation import control_reproduction_number
from compartments.solving.solve_model import solve
from poolwise.scenario.assembly import experiment_of
from testing_terms import programs
from tests.support import one_strategy

PEOPLE, SEEDS, DAYS, R0 = 1e6, 5000.0, 60, 2.5
ALPHA, GAMMA = 1 / 3, 1 / 5
BETA = R0 * GAMMA


def scenario_with(infectious, **strategy):
    """Compiled programs are kept by the stages' names, so each test names its own."""
    stages = {
        "E": {"days": 1 / ALPHA, "next": infectious},
        infectious: {"days": 1 / GAMMA, "infectiousness": 1, "next": "R"},
        "R": {},
    }
    return one_strategy(
        DAYS,
        {"size": PEOPLE, "initial_latent": SEEDS},
        {"r0": R0, "stages": stages},
        {"sensitivity": 0.8, "specificity": 0.99},
        **strategy or {"protocol": "none"},
    )


@pytest.fixture
def declare(monkeypatch):
    monkeypatch.setattr(programs, "_store", None)  # such programs must not reach the disk

    def add(name, kind):
        monkeypatch.setattr(equations, name, [*getattr(equations, name), kind])

    return add


def integrated(field, start, first_day=0, last_day=DAYS):
    options = {"method": "DOP853", "rtol": 1e-11, "atol": 1e-13, "dense_output": True}
    return solve_ivp(field, (first_day, last_day), start, **options).sol


def mean_field_infections(experiment, leaps_per_day=4):
    @jax.jit
    def run(experiment, grid):
        model = experiment.model()
        batch = Batch(np.zeros(1), lambda _: model.programme)
        return tau_leap(model, grid, batch, MeanField())[0].infections[0]

    return run(experiment, LeapGrid.of([experiment], DAYS, leaps_per_day))


@pytest.mark.many_solves
def test_a_clinic_with_limited_treatment_and_a_vaccine(declare):
    """Through the public functions. One hazard depends on the state, and one flow leaves S."""
    beds, fastest, vaccination = 0.002, 0.1, 0.004

    def treatment(now, _):
        return fastest * beds / (beds + now.free_in("Treatable"))

    def clinic(population, disease):
        yield Flow(["Treatable"], "R", treatment)
        yield Flow(["S"], "R", lambda now, _: vaccination)

    declare("OUTBREAK_FLOWS", clinic)

    def field(_, y):
        s, e, i = y[:3]
        new, treated = BETA * s * i, i * fastest * beds / (beds + i)
        leaving = GAMMA * i + treated
        return [
            -new - vaccination * s,
            new - ALPHA * e,
            ALPHA * e - leaving,
            leaving + vaccination * s,
            new,
        ]

    seeds = SEEDS / PEOPLE
    s, e, i, r, infections = PEOPLE * integrated(field, [1 - seeds, seeds, 0, 0, 0])(
        range(DAYS + 1)
    )
    result = pw.compare(scenario_with("Treatable"), runs=64, progress=False)
    days = result.trajectories
    for column, right in {"S": s, "E": e, "Treatable": i, "R": r}.items():
        assert days[column].to_numpy() == pytest.approx(right, rel=1e-4, abs=1e-3), column
    assert result.runs.infections.mean() == pytest.approx(infections[-1], rel=0.01)
    assert result.runs.infections.std() > 100
    assert result.summary.control_reproduction_number["s"] == pytest.approx(
        BETA / (GAMMA + fastest)
    )
    assert result.details["stages.R.entries"]["s"] == pytest.approx(r[-1], rel=1e-4)
    effective = BETA * s / PEOPLE / (GAMMA + fastest * beds / (beds + i / PEOPLE))
    assert days.effective_reproduction_number.to_numpy() == pytest.approx(effective, rel=1e-4)


def test_a_second_way_to_be_infected_and_its_gradient(declare):
    """The recovered keep some susceptibility, which the next-generation matrix must see."""
    experiment = experiment_of(scenario_with("Reinfecting"), "s")

    def right(susceptibility):
        def field(_, y):
            s, e, i, r = y[:4]
            first, again = BETA * s * i, susceptibility * BETA * r * i
            return [
                -first,
                first + again - ALPHA * e,
                ALPHA * e - GAMMA * i,
                GAMMA * i - again,
                first + again,
            ]

        return integrated(field, [1 - SEEDS / PEOPLE, SEEDS / PEOPLE, 0, 0, 0])(DAYS)

    def weaker(susceptibility, now, source):
        return susceptibility * equations.force_of_infection(None, 0.0, now, source)

    def reinfection(population, disease):
        # Nobody is tested here, so this key is free to carry the parameter.
        yield Flow(["R"], "E", Partial(weaker, disease.stages["R"].detectability), infects=True)

    declare("OUTBREAK_FLOWS", reinfection)

    def with_susceptibility(value):
        return experiment.replace({"disease.stages.R.detectability": value})

    def attack_rate(value):
        solution = solve(with_susceptibility(value), DAYS, pw.FixedStep(2))
        return solution.outcomes.attack_rate, solution.trajectory.effective_reproduction_number[-1]

    (rate, last_number), (slope, _) = jax.jit(lambda x: jax.jvp(attack_rate, (x,), (1.0,)))(0.3)
    s, _, _, r, infections = right(0.3)
    assert rate == pytest.approx(infections, rel=1e-5)
    assert last_number == pytest.approx(R0 * (s + 0.3 * r), rel=1e-5)
    assert slope == pytest.approx((right(0.3001)[-1] - right(0.2999)[-1]) / 2e-4, rel=1e-4)
    whole = mean_field_infections(with_susceptibility(np.array(0.3)))
    assert whole == pytest.approx(PEOPLE * infections, rel=0.003)


def test_treatment_that_awaits_a_result_and_competes_with_isolation(declare):
    """Two delayed flows from the same stage, of which one has a route that no shipped flow has."""
    wait, isolation, treatment, referral = 2.0, 4.0, 0.08, 0.05
    strategy = {"protocol": "individual", "tests_per_day": 0, "result_days": wait}
    experiment = experiment_of(scenario_with("Ill", **strategy, isolation_days=isolation), "s")

    def walk_in_clinic(graph, programme, released_to):
        yield Flow(["Ill"], "R", lambda now, _: treatment, delay=Delay.RESULT)
        yield Flow(["Ill"], released_to, lambda now, _: referral, delay=Delay.ISOLATION)

    declare("PROGRAMME_FLOWS", walk_in_clinic)
    pieces = []

    def free_ill(day):
        return pieces[min(int(day // wait), len(pieces) - 1)](day)[2] if day > 0 else 0.0

    def field(day, y):
        s, e, i, waiting, q = y[:5]
        new = BETA * s * (i + waiting) / (1 - q)
        treated = treatment * free_ill(day - wait) * np.exp(-GAMMA * wait)
        released = referral * free_ill(day - isolation)
        return [
            -new,
            new - ALPHA * e,
            ALPHA * e - (GAMMA + treatment + referral) * i + released * np.exp(-GAMMA * isolation),
            treatment * i - GAMMA * waiting - treated,
            referral * i - released,
            new,
        ]

    y = [1 - SEEDS / PEOPLE, SEEDS / PEOPLE, 0, 0, 0, 0]
    for day in np.arange(0, DAYS, wait):  # the method of steps
        pieces.append(integrated(field, y, day, day + wait))
        y = pieces[-1](day + wait)

    @jax.jit
    def solved(experiment):
        number = control_reproduction_number(experiment.model(), jnp.zeros(()))
        return solve(experiment, DAYS, pw.FixedStep(4)).trajectory, number

    days, number = solved(experiment)
    assert days.cumulative_infections[-1] == pytest.approx(PEOPLE * y[5], rel=1e-4)
    assert days.Ill[-1] == pytest.approx(PEOPLE * (y[2] + y[3]), rel=1e-4)
    assert days.Q[-1] == pytest.approx(PEOPLE * y[4], rel=1e-4)
    assert np.asarray(days.S + days.E + days.Ill + days.R + days.Q) == pytest.approx(PEOPLE)
    assert mean_field_infections(experiment) == pytest.approx(PEOPLE * y[5], rel=0.005)
    days_free = 1 / (GAMMA + treatment + referral * (1 - np.exp(-GAMMA * isolation)))
    days_waiting = treatment * days_free * (1 - np.exp(-GAMMA * wait)) / GAMMA
    assert number == pytest.approx(BETA * (days_free + days_waiting))


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        ({"target": None}, "needs a target"),
        ({"timing": Timing.COURSE}, "constant hazard"),
        ({"hazard": 0.1}, "else a function"),
        ({"timing": Timing.COURSE, "hazard": 0.1, "delay": Delay.RESULT}, "has no delay"),
        ({"timing": Timing.ONSET, "hazard": 0.1}, "isolates at once"),
        ({"infects": True, "timing": Timing.ROUND}, "is continuous"),
    ],
)
def test_a_flow_that_the_engines_would_treat_differently_is_refused(keys, rule):
    with pytest.raises(ValueError, match=rule):
        Flow(**{"sources": ["I"], "target": "R", "hazard": lambda now, _: 0.1} | keys)
