"""What a fit is to estimate and what it assumes, settled before JAX starts."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from compartments.inputs.keys import CAPACITIES, POPULATION
from compartments.inputs.stages import SUSCEPTIBLE
from poolwise.commands import cautions
from poolwise.commands.options import untraced
from poolwise.errors import InputError, suggestion
from poolwise.report.formatting import percent
from poolwise.scenario.assumptions import span
from poolwise.scenario.document import Scenario
from poolwise.scenario.key_use import MODEL_TABLES, KeyUse, Path
from poolwise.scenario.strategy_table import Strategy
from poolwise.tables.dates import weekday_of
from poolwise.tables.reading import first_few
from .gaps import Decision
from .incubation import incubation_days
from .observations import notes_on, notes_on_options, observed_counts
from .priors import INITIAL_LATENT, OBSERVED, fit_only_range, priors_of, usual_prior
from .request import FitRequest
from .series import read_series

_TRANSMISSION = ("transmission_rate", "transmission_days", "transmission_factors")
_CALENDAR = (
    *CAPACITIES,
    "max_people_per_day",
    "start_day",
    "end_day",
    "period_days",
    "rounds",
    "rota",
    "open_days",
    "levels",
    "window_days",
    "policy",
)
"""A strategy's keys that screening data replace."""


def is_storable(strategy: Strategy) -> bool:
    """Whether a strategy can be written to a file, as it holds no Python object."""
    tables = strategy, *strategy.groups.values()
    return all(isinstance(table.protocol, str) and table.policy is None for table in tables)


