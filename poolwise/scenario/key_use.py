"""Which keys of a scenario act on a command's result, and notes on those that are set in vain.

A key is unused if, the other keys being as they are, none of its values would change the result.
There are three reasons, and each is declared in one place:

- The command does not read its table. Each command lists the tables that it does read.
- Other keys of its table leave it nothing to do: see each table's `why_unused`.
- Another table does: see `_idle_across_tables`.
"""

import contextlib
import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from compartments.inputs.parameters import OF_THE_OUTBREAK
from poolwise.errors import InputError
from poolwise.scenario.costs import RAPID
from poolwise.scenario.document import Scenario, is_strategy_key
from poolwise.scenario.schema import Section, stated_keys
from poolwise.scenario.strategy_table import Strategy
from poolwise.scenario.variable_keys import continuous_keys, owner_of, whole_keys

Path = tuple[str, ...]
"""A key or a table, as ("strategies", "weekly", "shares"). A strategy's name may hold dots."""

OUTBREAK_TABLES = ("format_version", "days", *OF_THE_OUTBREAK, "assay")
MODEL_TABLES = (*OUTBREAK_TABLES, "assays", "start_weekday", "strategies")
"""What any solve reads."""

_READERS = {
    "optimize": "optimize",
    "plan": "plan",
    "costs": "compare, sweep and plan",
    "uncertain": "compare and plan",
    "strategies": "compare",
    "assays": "compare",
}
"""The commands to point to, for a table that another does not read."""


def _idle_within(table: Any, path: Path) -> Iterator[tuple[Path, str]]:
    """The unused keys of a table and of the tables inside it, each with the reason."""
    if isinstance(table, Section):
        for key, value in table:
            if reason := table.why_unused(key):
                yield (*path, key), reason
            else:
                yield from _idle_within(value, (*path, key))
    elif isinstance(table, dict):
        for name, inner in table.items():
            yield from _idle_within(inner, (*path, name))


def _why_unused_in(programme: Strategy, key: str, whole_people: bool) -> str | None:
    reason, rota = programme.why_unused(key), programme.rota
    in_lab_only = key == "window_days" or (key == "open_days" and rota and rota.days)
    if reason is None and in_lab_only and not whole_people:
        return "the equations have no queue in the lab. That takes compare with --runs."
    return reason


def _idle_in_strategy(
    scenario: Scenario, name: str, whole_people: bool
) -> Iterator[tuple[Path, str]]:
    """A strategy's own key is unused if it is in every group that inherits it."""
    strategy, path, programmes = (
        scenario.strategies[name],
        ("strategies", name),
        scenario.programmes(name),
    )
    for group, table in strategy.groups.items():
        for key in stated_keys(table):
            if reason := _why_unused_in(programmes[group], key, whole_people):
                yield (*path, "groups", group, key), reason
    for key in stated_keys(strategy).keys() - {"groups", "isolation_days"}:
        reasons = [
            _why_unused_in(programme, key, whole_people)
            for group, programme in programmes.items()
            if group is None or key in strategy.inherited_by(group)
        ]
        if all(reasons):
            yield (*path, key), (reasons or [""])[0] or "every group has its own in its place."


def _idle_for_assays(scenario: Scenario, names: Collection[str]) -> Iterator[tuple[Path, str]]:
    """Where some strategy tests: the assays that none chooses, and what the chosen leave unread."""
    disease = scenario.disease
    chosen = {path: assay for name in names for path, assay in scenario.assays_of(name).items()}
    for path in ("assay", *(f"assays.{name}" for name in scenario.assays)):
        if path not in chosen:
            yield tuple(path.split(".")), "no strategy that was solved tests with that assay."
    detectable = {
        name: stage
        for name, stage in disease.course.items()
        if stage.present and (name in disease.graph.infected or stage.detectability)
    }
    for name in disease.course:
        if not any(assay.dilution for assay in chosen.values()):
            yield ("disease", "stages", name, "ct"), "Ct values count only with dilution = true."
        if all(name in (getattr(assay, "detectability", None) or ()) for assay in chosen.values()):
            paths: list[Path] = [("disease", "stages", name, "detectability")]
            if not disease.stages and name == disease.graph.names[0]:
                paths.append(("disease", "latent_detectability"))
            yield from ((path, "each assay has its own detectability there.") for path in paths)
    if all(stage.ct or stage.detectability == 0 for stage in detectable.values()):
        for path, key in itertools.product(chosen, ("ct_weights", "ct_means", "ct_sds")):
            yield (*path.split("."), key), "the stages have Ct values of their own."


