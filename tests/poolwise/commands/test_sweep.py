import contextlib
import dataclasses
import errno
import os
import subprocess
import sys
import threading
import time

import dask
import distributed
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import poolwise as pw
from optimize import sizing
from optimize.batch import run_rows
from poolwise.commands.sweep import audit, chunks, cluster, fingerprint, slabs, store
from poolwise.commands.sweep import result as summaries
from poolwise.commands.sweep.dataset_layout import layout_of
from poolwise.commands.sweep.request import SweepRequest
from poolwise.report import netcdf
from tests import oracle
from tests.support import one_strategy

pytestmark = pytest.mark.many_solves

SCENARIO = one_strategy(90, pool_size=8, tests_per_day=1e5)
GRID = {"disease.r0": "1.5:3:4", "isolation_days": [0.4, 9.3, 14]}
LONG = {"disease.r0": "1.5:3:200", "isolation_days": "0:20:100"}


@pytest.fixture(scope="module")
def long_sweep():
    return pw.sweep(SCENARIO, LONG).dataset


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_RUNS_PER_CHUNK", 1024)
    monkeypatch.setattr(sizing, "_CPU_RUNS_A_CALL", 512)


@pytest.mark.lowest
def test_a_grid_against_the_oracle_and_through_its_file(cli, monkeypatch):
    written, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda a, b: (written.append(str(b)), replace(a, b)))
    SCENARIO.save("s.toml")
    vary = "--vary", "disease.r0=1.5:3:4", "--vary", "isolation_days=0.4,9.3,14"
    document = cli("sweep", "s.toml", *vary, "--json", "--out", "out").json
    assert sum(name.endswith("sweep.nc") for name in written) == 1
    assert (document["runs"], document["failed"], document["checked"]) == (12, 0, 12)
    table = xr.load_dataset("out/sweep.nc").to_dataframe().drop(columns=["status", "best"])
    exact = pd.concat(
        pw.compare(SCENARIO.replace(dict(zip(GRID, point[1:], strict=True)))).summary
        for point in table.index
    )
    worst = np.abs(table.to_numpy() / exact[table.columns].to_numpy() - 1).max()
    assert document["worst_error"] == pytest.approx(worst)
    run = xr.load_dataset("out/sweep.nc").sel(
        {"strategy": "s", "disease.r0": 2.5, "isolation_days": 9.3}
    )
    assert run.attack_rate == pytest.approx(oracle.solve(90, 2.5, 1e5, 9.3)[6, -1] / 1e7, rel=1e-4)
    assert pw.load_sweep("out").to_dict() == document
    assert "--restart" in cli("sweep", "s.toml", *vary[:2], "--out", "out").err


def test_bad_runs_spoil_no_other_and_stiff_ones_are_refined():
    draws = {"disease.r0": [2.5, np.nan, -1, 2.5, 12], "isolation_days": [14, 14, 14, -3, 14]}
    result = pw.sweep(SCENARIO, draws=draws)
    assert list(result.dataset.status[0]) == [0, 1, 1, 1, 0] and result.failed == 3
    rates = result.dataset.attack_rate[0]
    expected = [oracle.solve(90, r0, 1e5, 14.0)[6, -1] / 1e7 for r0 in (2.5, 12)]
    assert list(rates[[0, 4]]) == pytest.approx(expected, rel=1e-4) and np.isnan(rates[1:4]).all()


def test_a_run_that_the_check_finds_past_the_tolerance_is_flagged(monkeypatch):
    def careless(workload, rows):
        return run_rows(dataclasses.replace(workload, tolerance=1.0), rows)

    monkeypatch.setattr(chunks, "run_rows", careless)
    result = pw.sweep(SCENARIO, GRID, tolerance=1e-5)
    assert 0 < result.failed == result.to_dict()["statuses"]["inaccurate"]
    assert "Warning" in result.notes[-1]


def test_a_run_whose_check_fails_is_reported_as_unchecked(monkeypatch):
    def fail(*_):
        raise pw.SolveError("too stiff")

    monkeypatch.setattr(audit.Runner, "run", fail)
    document = pw.sweep(SCENARIO, GRID, check=3).to_dict()
    assert (document["checked"], document["unchecked"], document["worst_error"]) == (0, 3, None)
    assert "3 runs that were picked for a check stay unchecked" in document["notes"][-1]


