"""What a fit is to estimate and what it assumes, settled before JAX starts."""

import math
import re
from typing import Any

import numpy as np

from compartments.inputs.keys import POPULATION
from compartments.inputs.parameters import entries, range_of
from poolwise.commands import cautions
from poolwise.commands.options import untraced
from poolwise.errors import InputError, suggestion
from poolwise.scenario.assumptions import span
from poolwise.scenario.document import Scenario
from poolwise.scenario.strategy_table import Strategy
from poolwise.scenario.variable_keys import continuous_keys
from poolwise.tables.reading import some
from testing_terms.ranges import COUNT, Range
from .data import read_data
from .observations import notes_on, observed
from .request import FitRequest

OBSERVED = "observed"
"""The strategy that was in force while the data were collected."""

SPREADS = ("overdispersion", "transmission_drift")
_OWN_RANGES = {
    "ascertainment": Range(0, 1, "Give the share of symptom onsets that are reported."),
    "overdispersion": Range(1e-3, 10, "Give the counts' relative noise, such as 0.2."),
    "transmission_drift": Range(0, 5, "Give the typical change per knot, such as 0.1."),
}
_PRIORS = {
    "disease.r0": (0.7, 3.5),
    "ascertainment": (0.1, 0.6),
    "overdispersion": (0.04, 0.8),
    "transmission_drift": (0.04, 0.35),
    "assay.specificity": (0.97, 0.9999),
    "population.imports_per_day": (0.02, 20),
}
_BESIDE_SCREENING = 0.01, 0.6
"""The prior for onsets that are counted among the positives without being screened."""

_START = "population.initial_latent"


def is_storable(strategy: Strategy) -> bool:
    return isinstance(strategy.protocol, str) and strategy.policy is None


def is_share(key: str) -> bool:
    return (_OWN_RANGES.get(key) or range_of(key) or COUNT).high == 1


