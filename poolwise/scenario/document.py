"""The scenario: a population, a disease, an assay and the strategies to compare."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias

from pydantic import Field, field_validator, model_validator

from compartments.inputs.keys import HORIZON, START_WEEKDAY
from compartments.inputs.strategy_checks import check_assays, check_strategy
from compartments.inputs.structure import check_outbreak, is_printable
from compartments.outcomes import OUTCOMES, column_paths, outcome_paths
from poolwise.errors import InputError, nearest, suggestion
from poolwise.examples import example_path
from poolwise.report.writing import FORMAT_VERSION, write_toml
from poolwise.scenario.costs import RAPID, Costs
from poolwise.scenario.goal import Goal
from poolwise.scenario.lab_tables import Assay, NamedAssay, assay_keys
from poolwise.scenario.outbreak_tables import Disease, Flow, Population
from poolwise.scenario.plan_table import Limits
from poolwise.scenario.schema import Document, Version, as_path, as_table
from poolwise.scenario.strategy_table import Strategy
from poolwise.scenario.uncertain import Ranges, as_ranges
from poolwise.tables.text import read_toml
from testing_terms.ranges import Key

MAX_STRATEGIES = 100
_OBSERVED_ISOLATION = "disease.observed_isolation_days"


def _set(keys: Any, path: list[str], value: Any, key: str) -> None:
    """Put `value` at `path` in nested `keys`, or remove it if None. `key` names it in errors.

    Tables on the way are made as needed, but a list must have the entry already.
    """
    step: Any = path[0]
    if isinstance(keys, list):
        step = int(step) if step.isdigit() else len(keys)
        if step >= len(keys):
            raise InputError(f"{key}: there is no such entry. Give the list as a whole.")
    if path[1:]:
        inner = keys[step] if isinstance(keys, list) else keys.get(step)
        if not isinstance(inner, dict) and not (isinstance(inner, list) and path[1].isdigit()):
            keys[step] = {}
        _set(keys[step], path[1:], value, key)
    elif value is None and isinstance(keys, dict):
        keys.pop(step, None)
    else:
        keys[step] = _copied(value)


def _copied(value: Any) -> Any:
    """A deep copy, so that a later change of one entry leaves the caller's table alone."""
    if isinstance(value, dict):
        return {name: _copied(entry) for name, entry in value.items()}
    return list(map(_copied, value)) if isinstance(value, list | tuple) else value