@pytest.mark.slow
def test_strategies_sobol_gradients_and_trajectories():
    scenario = SCENARIO.replace({"strategies.a": {"tests_per_day": 1e5, "max_pool_size": 6}})
    vary = {"disease.r0": (2, 3), "pool_size": "2:30:log"}
    result = pw.sweep(scenario, vary, sobol=8, gradients=True, trajectories=["Q"])
    data = result.dataset
    assert result.failed == 0 and result.plot().axes
    assert sorted(np.floor((data["disease.r0"].values - 2) * 8)) == list(range(8))
    run = data.isel(run=3)

    def exact(size):
        changes = {"disease.r0": float(run["disease.r0"]), "strategies.s.pool_size": float(size)}
        return pw.compare(scenario.replace(changes))

    size, there = run.pool_size, exact(run.pool_size)
    slopes = (exact(size + 1e-3).summary - exact(size - 1e-3).summary).attack_rate / 2e-3
    np.testing.assert_allclose(run.attack_rate_gradient.sel(by="pool_size"), slopes, rtol=1e-3)
    np.testing.assert_allclose(run.daily_Q.values.ravel(), there.trajectories.Q, rtol=2e-3)
    assert data.strategy[int(run.best)] == there.best


@pytest.mark.slow
def test_whole_number_keys_and_a_diluted_pool_size():
    scenario = SCENARIO.replace({"assay.dilution": True, "disease.r0": 2.5})
    result = pw.sweep(scenario, {"days": [40, 0.5], "pool_size": [5, 12.5, 101]}, check=2)
    assert result.dataset.status.values.ravel().tolist() == [0, 0, 1, 1, 1, 1]
    assert result.dataset.worst_error < 1e-3


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"disease.r0": "1:2:100000", "pool_size": "2:9:100000"}, "10,000,000,000 runs"),
        ({"disease.ro": [1]}, "Did you mean 'disease.r0'"),
        ({"assay.sensitivity": "80:99:3"}, "For 80%, write 0.8"),
        ({"disease.r0": "1:2"}, "no count"),
        ({"disease.r0": "a:2:3"}, "not a number"),
        ({"disease.r0": [2, 2]}, "twice"),
        ({}, "--vary"),
    ],
)
def test_refusals(vary, message):
    with pytest.raises(pw.InputError, match=message):
        pw.sweep(SCENARIO, vary)


@pytest.mark.slow
def test_a_killed_sweep_resumes_past_a_full_disk(tmp_path, monkeypatch, small_chunks, long_sweep):
    program = (
        "import time, poolwise as pw; pw.setup();"
        "from poolwise.commands.sweep import chunks, store;"
        "from optimize import sizing; sizing._CPU_RUNS_A_CALL = 512;"
        "chunks._RUNS_PER_CHUNK = 1024; write = store.Store.write;"
        "store.Store.write = lambda *a: (write(*a), a[1].start == 3072 and time.sleep(600));"
        f"pw.sweep(pw.Scenario(**{SCENARIO.to_dict()}), {LONG}, out='.')"
    )
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path) as process:
        while len(kept := sorted(tmp_path.glob("chunks/*.npz"))) < 4 and process.poll() is None:
            time.sleep(0.1)
        process.kill()
    with pytest.raises(pw.InputError, match="other inputs"):
        pw.sweep(SCENARIO.replace({"assay.sensitivity": 0.8}), LONG, out=tmp_path)

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as disk, pytest.raises(OSError, match="chunks are kept"):
        disk.setattr(store.np, "savez", full)
        pw.sweep(SCENARIO, LONG, out=tmp_path)
    assert sorted(tmp_path.glob("chunks/*")) == kept
    kept[1].write_bytes(kept[1].read_bytes()[:500])
    solved, run_job = [], chunks.run_job
    monkeypatch.setattr(chunks, "run_job", lambda job: solved.append(job) or run_job(job))
    xr.testing.assert_identical(pw.sweep(SCENARIO, LONG, out=tmp_path).dataset, long_sweep)
    assert len(solved) == 17


@pytest.mark.validation
@pytest.mark.lowest
def test_a_cluster_survives_a_killed_worker(monkeypatch, small_chunks, long_sweep):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(2, **options) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        victims, job = [*client.run(os.getpid).values()], chunks.Jobs.job

        def job_and_kill(jobs, chunk):
            if chunk.start == 10_240:
                threading.Thread(target=os.kill, args=(victims.pop(), 9)).start()
            return job(jobs, chunk)

        monkeypatch.setattr(chunks.Jobs, "job", job_and_kill)
        remote = pw.sweep(SCENARIO, LONG, client=local.scheduler_address).dataset
        assert len(victims) == 1 and not any(client.run(lambda: jax.config.x64_enabled).values())
    xr.testing.assert_identical(remote, long_sweep)