class Preparation:
    """A checked request for a fit, with its table read.

    Attributes:
        request: The options.
        user_scenario: The scenario as the user passed it.
        scenario: The scenario to fit, whose only strategy is `observed`.
        series: The table's counts. The first are cases.
        data: Those of the first series. Its calendar is that of all.
        observed: For each series, the counts that enter the likelihood.
        decisions: For each, how gaps, backlogs and incomplete days were treated.
        priors: A 90% range for each free parameter.
        fixed: The fixed values of the parameters that are no keys of a scenario.
        steady_start: The key of each stage that starts in proportion to the first.
        notes: What to tell the user.
    """

    def __init__(self, request: FitRequest) -> None:
        self.request = request
        self.user_scenario = Scenario() if request.scenario is None else untraced(request.scenario)
        self.all_fixed, population = request.fixed or {}, self.user_scenario.population
        self._is_unsized = not (
            request.population
            or "population.size" in self.all_fixed
            or population.groups
            or "size" in population.model_fields_set
        )
        self.series = read_series(request, self.user_scenario, self._is_unsized)
        self.data = self.series[0].data
        self.notes = list(self.data.notes)
        self.all_fixed = self.for_each_group(self.all_fixed, request.priors or {})
        self.fixed = {
            key: bounds.check(key, value)
            for key, value in self.all_fixed.items()
            if (bounds := fit_only_range(key))
        }
        for key in (series.ascertainment_key for series in self.series):
            if self.data.kind == "cases" and self.fixed.get(key) == 0:
                raise InputError(f"{key} = 0 would report no cases. Give a share above 0.")
        self.scenario = self._scenario()
        self._settle_counts()
        self.notes += cautions.about_contacts(self.scenario)
        self.priors = priors_of(self)
        self.notes += [*self._notes_on_series(), self._note_on_stage_lengths()]
        self.steady_start = self._later_stages()
        unset = {key: 0 for key in self.steady_start.values() if "_by_stage." in key}
        self.scenario = self.scenario.replace(unset)
        self.notes += self._key_use().notes()

    def for_each_group(self, by_key: Mapping[str, Any], rivals: Collection[str]) -> dict[str, Any]:
        """With `--by`, a plain `ascertainment` holds for each group that has none of its own."""
        keys = dict(by_key)
        if self.request.by and "ascertainment" in keys:
            common, own = keys.pop("ascertainment"), {*rivals, *self.request.free}
            cases = [each.ascertainment_key for each in self.series if each.stage is None]
            keys = {key: common for key in cases if key not in own} | keys
        return keys

    def _settle_counts(self) -> None:
        request, incubation = self.request, incubation_days(self.scenario.disease)
        self.observed: list[pd.DataFrame] = []
        self.decisions: list[list[Decision]] = []
        for series in self.series:
            observed, decisions = observed_counts(series.data, request, incubation)
            self.observed.append(observed)
            self.decisions.append(decisions)
            about_table = series.data.notes[len(series.data.reading.lines()) :]
            suffix = f" ({series.name})" if len(self.series) > 1 else ""
            self.notes += [
                note.removesuffix(".") + suffix + "." if suffix else note
                for note in (*about_table, *notes_on(series.data, request, decisions))
                if note not in self.data.notes
            ]
        self.notes += notes_on_options(self.data, request)
        parts = [series.part for series in self.series if series.part]
        for name in request.delays or ():
            if name not in parts:
                raise InputError(
                    f"--delay {name}: that is no group of --by and no stage of --entries. "
                    f"{suggestion(name, parts) if parts else 'For all cases, use --report-delay.'}"
                )

    def _notes_on_series(self) -> Iterator[str]:
        """What is taken on trust about the entries, and the groups of which nothing is seen."""
        for stage in self.request.entries or ():
            if (key := f"ascertainment.{stage}") not in self.priors:
                yield (
                    f"The number infected rests on the scenario's share who reach {stage}, and on "
                    f"{percent(self.fixed.get(key, 1))} of them being counted. If that is in "
                    f"doubt, add --prior {key}=LOW:HIGH."
                )
        seen = {series.group for series in self.series}
        unseen = [name for name in self.scenario.population.groups if name not in seen]
        if self.request.by and unseen:
            yield (
                f"The table has no rows for {', '.join(unseen)}, so the forecast's total leaves "
                "them out."
            )

    def _key_use(self) -> KeyUse:
        """What the estimates make of each key of the user's scenario."""
        in_force = self._name_in_force()
        set_aside: dict[Path, str] = {
            ("strategies", name): "only a strategy in force is fitted. Name it with --strategy."
            for name in self.user_scenario.strategies
            if name != in_force
        }
        for path in (("days",), ("costs",)):
            set_aside[path] = "that is only passed on to the scenarios that the fit writes."
        for key in _TRANSMISSION:
            set_aside["disease", key] = "the fit replaces the course of transmission."
        set_aside["population", "initial_prevalence"] = "the fit finds who is infected at first."
        for key in self.priors:
            # Any other default prior is centred on the scenario's value.
            if key in (INITIAL_LATENT, *(self.request.priors or ())) or usual_prior(key):
                set_aside[tuple(key.split("."))] = "that is fitted. Use --fix or --prior to set it."
        if self.user_scenario.start_weekday != self.scenario.start_weekday:
            set_aside["start_weekday",] = "the data's dates give the weekdays."
        if in_force is not None and self.data.screened is not None:
            for key in _CALENDAR:
                set_aside["strategies", in_force, key] = (
                    "the data say how many were screened, and when."
                )
        name = in_force or OBSERVED
        also_used: list[Path] = [("assay",)] if self.data.kind == "pools" else []
        if any("isolat" in key for key in self.priors):
            also_used += [
                ("disease", "isolation_ends_infection"),
                ("strategies", name, "isolation_days"),
            ]
        return KeyUse(
            self.scenario.replace({"strategies": {name: self._observed_strategy()}}),
            (*MODEL_TABLES, "costs"),
            also_used=also_used,
            set_aside=set_aside,
            stated=self.user_scenario.to_dict(),
        )

    def _note_on_stage_lengths(self) -> str:
        """A note on the stages' lengths, since growth in cases gives R only through them."""
        disease = self.scenario.disease
        stages = [name for name in disease.graph.infected if name in disease.graph.passing]
        lengths = ", ".join(f"{name} {span(disease.course[name].days)}" for name in stages)
        duration_keys = [
            key
            for key in (*disease.model_fields_set, *self.priors)
            if re.search(r"(?<!transmission)[._]days$", key)
        ]
        if disease.stages or duration_keys:
            fitted = [key for key in duration_keys if key in self.priors]
            freed = f" The table has the fitted {first_few(fitted)}." if fitted else ""
            return f"R rests on these stage lengths: {lengths} days.{freed}"
        return (
            f"R rests on the default stage lengths, which are COVID-19's: {lengths} days (latent, "
            "presymptomatic, infectious). A faster disease, such as influenza, has an R nearer 1 "
            "for the same counts. Give yours with --scenario, or as in --fix disease.latent_days=1."
        )

    def _later_stages(self) -> dict[str, str]:
        """The key of each stage that a course under way may be in, unless the user sets any."""
        disease, population = self.scenario.disease, self.scenario.population
        graph, plain_keys = disease.graph, disease.initial_keys()
        # Those who will soon enter a stage that is counted are on their way already.
        counted = self.request.entries or ()
        moves = tuple(move for move in graph.moves if move[1] != SUSCEPTIBLE)
        leading = replace(graph, moves=moves).joined([a for a, to in moves if to in counted], True)
        on_course = set(graph.after_infection[1:]) & {*graph.infected, *leading}
        later = [stage for stage in graph.names if stage in on_course]
        keys = {stage: plain_keys.get(stage, f"initial_by_stage.{stage}") for stage in later}
        set_by_user = {
            *population.model_fields_set,
            *(key.removeprefix("population.") for key in self.priors),
            *(f"initial_by_stage.{stage}" for stage in population.initial_by_stage or ()),
        }
        if set_by_user & {*keys.values(), *(f"initial_by_stage.{stage}" for stage in later)}:
            return {}
        return {stage: f"population.{key}" for stage, key in keys.items()}

    def _population_size(self) -> float:
        stated = self.user_scenario.population
        size = self.request.population or self.all_fixed.get("population.size")
        if stated.groups and size is not None and abs(size - stated.size) >= 1:
            raise InputError(
                f"population = {size:,.0f}, but the scenario's groups add up to "
                f"{stated.size:,.0f}. Leave it out, or change the groups."
            )
        if self._is_unsized:
            size = self.data.population
            self.notes.append(
                f"The table gives a population of {size:,.0f}."
                if size
                else f"Warning: no population was given, so {stated.size:,.0f} was assumed. "
                "Every share and every comparison depends on it; add --population."
            )
        size = POPULATION.check("population", stated.size if size is None else size)
        counts_people_once = self.data.kind == "cases" and not self.user_scenario.reinfects
        tables = [series.data.table for series in self.series if series.stage is None]
        cases = sum(table["count"].sum() for table in tables) if counts_people_once else 0
        most_screened = 0 if self.data.screened is None else self.data.screened.max()
        if max(cases, most_screened) > size:
            raise InputError(
                f"The data have more cases, or more people screened in a day, than the population "
                f"of {size:,.0f}. Check --population, and --cumulative if these are running totals."
            )
        return size  # type: ignore[no-any-return]

    def _name_in_force(self) -> str | None:
        """Which of the user's strategies was in force while the data were collected, if any."""
        request = self.request
        is_implied = (
            self.data.screened is not None
            and self.user_scenario.strategies
            and not (request.protocol or request.pool_size)
        )
        if request.strategy or is_implied:
            return self.user_scenario.one_strategy(request.strategy)
        return None

    def _observed_strategy(self) -> dict[str, Any]:
        """The keys of the strategy that was in force while the data were collected."""
        request, screened = self.request, self.data.screened
        keys: dict[str, Any] = {}
        if (name := self._name_in_force()) is not None:
            keys = self.user_scenario.to_dict()["strategies"][name]
        if screened is None:
            if request.protocol or request.pool_size:
                raise InputError("protocol and pool_size describe screening. Add --screened COL.")
            return keys or {"protocol": "none"}
        if keys.get("groups"):
            raise InputError(
                f"strategies.{name}.groups: screening data are totals for everyone, and cannot be "
                "split among a programme for each group. Fit reported cases, or describe the "
                "testing as one programme."
            )
        if request.protocol or request.pool_size:
            lab = {"protocol": request.protocol, "pool_size": request.pool_size}
            keys |= {key: value for key, value in lab.items() if value}
        if not keys or (keys.get("protocol") != "individual" and "pool_size" not in keys):
            raise InputError(
                "Screening data need the protocol that was used. Add --protocol individual, or "
                "--pool-size K for Dorfman pools."
            )
        keys |= dict.fromkeys(_CALENDAR)
        keys |= {"start_day": 0, "period_days": 1, "people_per_day": screened.tolist()}
        return {key: value for key, value in keys.items() if value is not None}

    def _scenario(self) -> Scenario:
        size, stated = self._population_size(), self.user_scenario.to_dict()
        changes = {
            "days": self.data.days,
            "population.size": None if self.user_scenario.population.groups else size,
            INITIAL_LATENT: stated.get("population", {}).get("initial_latent", size * 1e-4),
            **{f"disease.{key}": None for key in _TRANSMISSION},
            "strategies": {OBSERVED: self._observed_strategy()},
            "population.initial_prevalence": None,
            **dict.fromkeys(("optimize", "plan", "uncertain")),
        }
        if self.data.calendar.unit == "date":
            changes["start_weekday"] = weekday_of(self.data.start)
        if "disease.r0" in self.all_fixed:
            changes["disease.observed_r"] = None
        elif "disease.observed_r" in self.all_fixed:
            changes["disease.r0"] = None
        if self.data.kind == "pools":
            changes["assay"] = {"sensitivity": 1.0, "specificity": 1.0, **stated.get("assay", {})}
        fixed = {key: value for key, value in self.all_fixed.items() if key not in self.fixed}
        scenario = self.user_scenario.replace(changes | fixed)
        if not is_storable(scenario.strategies[OBSERVED]):
            raise InputError(
                "A fit is saved with the strategy that was in force, so that cannot hold a Python "
                "protocol or policy. Describe it with the built-in keys."
            )
        if self.data.kind == "cases" and not scenario.disease.graph.symptomatic:
            raise InputError(
                "disease.stages: reported cases are onsets of symptoms, and no stage has any. "
                "Add symptomatic = true to the stage in which cases are found."
            )
        if self.data.kind == "pools":
            scenario.assay.check_pool_size("the largest pool", self.data.table.pool_size.max())
        return scenario
