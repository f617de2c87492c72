"""Stored programs: never the wrong one, and never a reason to fail."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import poolwise as pw
from poolwise.cache import exported
from poolwise.cache.folder import Folder
from poolwise.cache.outline import Foreign, filled
from testing_terms import programs
from testing_terms.assays import ConstantAssay
from testing_terms.protocols.dorfman import Dorfman

pytestmark = pytest.mark.lowest
TRACES = []


@programs.program
def terms(protocol, prevalence):
    TRACES.append(protocol)
    return protocol.performance(ConstantAssay(), prevalence, 4.0)


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """Call as a new process would, and say whether that traced."""

    def call(protocol, prevalence=0.0, folder=tmp_path):
        monkeypatch.setattr(programs, "_keepers", [exported.Programs(Folder(folder))])
        TRACES.clear()
        return terms(protocol, np.asarray(prevalence)), bool(TRACES)

    return call


def test_whatever_shapes_a_program_is_in_its_key(afresh, monkeypatch):
    first, traced = afresh(Dorfman())
    assert traced and first.tests_per_person == pytest.approx(0.27)
    again, traced = afresh(Dorfman(), 1.0)
    assert not traced and type(again) is pw.Performance
    assert again.tests_per_person == pytest.approx(1.15)
    assert afresh(Dorfman(repeats=2))[0].sensitivity == pytest.approx(0.99 * 0.9)
    assert afresh(Dorfman(), [0.0, 0.1])[1]
    with jax.enable_x64(False):
        assert afresh(Dorfman())[0].tests_per_person.dtype == np.float32
    installed = exported._installed()
    for index in range(len(installed)):
        other = [*installed[:index], "other", *installed[index + 1 :]]
        monkeypatch.setattr(exported, "_installed", lambda other=other: other)
        assert afresh(Dorfman())[1]


def test_a_users_protocol_is_never_stored(afresh, tmp_path):
    class Mine(Dorfman):
        pass

    assert afresh(Mine())[0].sensitivity == pytest.approx(0.81)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-99], lambda data: data[:900] + data[899:], lambda _: b""]
)
def test_a_damaged_entry_is_made_again(afresh, tmp_path, damage):
    afresh(Dorfman())
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [afresh(Dorfman())[1] for _ in range(2)] == [True, False]


def test_a_folder_that_cannot_be_written_only_costs_time(afresh, tmp_path):
    (tmp_path / "file").touch()
    assert afresh(Dorfman(), folder=tmp_path / "file" / "cache")[0].sensitivity == pytest.approx(
        0.81
    )


@pytest.mark.parametrize(
    "name", ["os:system", "poolwise.cli:main", "optimize.draws:jax", "optimize.draws:Mapping"]
)
def test_an_entry_can_name_only_our_containers(name):
    with pytest.raises(Foreign):
        filled({name: [["command", "false"]]}, [])


def test_the_folder_stays_bounded_and_whole_under_several_writers(tmp_path):
    def use(number):
        folder, key = Folder(tmp_path, 5500), str(number % 9)
        folder.write(key, key.encode() * 1000)
        return folder.read(key) in (None, key.encode() * 1000)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(use, range(200)))
    use(0)
    assert 0 < sum(entry.stat().st_size for entry in tmp_path.iterdir()) <= 5500


@pytest.mark.slow
def test_two_processes_fill_one_cache_and_a_third_only_reads_it(tmp_path):
    code = "import sys, poolwise as pw; pw.setup();"
    code += "print(pw.compare().finding, 'diffrax' in sys.modules)"
    env = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}

    def run(_):
        return subprocess.check_output([sys.executable, "-c", code], env=env, text=True).split()

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(run, range(2))
    assert first[:-1] == second[:-1]
    assert run(2) == [*first[:-1], "False"]


def test_an_option_that_this_compiler_lacks_is_left_out(monkeypatch):
    jit = jax.jit

    def renamed(function, compiler_options):
        return jit(function, compiler_options=compiler_options and {"xla_cpu_no_such": False})

    monkeypatch.setattr(jax, "jit", renamed)
    assert programs.Call(abs, None, (), False).jit(lambda x: x + 1)(1.0) == 2