@pytest.mark.parametrize("own_client", [False, True])
@pytest.mark.slow
def test_a_lost_scheduler_is_named_and_the_sweep_resumes(
    tmp_path, monkeypatch, small_chunks, long_sweep, own_client
):
    program = (
        "import distributed, time; c = distributed.LocalCluster(1, processes=False, protocol='tcp',"
        "threads_per_worker=1, host='127.0.0.1', dashboard_address=None);"
        "print(c.scheduler_address, flush=True); time.sleep(300)"
    )
    write = store.Store.write
    with (
        subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as scheduler,
        monkeypatch.context() as patch,
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        contextlib.ExitStack() as stack,
    ):
        stack.callback(scheduler.kill)
        client = scheduler.stdout.readline().decode().strip()
        if own_client:
            client = stack.enter_context(distributed.Client(client, set_as_default=False))
        patch.setattr(cluster, "_CONNECT_SECONDS", 3)
        patch.setattr(store.Store, "write", lambda *given: (write(*given), scheduler.kill()))
        with pytest.raises(pw.SolveError, match="scheduler was lost.*resumes"):
            pw.sweep(SCENARIO, LONG, client=client, out=tmp_path)
    assert list(tmp_path.glob("chunks/*.npz"))
    xr.testing.assert_identical(pw.sweep(SCENARIO, LONG, out=tmp_path).dataset, long_sweep)


@pytest.mark.slow
def test_an_edited_protocol_or_another_version_is_another_sweep(tmp_path, monkeypatch):
    table = np.full(5000, 0.9)

    def define():
        class Mine(pw.Protocol):
            def pooled(self, assay, prevalence, pool_size):
                found = jax.numpy.asarray(table.copy())[(100 * pool_size).astype(int)]
                return pw.Performance(found, 0.0, 1 / pool_size)

        return SCENARIO.replace({"protocol": Mine()})

    def rate(scenario, **more):
        result = pw.sweep(scenario, {"disease.r0": [2.5]}, out=tmp_path, check=0, **more)
        return result.dataset.attack_rate.item()

    scenario = define()
    assert rate(scenario) == rate(define(), steps_per_day=np.int64(1))
    with monkeypatch.context() as patch, pytest.raises(pw.InputError, match="another version"):
        patch.setattr(fingerprint, "code_digest", lambda: "other")
        rate(scenario)
    table[800] = 0.2
    for edited in (define(), scenario):
        with pytest.raises(pw.InputError, match="edited protocol"):
            rate(edited)
    expected = oracle.solve(90, 2.5, 1e5, 14.0, terms=lambda *_: (0.2, 0, 1 / 8))[6, -1] / 1e7
    assert rate(scenario, restart=True) == pytest.approx(expected, rel=1e-4)


def test_float32_is_close_to_float64(long_sweep):
    single = pw.sweep(SCENARIO, LONG, precision="float32", check=0).dataset.attack_rate
    assert single.dtype == np.float32 and 0 < abs(single / long_sweep.attack_rate - 1).max() < 1e-3


REALISTIC = pw.load_scenario(pw.example_path("realistic")).replace(
    {"strategies.s": {"pool_size": 12, "tests_per_day": 500, "result_days": 0.5, "adherence": 0.8}}
)


@pytest.mark.slow
def test_float32_with_every_friction_is_within_the_tolerance_or_flagged():
    vary = {
        "disease.r0": (1, 3),
        "tests_per_day": (0, 600),
        "population.imports_per_day": "1e-4:1:log",
    }
    single, double = (
        pw.sweep(REALISTIC, vary, sobol=2048, precision=precision, check=0).dataset
        for precision in ("float32", "float64")
    )
    kept = (single.status == 0) & (double.status == 0)
    assert kept.mean() > 0.95
    for name in single.data_vars.keys() - {"status", "best"}:
        assert abs(single[name] / double[name] - 1).where(kept).max() < 0.01, name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "vary"),
    [
        (8, {"assay.detection_midpoint": (33, 37), "assay.sensitivity": (0.7, 1)}),
        ("adaptive", {"disease.r0": (1.5, 3)}),
        ("adaptive", {"assay.detection_midpoint": (33, 37)}),
    ],
)
def test_tables_for_speed_cost_no_accuracy(size, vary):
    scenario = SCENARIO.replace({"assay.dilution": True, "pool_size": size, "disease.r0": 2.4})
    plan = SweepRequest(scenario=scenario, vary=vary, sobol=256).prepared()
    assert not chunks.Jobs(plan).workload("s", plan.points.rows(0, 1)[0]).builds_tables
    result = pw.sweep(scenario, vary, sobol=256, outcomes=["attack_rate"], steps_per_day=4)
    assert result.failed == 0
    assert result.dataset.worst_error < (1e-6 if size == 8 else 1e-3)


