"""The `[population]`, `[disease]` and `[flows]` tables of a scenario."""

from os import PathLike
from typing import Annotated, Any, Self

from pydantic import Field, create_model, model_validator

from compartments.inputs.keys import MAX_GROUPS, DiseaseKeys, GroupKeys, PopulationKeys
from compartments.inputs.moves import MeasureKeys, TransferKeys, stage_name
from compartments.inputs.stages import StageKeys
from poolwise import courses
from poolwise.errors import naming
from poolwise.scenario.schema import Section
from testing_terms.ranges import Key


class Group(Section, GroupKeys):
    """One entry of `[population.groups]`."""


class Population(Section, PopulationKeys):
    """The `[population]` table."""

    groups: dict[str, Group] = Field(default_factory=dict)

    @property
    def initial(self) -> dict[str, float]:
        """How many start outside S, by key, where any do."""
        keys = {
            key: count
            for key, count in self
            if key.startswith("initial_") and isinstance(count, float) and count
        }
        if share := keys.pop("initial_prevalence", 0):
            keys["initial_infected"] = share * float(self.size)
        return keys

    @model_validator(mode="after")
    def _a_prevalence_replaces_the_default_start(self) -> Self:
        if self.initial_prevalence is not None and "initial_latent" not in self.model_fields_set:
            self.__dict__["initial_latent"] = 0.0
        return self

    @model_validator(mode="before")
    @classmethod
    def _contacts_from_a_table(cls, keys: Any) -> Any:
        table = keys.get("contacts") if isinstance(keys, dict) else None
        if not isinstance(table, str | PathLike) and not hasattr(table, "to_csv"):
            return keys
        groups = keys.get("groups")
        if not isinstance(groups, dict) or not 0 < len(groups) <= MAX_GROUPS:
            return {**keys, "contacts": [[0]]}  # so that the error is about the groups
        from poolwise.tables.matrix import read_matrix

        with naming("population.contacts"):
            return {**keys, "contacts": read_matrix(table, list(map(str, groups)))}

    @model_validator(mode="after")
    def _size_is_that_of_the_groups(self) -> Self:
        if self.groups:
            if "size" in self.model_fields_set and abs(self.size - self.people) >= 1:
                raise ValueError(
                    f"size = {self.size:,.12g}, but the groups add up to {self.people:,.12g}. "
                    "Leave size out, and change the groups' own."
                )
            self.__dict__["size"] = self.people
            self.model_fields_set.discard("size")
        return self


class Stage(Section, StageKeys):
    """One entry of `[disease.stages]`."""

    def why_unused(self, key: str) -> str | None:
        if key in ("detectability", "ct") and not self.present:
            return "people in a stage with present = false are never screened."
        return None


class Measure(Section, MeasureKeys):
    """One entry of `[disease.measures]`."""


_END_KEYS: dict[str, Any] = {
    "from": (Annotated[str, Key("The stage that people leave.", stage_name)], ...),
    "to": (Annotated[str, Key("The stage that they enter.", stage_name)], ...),
}
_Ends = create_model("_Ends", __base__=Section, **_END_KEYS)
"""Made by a call, as Python allows no attribute named `from` in a class's body."""


class Flow(_Ends, TransferKeys):  # type: ignore[misc,valid-type]
    """One entry of `[flows]`."""

    @property
    def source(self) -> str:
        return str(getattr(self, "from"))

    @property
    def target(self) -> str:
        return str(self.to)


class Disease(Section, DiseaseKeys):
    """The `[disease]` table."""

    stages: dict[str, Stage] = Field(default_factory=dict)
    measures: dict[str, Measure] = Field(default_factory=dict)

    def why_unused(self, key: str) -> str | None:
        if key == "season_peak_day" and not self.seasonality:
            return "there are no seasons. Add disease.seasonality."
        people_return = self.symptomatic_isolation and not self.isolation_cures
        if key == "observed_isolation_days" and (self.observed_r is None or not people_return):
            return (
                "that counts only for observed_r, where people end an isolation still infectious."
            )
        return None

    @model_validator(mode="before")
    @classmethod
    def _course_becomes_its_stages(cls, keys: Any) -> Any:
        """So that a scenario that is saved keeps its meaning, whatever becomes of the course."""
        if not isinstance(keys, dict) or keys.get("course") is None:
            return keys
        stages = courses.stages_of(keys["course"], keys.get("stages") or {})
        return {key: value for key, value in keys.items() if key != "course"} | {"stages": stages}
