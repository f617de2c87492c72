"""Labs' habits give the true table's pools, or a refusal with flags that lead to them."""

import shlex

import pytest

from tests import habits


def leads_to(cli, arguments, truth, depth=0):
    run = cli("prevalence", *arguments, "--json")
    if not run.code:
        rows = run.json["estimates"]
        counts = [(row["pools"], row["positive_pools"], row["samples"]) for row in rows]
        return dict(zip((row[arguments[2]].lower() for row in rows), counts, strict=True)) == truth
    assert run.code == 2
    first_question = run.err.split("Add", 2)[1:2]
    lines = [line for line in "".join(first_question).split("\n") if line.startswith("  --")]
    return depth < 7 and any(
        leads_to(cli, [*arguments, *shlex.split(line, comments=True)], truth, depth + 1)
        for line in lines
    )


def seeds(quick, slow):
    marked = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))
    return pytest.mark.parametrize("seed", [*range(quick), *marked])


@seeds(10, 50)
def test_random_habits(cli, tmp_path, seed):
    path, flags, truth = habits.dressed(seed, tmp_path)
    assert leads_to(cli, [path, *flags], truth)


@seeds(5, 30)
@pytest.mark.parametrize("nonsense", [False, True])
def test_a_decisive_column_among_harmless_ones(cli, tmp_path, seed, nonsense):
    path, flags, truth = habits.dressed(seed, tmp_path, True, harmless=True, nonsense=nonsense)
    assert leads_to(cli, [path, *flags], truth)


@seeds(5, 30)
def test_titles_that_mean_nothing(cli, tmp_path, seed):
    path, flags, truth = habits.dressed(seed, tmp_path, harmless=True, nonsense=True)
    assert leads_to(cli, [path, *flags], truth)


@seeds(5, 30)
@pytest.mark.parametrize("nonsense", [False, True])
def test_harmless_columns_add_no_question(cli, tmp_path, seed, nonsense):
    questions = []
    for harmless in (False, True):
        path, flags, _ = habits.dressed(seed, tmp_path, harmless=harmless, nonsense=nonsense)
        questions.append(cli("prevalence", path, *flags).err.count(" Add"))
    assert questions[1] <= questions[0]