def _idle_across_tables(
    scenario: Scenario, names: Collection[str], whole_people: bool
) -> Iterator[tuple[Path, str]]:
    """The keys that another table leaves unused, where the strategies of these names are solved."""
    groups = scenario.population.groups
    if len(groups) == 1 and scenario.disease.transmission_rate is None:
        for path in (("contacts",), ("groups", *groups, "susceptibility")):
            yield ("population", *path), "with one group, r0 alone sets transmission."
    nobody_isolates = "nobody is tested, and nobody isolates otherwise."
    if any(scenario.strategies[name].treated_to for name in names):
        nobody_isolates = "positives are treated, and nobody isolates otherwise."
    for name in names:
        if not scenario.uses(name, "isolation_days"):
            yield ("strategies", name, "isolation_days"), nobody_isolates
        yield from _idle_in_strategy(scenario, name, whole_people)
    programmes = [each for name in names for each in scenario.programmes(name).values()]
    if not any(each.open_days or (each.rota and each.rota.days) for each in programmes):
        yield ("start_weekday",), "no strategy that was solved names any weekdays."
    assays = {scenario.strategies[name].assay for name in names if scenario.strategies[name].tests}
    if RAPID not in assays:
        yield ("costs", "rapid_test"), 'no strategy that was solved has assay = "rapid".'
    elif assays == {RAPID} and scenario.costs and scenario.costs.rapid_test is not None:
        yield from ((("costs", key), "every test is rapid.") for key in ("test", "sample"))
    if assays:
        yield from _idle_for_assays(scenario, names)
    else:
        for path in (("assay",), ("assays",), ("costs", "test"), ("costs", "sample")):
            yield path, "nobody is tested."
    if not any(scenario.uses(name, "isolation_days") for name in names):
        yield ("disease", "isolation_ends_infection"), nobody_isolates
        if scenario.costs and scenario.costs.infection is not None:
            yield ("costs", "isolation_day"), nobody_isolates


def _is_within(path: Path, tables: Collection[Path]) -> bool:
    return any(path[: len(table)] == table for table in tables)


def _value_at(keys: Any, path: Path) -> Any:
    """None where nothing is stated."""
    for step in path:
        keys = keys.get(step) if isinstance(keys, dict) else None
    return None if keys == {} else keys


def _listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


