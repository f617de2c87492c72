"""Join a fit to the strategies that a planner wants to try on it."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

from pydantic import model_validator

from poolwise.commands.options import OnScenario, untraced
from poolwise.commands.request import Flag
from poolwise.errors import InputError
from poolwise.scenario.document import Scenario, ScenarioLike
from poolwise.scenario.parameters import SINCE
from testing_terms.ranges import Key

if TYPE_CHECKING:
    import pandas as pd

    from poolwise.tables.series.calendar import Calendar


class OverFit(OnScenario):
    fit: Annotated[Any, Key("Use the draws of this fit, or fit.nc."), Flag(metavar="FILE")] = None
    since: Annotated[str, Key("Where in the fit's data day 0 is.", SINCE)] = "start"

    @model_validator(mode="after")
    def _since_needs_a_fit(self) -> Self:
        if self.fit is None and self.since != "start":
            raise InputError("since = 'end' is the end of a fit's data. Add the fit.")
        return self

    def outbreak(self) -> Uncertain | None:
        return None if self.fit is None else _joined(self.fit, self.since, self.scenario)


class Uncertain(NamedTuple):
    scenario: Scenario
    """Its first strategy is the baseline."""
    draws: pd.DataFrame
    first_day: Any
    calendar: Calendar
    notes: list[str]


def _joined(fit: Any, since: str, scenario: ScenarioLike | None) -> Uncertain:
    """The outbreak is the fit's; strategies, a stated horizon and the goal are the scenario's."""
    from poolwise.commands.fit.result import Fit, calendar_of, first_day, load_fit
    from poolwise.tables.dates import days_after

    fit = fit if isinstance(fit, Fit) else load_fit(fit)
    fitted, draws = fit.scenario(since), fit.draws(since)
    start = days_after(first_day(fit.dataset), fit.scenario().days * (since == "end"))
    calendar = calendar_of(fit.dataset)
    notes = [f"From the fit: {note}" for note in fit.notes if note.startswith("Warning")]
    if scenario is None:
        return Uncertain(fitted, draws, start, calendar, notes)
    own, stated = fitted.to_dict(), untraced(scenario).to_dict()
    baseline = dict(itertools.islice(own["strategies"].items(), 1))
    strategies = stated.get("strategies") or own["strategies"]
    for name in baseline.keys() & strategies.keys():
        if strategies[name] != baseline[name] and strategies[name].get("protocol") != "none":
            strategies[f"{name} (yours)"] = strategies[name]
    changes: dict[str, Any] = {
        key: stated[key] for key in ("days", "optimize", "assay") if key in stated
    }
    changes["strategies"] = baseline | strategies | baseline
    if fit.scenario().strategies["observed"].protocol != "none" and since == "start":
        # The baseline would no longer be what happened.
        changes.pop("assay", None)
    if "assay" in changes:
        draws = draws.drop(columns=[key for key in draws if key.startswith("assay.")])
    tables = [k for k in ("population", "disease", "assay") if k not in changes]
    if replaced := [f"[{k}]" for k in tables if k in stated and stated[k] != own.get(k)]:
        notes.append(f"The fit's values replace the scenario's {' and '.join(replaced)}.")
    joined = fitted.replace(changes)
    if since == "start" and joined.days > fitted.days:
        notes.append(f"After day {fitted.days}, where the data end, transmission is held constant.")
    return Uncertain(joined, draws, start, calendar, notes)
