import os
import re
import shlex
import subprocess
import sys

import pytest

import compartments
import optimize
import poolwise as pw
import testing_terms
from poolwise.commands import Question
from poolwise.scenario.costs import Costs
from poolwise.scenario.goal import Goal
from poolwise.scenario.lab_tables import NamedAssay
from poolwise.scenario.outbreak_tables import Disease, Flow, Group, Measure, Population, Stage
from poolwise.scenario.plan_table import Limits
from poolwise.scenario.strategy_table import Level, Rota, Rounds, Strategy
from tests.support import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link
    for text in blocks(page, "toml"):
        (tmp_path / "scenario.toml").write_text(text, encoding="utf-8")
        pw.load_scenario("scenario.toml")
    exec("\n".join(blocks(page, "python")), {"__name__": "example"})


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["lab", "programme"])
def test_a_tutorials_commands_run_and_write_what_it_names(reader, cli, tmp_path):
    page = ROOT / "docs" / "start" / f"{reader}.md"
    text = page.read_text(encoding="utf-8")
    for name, rows in re.findall(r'```csv title="(.*?)"\n(.*?)```', text, re.DOTALL):
        (tmp_path / name).write_text(rows, encoding="utf-8")
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        run = cli(*shlex.split(line)[1:])
        assert run.code == 0, run.err
    named = re.findall(r"`(\w+/[\w-]+\.\w+)`", text)
    assert named and [name for name in named if not (tmp_path / name).exists()] == []


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The manual, whose build fails at any warning."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    subprocess.run(command, cwd=ROOT, env=os.environ | {"NO_MKDOCS_2_WARNING": "1"}, check=True)
    return lambda name: (folder / f"{name}.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("package", [pw, testing_terms, compartments, optimize])
def test_the_reference_has_every_public_name(package, site):
    page = site("reference/python")
    assert [name for name in package.__all__ if f'id="{package.__name__}.{name}"' not in page] == []
    assert all(callable(getattr(package, name)) for name in package.__all__)


def test_every_key_of_a_scenario_is_documented(site):
    page = site("reference/keys")
    outbreak = Population, Group, Disease, Stage, Measure, Flow, NamedAssay
    for table in (*outbreak, Strategy, Rounds, Rota, Level, Goal, Limits, Costs):
        assert [key for key in table.declared() if f"<code>{key}</code>" not in page] == []


def test_the_equations_are_typeset(site):
    assert "<mfrac>" in site("model") and "arithmatex" not in site("model")


def test_the_readme_and_the_help_group_the_commands_alike(cli):
    readme, printed = (ROOT / "README.md").read_text(encoding="utf-8"), cli("--help").out
    for question in Question:
        row = next(line for line in readme.splitlines() if line.startswith(f"| {question} |"))
        listed = printed.partition(question)[2].partition("\n\n")[0]
        assert set(re.findall(r"`([\w-]+)`", row)) == set(re.findall(r"\n  (\S+)", listed))


def test_the_citation_has_this_version():
    assert f"\nversion: {pw.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
