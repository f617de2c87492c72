"""From what a programme has to the sheet that it should follow."""

import dataclasses
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from compartments.delay.fixed_step import FixedStep
from optimize.draws import solve_draws
from optimize.planning.finalists import CLOSE, LIKELY, Finalists, find_finalists
from optimize.planning.problem import PlanningProblem
from optimize.planning.race import HEAT_DRAWS
from optimize.planning.sheets import NO_TESTING, Sheet, is_plain
from poolwise.commands import cautions
from poolwise.commands.compare.chance import with_runs
from poolwise.commands.compare.over_draws import about_the_world, compare_draws
from poolwise.commands.compare.result import UncertainComparison
from poolwise.commands.compare.value_of_information import about_unknowns
from poolwise.commands.deciding import Uncertain, with_ranges
from poolwise.commands.request import command
from poolwise.report.formatting import count
from poolwise.report.progress import progress_bar
from poolwise.runtime import in_float64
from poolwise.scenario.document import Scenario
from poolwise.scenario.uncertain import DRAWS
from . import advice_text
from .forecast import forecast_of
from .preparation import Preparation
from .request import PlanRequest
from .result import PICK, Advice
from .sheet_document import document_of
from .translation import Translator, capacity_of, name_of

_DRAWS_FOR_RUNS = 256
"""Outbreaks come from the ends of the ranges, which fewer draws do not reach."""

_CLOSE_TO_BASELINE = 0.75
"""Above this share of the infections without testing, the two are compared on the same draws."""

_RULE_COLUMNS = ["prevalence_from", "positivity_from", "pool_size", "swabs_per_day"]


