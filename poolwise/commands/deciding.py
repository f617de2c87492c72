"""Join what is uncertain, a fit or some ranges, to the strategies that a planner wants to try."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

from pydantic import model_validator

from compartments.inputs.parameters import check_keys, share_table
from poolwise.commands.options import OnScenario, untraced
from poolwise.commands.request import Flag
from poolwise.errors import InputError, naming
from poolwise.scenario.costs import COSTED
from poolwise.scenario.document import Scenario, ScenarioLike
from poolwise.scenario.uncertain import DRAWS, draws_of
from poolwise.scenario.variable_keys import SINCE, continuous_keys, owner_of
from testing_terms.ranges import Key

if TYPE_CHECKING:
    import pandas as pd

    from poolwise.tables.series.calendar import Calendar


class OverFit(OnScenario):
    fit: Annotated[Any, Key("Use the draws of this fit, or fit.nc."), Flag(metavar="FILE")] = None
    since: Annotated[str, Key("Where in the fit's data day 0 is.", SINCE)] = "start"

    @model_validator(mode="after")
    def _since_needs_a_fit(self) -> Self:
        if self.fit is None and self.since != type(self).model_fields["since"].default:
            raise InputError(
                f"since = {self.since!r} is the {self.since} of a fit's data. Add the fit."
            )
        return self

    def outbreak(self) -> Uncertain | None:
        return None if self.fit is None else joined_to_fit(self.fit, self.since, self.scenario)


class Uncertain(NamedTuple):
    scenario: Scenario
    """Its first strategy is the baseline."""
    draws: pd.DataFrame
    notes: list[str]
    first_day: Any = None
    """This and the next are a fit's."""
    calendar: Calendar | None = None


def joined_to_fit(fit: Any, since: str, scenario: ScenarioLike | None) -> Uncertain:
    """The outbreak is the fit's; strategies, a stated horizon and the aims are the scenario's."""
    from poolwise.commands.fit.result import Fit, calendar_of, first_day, load_fit
    from poolwise.tables.dates import days_after

    fit = fit if isinstance(fit, Fit) else load_fit(fit)
    fitted, draws = fit.scenario(since), fit.draws(since)
    start = days_after(first_day(fit.dataset), fit.scenario().days * (since == "end"))
    calendar = calendar_of(fit.dataset)
    notes = [f"From the fit: {note}" for note in fit.notes if note.startswith("Warning")]
    if scenario is None:
        return Uncertain(fitted, draws, notes, start, calendar)
    own, stated = fitted.to_dict(), untraced(scenario).to_dict()
    baseline = dict(itertools.islice(own["strategies"].items(), 1))
    strategies = stated.get("strategies") or own["strategies"]
    for name in baseline.keys() & strategies.keys():
        if strategies[name] != baseline[name] and strategies[name].get("protocol") != "none":
            strategies[f"{name} (yours)"] = strategies[name]
    carried = "days", "optimize", "assay", "plan", "costs", "uncertain"
    changes: dict[str, Any] = {key: stated[key] for key in carried if key in stated}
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
    return Uncertain(joined, draws, notes, start, calendar)


def check_ranges(scenario: Scenario) -> None:
    """Each key must act on some strategy, and each end must be a scenario of its own."""
    if not scenario.uncertain:
        return
    by_name = {name: continuous_keys(scenario, name) for name in scenario.strategies}
    costs = [f"costs.{key}" for key in COSTED if scenario.costs]
    for key, ends in scenario.uncertain.items():
        owner, own = owner_of(scenario, key)
        known = [
            each
            for name, numbers in by_name.items()
            for each, value in numbers.items()
            if owner in (None, name) and not isinstance(value, tuple)
        ]
        with naming("uncertain"):
            check_keys([own], [*known, *costs], "this scenario")
            for end in () if share_table(own) or own[-1].isdigit() or key in costs else ends:
                if own != "pool_size" or owner:
                    scenario.replace({key: end})


def with_ranges(given: Uncertain | Scenario, count: int | None, unasked: int | None) -> Uncertain:
    """With draws for the ranges. A fit's are thinned to `count`, or else to `unasked` if any."""
    import pandas as pd

    if isinstance(given, Scenario):
        rows = (count or DRAWS) if given.uncertain else 1
        given = Uncertain(given, pd.DataFrame(index=range(rows)), [])
    draws = given.draws
    if (most := count or unasked or len(draws)) < len(draws):
        draws = draws.iloc[[index * len(draws) // most for index in range(most)]]
    ranges = dict(given.scenario.uncertain or {})
    fitted = [key for key in draws if ranges.pop(key, None)]
    notes = [f"The fit's draws replace the range of {key}." for key in fitted]
    draws = draws.reset_index(drop=True).assign(**draws_of(ranges, len(draws)))
    scenario = given.scenario.replace({f"uncertain.{key}": None for key in fitted})
    return given._replace(scenario=scenario, draws=draws, notes=[*given.notes, *notes])
