import gc
import json
import os
import subprocess
import sys
import tempfile
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings

import poolwise as pw
from poolwise.cli import main

if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    # One compilation cache for the run, shared with its workers and subprocesses.
    _cache = tempfile.TemporaryDirectory(prefix="poolwise-tests-")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.3"
os.environ["JAX_NUM_CPU_DEVICES"] = "2"
# The tests spend most of their time compiling. XLA's older code generator halves that; versions
# without it have a preset. Set XLA_FLAGS, even to nothing, to compile as users do.
_QUICKLY = (
    "--xla_cpu_use_fusion_emitters=false",
    "--xla_cpu_opt_preset=CPU_OPT_PRESET_FAST_COMPILE",
)


def _xla_accepts(flag):
    probe = [sys.executable, "-c", "import jax; jax.devices()"]
    ended = subprocess.run(probe, env=os.environ | {"XLA_FLAGS": flag}, capture_output=True)
    return ended.returncode == 0


if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = next(filter(_xla_accepts, _QUICKLY), "")
pw.setup()
# Tracing makes millions of objects, which the collector would otherwise scan over and over.
gc.set_threshold(200_000, 20, 100)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def _approx(expected, *arguments, approx=pytest.approx, **tolerances):
    """From version 9.2, pytest reads an array's `flat`, which JAX refuses."""
    is_jax = type(expected).__module__.startswith("jax")
    return approx(np.asarray(expected) if is_jax else expected, *arguments, **tolerances)


pytest.approx = _approx


@pytest.fixture(autouse=True)
def optimised_only_for_many_solves(request):
    import jax  # only after the settings above

    quickly = any(flag in os.environ["XLA_FLAGS"] for flag in _QUICKLY)
    unoptimised = quickly and not request.node.get_closest_marker("many_solves")
    jax.config.update("jax_disable_most_optimizations", unoptimised)


@pytest.fixture(autouse=True)
def room_for_more_programs():
    """For the tests that compile programs of their own."""
    from testing_terms.mappings import make_room

    make_room()


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Run(stopped.value.code, *capsys.readouterr())

    return run
