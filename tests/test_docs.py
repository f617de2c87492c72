import re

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

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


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


@pytest.mark.parametrize("package", [pw, testing_terms, compartments, optimize])
def test_the_reference_has_every_public_name(package):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in package.__all__ if not re.search(rf"`{name}\b", page)] == []
    assert all(callable(getattr(package, name)) for name in package.__all__)


def test_every_key_of_a_scenario_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    outbreak = Population, Group, Disease, Stage, Measure, Flow, NamedAssay
    for table in (*outbreak, Strategy, Rounds, Rota, Level, Goal, Limits, Costs):
        assert [key for key in table.declared() if not re.search(rf"[`.]{key}\b", manual)] == []


def test_the_readme_and_the_help_group_the_commands_alike(cli):
    readme, printed = (ROOT / "README.md").read_text(encoding="utf-8"), cli("--help").out
    for question in Question:
        row = next(line for line in readme.splitlines() if line.startswith(f"| {question} |"))
        listed = printed.partition(question)[2].partition("\n\n")[0]
        assert set(re.findall(r"`([\w-]+)`", row)) == set(re.findall(r"\n  (\S+)", listed))


def test_the_citation_has_this_version():
    assert f"\nversion: {pw.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
