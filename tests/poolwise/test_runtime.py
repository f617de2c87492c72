import os
import subprocess
import sys

import pytest

from poolwise.runtime import cores, tuned_flags


def test_importing_changes_no_jax_setting():
    code = "from poolwise import *; import jax; assert not jax.config.jax_enable_x64"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_own_xla_flags_are_kept():
    flags = tuned_flags("--mine=1 --xla_backend_extra_options=also=2")
    assert flags.startswith("--mine=1 ")
    assert flags.endswith("unrolling=1,also=2")
    assert tuned_flags(flags) == flags


def compile_with_cache(home, *numbers, most=10**8):
    """What a process that compiles a program for each number prints, and the cache's entries."""
    code = (
        f"import jax, poolwise as pw, poolwise.cache.compiled as r; r._CACHE_BYTES = {most};"
        "pw.setup(); jax.config.update('jax_persistent_cache_min_compile_time_secs', 0);"
        f"print([float(jax.jit(lambda x: x + n)(1.0)) for n in {numbers}])"
    )
    env = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    env |= {"XDG_CACHE_HOME": str(home), "HOME": str(home), "LOCALAPPDATA": str(home)}
    run = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    return run.stdout.strip() + run.stderr, sorted(home.rglob("*-cache"))


@pytest.mark.lowest
@pytest.mark.slow
def test_the_cache_is_bounded_and_a_damaged_entry_is_compiled_again(tmp_path):
    _, (entry,) = compile_with_cache(tmp_path, 1)
    size = entry.stat().st_size
    entry.write_bytes(entry.read_bytes()[: size // 2])
    entry.with_name("from-an-unbounded-cache").write_bytes(bytes(10**6))
    assert compile_with_cache(tmp_path, 1) == ("[2.0]", [entry])
    assert entry.stat().st_size > 0.9 * size
    printed, entries = compile_with_cache(tmp_path, 2, 3, 4, 5, most=int(2.5 * size))
    assert (printed, len(entries)) == ("[3.0, 4.0, 5.0, 6.0]", 2)


@pytest.mark.parametrize(
    ("files", "most"),
    [
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "max 100000"}, None),
        ({"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        ({"cpu.max": "250000 100000"}, 3),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, most):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(96), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text + "\n")
    assert cores(tmp_path) == (most or 96)