class Preparation:
    """`scenario` has the one strategy `observed`; `priors` a 90% range for each free parameter."""

    def __init__(self, options: FitRequest) -> None:
        self.options, self.given = options, untraced(options.scenario or Scenario())
        self.all_fixed, people = options.fixed or {}, self.given.population
        sized = options.population or "population.size" in self.all_fixed
        self._is_unsized = not (sized or people.groups or "size" in people.model_fields_set)
        self.data = read_data(options, self._is_unsized)
        self.notes = list(self.data.notes)
        self.fixed = {
            key: _OWN_RANGES[key].check(key, value)
            for key, value in self.all_fixed.items()
            if key in _OWN_RANGES
        }
        if self.data.kind == "cases" and self.fixed.get("ascertainment") == 0:
            raise InputError("ascertainment = 0 would report no cases. Give a share above 0.")
        self.scenario = self._scenario()
        self.observed, self.decisions = observed(self.data, options, self._incubation())
        self.notes += notes_on(self.data, options, self.decisions)
        self.notes += cautions.about_contacts(self.scenario)
        self.priors = self._priors()
        self.notes.append(self._stage_lengths())
        self.steady_start = self._later_stages()
        unset = {key: 0 for key in self.steady_start.values() if "_by_stage." in key}
        self.scenario = self.scenario.replace(unset)

    def _stage_lengths(self) -> str:
        """How fast cases grow gives R only through these."""
        disease = self.scenario.disease
        stages = [name for name in disease.graph.infected if name in disease.graph.passing]
        lengths = ", ".join(f"{name} {span(disease.course[name].days)}" for name in stages)
        timed = [
            key
            for key in (*disease.model_fields_set, *self.priors)
            if re.search(r"(?<!transmission)[._]days$", key)
        ]
        if disease.stages or timed:
            fitted = [key for key in timed if key in self.priors]
            freed = f" The table has the fitted {some(fitted)}." * bool(fitted)
            return f"R rests on these stage lengths: {lengths} days.{freed}"
        return (
            f"R rests on the default stage lengths, which are COVID-19's: {lengths} days (latent, "
            "presymptomatic, infectious). A faster disease, such as influenza, has an R nearer 1 "
            "for the same counts. Give yours with --scenario, or as in --fix disease.latent_days=1."
        )

    def _incubation(self) -> float:
        """Roughly, the days from infection to symptoms."""
        course, graph = self.scenario.disease.course, self.scenario.disease.graph
        days, name = 0.0, graph.names[0]
        for _ in graph.names:
            if name in graph.symptomatic or name not in graph.passing:
                break
            days += float(np.mean([own for _, own in entries("", course[name].days)]))
            onward = [to for to in course[name].exits if to in graph.infected]
            name = min(onward, key=lambda to: to not in graph.symptomatic, default="")
        return max(days, 1.0)

    def _later_stages(self) -> dict[str, str]:
        """The key of each infected stage after the first, unless the user sets any of them."""
        disease, population = self.scenario.disease, self.scenario.population
        own, later = disease.initial_keys(), disease.graph.infected[1:]
        keys = {stage: own.get(stage, f"initial_by_stage.{stage}") for stage in later}
        given = {
            *population.model_fields_set,
            *(key.removeprefix("population.") for key in self.priors),
        }
        given |= {f"initial_by_stage.{stage}" for stage in population.initial_by_stage or ()}
        if given & {*keys.values(), *(f"initial_by_stage.{stage}" for stage in later)}:
            return {}
        return {stage: f"population.{key}" for stage, key in keys.items()}

    def _size(self) -> float:
        stated = self.given.population
        size = self.options.population or self.all_fixed.get("population.size")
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
        most = self.data.table["count"].sum() if self.data.kind == "cases" else 0
        if self.given.disease.graph.wanes:
            most = 0
        if max(most, np.max(self.data.screened if self.data.screened is not None else 0)) > size:
            raise InputError(
                f"The data have more cases, or more people screened in a day, than the population "
                f"of {size:,.0f}. Check --population, and --cumulative if these are running totals."
            )
        return size  # type: ignore[no-any-return]

    def _observed(self) -> dict[str, Any]:
        options, screened = self.options, self.data.screened
        keys: dict[str, Any] = {}
        if options.strategy or (
            screened is not None
            and self.given.strategies
            and not options.protocol
            and not options.pool_size
        ):
            keys = self.given.to_dict()["strategies"][self.given.one_strategy(options.strategy)]
        if screened is None:
            if options.protocol or options.pool_size:
                raise InputError("protocol and pool_size describe screening. Add --screened COL.")
            return keys or {"protocol": "none"}
        if options.protocol or options.pool_size:
            lab = {"protocol": options.protocol, "pool_size": options.pool_size}
            keys |= {key: value for key, value in lab.items() if value}
        if not keys or (keys.get("protocol") != "individual" and "pool_size" not in keys):
            raise InputError(
                "Screening data need the protocol that was used. Add --protocol individual, or "
                "--pool-size K for Dorfman pools."
            )
        calendar = {"tests_per_day": None, "end_day": None, "start_day": 0, "period_days": 1}
        calendar |= dict.fromkeys(("rounds", "policy", "max_people_per_day"))
        keys |= calendar | {"people_per_day": screened.tolist()}
        return {key: value for key, value in keys.items() if value is not None}

    def _scenario(self) -> Scenario:
        if self.given.disease.transmission_days:
            self.notes.append("The scenario's transmission_factors were replaced by the fit's.")
        size, stated = self._size(), self.given.to_dict()
        changes = {
            "days": self.data.days,
            "population.size": None if self.given.population.groups else size,
            _START: stated.get("population", {}).get("initial_latent", size * 1e-4),
            "disease.transmission_days": None,
            "disease.transmission_factors": None,
            "strategies": {OBSERVED: self._observed()},
            "population.initial_prevalence": None,
            **dict.fromkeys(("optimize", "plan", "uncertain")),
        }
        if self.data.kind == "pools":
            changes["assay"] = {"sensitivity": 1.0, "specificity": 1.0, **stated.get("assay", {})}
        fixed = {k: value for k, value in self.all_fixed.items() if k not in _OWN_RANGES}
        scenario = self.given.replace(changes | fixed)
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

    def _first_latent(self) -> float:
        """A rough guess from the first two weeks, for a prior that spans two orders either side."""
        early, disease = (
            self.observed[self.observed["first"] < self.observed["first"][0] + 14],
            self.scenario.disease,
        )
        found, size = early["count"].sum() + 0.5, self.scenario.population.size
        if self.data.kind == "cases":
            daily = found / (early["last"] + 1 - early["first"]).sum()
            stay = np.mean(
                [days for _, days in entries("", next(iter(disease.course.values())).days)]
            )
            guess = daily / self.fixed.get("ascertainment", 0.3) * stay
        else:
            tested = (
                early.screened if self.data.kind == "screening" else early.pools * early.pool_size
            )
            guess = found / max(tested.sum(), 1) * size / 4
        return float(min(guess, size / 20))

    def _default_prior(self, key: str) -> tuple[float, float]:
        if key == _START:
            return self._first_latent() / 30, self._first_latent() * 30
        if key == "ascertainment" and self.data.kind == "screening":
            return _BESIDE_SCREENING
        if key in _PRIORS:
            return _PRIORS[key]
        centre = continuous_keys(self.scenario, OBSERVED)[key]
        if centre <= 0 or (is_share(key) and centre >= 1):
            raise InputError(
                f"{key} is {centre:g}, which gives no prior. Add --prior {key}=LOW:HIGH."
            )
        if is_share(key):
            return centre / (2 - centre), 2 * centre / (1 + centre)
        return centre / 1.5, centre * 1.5

    def _priors(self) -> dict[str, tuple[float, float]]:
        options, kind, stated = self.options, self.data.kind, self.given
        usual = ["disease.r0", _START, "transmission_drift"]
        usual += ["ascertainment"] * (kind != "pools" and bool(stated.disease.graph.symptomatic))
        usual += ["overdispersion"] * (kind != "pools")
        known = [*usual, *(key for key in continuous_keys(self.scenario, OBSERVED) if "." in key)]
        known = [
            key
            for key in known
            if key.split(".")[0] in ("population", "disease", "assay") or key in usual
        ]
        if kind == "screening":
            usual += ["assay.specificity"] * ("specificity" not in stated.assay.model_fields_set)
            usual += ["population.imports_per_day"] * (
                "imports_per_day" not in stated.population.model_fields_set
            )
        priors = options.priors or {}
        chosen = [*options.free, *priors]
        for key in [*chosen, *self.fixed]:
            if key not in known or key.endswith(".size"):
                raise InputError(f"{key} is no parameter of this fit. {suggestion(key, known)}")
            if key in chosen and key in self.all_fixed:
                raise InputError(f"{key} is both free and fixed. Keep one.")
        free = [key for key in dict.fromkeys([*usual, *chosen]) if key not in self.all_fixed]
        if not set(free) - set(SPREADS):
            raise InputError("Every parameter is fixed. Free one, such as disease.r0.")
        return {k: _checked(k, priors[k]) if k in priors else self._default_prior(k) for k in free}


def _checked(key: str, given: Any) -> tuple[float, float]:
    top = 1 if is_share(key) else math.inf
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < low < high < top:
        raise InputError(
            f"The prior {key} = {given!r} must be a range LOW:HIGH that holds the value with 90% "
            f"chance, above 0{' and below 1' * (top == 1)}. To set one value, fix it instead."
        )
    return low, high
