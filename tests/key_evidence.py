"""Whether a key acts, found by changing it and looking at the result.

The keys come from the scenario's declared tables, and their values from one list that each key's
rule filters. So a new key is tried without being named here. If it takes none of `VALUES`, a test
says so.
"""

import contextlib
import functools
import re
import typing

import equinox as eqx
import jax
import numpy as np

import poolwise as pw
from compartments.solving.solve_model import solve
from poolwise.errors import OneOf
from poolwise.scenario.assembly import experiment_of
from poolwise.scenario.schema import Section

NUMBERS = [0.6, 3, 0.3, 9, 40, 0.9, 0.02, 1, 2, 3.5, 30, 400, 2000, 0.2, 0.1, 0]
"""Of many sizes, so that a limit binds at some. The first that a key takes goes into a base."""

VALUES = [
    *NUMBERS,
    *(False, True, "a", "b", "R", "S", "I", "J"),
    *([1, 5], [2, 9], [0.2, 0.3, 0.5], [0.5, 0.3, 0.2], [8, 12, 16], [10, 14, 18], [30, 34, 38]),
    *([[4, 1], [1, 2]], [[1, 3], [3, 1]], [[2]], [[5]]),
    *({"a": 0.7, "b": 0.3}, {"a": 0.2, "b": 0.8}, {"R": 5}, {"R": 20}),
    *({"infections": 1}, {"isolation_person_days": 1}, ["dorfman"], ["individual"]),
    *("mon", "wed", "x", "y", ["mon", "tue", "fri"], ["mon", "tue", "thu", "fri", "sat"]),
    *({"mean": 24, "sd": 3}, {"mean": 33, "sd": 2}, {"L": 0.2}, {"L": 0.7}),
    *({"disease.r0": [1.5, 2]}, {"disease.r0": [3, 4]}),
    *(jax.tree_util.Partial(lambda tests, day, prevalence: (4.0, tests), n) for n in (20.0, 50.0)),
]

NOT_INPUTS = {"format_version"}


def _table_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)


def declared_keys(keys, table=pw.Scenario, prefix=""):
    """Each key's path and declaration, in the tables and the named entries that `keys` has."""
    for name, field in table.model_fields.items():
        if name in table.declared():
            yield prefix + name, table.declared()[name]
        elif typing.get_origin(field.annotation) is dict or name == "levels":
            entries = keys.get(name, {})
            for entry, inner in (
                entries.items() if isinstance(entries, dict) else enumerate(entries)
            ):
                yield from declared_keys(
                    inner, _table_in(field.annotation), f"{prefix}{name}.{entry}."
                )
        elif name in keys or isinstance(field.default_factory, type):
            yield from declared_keys(
                keys.get(name, {}), _table_in(field.annotation), f"{prefix}{name}."
            )


def every_declared_key(table=pw.Scenario, prefix=""):
    """With NAME for each strategy, group, stage, assay, level, measure and flow.

    A strategy's keys are not listed again for its groups.
    """
    for name, field in table.model_fields.items():
        if name in table.declared():
            yield prefix + name
        elif prefix + name != "strategies.NAME.groups":
            is_named = typing.get_origin(field.annotation) is dict or name == "levels"
            step = f"{name}.NAME" if is_named else name
            yield from every_declared_key(_table_in(field.annotation), f"{prefix}{step}.")


def without_names(path):
    path = re.sub(
        r"(strategies|groups|stages|assays|levels|measures|flows)\.[^.]+", r"\1.NAME", path
    )
    return path.replace("strategies.NAME.groups.NAME", "strategies.NAME")


def variants(scenario, path, key, values=VALUES):
    """The scenario with this key set to each value that is allowed."""
    choices = key.rule.choices if isinstance(key.rule, OneOf) else ()
    seen = []
    for value in [*choices, *values]:
        with contextlib.suppress(ValueError, TypeError):  # an InputError is a ValueError
            if (checked := key.rule(value)) not in seen:
                seen.append(checked)
                yield scenario.replace({path: value})


def _step_into(table, step):
    if isinstance(table, tuple):
        return table[int(step)]
    return table[step] if isinstance(table, dict) else getattr(table, step)


