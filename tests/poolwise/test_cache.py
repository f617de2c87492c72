"""Stored programs: never the wrong one, and never a reason to fail."""

import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import poolwise as pw
from poolwise.cache import code_version, exported
from poolwise.cache.folder import Folder
from poolwise.cache.outline import Foreign, filled
from poolwise.packages import NAMES, ROOT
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
        monkeypatch.setattr(programs, "_store", exported.Programs(Folder(folder)))
        TRACES.clear()
        return terms(protocol, np.asarray(prevalence)), bool(TRACES)

    monkeypatch.setattr(code_version, "_in_doubt", threading.Event())
    return call


def test_whatever_shapes_a_program_is_in_its_key(afresh):
    first, traced = afresh(Dorfman())
    assert traced and first.tests_per_person == pytest.approx(0.27)
    again, traced = afresh(Dorfman(), 1.0)
    assert not traced and type(again) is pw.Performance
    assert again.tests_per_person == pytest.approx(1.15)
    assert afresh(Dorfman(repeats=2))[0].sensitivity == pytest.approx(0.99 * 0.9)
    assert afresh(Dorfman(), [0.0, 0.1])[1]
    with jax.enable_x64(False):
        assert afresh(Dorfman())[0].tests_per_person.dtype == np.float32


def install(monkeypatch, library, number):
    """As `pip install` does, to the metadata alone."""
    version = code_version.version
    monkeypatch.setattr(
        code_version, "version", lambda name: number if name == library else version(name)
    )


@pytest.mark.parametrize("library", ["jax", "jaxlib", "equinox", "diffrax", "optax", "numpy"])
def test_a_librarys_version_is_in_the_key(afresh, monkeypatch, library):
    afresh(Dorfman())
    install(monkeypatch, library, "99")
    upgraded = SimpleNamespace(modules={library: SimpleNamespace(__version__="99")})
    monkeypatch.setattr(code_version, "sys", upgraded)
    assert [afresh(Dorfman())[1] for _ in range(2)] == [True, False]


def test_nothing_is_read_or_stored_once_a_loaded_library_is_upgraded(afresh, monkeypatch, tmp_path):
    afresh(Dorfman())
    entries = list(tmp_path.iterdir())
    for number in ("99", jax.__version__):  # going back unloads nothing
        install(monkeypatch, "jax", number)
        with pytest.warns(UserWarning, match="Restart Python"):
            found, traced = afresh(Dorfman())
        assert traced and found.sensitivity == pytest.approx(0.81)
        assert list(tmp_path.iterdir()) == entries


def test_a_program_is_not_stored_if_the_code_changes_while_it_is_traced(
    afresh, monkeypatch, tmp_path
):
    pooled = Dorfman.pooled

    def upgrading(*arguments):
        install(monkeypatch, "jax", "99")
        return pooled(*arguments)

    monkeypatch.setattr(Dorfman, "pooled", upgrading)
    with pytest.warns(UserWarning, match="Restart Python"):
        afresh(Dorfman())
    assert not list(tmp_path.iterdir())


@pytest.fixture
def in_clone(tmp_path):
    """Run a script on a copy of the source, in which `edit()` changes a default; give its words."""
    for name in ("poolwise", *NAMES):
        shutil.copytree(f"{ROOT}/{name}", tmp_path / name, ignore=lambda *_: ["__pycache__"])
    preamble = """
import importlib, pathlib, sys
def edit(old="= 0.9\\n", new="= 0.50\\n", file=pathlib.Path("testing_terms/assay_keys.py")):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))
def digest():
    return importlib.import_module("poolwise.cache.code_version").code_digest()
"""

    def run(script):
        command = [sys.executable, "-c", preamble + script]
        env = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    return run


def test_the_digest_follows_the_source_and_nothing_else(in_clone):
    first, again = in_clone("import testing_terms.assay_keys; print(digest(), digest())")
    assert first == again == code_version.code_digest()
    edited, again = in_clone("edit(); print(digest(), digest())")
    assert first != edited == again


@pytest.mark.parametrize(
    "script",
    [
        "import poolwise; edit()",
        "digest(); edit()",
        "import compartments.inputs.keys; edit()",
        "import poolwise; edit(); import testing_terms.assay_keys; edit('= 0.50', '= 0.9')",
        "digest(); import testing_terms.assay_keys; edit()\n"
        "for name in [n for n in sys.modules if n.startswith(('testing_terms', 'poolwise'))] * 2:\n"
        "    importlib.reload(sys.modules[name])",
        "import poolwise; pathlib.Path('optimize/batch.py').unlink()",
        "import shutil; shutil.copytree('optimize', 'elsewhere/optimize')\n"
        "sys.path.insert(0, 'elsewhere'); import optimize",
    ],
    ids=["edited", "after-use", "before-poolwise", "undone", "reloaded", "removed", "two-clones"],
)
def test_code_that_may_be_mixed_matches_nothing(in_clone, script):
    digests = in_clone(f"{script}\nprint(digest(), digest())") + in_clone("print(digest())")
    assert len(set(digests)) == 3 and code_version.code_digest() not in digests[:2]


def test_an_edit_after_import_does_not_reach_later_processes(in_clone, tmp_path):
    script = """
import poolwise
from testing_terms import ConstantAssay, programs
poolwise.setup()
{}
print(programs.program(lambda: ConstantAssay().among_infected(ConstantAssay().positive(1, 0)))())
"""
    assert in_clone(script.format("edit()")) == ["0.9"]
    assert not list(tmp_path.glob("cache/exported/*"))
    assert in_clone(script.format("")) == ["0.5"]
    assert len(list(tmp_path.glob("cache/exported/*"))) == 1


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


@pytest.mark.parametrize(
    "unknown", [{"xla_cpu_no_such": False}, {"xla_cpu_experimental_ynn_fusion_type": "NO_SUCH"}]
)
def test_an_option_that_this_compiler_lacks_is_left_out(unknown, monkeypatch):
    monkeypatch.setattr(programs, "_FOR_SHORT_RUNS", programs._FOR_SHORT_RUNS | unknown)
    assert programs.Call(abs, None, (), False).jit(lambda x: x + 1)(1.0) == 2
