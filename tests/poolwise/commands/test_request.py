"""An option that is declared once reaches the function, its help and the command line."""

import inspect
import pydoc
import subprocess
import sys

import pytest

import poolwise as pw
from tests import surface

COMMANDS = ["compare", "design", "screen", "fit_assay", "optimize", "sensitivity", "sweep"]
COMMANDS += ["prevalence", "survey", "fit"]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_named_and_explained(name):
    function = getattr(pw, name)
    for parameter in inspect.signature(function).parameters.values():
        assert parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        assert f" {parameter.name}: " in pydoc.plain(pydoc.render_doc(function)).split("Args:")[1]


def test_the_shown_defaults_are_the_same_as_leaving_options_out():
    bound = inspect.signature(pw.design).bind(0.01, pool_size=6)
    bound.apply_defaults()
    assert (
        pw.design(*bound.args, **bound.kwargs).to_dict() == pw.design(0.01, pool_size=6).to_dict()
    )
    with pytest.raises(pw.InputError, match="Did you mean 'pool_size'"):
        pw.design(0.01, poolsize=None)


def test_none_removes_a_goal_that_the_scenario_states():
    scenario = pw.load_scenario().replace({"optimize.total_tests": 1e6})
    with pytest.raises(pw.InputError, match="belongs to a capacity"):
        pw.optimize(scenario, target_rc=1)
    with pytest.raises(pw.InputError, match="several strategies"):
        pw.optimize(scenario, target_rc=1, total_tests=None)


@pytest.mark.parametrize(
    "words",
    [
        "--help",
        "fit --help",
        "compare bad.toml --solver fixed-step",
        "compare --rtol 5",
        "design --prevalence 0.01 --protocol dorfmann",
        "screen --seed -1",
        "optimize",
        "sensitivity --strategy nobody",
        "sweep --vary disease.r=1,2",
        "survey --low 0.5 --high 0.1 --tests 9",
        "prevalence pools.csv --by nothing",
        "fit-assay pools.csv",
        "fit pools.csv",
    ],
)
def test_help_and_input_errors_do_not_load_jax(tmp_path, words):
    surface.write_inputs(tmp_path)
    (tmp_path / "bad.toml").write_text("days = -1")
    command = [sys.executable, "-X", "importtime", "-m", "poolwise", *words.split()]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == (0 if "--help" in words else 2)
    assert "typer" in run.stderr and " jax" not in run.stderr and "Traceback" not in run.stderr
