"""A user's files may have the names of the three packages beside `poolwise`."""

import subprocess
import sys

import pytest

NAMES = ["optimize", "compartments", "testing_terms"]


def run(folder, script, text):
    (folder / script).write_text(text)
    return subprocess.run([sys.executable, script], cwd=folder, capture_output=True, text=True)


def test_scripts_with_our_names_run(tmp_path):
    for name in NAMES:
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported by mistake')")
    text = "from poolwise import *; print(design(0.01, pool_size=1).summary.tests_per_person[0])"
    done = run(tmp_path, "optimize.py", text)
    assert (done.stdout, done.stderr) == ("1.0\n", "")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("file", ["{}.py", "{}/__init__.py"])
def test_a_module_that_holds_the_name_is_named(tmp_path, name, file):
    users_file = tmp_path / file.format(name)
    users_file.parent.mkdir(exist_ok=True)
    users_file.write_text("answer = 42")
    done = run(
        tmp_path, "main.py", f"import poolwise, {name}; print({name}.answer); poolwise.design"
    )
    assert done.stdout == "42\n"
    assert f"{users_file} has the name '{name}'" in done.stderr.splitlines()[-1]


def test_a_module_that_ours_has_hidden_is_named(tmp_path):
    (tmp_path / "optimize.py").write_text("answer = 42")
    done = run(tmp_path, "main.py", "from poolwise import design; import optimize; optimize.answer")
    assert f"{tmp_path / 'optimize.py'} has the name" in done.stderr.splitlines()[-1]