@pytest.mark.parametrize("sample", [{}, {"sobol": 5000}])
def test_a_streamed_sweep_is_the_same_and_stays_on_disk(tmp_path, monkeypatch, sample):
    vary = {"disease.r0": (1.5, 3), "isolation_days": (0, 20)} if sample else LONG
    held = pw.sweep(SCENARIO, vary, **sample)
    monkeypatch.setattr(netcdf, "LAZY_BYTES", 1000)
    monkeypatch.setattr(slabs, "RUNS_A_SLAB", 70 + 900 * bool(sample))
    streamed = pw.sweep(SCENARIO, vary, **sample, out=tmp_path / "a")
    assert streamed.plot().axes
    assert not streamed.dataset.attack_rate.variable._in_memory
    assert streamed.to_dict() == held.to_dict()
    assert streamed.summary.median_attack_rate.item() == np.median(held.dataset.attack_rate)
    streamed.save(tmp_path / "b")
    xr.testing.assert_identical(pw.load_sweep(tmp_path / "b").dataset, held.dataset)


def test_only_a_streamed_sweep_may_pass_the_limit_of_memory(tmp_path):
    large = {"scenario": SCENARIO, "vary": {"disease.r0": "1:3:7000", "pool_size": "2:9:6500"}}
    with pytest.raises(pw.InputError, match="Add --out"):
        SweepRequest(**large).prepared()
    with pytest.raises(pw.InputError, match="on that disk"):
        SweepRequest(
            **large | {"scenario": SCENARIO.replace({"days": 3650})},
            trajectories=True,
            out=tmp_path,
        ).prepared()


def test_the_assumptions_leave_out_strategies_that_were_not_swept():
    scenario = SCENARIO.replace({"strategies.idle": {"protocol": "none"}})
    names = list(SCENARIO.strategies)
    result = pw.sweep(scenario, {"disease.r0": [2.5]}, strategies=names, check=0)
    assert [key[9:] for key in result.assumptions if key.startswith("Strategy ")] == names


def test_a_sweep_says_which_keys_it_does_not_use():
    changes = {"uncertain": {"assay.sensitivity": [0.7, 0.9]}, "max_pool_size": 20}
    notes = " ".join(pw.sweep(SCENARIO.replace(changes), GRID, check=0).notes)
    assert "[uncertain] were not used" in notes and "from strategies.s.max_pool_size" in notes


def test_gradients_by_the_days_between_rounds_come_with_a_note():
    weekly = SCENARIO.replace({"rounds.every_days": 7, "strategies.daily": {"tests_per_day": 9}})

    def notes(vary, **options):
        prepared = SweepRequest(scenario=weekly, vary=vary, **options).prepared()
        return layout_of(prepared).attrs["notes"]

    days = {"rounds.every_days": [6, 7, 8]}
    assert '"s: the derivative by rounds.every_days' in notes(days, gradients="tests_used")
    assert "pool_size = 1" in notes({"pool_size": [1, 4]}, gradients=True)
    for quiet in (notes(days), notes({"disease.r0": [2], "pool_size": [2, 4]}, gradients=True)):
        assert "derivative" not in quiet


def test_the_median_of_a_large_sweep_is_of_a_sample_and_says_so(long_sweep, monkeypatch):
    rates = long_sweep.attack_rate.values
    whole = summaries.sweep_of(long_sweep)
    assert whole.summary.median_attack_rate.item() == np.median(rates)
    monkeypatch.setattr(summaries, "MEDIAN_RUNS", 2500)
    sampled = summaries.sweep_of(long_sweep)
    median = sampled.summary.median_attack_rate.item()
    # The rank of the median of 2,500 has a standard error of 0.01.
    assert median != np.median(rates) and abs((rates < median).mean() - 0.5) < 0.03
    assert "random sample" in " ".join(sampled.notes) and "sample" not in " ".join(whole.notes)


@pytest.mark.parametrize(
    "option",
    [
        {"vary": "disease.r0=1:2:3"},
        {"vary": ["disease.r0"]},
        {"strategies": 3},
        {"outcomes": [["infections"]]},
        {"gradients": 2.5},
        {"client": 8786},
        {"out": 3},
        {"draws": {1: [2]}},
    ],
)
def test_an_option_of_the_wrong_kind_is_named(option):
    with pytest.raises(pw.InputError, match=f"{next(iter(option))} = "):
        pw.sweep(SCENARIO, **{"vary": GRID} | option)
