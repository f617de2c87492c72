"""A sweep over many devices, and as it is lowered for a GPU."""

import subprocess
import sys
import types

import jax
import numpy as np
import pytest

import poolwise as pw
from optimize import devices as spread
from optimize import sizing
from poolwise.commands.sweep import chunks
from poolwise.commands.sweep.request import SweepRequest
from tests.support import one_strategy

pytestmark = pytest.mark.many_solves

SCENARIO = one_strategy(90, pool_size=8, tests_per_day=1e5)
GRID = {"disease.r0": "1.5:3:4", "isolation_days": [0.4, 9.3, 14]}
REALISTIC = pw.load_scenario(pw.example_path("realistic")).replace(
    {"strategies.s": {"pool_size": 12, "tests_per_day": 500, "result_days": 0.5, "adherence": 0.8}}
)


@pytest.mark.parametrize("runs", [300, 40_000, 131_072, 1_000_000])
def test_an_accelerator_gets_what_fits_with_little_padding(runs):
    card = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 16e9})
    for working in (5e4, 3e6):
        sizes = sizing.sizes_for([card] * 2, working, 64, runs)
        assert sizes.batch_size * working <= 8e9
        assert -runs % sizes.runs_a_call <= 0.25 * runs + 256


@pytest.mark.slow
def test_each_of_64_devices_gets_runs_of_its_own():
    program = f"""
import numpy as np, poolwise as pw
pw.setup(cpu_devices=64)
from optimize import devices
solve, work = devices._PROGRAMS[True], np.zeros(64)
def counting(*arguments):
    results = solve(*arguments)
    is_first_pass = arguments[0].solver.steps_per_day == 1
    for shard in results["attack_rate"].addressable_shards if is_first_pass else ():
        work[shard.device.id] += np.count_nonzero(np.unique(shard.data))
    return results
devices._PROGRAMS[True] = counting
scenario = pw.Scenario(**{SCENARIO.to_dict()})
rates = pw.sweep(scenario, {{"disease.r0": "1.5:2:40960"}}, check=0).dataset.attack_rate
print(work.min(), work.max(), (np.diff(rates) > 0).all())
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == ["640.0", "640.0", "True"]


@pytest.mark.parametrize("scenario", [SCENARIO, pytest.param(REALISTIC, marks=pytest.mark.slow)])
def test_nothing_in_the_program_for_cuda_would_serialise_it(scenario):
    plan = SweepRequest(scenario=scenario, vary=GRID).prepared()
    ((workload, _),) = chunks.Jobs(plan).job(chunks.Chunk(0, 0, 12)).groups
    blocks, wanted = np.full((2, 2, 1024), 2.5), np.ones(2, bool)
    program = jax.jit(lambda blocks: spread.sharded(workload, blocks, wanted, spread.local_mesh()))
    text = jax.export.export(program, platforms=["cuda"])(blocks).mlir_module()
    assert "stablehlo.while" in text
    for word in ("custom_call", "send", "outfeed", "scatter", "all_reduce", "all_gather"):
        assert f"stablehlo.{word}" not in text


def _operations_in_loops(operation, functions, in_loop=False):
    """The names of all that a loop runs, through any calls."""
    if in_loop:
        yield operation.name
    inner = [op.operation for region in operation.regions for block in region for op in block]
    if operation.name == "func.call":
        inner = [functions[operation.attributes["callee"].value]]
    for each in inner:
        yield from _operations_in_loops(
            each, functions, in_loop or operation.name.endswith("while")
        )


@pytest.mark.slow
def test_no_step_of_a_rota_for_cuda_calls_the_host_or_scatters():
    scenario = one_strategy(
        28, pool_size=8, tests_per_day=1e5, rota={"cohorts": 3}, result_days=0.5
    )
    scenario = scenario.replace({"disease.course": "covid-19", "assay.dilution": True})
    plan = SweepRequest(scenario=scenario, vary={"disease.r0": "1.5:3:4"}).prepared()
    ((workload, _),) = chunks.Jobs(plan).job(chunks.Chunk(0, 0, 4)).groups
    traced = jax.jit(lambda block: workload(block)).trace(np.full((1, 1024), 2.5))
    module = traced.lower(lowering_platforms=("cuda",)).compiler_ir()
    functions = {function.sym_name.value: function.operation for function in module.body}
    names = set(_operations_in_loops(functions["main"], functions))
    assert "stablehlo.dynamic_update_slice" in names
    assert not names & {f"stablehlo.{word}" for word in ("custom_call", "send", "scatter")}