@dataclass(frozen=True)
class KeyUse:
    """What one command makes of a scenario's keys.

    Args:
        scenario: The scenario that the command solves.
        tables: The top-level tables and keys that the command reads.
        strategies: The strategies that it solves; all of them by default.
        varied: The keys that it varies, each with some of its values. These can bring other keys
            into play, as `symptomatic_isolation` above 0 does for `isolation_days`.
        also_used: Keys that the command itself uses, even where a solve would not.
        set_aside: Keys that the command drops or replaces, each with the reason.
        stated: The keys that the user wrote, nested as in a file, if `scenario` was derived from
            them. Only these get notes.
        whole_people: Whether it also runs the strategies among whole people.
    """

    scenario: Scenario
    tables: Collection[str] = tuple(Scenario.model_fields)
    strategies: Collection[str] | None = None
    varied: Mapping[str, Collection[float]] = field(default_factory=dict)
    also_used: Collection[Path] = ()
    set_aside: Mapping[Path, str] = field(default_factory=dict)
    stated: Mapping[str, Any] | None = None
    whole_people: bool = False

    @property
    def names(self) -> list[str]:
        """Of the strategies that are solved."""
        return list(self.scenario.strategies if self.strategies is None else self.strategies)

    def acts(self, *path: str) -> bool:
        """False for a key or a table that is set to no effect."""
        return path[0] in self.tables and not self._why_unused(path)

    def varies(self, key: str) -> bool:
        """False for a key in `varied` that has no effect."""
        paths = self._varied_paths.get(key)
        return not paths or any(self.acts(*path) for path in paths)

    def notes(self) -> list[str]:
        """A note on the tables that were not read, and one for each reason why keys are unused."""
        labels_by_reason: dict[str, list[str]] = {}
        for path, reason in self._unused.items():
            if (value := _value_at(self._stated_keys, path)) is not None:
                is_table = len(path) <= 2 and isinstance(value, dict)
                label = f"[{'.'.join(path)}]" if is_table else ".".join(path)
                if path[:2] == ("disease", "stages") and path[-1] == "ct":
                    label = "the stages' ct"
                if label not in labels_by_reason.setdefault(reason, []):
                    labels_by_reason[reason].append(label)
        for key, paths in self._varied_paths.items():
            if not self.varies(key):
                labels_by_reason.setdefault(self._why_unused(paths[0]), []).append(f"varying {key}")
        notes = [
            f"There is no effect from {_listed(labels)}: {reason}"
            for reason, labels in labels_by_reason.items()
        ]
        return notes + self._about_unread_tables()

    def _why_unused(self, path: Path) -> str:
        """Empty for a key that is used."""
        reasons = (reason for table, reason in self._unused.items() if _is_within(path, [table]))
        return next(reasons, "")

    def _about_unread_tables(self) -> list[str]:
        unread = [
            table
            for table in self._stated_keys
            if table not in self.tables and _value_at(self._stated_keys, (table,)) is not None
        ]
        if not unread:
            return []
        note = f"The keys under {_listed([f'[{table}]' for table in unread])} were not used"
        readers = [f"[{table}] is for {_READERS[table]}" for table in unread if table in _READERS]
        return [f"{note}: {'; '.join(readers)}." if readers else f"{note}."]

    @cached_property
    def _stated_keys(self) -> Mapping[str, Any]:
        return self.scenario.to_dict() if self.stated is None else self.stated

    @cached_property
    def _varied_paths(self) -> dict[str, list[Path]]:
        """Where each varied key acts. A bare strategy key does in each strategy that has it."""
        if not self.varied:
            return {}
        variable = {
            name: {*continuous_keys(self.scenario, name), *whole_keys(self.scenario, name)}
            for name in self.names
        }
        paths = {}
        for varied in self.varied:
            owner, key = owner_of(self.scenario, varied)
            steps = tuple(key.split("."))
            if is_strategy_key(steps[0]):
                names = [n for n in self.names if owner in (None, n) and key in variable[n]]
                paths[varied] = [("strategies", name, *steps) for name in names]
            else:
                paths[varied] = [steps]
        return paths

    def _variants(self) -> Iterator[Scenario]:
        """The scenario with each varied key in turn at each of its values that is allowed."""
        for key, paths in self._varied_paths.items():
            for value in self.varied[key]:
                with contextlib.suppress(InputError):
                    yield self.scenario.replace({".".join(path): value for path in paths})

    def _idle(self, scenario: Scenario) -> dict[Path, str]:
        left_out = [("strategies", name) for name in scenario.strategies if name not in self.names]
        across = _idle_across_tables(scenario, self.names, self.whole_people)
        idle = [*_idle_within(scenario, ()), *across]
        return {
            path: reason
            for path, reason in idle
            if path[0] in self.tables and not _is_within(path, [*left_out, *self.also_used])
        }

    @cached_property
    def _unused(self) -> dict[Path, str]:
        """The keys and tables that are set or varied to no effect, each with the reason."""
        keys = self.scenario.to_dict()
        varied = [path for paths in self._varied_paths.values() for path in paths]
        unused = {
            path: reason
            for path, reason in self._idle(self.scenario).items()
            if _value_at(keys, path) is not None or any(_is_within(at, [path]) for at in varied)
        }
        variants = self._variants()
        while unused and (variant := next(variants, None)):
            still_idle = self._idle(variant)
            unused = {path: reason for path, reason in unused.items() if path in still_idle}
        return unused | dict(self.set_aside)
