"""Whether stages and groups fit together. Each error names its key."""

import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from compartments.inputs import limits, moves, slpir
from compartments.inputs.keys import MAX_GROUPS, REPRODUCTION_KEYS, DiseaseKeys, PopulationKeys
from compartments.inputs.parameters import idle_initial_keys
from compartments.inputs.stages import MAX_SUBSTAGES, SUSCEPTIBLE, Graph, StageKeys, in_group
from compartments.outcomes import DAILY
from testing_terms.ranges import InputError, is_traced, keys_of
from testing_terms.spelling import suggestion

_TAKEN = (SUSCEPTIBLE, *DAILY, "infected", "strategy", "group", "day", "date")
"""The other columns of a table of trajectories."""

_BY_STAGE = ("initial_by_stage", "isolated_by_stage")


def is_printable(name: str) -> bool:
    """Whether a name has 1 to 100 characters, none of them a control character."""
    return 0 < len(name.strip()) <= 100 and all(unicodedata.category(c) != "Cc" for c in name)


def name_problems(
    key: str, names: Collection[str], most: int, taken: Collection[str] = ()
) -> Iterator[str]:
    if len(names) > most:
        yield f"{key}: {len(names):,} are more than the limit of {most}. Join some."
    for name in names:
        if not is_printable(name) or "." in name:
            yield (
                f"{key}: the name {name!r} must be 1 to 100 printable letters, with no dot. Rename "
                "it."
            )
        if name in taken:
            remedy = "It is always there; leave it out" if name == SUSCEPTIBLE else "Rename it"
            yield f"{key}.{name}: the results have a column of that name. {remedy}."


def _stage_problems(key: str, stage: StageKeys, names: Collection[str]) -> Iterator[str]:
    for to in stage.exits:
        if to not in (SUSCEPTIBLE, *names):
            yield f"{key}.next: no stage is named {to!r}. {suggestion(to, [*names, SUSCEPTIBLE])}"
    if sum(share is None for share in stage.exits.values()) > 1:
        yield f'{key}.next: only one share may be "rest". Give the others numbers.'
    if stage.exits and stage.days is None:
        yield f"{key}.days is missing, so nobody would move on. Add it, or remove next."
    if stage.days is not None and not stage.exits:
        yield f"{key}.next is missing. Name where people go, or remove days to keep them for good."
    if stage.substages > 1 and stage.days is None:
        yield f"{key}.substages = {stage.substages} divides a stay. Add days, or remove it."
    means = None if stage.ct is None else stage.ct["mean"]
    if isinstance(means, tuple | list) and len(means) != stage.substages:
        yield (
            f"{key}.ct.mean lists {len(means)} values for {stage.substages} substages. Give one "
            "for each, or one number."
        )
    if stage.is_infectious and not stage.present:
        yield f"{key}.infectiousness does nothing where present = false. Remove one of them."
    if stage.susceptibility is not None and not stage.present:
        yield f"{key}.susceptibility does nothing where present = false. Remove one of them."


def _path_problems(graph: Graph, entered: Collection[str]) -> Iterator[str]:
    if (count := sum(graph.substages)) > MAX_SUBSTAGES:
        yield (
            f"disease.stages: {count} substages in all are more than the limit of {MAX_SUBSTAGES}. "
            "Use fewer."
        )
    if not graph.infectious:
        yield "disease.stages: no stage is infectious. Give one an infectiousness, such as 1."
    reached = graph.joined([graph.names[0], *entered])
    ends = [name for name in graph.names if name not in graph.passing]
    ending = graph.joined([SUSCEPTIBLE, *ends], backwards=True)
    for name in graph.names:
        key = f"disease.stages.{name}"
        if name not in reached:
            yield (
                f"{key} is unreachable: no path leads to it from {graph.names[0]}, the first "
                "stage, which infections enter. Name it in a stage's next or in a flow, or "
                "remove it."
            )
        if name in graph.susceptible and name in graph.infected:
            yield f"{key}.susceptibility: its people are infected already. Remove that key."
        if name in ends and name in graph.infectious:
            yield f"{key} is infectious for good, which no r0 describes. Add days and next."
        if name not in ending:
            yield f"{key}.next: people would circle for ever. Add a way to S, or to a last stage."


def _disease_problems(
    disease: DiseaseKeys, stated: Collection[str], entered: Collection[str]
) -> Iterator[str]:
    rivals = [
        key for key in REPRODUCTION_KEYS[1:] if key in stated and getattr(disease, key) is not None
    ]
    if disease.transmission_rate is not None and rivals:
        yield (
            f"disease has both {rivals[0]} and transmission_rate, and each sets the other. "
            "Keep one."
        )
    if disease.observed_r is not None and "r0" in stated:
        yield (
            "disease has both r0 and observed_r. Keep r0 if it is for nobody isolating, or "
            "observed_r if it was measured as things are."
        )
    days, factors = (
        0 if values is None else len(values)
        for values in (disease.transmission_days, disease.transmission_factors)
    )
    if days != factors:
        yield (
            f"disease: transmission_days has {days} entries and transmission_factors {factors}. "
            "Give a factor for each day."
        )
    if not disease.stages:
        return
    if clashing := [f"disease.{key}" for key in keys_of(slpir.CourseKeys) if key in stated]:
        yield f"{', '.join(clashing)}: only for the default stages. Remove that, or disease.stages."
    yield from name_problems("disease.stages", disease.stages, MAX_SUBSTAGES, _TAKEN)
    for name, stage in disease.stages.items():
        yield from _stage_problems(f"disease.stages.{name}", stage, disease.stages)
    yield from _path_problems(graph := disease.graph, entered)
    if not graph.symptomatic and _is_set(disease.symptomatic_isolation):
        yield "disease.symptomatic_isolation needs a stage with symptomatic = true. Mark one."
    if disease.isolation_cures and graph.recovered != (last := graph.after_infection[-1]):
        remedy = f"List {graph.recovered} last" if graph.recovered else "Add one"
        yield (
            f"disease.isolation_ends_infection = true puts the isolated in the last stage, and "
            f"{last} is no stage for the recovered. {remedy}, or make it false."
        )