def _many_draws(subject: Uncertain | Scenario, asked: int | None) -> pd.DataFrame:
    """A whole number of heats. A fit that has fewer draws repeats them."""
    wanted = HEAT_DRAWS * -(-max(asked or 0, _DRAWS_FOR_RUNS) // HEAT_DRAWS)
    draws = with_ranges(subject, wanted, None).draws
    return draws.iloc[np.resize(np.arange(len(draws)), wanted)].reset_index(drop=True)


class _Planning:
    """The steps of one plan, which share its problem and its finalists."""

    def __init__(self, prepared: Preparation, advance: Callable[[], None]) -> None:
        self.prepared, self.options = prepared, prepared.options
        subject: Uncertain | Scenario = prepared.scenario
        if prepared.fitted:
            subject = prepared.fitted._replace(scenario=prepared.scenario)
        uncertain = with_ranges(subject, self.options.draws, DRAWS)
        self.many_draws = _many_draws(subject, self.options.draws)
        self.translator = Translator(uncertain.scenario, uncertain.draws)
        with ThreadPoolExecutor(2) as pool:
            self.problem: PlanningProblem = self.translator.problem(
                self.many_draws,
                self.options.outbreak_share,
                lambda function, items: pool.map(in_float64(function), items),
            )
        advance()
        self.capacity = capacity_of(prepared.limits, float(uncertain.scenario.population.size))
        self.finalists: Finalists = find_finalists(
            self.problem, self.capacity, self.options.runs != 0, advance
        )
        self.sheets = self._by_name()
        strategies = {name: self._strategy(sheet) for name, sheet in self.sheets.items()}
        self.scenario = uncertain.scenario.replace({"strategies": strategies})
        self.uncertain = uncertain._replace(scenario=self.scenario)

    def _strategy(self, sheet: Sheet) -> dict[str, Any]:
        return self.translator.strategy(self.problem, sheet)

    def _by_name(self) -> dict[str, Sheet]:
        """The finalists by their strategies' names. Doing nothing comes first, as the baseline."""
        pick = self.finalists.pick
        sheets = {name_of(self._strategy(NO_TESTING)): NO_TESTING} if pick.tests else {}
        sheets[PICK] = pick
        for rival in self.finalists.rivals:
            sheets.setdefault(name_of(self._strategy(rival)), rival)
        return sheets

    def by_equations(self) -> UncertainComparison:
        """The finalists as `compare` has them, with their curves and their other outcomes."""
        worlds = self.translator.worlds(self.uncertain.draws)
        # Every program then sees as many draws, even if only the costs are uncertain.
        adherence = np.full(len(worlds.variants), self.prepared.limits.adherence)
        worlds = worlds._replace(values={"adherence": adherence, **worlds.values})
        cases = self.problem.for_equations(list(self.sheets.values()), worlds)
        solved = {
            name: solve_draws(*case, self.problem.days, with_tipping=False, first=FixedStep(4))
            for name, case in zip(self.sheets, cases, strict=True)
        }
        comparison = compare_draws(self.uncertain, solved, self.options.outbreak_share, PICK)
        summary = comparison.summary.drop(columns="tipping_prevalence")
        return dataclasses.replace(comparison, notes=[], summary=summary)

    def runs(self) -> dict[str, Any]:
        """Of each finalist among whole people; empty if the user wants none."""
        if (people := self.finalists.people) is None:
            return {}
        asked, seed = self.options.runs, self.options.seed
        counts = dict.fromkeys(self.sheets, people.runs_for_rival) | {PICK: people.runs_for_pick}
        runs = {
            name: people.runs(self.sheets[name], asked or n, seed, bool(asked) or name == PICK)
            for name, n in counts.items()
        }
        baseline = next(iter(runs))
        with_plan, without = (np.median(runs[name]["infections"]) for name in (PICK, baseline))
        if baseline != PICK and not asked and with_plan > _CLOSE_TO_BASELINE * without:
            runs[baseline] = people.runs(NO_TESTING, counts[PICK], seed)
        return runs

    def rule(self) -> pd.DataFrame:
        pick, tables = self.finalists.pick, self.problem.tables
        rows = []
        for before, level in zip((pick.levels[0], *pick.levels), pick.levels, strict=False):
            prevalence = tables.prevalence(pick.method, before.pool_size, level.from_positivity)
            rows.append((prevalence if level.from_positivity else 0.0, *level))
        return pd.DataFrame(rows if pick.tests else [], columns=_RULE_COLUMNS)

    def _remedy(self, sheet: Sheet) -> dict[str, Any]:
        """Its strategy keys, with the median swabs and isolation that it takes."""
        scores = self.finalists.scorer([sheet], range(HEAT_DRAWS))[sheet]
        return self._strategy(sheet) | {
            "samples_per_day": float(np.median(scores["people_screened"])) / self.problem.days,
            "isolation_person_days": float(np.median(scores["isolation_person_days"])),
        }

    def remedies(self, forecast: dict[str, Any], by_equations: Any) -> dict[str, Any]:
        """None are needed where chance mostly ends an outbreak that the equations let grow."""
        found, share = self.finalists.remedies, self.options.outbreak_share
        dies_out = forecast["outbreak_chance"] < LIKELY and by_equations.attack_rate > share
        if found is None or dies_out:
            return {}
        return {kind: sheet and self._remedy(sheet) for kind, sheet in found._asdict().items()}

    def document(self) -> dict[str, Any] | None:
        pick = self.finalists.pick
        method = self.translator.methods[pick.method]
        return document_of(self.problem, pick, method) if pick.tests else None

    def finding(self, sheet: Any, forecasts: dict[str, Any], summary: pd.DataFrame) -> str:
        problem, forecast = self.problem, forecasts[PICK]
        rivals = {name: each for name, each in self.sheets.items() if each.tests and name != PICK}
        if sheet is None:
            best = min((forecasts[name] for name in rivals), key=lambda f: f["cost"], default=None)
            limited = bool(best and best["peak_isolated_upper"] > self.capacity.isolated)
            verdict = advice_text.not_worth_it(forecast, best, limited)
            return f"{verdict} {advice_text.expectation(problem.days, forecast, None)}"
        untested = next(iter(forecasts.values()))
        sentences = [
            advice_text.instruction(sheet),
            advice_text.expectation(problem.days, forecast, untested),
        ]
        if not is_plain(self.finalists.pick, problem.method(self.finalists.pick)):
            plain = [name for name, each in rivals.items() if is_plain(each, problem.method(each))]
            row = summary.loc[PICK]
            healthy = row.healthy_isolation_person_days / max(row.isolation_person_days, 1e-9)
            best_plain = min((forecasts[n] for n in plain), key=lambda f: f["cost"], default=None)
            sentences.append(advice_text.price_of_asking(sheet, healthy, best_plain))
        elif advice_text.is_small_gain(forecast, untested):
            sentences.append("The gain is small.")
        return " ".join(sentences)

    def weightiest_notes(self, sheet: Any, forecasts: Any, remedies: Any) -> Iterator[str]:
        """The terminal shows as many as fit, so the order matters."""
        scenario, prepared, forecast = self.scenario, self.prepared, forecasts[PICK]
        if sheet:
            yield advice_text.about_work(forecast, scenario)
            yield from filter(None, [advice_text.about_the_start(sheet)])
            yield advice_text.about_planning_again(sheet)
        if remedies:
            yield advice_text.shortfall(remedies, self.problem.has_wait)
        yield from prepared.set_aside
        for name, strategy in scenario.strategies.items():
            if sheet and strategy.tests and strategy.assay != sheet["assay"]:
                yield advice_text.about_rival_test(strategy.assay, forecasts[name], forecast)
        if sheet and self.capacity.round_days > 1 and not self.finalists.pick.round_days:
            yield f"Rounds of up to {self.capacity.round_days} days were weighed, and not chosen."
        yield advice_text.about_the_setting(scenario, prepared.course, prepared.fitted is not None)
        if not forecast["runs"]:
            yield "With runs = 0, the forecast leaves out chance and the lab's queue of retests."

    def other_notes(self, comparison: UncertainComparison) -> Iterator[str]:
        days = comparison.trajectories
        yield from self.uncertain.notes
        yield from about_the_world(
            self.uncertain, days[days.strategy == PICK], comparison.runs is None
        )
        yield from self.prepared.notes
        yield from advice_text.about_weights(self.scenario, self.finalists.robust_range, CLOSE)
        if sum(sheet.tests > 0 for sheet in self.sheets.values()):
            yield from about_unknowns(comparison.unknowns, "in costs", len(self.uncertain.draws))
        yield from cautions.about_absences(self.scenario, comparison.details, PICK)


def _warnings_first(weightiest: list[str], others: list[str]) -> list[str]:
    warnings = [note for note in others if "Warning" in note[:25]]
    return [*warnings, *weightiest, *(note for note in others if note not in warnings)]


@command(PlanRequest)
def plan(prepared: Preparation) -> Advice:
    """Find the sheet with the lowest expected cost within a lab's limits, and forecast it.

    The options add to the scenario's `[plan]` table. Without a scenario, the setting is the
    `realistic` example's, with the `covid-19` course. With a `fit`, the outbreak is the fit's, from
    the end of its data.
    """
    options = prepared.options
    with progress_bar("Planning", 5, options.progress) as advance:
        planning = _Planning(prepared, advance)
        with ThreadPoolExecutor(1) as pool:  # the equations compile while whole people run
            solving = pool.submit(in_float64(planning.by_equations))
            runs = planning.runs()
            advance()
            comparison = solving.result()
        advance()
    outcomes = comparison.draws
    if runs:
        comparison = with_runs(comparison, runs, planning.many_draws, options.outbreak_share)
        outcomes = comparison.runs
    forecasts = {
        name: forecast_of(rows, options.outbreak_share, bool(runs))
        for name, rows in outcomes.groupby("strategy", sort=False)
    }
    rivals = sorted(forecasts.keys() - {PICK}, key=lambda name: forecasts[name]["cost"])
    sheet = planning.document()
    remedies = planning.remedies(forecasts[PICK], comparison.summary.loc[PICK])
    how = f"{count(forecasts[PICK]['runs'])} runs among whole people" if runs else "the equations"
    return Advice(
        summary=comparison.summary.loc[[PICK, *rivals]],
        finding=planning.finding(sheet, forecasts, comparison.summary),
        notes=_warnings_first(
            list(planning.weightiest_notes(sheet, forecasts, remedies)),
            list(planning.other_notes(comparison)),
        ),
        assumptions={
            "Search": f"{count(planning.finalists.scorer.count)} sheets; the forecast by {how}",
            **comparison.assumptions,
            "Model": f"For the curves: {comparison.assumptions['Model']}",
        },
        _stage_diagram=comparison._stage_diagram,
        scenario=planning.scenario,
        comparison=comparison,
        sheet=sheet,
        rule=planning.rule(),
        contains=not remedies,
        remedies=remedies,
        _forecasts=forecasts,
        _sources=prepared.rests_on(),
    )
