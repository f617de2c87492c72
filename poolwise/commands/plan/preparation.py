"""The outbreak, the limits, the costs and the ranges that a request for a plan comes to."""

import itertools
from typing import Any

from compartments.inputs.keys import REPRODUCTION_KEYS
from compartments.inputs.parameters import numbers_in
from compartments.inputs.slpir import CourseKeys
from poolwise.commands.deciding import Uncertain, as_fit, check_ranges, joined_to_fit
from poolwise.commands.options import untraced
from poolwise.errors import InputError
from poolwise.report.formatting import about, number
from poolwise.scenario.assumptions import describe_ranges, describe_weekdays, span
from poolwise.scenario.costs import RAPID
from poolwise.scenario.document import Scenario
from poolwise.scenario.key_use import OUTBREAK_TABLES, KeyUse
from poolwise.scenario.plan_table import OF_THE_PLACE, Limits
from poolwise.scenario.schema import stated_keys
from poolwise.scenario.strategy_table import AS_NOW
from poolwise.scenario.uncertain import bounds_of, quantile
from testing_terms.ranges import keys_of
from .example_setting import IMPORTS, as_written, example_setting, imports_for, sources
from .fit_frictions import frictions_to_keep
from .request import RANGED, PlanRequest

STAND_IN = "any"
"""A strategy with the keys that all sheets share. Each named assay has one too, as `any NAME`."""

_COURSE = "covid-19"
_RAPID_ASSAY = {"dilution": True, "detection_midpoint": 28.6, "specificity": 0.998}
"""Where the scenario has none: it finds half of the samples that have a million copies/ml."""

_CAPACITY = ("tests_per_day", "max_people_per_day")
_CHOSEN = (
    *_CAPACITY,
    "strategies",
    "shares",
    "rounds",
    "pool_size",
    "levels",
    "start_day",
    "end_day",
)
"""The keys that a plan chooses, and which therefore cannot be uncertain."""

_START = "population.initial_latent"
_DEFAULT_FACTORS = {
    **{f"disease.{key}": 1.2 for key in REPRODUCTION_KEYS},
    RANGED["prevalence"]: 2.0,
    _START: 2.0,
    IMPORTS: 3.0,
}
"""A default range runs from the value over this to the value times this."""


def _shown(value: Any) -> str:
    is_weekdays = isinstance(value, tuple | list) and isinstance(value[0], str)
    return describe_weekdays(tuple(value)) if is_weekdays else span(value)