def _is_set(value: Any) -> bool:
    return is_traced(value) or bool(value)


def group_table_problems(
    key: str, table: Any, groups: Collection[str], needs_all: bool = True
) -> Iterator[str]:
    if not isinstance(table, dict):
        return
    if not groups:
        yield (
            f"{key} is a table by group, and there are none. Add [population.groups], or remove it."
        )
    for name in table:
        if name not in groups:
            yield f"{key}.{name}: no group has that name. {suggestion(name, groups)}"
    if needs_all and (missing := [name for name in groups if name not in table]):
        yield f"{key} leaves out {', '.join(missing)}. Give every group a value, or one number."


def _contact_problems(population: PopulationKeys, disease: DiseaseKeys) -> Iterator[str]:
    groups, rows = population.groups, population.contacts
    if rows is not None and not groups:
        yield "population.contacts needs groups. Add [population.groups], in the order of its rows."
    if rows is not None and {len(rows), *map(len, rows)} != {len(groups)}:
        widths = " or ".join(map(str, sorted(set(map(len, rows)))))
        yield (
            f"population.contacts has {len(rows)} rows of {widths} numbers, and there are "
            f"{len(groups)} groups. Give a row and a column for each, in their order."
        )
    if not groups or is_traced((rows, population.groups, disease.course)):
        return
    # Drop the groups that no remaining group can infect. Any that are left sustain a chain.
    chain = {
        index
        for index, (name, group) in enumerate(groups.items())
        if group.susceptibility
        and any(in_group(stage.infectiousness, name) for stage in disease.course.values())
    }
    if rows is not None:
        for _ in groups:
            chain = {index for index in chain if any(rows[index][source] for source in chain)}
    if not chain:
        yield (
            "population.contacts, susceptibility and infectiousness leave no lasting chain of "
            "infections, which no r0 describes. Raise some of them above 0."
        )


def _day_0_problems(population: PopulationKeys, disease: DiseaseKeys) -> Iterator[str]:
    for key in idle_initial_keys(disease):
        if _is_set(getattr(population, key)):
            remedy = "isolated_by_stage" if "isolated" in key else "initial_by_stage"
            yield f"population.{key} fits none of these stages. Use {remedy} = {{ NAME = count }}."
    stages = disease.course
    for key in _BY_STAGE:
        known = [*stages, SUSCEPTIBLE] if key == "isolated_by_stage" else list(stages)
        for name, table in (getattr(population, key) or {}).items():
            path = f"population.{key}.{name}"
            if name not in known:
                yield f"{path}: no such stage can be given. {suggestion(name, known)}"
            yield from group_table_problems(path, table, population.groups)
            substages = stages[name].substages if name in stages else 1
            for count in table.values() if isinstance(table, dict) else [table]:
                if isinstance(count, tuple | list) and len(count) != substages:
                    yield (
                        f"{path} lists {len(count)} counts for {substages} substages. Give one "
                        "for each."
                    )


def refuse_first(problems: Iterable[str]) -> None:
    """Raise only for the first problem, as each check relies on those before it."""
    for problem in problems:
        raise InputError(problem)


def check_outbreak(
    population: PopulationKeys,
    disease: DiseaseKeys,
    flows: Mapping[str, moves.TransferKeys],
    stated: Collection[str],
    treated_to: Mapping[str, str | None],
) -> None:
    """Refuse a population, a disease and flows that do not fit together.

    `stated` has the keys of the disease that the user set, as opposed to defaults. `treated_to`
    has that key of each strategy, by what errors call the strategy.
    """
    refuse_first(name_problems("population.groups", population.groups, MAX_GROUPS))
    refuse_first(name_problems("disease.measures", disease.measures, moves.MAX_MEASURES))
    refuse_first(name_problems("flows", flows, moves.MAX_FLOWS))
    graph, groups = disease.graph, population.groups
    refuse_first(moves.flow_problems(flows, graph, groups))
    for key, stage_name in treated_to.items():
        refuse_first(moves.treatment_problems(key, stage_name, graph))
    for name, measure in disease.measures.items():
        refuse_first(moves.unknown_groups(f"disease.measures.{name}.among", measure.among, groups))
    entered = [*(flow.target for flow in flows.values()), *filter(None, treated_to.values())]
    entered += population.initial_by_stage or ()
    refuse_first(_disease_problems(disease, stated, entered))
    for name, stage in disease.stages.items():
        by_group = "days", "infectiousness", "detectability", "susceptibility"
        tables = {key: getattr(stage, key) for key in by_group}
        tables |= {f"next.{to}": share for to, share in stage.exits.items()}
        for key, table in tables.items():
            refuse_first(
                group_table_problems(f"disease.stages.{name}.{key}", table, population.groups)
            )
    refuse_first(_contact_problems(population, disease))
    refuse_first(_day_0_problems(population, disease))
    limits.enforce(limits.of_outbreak(population, disease, flows))
