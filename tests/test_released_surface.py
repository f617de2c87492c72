"""A program written against a release keeps working. `surface.json` was recorded from one."""

import inspect
import json
import re

import pytest

import poolwise as pw
from tests import surface
from tests.support import ROOT

STORED = ROOT / "tests" / "stored" / "format-1"
RELEASED = json.loads((STORED / "surface.json").read_text())


def of_every_release(part):
    return [
        pytest.param(name, own, id=f"{path.parent.name}-{name}")
        for path in sorted(STORED.parent.glob("*/surface.json"))
        for name, own in json.loads(path.read_text())[part].items()
    ]


@pytest.mark.parametrize(("name", "released"), of_every_release("names"))
@pytest.mark.lowest
def test_names_arguments_and_attributes(name, released):
    now = getattr(pw, name)
    assert name in pw.__all__
    if "positional" in released:
        positional, named = surface.parameters(now)
        assert positional[: len(released["positional"])] == released["positional"]
        assert named >= set(released["keywords"])
    if inspect.isclass(now):
        assert surface.attributes(now) >= set(released["attributes"])


@pytest.mark.parametrize(("command", "released"), of_every_release("flags"))
@pytest.mark.lowest
def test_flags(cli, command, released):
    assert surface.flags(cli(command, "--help").out) >= set(released)


@pytest.mark.slow
@pytest.mark.parametrize("run", surface.RUNS)
def test_json_keys_and_written_files(cli, tmp_path, run):
    surface.write_inputs(tmp_path)
    document = cli(*surface.arguments(run, STORED), "--json", "--out", "out").json
    assert surface.key_paths(document) >= set(RELEASED["runs"][run]["keys"])
    assert {path.name for path in tmp_path.glob("out/*")} >= set(RELEASED["runs"][run]["files"])


@pytest.mark.slow
def test_the_released_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = re.findall(r"```python\n(.*?)```", (STORED / "examples.txt").read_text(), re.DOTALL)
    exec("\n".join(code), space := {"__name__": "example"})
    assert pw.control_reproduction_number(pw.Scenario(strategies={"m": space["mine"]})) < 1.8
