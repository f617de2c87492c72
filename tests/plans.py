"""A town to plan for, which the tests of `plan` share."""

import equinox as eqx

import poolwise as pw
from poolwise.commands.deciding import with_ranges
from poolwise.commands.plan.request import PlanRequest
from poolwise.commands.plan.translation import Translator

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
BASE = pw.Scenario(
    days=84,
    population={"size": 500_000, "initial_prevalence": 0.004, "imports_per_day": 10},
    disease={"r0": 1.5, "isolation_ends_infection": False, "latent_detectability": 0.3},
    plan={
        "tests_per_day": 15_000,
        "result_days": 0.5,
        "isolation_days": 10,
        "max_pool_size": 16,
        "protocols": ["individual", "dorfman"],
    },
    uncertain={},
)


def problem_for(scenario):
    uncertain = with_ranges(PlanRequest(scenario=scenario).prepared().scenario, None, None)
    translator = Translator(uncertain.scenario, uncertain.draws)
    return translator, translator.problem(uncertain.draws, 0.1)


@eqx.filter_jit
def performance(protocol, assay, prevalence, size):
    return protocol.performance(assay, prevalence, size)