class Scenario(Document):
    """What to simulate. Sections are dictionaries with the keys of the scenario file.

    >>> Scenario(disease={"r0": 1.4}, strategies={"pools": {"tests_per_day": 100_000}})

    Args:
        format_version: Of the file's format.
        days: The horizon.
        population: The people, their groups, and who is infected on day 0.
        disease: R0, and the stages of an infection.
        assay: The test's accuracy: its keys, or what `assay()` returns.
        strategies: The keys of each testing programme, by its name.
        optimize: What `optimize` is to find.
        plan: The limits within which `plan` searches.
        costs: Of an infection, a day in isolation, a test and a sample.
        uncertain: A 90% range for any key, by its dotted path.
        assays: More tests by name, for a strategy or a group to choose.
        start_weekday: The weekday of day 0.
        flows: Other moves between stages, such as vaccination, by name.
    """

    format_version: Version = FORMAT_VERSION
    days: Annotated[int, Key("The horizon.", HORIZON)] = 365
    population: Population = Field(default_factory=Population)
    disease: Disease = Field(default_factory=Disease)
    assay: Assay = Field(default_factory=Assay)
    strategies: dict[str, Strategy] = Field(default_factory=dict)
    optimize: Goal = Field(default_factory=Goal)
    plan: Limits | None = None
    costs: Costs | None = None
    uncertain: Annotated[Ranges | None, Key("A 90% range for any key.", as_ranges)] = None
    assays: dict[str, NamedAssay] = Field(default_factory=dict)
    start_weekday: Annotated[str, START_WEEKDAY] = "mon"
    flows: dict[str, Flow] = Field(default_factory=dict)

    if TYPE_CHECKING:

        def __init__(self, **keys: Any) -> None: ...

    @field_validator("strategies")
    @classmethod
    def _named(cls, strategies: dict[str, Strategy]) -> dict[str, Strategy]:
        if len(strategies) > MAX_STRATEGIES:
            raise ValueError(
                f"{len(strategies)} strategies are more than the limit of "
                f"{MAX_STRATEGIES}. Split them over several files."
            )
        for name in strategies:
            if not is_printable(name):
                raise ValueError(
                    f"the name {name!r} must be 1 to 100 printable letters. Rename it."
                )
        return strategies

    @model_validator(mode="after")
    def _tables_fit_together(self) -> Self:
        treated_to = {f"strategies.{name}": s.treated_to for name, s in self.strategies.items()}
        stated = self.disease.model_fields_set
        check_outbreak(self.population, self.disease, self.flows, stated, treated_to)
        check_assays(self.assays, self.assay, self.disease)
        for name, strategy in self.strategies.items():
            check_strategy(f"strategies.{name}", strategy, self.population.groups, self.assays)
            for group, programme in self.programmes(name).items():
                key = f"strategies.{name}" if group is None else f"strategies.{name}.groups.{group}"
                assay = self.assay if programme.assay is None else self.assays[programme.assay]
                assay.check_pool_size(f"{key}.pool_size", programme.largest_pool)
                differs = (programme.assay == RAPID) != (strategy.assay == RAPID)
                if (
                    differs
                    and programme.screens
                    and self.costs
                    and self.costs.rapid_test is not None
                ):
                    raise InputError(
                        f"{key}.assay: costs.rapid_test prices a whole strategy's tests, and here "
                        "only some are rapid. Remove it, and give costs.test as their mean."
                    )
        self.optimize.check_outcomes(self.outcome_names())
        return self

    def programmes(self, name: str) -> dict[str | None, Strategy]:
        """A strategy as it holds in each group with keys of its own, and for None in the others.

        Args:
            name: The strategy's name.
        """
        return self.strategies[name].programmes(self.population.groups)

    @property
    def other_moves(self) -> list[tuple[str, str, str]]:
        """Those apart from the course, as (from, to, name): the flows, and treatment of cases."""
        moves = [(flow.source, flow.target, name) for name, flow in self.flows.items()]
        treated = [s.treated_to for s in self.strategies.values() if s.tests and s.treated_to]
        cases = self.disease.graph.infectious
        return moves + [(stage, to, "treated") for to in dict.fromkeys(treated) for stage in cases]

    @property
    def reinfects(self) -> bool:
        """Whether anyone can be infected twice."""
        return self.disease.graph.reinfects([move[:2] for move in self.other_moves])

    @property
    def observed_isolation_days(self) -> float | None:
        """The isolation on symptoms that `disease.observed_r` goes with; None without that key.

        Unless stated, it is that of the first strategy that tests nobody, or else of the first.
        All strategies then share one transmission rate.
        """
        stated, strategies = self.disease.observed_isolation_days, self.strategies.values()
        if self.disease.observed_r is None or stated is not None:
            return None if self.disease.observed_r is None else float(stated)  # type: ignore[arg-type]
        baselines = sorted(strategies, key=lambda strategy: strategy.tests) or [Strategy()]
        return float(baselines[0].isolation_days)

    def assays_of(self, name: str) -> dict[str, Assay]:
        """The assays that a strategy tests with, by their paths: `assay`, or `assays.NAME`.

        Args:
            name: The strategy's name.
        """
        chosen = [part.assay for part in self.programmes(name).values() if part.screens]
        named = {f"assays.{key}": assay for key, assay in self.assays.items() if key in chosen}
        return {**({"assay": self.assay} if None in chosen else {}), **named}

    def outcome_names(self, shown: bool = False) -> list[str]:
        """The path of every outcome, such as `attack_rate` or `groups.old.infections`.

        Args:
            shown: List only those that results show by default. These leave out the outcomes of
                stages, unless the scenario declares stages or groups.
        """
        if shown and not self.disease.stages and not self.population.groups:
            return list(OUTCOMES)
        return outcome_paths(self.disease.course, self.population.groups)

    def column_names(self) -> list[str]:
        """The path of every column of a trajectory, such as `Q` or `groups.old.S`."""
        return column_paths(self.disease.graph.compartments, self.population.groups)

    def strategy_names(self, chosen: str | None = None) -> list[str]:
        """Every strategy's name; an error if there is none.

        Args:
            chosen: List only this name, which must be a strategy's.
        """
        if not self.strategies:
            remedy = "Add a [strategies.NAME] table; `poolwise init` writes an example."
            if self.plan:
                remedy += " To find one within the limits of [plan], run `poolwise plan`."
            raise InputError(f"strategies: the scenario has none. {remedy}")
        if chosen is None:
            return list(self.strategies)
        if not isinstance(chosen, str):
            raise InputError(
                f"strategy = {chosen!r:.60}: must be one strategy's name. Choose from: "
                f"{', '.join(self.strategies)}."
            )
        if chosen not in self.strategies:
            raise InputError(
                f"No strategy is named {chosen!r}. {suggestion(chosen, self.strategies)}"
            )
        return [chosen]

    def one_strategy(self, chosen: str | None = None) -> str:
        """The name of the strategy to work on.

        Args:
            chosen: Its name, which may be left out where only one strategy does any testing.
        """
        names = self.strategy_names(chosen)
        testing = [name for name in names if self.strategies[name].tests] or names
        if len(testing) > 1:
            raise InputError(
                f"The scenario has several strategies. Name one of: {', '.join(names)}."
            )
        return testing[0]

    def uses(self, name: str, key: str) -> bool:
        """Whether a key of a strategy can have any effect, given the scenario's other keys.

        Args:
            name: The strategy's name.
            key: One of its keys, such as `shares` or `rounds.coverage`.
        """
        strategy = self.strategies[self.one_strategy(name)]
        if strategy.tests and not (key == "isolation_days" and strategy.treated_to):
            return strategy.why_unused(str(key).partition(".")[0]) is None
        people = self.population
        isolating_without_tests = (
            people.initial_isolated,
            people.initial_isolated_susceptible,
            people.isolated_by_stage,
            self.disease.symptomatic_isolation,
        )
        return key == "isolation_days" and any(isolating_without_tests)

    def replace(self, changes: Mapping[str, Any]) -> Scenario:
        """A checked copy with some keys changed.

        Args:
            changes: New values by dotted key, as `disease.r0` or `strategies.NAME.pool_size`.
                `None` removes a key. A bare strategy key such as `isolation_days` changes every
                strategy that tests.
        """
        keys = self.to_dict()
        for key, value in as_table("changes", changes).items():
            for path in self._paths(key):
                self._make_room(keys, path, value)
                if value is not None or path[0] in keys:
                    _set(keys, path, value, key)
        self._keep_stages_without_entry(keys)
        changed, isolation_days = Scenario(**keys), self.observed_isolation_days
        is_kept = self.strategies and {"disease", _OBSERVED_ISOLATION}.isdisjoint(changes)
        both = {isolation_days, changed.observed_isolation_days}
        if is_kept and None not in both and len(both) > 1:
            # Another policy does not change what was observed.
            return changed.replace({_OBSERVED_ISOLATION: isolation_days})
        return changed

    def _keep_stages_without_entry(self, keys: dict[str, Any]) -> None:
        """Start a stage with nobody, if the flow or the strategy that led to it has gone."""

        def named(table: str, key: str) -> set[Any]:
            entries = keys.get(table)
            tables = entries.values() if isinstance(entries, dict) else ()
            return {str(entry.get(key)) for entry in tables if isinstance(entry, dict)}

        entered = {flow.target for flow in self.flows.values()}
        entered |= {strategy.treated_to or "" for strategy in self.strategies.values()}
        entered -= named("flows", "to") | named("strategies", "treated_to")
        for stage in sorted(entered - set(self.disease.graph.after_infection)):
            stays = isinstance(disease := keys.get("disease"), dict) and stage in disease.get(
                "stages", ()
            )
            if stays and isinstance(population := keys.setdefault("population", {}), dict):
                population.setdefault("initial_by_stage", {}).setdefault(stage, 0)

    def _make_room(self, keys: dict[str, Any], path: list[str], value: Any) -> None:
        """Change `keys` so that the value can be put at the path, and mean what it says."""
        if path == ["disease", "course"] and value is not None:
            keys.get("disease", {}).pop("stages", None)
        named = [(("assays", name), assay) for name, assay in self.assays.items()]
        tables: list[tuple[tuple[str, ...], Assay]] = [(("assay",), self.assay), *named]
        for place, assay in tables:
            key, *entry = path[len(place) :] or [""]
            is_entry = tuple(path[: len(place)]) == place and entry and key in Assay.model_fields
            if is_entry and key not in assay.model_fields_set:  # an entry of a default list
                table = keys.setdefault(place[0], {})
                (table.get(place[1], {}) if place[1:] else table).setdefault(
                    key, _copied(getattr(assay, key))
                )

    def _paths(self, key: str) -> list[list[str]]:
        """The places in the nested keys that a dotted key stands for."""
        first, *inside = key.split(".")
        if first == "uncertain" and inside:
            return [[first, ".".join(inside)]]
        if is_strategy_key(first):
            names = [
                name
                for name, strategy in self.strategies.items()
                if strategy.tests or self.uses(name, first)
            ]
            having = [name for name in names if inside and getattr(self.strategies[name], first)]
            return [["strategies", name, first, *inside] for name in having or names]
        for name in sorted(self.strategies, key=len, reverse=True):
            prefix = f"strategies.{name}"
            if key == prefix or key.startswith(prefix + "."):
                return [["strategies", name, *key[len(prefix) :].split(".")[1:]]]
        path = key.split(".")
        if (
            path[0] == "strategies"
            and path[1:]
            and (near := nearest(path[1], self.strategies, 0.7))
        ):
            message = f"{key}: no strategy is named {path[1]!r}, so this is a new one."
            warnings.warn(f"{message} Did you mean {near!r}?", stacklevel=3)
        return [path]

    def save(self, path: str | PathLike[str]) -> None:
        """Write a scenario file that `load_scenario` reads back.

        Args:
            path: The TOML file to write.
        """
        write_toml(as_path("path", path), self.to_dict())


