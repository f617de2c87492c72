import numpy as np
import pytest

import poolwise as pw
from poolwise.scenario.outbreak_tables import Population
from poolwise.scenario.runner import Runner

SCENARIO = pw.Scenario(
    days=200,
    population={
        "imports_per_day": 3,
        **{key: 50 for key in Population.model_fields if "initial" in key and "stage" not in key},
        "initial_prevalence": 2e-5,
    },
    disease={"r0": 2.4, "latent_detectability": 0.9, "symptomatic_isolation": 0.1},
    strategies={
        "fixed": {"pool_size": 16, "tests_per_day": 2e5, "start_day": 60.5, "end_day": 150.3},
        "staged": {
            "pool_size": 8,
            "tests_per_day": [1e5, 3e5],
            "period_days": 60.2,
            "start_day": 1,
        },
    },
).replace({"adherence": 0.9})


@pytest.mark.slow
def test_every_key_against_finite_differences(cli):
    SCENARIO.save("s.toml")
    document = cli("sensitivity", "s.toml", "--json", "--out", "out").json
    runner = Runner(SCENARIO)
    for name, outcomes in document["elasticities"].items():
        values = runner.experiments[name].parameters()
        assert {"disease.r0", "pool_size", "tests_per_day", "isolation_days"} < set(
            outcomes["attack_rate"]
        )
        for key in outcomes["attack_rate"]:
            path = key if "." in key else f"strategies.{name}.{key}"
            up, down = (
                pw.compare(SCENARIO.replace({path: values[key] * side})).summary.loc[name]
                for side in (1 + 1e-4, 1 - 1e-4)
            )
            for outcome, by_key in outcomes.items():
                expected = (up[outcome] - down[outcome]) / 1e-4 / (up[outcome] + down[outcome])
                if np.isnan(expected):
                    assert by_key[key] is None
                else:
                    assert by_key[key] == pytest.approx(expected, rel=2e-3, abs=5e-4), (
                        outcome,
                        key,
                    )
    slope = document["strategies"]["fixed"]["infections"]["tests_per_day"]
    assert document["worth"][0]["infections_averted"] == pytest.approx(-1000 * slope)
    assert document["outcomes"]["fixed"]["tipping_prevalence"] > 0


@pytest.mark.slow
def test_a_tipping_point_is_called_rough():
    changes = {
        "start_day": 0,
        "adherence": 1,
        "strategies.fixed.end_day": None,
        "strategies.fixed.tests_per_day": 1.5e5,
    }
    result = pw.sensitivity(SCENARIO.replace({**changes, "population.initial_latent": 9000}))
    assert any(note.startswith("fixed: not smooth") for note in result.notes)
    with pytest.raises(pw.InputError, match="attack_rate"):
        pw.sensitivity(SCENARIO, outcome="attack")
