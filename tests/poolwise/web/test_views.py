"""The page's jobs without a browser: its words, its questions, and the commands that it shows."""

import io
import re
import shlex

import pandas as pd
import pytest

from poolwise.commands.flags import flags_of, request_from
from poolwise.tables.reading_options import PoolOptions, SeriesOptions, Upload
from poolwise.web.answers import is_it_growing
from poolwise.web.field_names import PHRASES, Wording
from poolwise.web.forms import FORMS
from poolwise.web.jobs import Job
from poolwise.web.presets import PRESETS
from poolwise.web.views import answer
from testing_terms.ranges import keys_of
from tests import habits
from tests.support import ROOT

FLAG = re.compile(r"(?<![\w-])--[a-z]")
POOLS = Upload("pools.csv", b"size,result\n10,positive\n10,negative\n")


def outcome(view, values, upload=None):
    answer(Job(view, values, upload, only_read=view == "fit"), (events := []).append)
    return {key: value for event in events for key, value in event.items()}


def readings(values, upload, depth=0):
    """The result of every way of answering the first question, as the page would fill the form."""
    events = outcome("pools", values, upload)
    assert not FLAG.search(str([events.get("questions"), events.get("errors")]))
    if "result" in events:
        yield events["result"]
    for choice in events["questions"][0]["choices"] if "questions" in events and depth < 5 else ():
        more = {
            name: values.get(name, []) + value if isinstance(value, list) else value
            for name, value in choice["values"].items()
        }
        yield from readings(values | more, upload, depth + 1)


@pytest.mark.parametrize("seed", range(12))
def test_answers_lead_to_the_true_pools_and_the_command_gives_the_same(cli, tmp_path, seed):
    path, flags, truth = habits.dressed(seed, tmp_path)
    values = {}
    for flag, text in zip(flags[::2], flags[1::2], strict=True):
        field = FORMS["pools"].fields[flag[2:].replace("-", "_")]
        values[field.name] = (
            [*values.get(field.name, []), str(text)] if field.is_list else str(text)
        )

    def is_true(result):
        rows = pd.read_csv(io.StringIO(result["downloads"]["summary.csv"]), index_col=0)
        counts = rows[["pools", "positive_pools", "samples"]].itertuples()
        return {name.lower(): tuple(numbers) for name, *numbers in counts} == truth

    result = next(filter(is_true, readings(values, Upload(path.name, path.read_bytes()))))
    assert not FLAG.search(str(result["notes"]))
    assert cli(*shlex.split(result["command"])[1:]).code == 0
    assert (tmp_path / "results/summary.csv").read_text() == result["downloads"]["summary.csv"]


@pytest.mark.parametrize(
    ("view", "name", "text", "words"),
    [
        ("plan", "population", "20.000", "20 or 20 000"),
        ("plan", "population", "nan", "Must be a number from"),
        ("plan", "tests_per_day", "", "Fill this in"),
        ("plan", "prevalence", "150", "from 0% to 100%."),
        ("plan", "r0", "high", "such as 1.3 to 1.9"),
        ("plan", "r0", "2 to 1", "Swap them"),
        ("plan", "adherence", "180", "100%"),
        ("plan", "max_pool_size", "2.5", "whole number"),
        ("plan", "result_days", "-1", "Must be"),
        ("plan", "costs.test", "-1", "Must be a number from 0"),
        ("plan", "costs.infection", "much", "not a number"),
        ("pools", "sensitivity", "195", "100%"),
        ("pools", "specificity", "good", "not a number"),
        ("pools", "one_size", "ten", "not a number"),
        ("pools", "header_row", "-1", "whole number"),
        ("fit", "population", "0.1", "Must be"),
        ("fit", "fixed.disease.latent_days", "-2", "Must be"),
        ("fit", "start", "soon", "is not a date"),
    ],
)
def test_an_error_is_beside_its_field(view, name, text, words):
    cases = Upload("cases.csv", (ROOT / "poolwise/examples/simulated-cases.csv").read_bytes())
    values = {field.name: field.start for field in FORMS[view].fields.values() if field.start}
    upload = {"pools": POOLS, "fit": cases}.get(view)
    (error,) = outcome(view, values | {name: text}, upload)["errors"]
    assert error["field"] == name and words in error["text"] and not FLAG.search(error["text"])


@pytest.mark.parametrize(
    ("text", "share"),
    [
        ("0.2", "0.2%"),
        ("0,2 %", "0.2%"),
        ("0.1 to 4", "0.1% to 4%"),
        ("1%:2", "1% to 2%"),
        ("2.", "2%"),
        ("1\tto 2", "1% to 2%"),
    ],
)
def test_the_share_infected_is_always_in_percent(text, share):
    assert FORMS["plan"].flags({"prevalence": text}) == {"prevalence": share}


@pytest.mark.parametrize(
    ("view", "text", "worded"),
    [
        (
            "fit",
            "To keep them, add --no-backlogs.",
            "To keep them, set “Sudden large reports” to “are kept”.",
        ),
        ("fit", "Add --gaps missing.", "Set “Days without a report” to “are unknown”."),
        ("fit", "Or add --line-list if so.", "Or tick “Each row is one case” if so."),
        ("fit", "Add --screened COL.", "Fill in “People screened column”."),
        ("fit", "With --start and --end.", "With “First date” and “Last date”."),
        ("pools", "Add --exclude 'a b=1'", "Set “Rows to leave out” to “a b=1”"),
        ("pools", "No column '--size' or 'ct_cutoff'.", "No column '--size' or 'ct_cutoff'."),
        ("fit", "The columns are: pool_size, --end.", "The columns are: pool_size, --end."),
        ("plan", "If so, give max_isolated.", "If so, give “Most people isolated at once”."),
    ],
)
def test_flags_become_fields_and_a_users_words_stay(view, text, worded):
    assert Wording(FORMS[view])(text) == worded


@pytest.mark.parametrize(
    ("lower", "upper", "word"), [(1.05, 1.4, "Yes"), (0.7, 0.98, "No"), (0.9, 1.3, "Too early")]
)
def test_whether_it_is_growing(lower, upper, word):
    assert is_it_growing(lower, upper, is_screened=False).startswith(word)


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_a_plan_that_can_be_made(name):
    form = FORMS["plan"]
    scenario = request_from(form.request, form.flags(PRESETS[name])).prepared().scenario
    assert scenario.population.size == float(PRESETS[name]["population"].replace(",", ""))
    assert scenario.population.imports_per_day == float(PRESETS[name]["imports_per_day"])


def test_the_forms_keep_up_with_the_commands():
    assert FORMS["pools"].fields.keys() >= keys_of(PoolOptions).keys()
    assert FORMS["fit"].fields.keys() >= {*keys_of(PoolOptions), *keys_of(SeriesOptions)}
    for form in FORMS.values():
        for field in form.fields.values() if form.request else ():
            rule = getattr(form.request.declared().get(field.option), "rule", None)
            assert field.option in flags_of(form.request)
            assert field.choices.keys() <= set(map(str, getattr(rule, "choices", field.choices)))
    files = [path for path in ROOT.glob("poolwise/**/*.py") if path.parent.name != "web"]
    source = re.sub(r'"\s+f?"', "", "".join(path.read_text(encoding="utf-8") for path in files))
    assert [phrase for phrase in PHRASES if phrase not in source] == []