class Preparation:
    """A checked request: its `scenario` with a stand-in strategy, its `limits` and any fit."""

    def __init__(self, options: PlanRequest) -> None:
        self.options, self.notes = options, list[str]()
        self.set_aside: list[str] = []
        """Notes on what the user gave, or the example has, that the plan could not use."""
        self.course = options.course
        stated = options.model_fields_set & Limits.model_fields.keys()
        self.changes = {f"plan.{key}": getattr(options, key) for key in stated}
        """What the options say, by key."""
        self.changes |= {"days": options.days} if options.days else {}
        self.changes |= {f"costs.{key}": cost for key, cost in (options.costs or {}).items()}
        self.is_example = options.scenario is None
        self._reads_strategies = False
        scenario = self._example() if self.is_example else untraced(options.scenario)
        self.fitted: Uncertain | None = None
        if options.fit is None:
            scenario = self._with_outbreak(self._with_course(self._with_limits(scenario)))
        else:
            self.fitted = self._from_fit(scenario)
            scenario = self.fitted.scenario
        for option, key in RANGED.items():
            if ends := getattr(options, option):  # a range stands at its median
                self.changes[key] = about(quantile(key, ends, 0.5), 4) if ends[1:] else ends[0]
        scenario = scenario.replace(self.changes)
        limits = scenario.plan or Limits()
        if limits.tests_per_day is None and limits.rapid_tests_per_day is None:
            raise InputError(
                "plan.tests_per_day is not given. Add --tests-per-day, or put it under [plan]."
            )
        self.limits = limits
        if limits.rapid_tests_per_day is not None and RAPID not in scenario.assays:
            rapid = _RAPID_ASSAY | {"sensitivity": scenario.assay.for_pools[0]}
            scenario = scenario.replace({f"assays.{RAPID}": rapid})
            self.notes.append(
                "A rapid test is taken to find half of the samples with a million copies/ml, and "
                "to be 99.8% specific. Give your own under [assays.rapid]."
            )
        stand_in = {"protocol": "individual", "tests_per_day": 0, **limits.of_the_place}
        strategies = {f"{STAND_IN} {name}": stand_in | {"assay": name} for name in scenario.assays}
        changes = {"strategies": {STAND_IN: stand_in, **strategies}, "optimize": None}
        scenario = scenario.replace(changes | {"costs": scenario.to_dict().get("costs", {})})
        self.scenario = self._with_ranges(scenario)
        self.set_aside += self._key_use().notes()

    def _key_use(self) -> KeyUse:
        stated = self.options.stated_keys()
        flags = self.options.model_fields_set & Limits.model_fields.keys()
        stated["plan"] = stated.get("plan", {}) | {key: getattr(self.options, key) for key in flags}
        stated["costs"] = stated.get("costs", {}) | dict(self.options.costs or {})
        if self._reads_strategies:  # the note on what was taken from them covers the rest
            stated.pop("strategies", None)
        return KeyUse(
            self.scenario,
            (*OUTBREAK_TABLES, "assays", "start_weekday", "plan", "costs", "uncertain"),
            also_used=[("start_weekday",)],
            stated=stated,
        )

    def _example(self) -> Scenario:
        """The realistic example, without its capacity if the request has a place of its own."""
        options, example = self.options, example_setting()
        changes: dict[str, Any] = {}
        if options.population or options.fit is not None or options.tests_per_day is not None:
            changes = {f"plan.{key}": None for key in _CAPACITY}
        if options.population:
            changes[IMPORTS] = imports_for(example, options.population)
        return example.replace(changes)

    def _with_limits(self, scenario: Scenario, keys: Any = (*_CAPACITY, *OF_THE_PLACE)) -> Scenario:
        """Without a `[plan]`, the limits are those that the scenario's strategies agree on."""
        testing = [strategy for strategy in scenario.strategies.values() if strategy.tests]
        taken = {}
        for key in keys if scenario.plan is None or self.is_example else ():
            values = {
                getattr(strategy, key) for strategy in testing if key in strategy.model_fields_set
            }
            if f"plan.{key}" in self.changes or not values:
                continue
            if key != "tests_per_day":
                values = {getattr(strategy, key) for strategy in testing}
            if len(values) > 1 or (key in _CAPACITY and isinstance(next(iter(values)), tuple)):
                raise InputError(
                    f"The strategies have several values of {key}, and there is no [plan]. Give "
                    f"one with --{key.replace('_', '-')}."
                )
            taken[f"plan.{key}"] = values.pop()
        if taken:
            taken = {key: value for key, value in taken.items() if value is not None}
            listed = ", ".join(f"{key} {_shown(value)}" for key, value in taken.items())
            self.notes.append(f"Taken from the strategies: {listed}. Nothing else of them is used.")
            self._reads_strategies = True
        return scenario.replace(taken)

    def _with_course(self, scenario: Scenario) -> Scenario:
        """With a shipped course in place of the scenario's stages, if one is wanted."""
        self.course = self.options.course or (_COURSE if self.is_example else None)
        if self.course is None:
            return scenario
        own = [
            key for key in (*keys_of(CourseKeys), "stages") if key in stated_keys(scenario.disease)
        ]
        if own and not self.is_example:
            listed = ", ".join(f"disease.{key}" for key in own)
            self.set_aside.append(f"The course {self.course} replaces the scenario's {listed}.")
        dropped = {f"disease.{key}": None for key in own}
        return scenario.replace(dropped | {"disease.course": self.course})

    def _with_outbreak(self, scenario: Scenario) -> Scenario:
        """Add the options about the outbreak to `changes`."""
        options, infected = self.options, scenario.disease.graph.infected
        if options.population:
            self.changes["population.size"] = options.population
        if options.r0 and options.observed_r:
            raise InputError(
                "r0 and observed_r are both given. Keep r0 if it is for nobody isolating, or "
                "observed_r if it was measured as things are."
            )
        for option, rival in itertools.product(("r0", "observed_r"), REPRODUCTION_KEYS):
            if getattr(options, option) and rival != option:
                self.changes[key := f"disease.{rival}"] = None
                if key in (scenario.uncertain or {}):
                    self.changes[f"uncertain.{key}"] = None
        if options.prevalence:
            keys = scenario.disease.initial_keys()
            self.changes |= {
                f"population.{keys[stage]}": None for stage in keys if stage in infected
            }
            initial_counts = (scenario.population.initial_by_stage or {}).items()
            self.changes["population.initial_by_stage"] = {
                stage: count for stage, count in initial_counts if stage not in infected
            } or None
        return scenario

    def _from_fit(self, scenario: Scenario) -> Uncertain:
        fit = as_fit(self.options.fit)
        for option in ("population", "course", *RANGED):
            is_free = option == "sensitivity" and RANGED[option] not in fit.summary.index
            if getattr(self.options, option) and not is_free:
                raise InputError(f"{option} comes from the fit. Drop one of the two.")
        left_to_fit = dict.fromkeys(("population", "disease") if self.is_example else ())
        scenario = scenario if self.is_example else self._with_limits(scenario)
        fitted = joined_to_fit(fit, self.options.since, scenario.replace(left_to_fit))
        kept, notes = frictions_to_keep(scenario, self.is_example, fit, fitted)
        fitted = fitted._replace(scenario=fitted.scenario.replace(kept))
        self.set_aside += notes
        if self.is_example and AS_NOW in fitted.scenario.strategies:
            return fitted._replace(scenario=self._with_limits(fitted.scenario, _CAPACITY[:1]))
        return fitted

    def _with_ranges(self, scenario: Scenario) -> Scenario:
        """With the options' ranges, and with default ranges if nothing else is uncertain."""
        ranges, defaults = dict(scenario.uncertain or {}), dict[str, Any]()
        for option, key in RANGED.items():
            if ends := getattr(self.options, option):
                ranges.pop(key, None)
                ranges |= {key: ends} if ends[1:] else {}
        if scenario.uncertain is None and self.fitted is None:
            values = numbers_in("population.", scenario.population)
            values[scenario.disease.reproduction_key] = scenario.disease.reproduction_number
            for key, factor in _DEFAULT_FACTORS.items():
                highest = scenario.population.size if key == _START else bounds_of(key).high
                if key not in ranges and 0 < values.get(key, 0) * factor**2 <= highest:
                    defaults[key] = tuple(about(values[key] * f, 3) for f in (1 / factor, factor))
        self._defaults = defaults
        if defaults:
            self.notes.append(
                f"These 90% ranges are defaults: {describe_ranges(defaults)}. Give your own under "
                "[uncertain]."
            )
        for key in ranges:
            if key.partition(".")[0] in _CHOSEN:
                raise InputError(f"uncertain: {key} is for plan to choose. Remove its range.")
        scenario = scenario.replace({"uncertain": ranges | defaults})
        check_ranges(scenario)
        return scenario

    def rests_on(self) -> list[list[str]]:
        """Without a scenario: each key with its value and its source."""
        if not self.is_example:
            return []
        keys, ranges, rows = self.scenario.to_dict(), self.scenario.uncertain or {}, []
        if self.course:
            source = "yours" if self.options.course else "assumption; its file gives its sources"
            rows.append(["disease.course", self.course, source])
        for key, source in (sources() | dict.fromkeys(sorted(self.changes), "yours")).items():
            table, _, name = key.rpartition(".")
            value = (keys.get(table, {}) if table else keys).get(name)
            if value in (None, {}) or (self.fitted and table in ("population", "disease")):
                continue
            shown = " to ".join(map(number, ranges[key])) if key in ranges else as_written(value)
            if key in self._defaults:
                source += "; default range"
            rows.append([key, shown, source])
        return rows
