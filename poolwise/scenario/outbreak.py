"""The `[population]` and `[disease]` tables of a scenario."""

from __future__ import annotations

import itertools
from typing import Annotated, Any, Self

from pydantic import model_validator

from poolwise.scenario import limits
from poolwise.scenario.schema import Section, list_within, within

_Count = Annotated[float, within(limits.COUNT)]
_Days = Annotated[float, within(limits.STAGE_DAYS)]


class Population(Section):
    size: Annotated[float, within(limits.POPULATION)] = 10_000_000.0
    initial_latent: _Count = 1000.0
    initial_presymptomatic: _Count = 0.0
    initial_infectious: _Count = 0.0
    initial_recovered: _Count = 0.0
    initial_isolated: _Count = 0.0
    initial_isolated_susceptible: _Count = 0.0
    imports_per_day: _Count = 0.0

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


class Disease(Section):
    r0: Annotated[float, within(limits.R0)] = 1.8
    latent_days: _Days = 2.5
    presymptomatic_days: _Days = 3.0
    infectious_days: _Days = 4.0
    symptomatic_isolation: Annotated[float, within(limits.SHARE)] = 0.0
    latent_detectability: Annotated[float, within(limits.SHARE)] = 1.0
    transmission_days: Annotated[Any, list_within(limits.DAY, limits.MAX_KNOTS)] = None
    transmission_factors: Annotated[Any, list_within(limits.FACTOR, limits.MAX_KNOTS)] = None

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