def with_every_number(scenario, leave=()):
    """With a number for each key that has none, so that changing it compiles nothing new."""
    leave = (*leave, "observed_r", "observed_isolation_days", "participation")
    leave += "transmission_rate", "seasonality", "susceptibility"
    for path, key in declared_keys(scenario.to_dict()):
        *tables, name = path.split(".")
        if tables[:1] == ["strategies"] and "groups" in tables:
            continue
        table = functools.reduce(_step_into, tables, scenario)
        if getattr(table, name) is None and name not in leave and tables[:1] != ["optimize"]:
            # Dates and counts are large, so that the programme is not over before it begins.
            first = [40] if key.range and key.range.high > 100 else []
            scenario = next(variants(scenario, path, key, [*first, *NUMBERS]), scenario)
    return scenario


def model_inputs(scenario):
    """The PyTrees that the solvers get, without the promises that follow from their dates."""
    experiments = [experiment_of(scenario, name) for name in scenario.strategies]
    return [built.open_to(dict.fromkeys(built.parameters())) for built in experiments]


def have_the_same_inputs(scenarios):
    first, *rest = (model_inputs(scenario) for scenario in scenarios)
    return all(eqx.tree_equal(first, inputs) for inputs in rest)


def structure(scenario):
    """Scenarios that share this share their compiled programs."""
    leaves, tree = jax.tree.flatten([experiment_of(scenario, n) for n in scenario.strategies])
    return scenario.days, tree, [np.shape(leaf) for leaf in leaves]


@functools.partial(jax.jit, static_argnums=1)
def _solve(experiment, days):
    # Not `simulate`, whose checks take every traced default for a key that was stated.
    return solve(experiment, days, pw.FixedStep(2), experiment.is_valid())


def solved(scenario):
    """Every number in every strategy's solution, and its costs."""
    numbers = []
    for experiment in model_inputs(scenario):
        solution = _solve(experiment, scenario.days)
        if solution.status:  # its NaNs would pass for an effect
            raise pw.SolveError(pw.Status(int(solution.status)).name)
        numbers += jax.tree.leaves((solution.outcomes, solution.trajectory))
        if scenario.costs:
            numbers.append(scenario.costs.of(solution.outcomes._asdict()))
    return np.concatenate([np.ravel(part) for part in numbers])


def differ(first, second):
    return np.shape(first) != np.shape(second) or not np.allclose(
        first, second, rtol=1e-9, atol=1e-12, equal_nan=True
    )


def is_mentioned(path, notes):
    """Whether a note says that this key, or a table that holds it, was not used."""
    steps = path.split(".")
    tables = [".".join(steps[:end]) for end in range(1, len(steps) + 1)]
    tables += ["the stages' ct"] if steps[-1] == "ct" else []
    for note in notes:
        named = re.match(
            r"There is no effect from (.*?): |The keys under (.*?) were not used", note
        )
        labels = re.split(", | and ", named[1] or named[2]) if named else []
        if any(label.strip("[]") in tables for label in labels):
            return True
    return False


class Report(typing.NamedTuple):
    numbers: np.ndarray
    notes: list[str]
    assumptions: dict[str, str]


def is_varied(path, assumptions):
    """Whether the assumptions say that other values were used in place of the key's."""
    lists = [text for heading, text in assumptions.items() if "in place of the values" in heading]
    return any(path in re.split(",? ", text) for text in lists)


def audit(scenario, run, prefixes=("",), same_structure=False):
    """Try each key under the `prefixes`, and return what is wrong and which keys were tried.

    `run` gives a scenario's `Report`. A key must either change the numbers, or be named in a note
    and leave the assumptions alone. With `same_structure`, a value is left out if it would compile
    a new program.
    """
    faults, tried, base = [], set(), structure(scenario)
    for path, key in declared_keys(scenario.to_dict()):
        if not path.startswith(prefixes) or path in NOT_INPUTS:
            continue
        reports = []
        for variant in variants(scenario, path, key):
            if same_structure and structure(variant) != base:
                continue
            with contextlib.suppress(pw.InputError, pw.SolveError):
                reports.append(run(variant))
            if len(reports) > 1 and (
                is_varied(path, reports[0].assumptions)
                or differ(reports[0].numbers, reports[-1].numbers)
                or all(is_mentioned(path, report.notes) for report in reports)
            ):
                break
        if len(reports) < 2 or is_varied(path, reports[0].assumptions):
            continue
        tried.add(without_names(path))
        acts = differ(reports[0].numbers, reports[-1].numbers)
        mentioned = all(is_mentioned(path, report.notes) for report in reports)
        if acts and mentioned:
            faults.append(f"{path} acts, but a note says that it does not")
        elif not acts and not mentioned:
            faults.append(f"{path} is ignored in silence")
        elif not acts and reports[0].assumptions != reports[-1].assumptions:
            faults.append(f"{path} has no effect, but is among the assumptions")
    return faults, tried