def is_strategy_key(name: str) -> bool:
    """Whether a path that begins so means every strategy's key. `assay` means the table."""
    return name in Strategy.model_fields and name not in Scenario.model_fields


ScenarioLike: TypeAlias = Scenario | str | PathLike[str]


def load_scenario(path: str | PathLike[str] | None = None) -> Scenario:
    """Read a scenario file.

    Args:
        path: A TOML file. Without one, the comparison of Tekeli, Dénes and Röst (2022).
    """
    file = example_path("paper") if path is None else as_path("path", path)

    def build(**keys: Any) -> Scenario:
        population = keys.get("population")
        if isinstance(population, dict) and isinstance(population.get("contacts"), str):
            population["contacts"] = os.path.join(os.path.dirname(file), population["contacts"])
        return Scenario(**keys)

    return read_toml(file, build)


def as_scenario(source: ScenarioLike | None) -> Scenario:
    """What every function takes for a scenario: one, its file, or None for the paper's."""
    if source is None or isinstance(source, str | PathLike):
        return load_scenario(source)
    if not isinstance(source, Scenario):
        raise InputError(
            f"{source!r:.60} is not a scenario. Pass Scenario(**keys), or a file's path."
        )
    return source


def pool_assay(description: Any) -> Assay:
    """The assay behind pool results, from anything that `assay_keys` takes.

    Unlike a scenario's, it is perfect by default.
    """
    assay = Scenario(
        assay={"sensitivity": 1.0, "specificity": 1.0, **assay_keys(description)}
    ).assay
    if sum(assay.for_pools) <= 1:
        raise InputError(
            f"sensitivity = {assay.sensitivity} and specificity = {assay.specificity} add up to 1 "
            "or less, so a positive says nothing of infection. Give fractions such as 0.95."
        )
    return assay
