"""The `[population]` and `[disease]` tables of a scenario."""

import itertools
from typing import Self

from pydantic import model_validator

from compartments.keys import DiseaseKeys, PopulationKeys
from poolwise.scenario.schema import Section


class Population(Section, PopulationKeys):
    @property
    def initial(self) -> dict[str, float]:
        """The compartments that anyone starts in, apart from S."""
        return {key: value for key, value in self if key.startswith("initial_") and value}

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (total := sum(self.initial.values())) > self.size:
            names = " + ".join(self.initial)
            raise ValueError(
                f"{names} = {total:,.10g} is more than size = {self.size:,.10g}. "
                f"Lower {names} or raise size."
            )
        return self


class Disease(Section, DiseaseKeys):
    @model_validator(mode="after")
    def _one_factor_a_day(self) -> Self:
        days, factors = self.transmission_days or (), self.transmission_factors or ()
        if len(days) != len(factors):
            raise ValueError(
                f"transmission_days has {len(days)} entries and transmission_factors "
                f"{len(factors)}. Give a factor for each day."
            )
        for earlier, later in itertools.pairwise(days):
            if earlier >= later:
                raise ValueError(
                    f"transmission_days has {later:g} after {earlier:g}. List rising days; "
                    "for a sudden change, put two a day apart."
                )
        return self
