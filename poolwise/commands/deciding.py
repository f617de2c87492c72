"""Join what is uncertain, a fit or some ranges, to the strategies that a planner wants to try."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

from pydantic import model_validator

from compartments.inputs.parameters import check_keys, share_table
from poolwise.commands.options import OnScenario, untraced
from poolwise.commands.request import Flag
from poolwise.errors import InputError, naming
from poolwise.scenario.document import Scenario, ScenarioLike
from poolwise.scenario.schema import as_path
from poolwise.scenario.strategy_table import Strategy
from poolwise.scenario.uncertain import DRAWS, draws_of
from poolwise.scenario.variable_keys import SINCE, continuous_keys, owner_of
from testing_terms.ranges import Key

if TYPE_CHECKING:
    import pandas as pd

    from poolwise.tables.series.calendar import Calendar


class OverFit(OnScenario):
    """The options of a command that can take its outbreak from a fit."""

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
        """The fit joined to the scenario; None without a fit."""
        return None if self.fit is None else joined_to_fit(self.fit, self.since, self.scenario)

    def stated_keys(self) -> dict[str, Any]:
        """The keys of the user's scenario; none where a fit or an example stands in for it."""
        return {} if self.scenario is None else untraced(self.scenario).to_dict()


class Uncertain(NamedTuple):
    """A scenario with draws of its uncertain keys."""

    scenario: Scenario
    """Its first strategy is the baseline."""
    draws: pd.DataFrame
    """A row per draw, and a column per key."""
    notes: list[str]
    first_day: Any = None
    """With a fit, the date of day 0."""
    calendar: Calendar | None = None
    """With a fit, how its data name dates."""

    def extremes(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest draw of each key."""
        return {key: (values.min(), values.max()) for key, values in self.draws.items()}


def _with_baseline(
    fitted: dict[str, Any], stated: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The fit's first strategy followed by the stated ones, and notes on any that it displaces."""
    name, baseline = next(iter(fitted.items()))
    strategies, notes = {name: baseline} | stated, []
    namesake, strategies[name] = strategies[name], baseline
    if namesake != baseline and Strategy(**namesake).tests:
        strategies[f"{name} (yours)"] = namesake
    elif any(baseline.get(key) != value for key, value in namesake.items()):
        notes.append(f"The fit's baseline replaces the scenario's [strategies.{name}].")
    return strategies, notes


def as_fit(fit: Any) -> Any:
    """A `Fit`, from one or from the path of its file."""
    from poolwise.commands.fit.result import Fit, load_fit

    return fit if isinstance(fit, Fit) else load_fit(as_path("fit", fit))


def joined_to_fit(fit: Any, since: str, scenario: ScenarioLike | None) -> Uncertain:
    """The fit's outbreak, with the scenario's strategies, stated horizon and aims.

    Args:
        fit: A `Fit`, or the path of its file.
        since: Whether day 0 is the "start" or the "end" of the fit's data.
        scenario: The user's. Without one, the fit's strategies are used.
    """
    from poolwise.commands.fit.result import calendar_of, first_day
    from poolwise.tables.dates import days_after, weekday_of

    fit = as_fit(fit)
    fitted, draws = fit.scenario(since), fit.draws(since)
    start = days_after(first_day(fit.dataset), fit.scenario().days if since == "end" else 0)
    calendar = calendar_of(fit.dataset)
    if calendar.unit == "date":  # earlier releases did not store it
        fitted = fitted.replace({"start_weekday": weekday_of(start)})
    notes = [f"From the fit: {note}" for note in fit.notes if note.startswith("Warning")]
    if scenario is None:
        return Uncertain(fitted, draws, notes, start, calendar)
    from_fit, stated = fitted.to_dict(), untraced(scenario).to_dict()
    outbreak_tables = ["population", "disease", *["flows"] * (since == "start")]
    assays = from_fit.get("assays", {}) | stated.get("assays", {})
    if since == "start":
        # With another assay, the baseline would no longer be what happened.
        for path in fitted.assays_of("observed"):
            outbreak_tables.append(path)
            if name := path.partition(".")[2]:
                assays[name] = from_fit["assays"][name]
    changes = {table: keys for table, keys in stated.items() if table not in outbreak_tables}
    changes["assays"] = assays or None
    weekday = changes.pop("start_weekday", None) if calendar.unit == "date" else None
    if weekday not in (None, fitted.start_weekday):
        notes.append(f"The fit's dates put day 0 on {fitted.start_weekday}, and not {weekday}.")
    changes["strategies"], displaced = _with_baseline(
        from_fit["strategies"], stated.get("strategies") or from_fit["strategies"]
    )
    notes += displaced
    stated_tables, fitted_tables = (
        keys | {f"assays.{name}": table for name, table in keys.get("assays", {}).items()}
        for keys in (stated, from_fit)
    )
    restated = tuple(
        f"{table}."
        for table in stated_tables.keys() - outbreak_tables
        if table in ("assay", "flows") or table.startswith("assays.")
    )
    draws = draws.drop(columns=[key for key in draws if key.startswith(restated)])
    replaced = [
        f"[{table}]"
        for table in outbreak_tables
        if table in stated_tables and stated_tables[table] != fitted_tables.get(table)
    ]
    if replaced:
        notes.append(f"The fit's values replace the scenario's {' and '.join(replaced)}.")
    joined = fitted.replace(changes)
    if since == "start" and joined.days > fitted.days:
        notes.append(f"After day {fitted.days}, where the data end, transmission is held constant.")
    return Uncertain(joined, draws, notes, start, calendar)


def check_ranges(scenario: Scenario) -> None:
    """Refuse a range for a key that no strategy has, or with an end that breaks a rule."""
    if not scenario.uncertain:
        return
    numbers_by_strategy = {name: continuous_keys(scenario, name) for name in scenario.strategies}
    costs = [f"costs.{key}" for key in scenario.costs.prices] if scenario.costs else []
    for path, ends in scenario.uncertain.items():
        owner, key = owner_of(scenario, path)
        known = [
            known_key
            for name, numbers in numbers_by_strategy.items()
            for known_key, value in numbers.items()
            if owner in (None, name) and not isinstance(value, tuple)
        ]
        # `replace` cannot try these alone: they move with others, or apply to some strategies.
        is_entry = share_table(key) or key[-1:].isdigit()
        is_every_pool_size = key == "pool_size" and not owner
        with naming("uncertain"):
            check_keys([key], [*known, *costs], "this scenario")
            if not (is_entry or is_every_pool_size or path in costs):
                for end in ends:
                    scenario.replace({path: end})


def with_ranges(
    subject: Uncertain | Scenario, count: int | None, default_count: int | None
) -> Uncertain:
    """Add draws of the scenario's `[uncertain]` ranges.

    Args:
        subject: A scenario, or one that is joined to a fit.
        count: How many draws the user asked for. A fit's are thinned to this.
        default_count: What to thin a fit's draws to without a `count`; None keeps them all.
    """
    import pandas as pd

    if isinstance(subject, Scenario):
        rows = (count or DRAWS) if subject.uncertain else 1
        subject = Uncertain(subject, pd.DataFrame(index=range(rows)), [])
    draws = subject.draws
    if (most := count or default_count or len(draws)) < len(draws):
        draws = draws.iloc[[index * len(draws) // most for index in range(most)]]
    ranges = dict(subject.scenario.uncertain or {})
    fitted = [key for key in draws if ranges.pop(key, None)]
    notes = [f"The fit's draws replace the range of {key}." for key in fitted]
    draws = draws.reset_index(drop=True).assign(**draws_of(ranges, len(draws)))
    scenario = subject.scenario.replace({f"uncertain.{key}": None for key in fitted})
    return subject._replace(scenario=scenario, draws=draws, notes=[*subject.notes, *notes])
