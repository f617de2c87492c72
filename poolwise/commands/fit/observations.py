"""The counts that enter the likelihood, and a note on each decision that led to them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammainc

from poolwise.errors import InputError
from poolwise.tables.column import has_words
from . import reporting
from .data import FEWEST_DATES, Data
from .gaps import Decision, decisions_of, with_gaps_settled
from .request import FitRequest
from .series import Series

_NOTES = {
    "folded": "Days without a report were taken together with the next report: {}. To take them as "
    "they stand, add --gaps missing.",
    "zero": "The table skips days, and they were taken to have no cases: {}. See --gaps.",
    "missing": "Days without a count were left out as unknown: {}. See --gaps.",
    "backlog": "Far more were reported than on like days, so these were left out as backlogs: {}. "
    "To keep them, add --no-backlogs.",
    "incomplete": "The last counts were left out as incomplete: {}. If they are final, add "
    "--incomplete-days 0.",
    "doubtful": "Warning: the last counts fall sharply, and were taken as true: {}. If reports for "
    "them are still coming in, R is too low; add --incomplete-days.",
}


def observed_counts(
    data: Data, request: FitRequest, incubation_days: float
) -> tuple[pd.DataFrame, list[Decision]]:
    """The rows to fit, once gaps, backlogs and incomplete days are settled; and the decisions.

    The mean incubation period limits how fast onsets can truly fall.
    """
    table, decisions = data.table, list[Decision]()

    def leave_out(kind: str, rows: NDArray) -> pd.DataFrame:
        decisions.extend(decisions_of(kind, table[rows]))
        return table[~rows]

    if request.incomplete_days:
        table = leave_out(
            "incomplete", (table["last"] >= data.days - request.incomplete_days).to_numpy()
        )
    if data.kind == "cases" and len(table) >= FEWEST_DATES and table["count"].any():
        gaps = "missing" if data.is_line_list and request.gaps == "auto" else request.gaps
        table, gap_decisions = with_gaps_settled(table, data.faulty_days, gaps)
        unreported = data.table[
            (data.table["first"] > table["last"].max())
            & (data.table["last"] < data.days - (request.incomplete_days or 0))
        ]
        decisions += gap_decisions
        if request.incomplete_days == 0:
            table = pd.concat([table, unreported], ignore_index=True)
        else:
            decisions += decisions_of("incomplete", unreported)
        if request.backlogs:
            table = leave_out("backlog", reporting.backlogs(table))
        if request.incomplete_days is None:
            falls_short, is_late = reporting.incomplete(table, incubation_days)
            if is_late:
                table = leave_out("incomplete", falls_short)
            else:
                decisions += decisions_of("doubtful", table[falls_short])
    if table["first"].nunique() < FEWEST_DATES or table["count"].any() != data.table["count"].any():
        raise InputError(
            f"{data.reading.source}: too few counts are left to fit, as {len(decisions)} were "
            "taken for gaps, backlogs or incomplete. See --gaps, --no-backlogs and "
            "--incomplete-days."
        )
    return table.reset_index(drop=True), sorted(decisions, key=lambda decision: decision.first)


def notes_on(data: Data, request: FitRequest, decisions: list[Decision]) -> Iterator[str]:
    """A note for each kind of decision about one series."""
    for kind, text in _NOTES.items():
        days = [
            decision.last if kind == "backlog" else decision.first
            for decision in decisions
            if decision.kind == kind
        ]
        if not days:
            continue
        dates = data.date(np.array(days))
        if kind == "incomplete" and request.incomplete_days:
            text = text.partition(" If")[0]  # the user chose this, and needs no remedy
        if kind in ("incomplete", "doubtful"):
            yield text.format(" to ".join(dict.fromkeys(map(data.calendar.name, dates[[0, -1]]))))
        else:
            yield text.format(data.calendar.first_few(dates))
    by_onset = any(
        has_words(name, "onset") for name, role in data.reading.columns.items() if role == "date"
    )
    end_is_noted = any(decision.kind in ("incomplete", "doubtful") for decision in decisions)
    if by_onset and request.incomplete_days is None and not end_is_noted:
        yield "The last days by onset often fill up later. If these will, add --incomplete-days."


def notes_on_options(data: Data, request: FitRequest) -> Iterator[str]:
    """A note on the delay to a report, and for each option on reporting that has no effect."""
    idle = {"--gaps": request.gaps != "auto" and data.kind != "cases"}
    idle["--report-delay"] = bool(request.report_delay) and data.kind == "pools"
    idle["--report-delay-sd"] = request.report_delay_sd is not None and not request.report_delay
    yield from (f"{flag} has no effect here." for flag in idle if idle[flag])
    if request.report_delay and data.kind != "pools":
        yield (
            f"Cases were taken to be reported {request.report_delay:g} days after their onset on "
            f"average, with a standard deviation of {_delay_sd(request):g}."
        )


def _delay_sd(request: FitRequest) -> float:
    return request.report_delay / 2 if request.report_delay_sd is None else request.report_delay_sd


def delay_distribution(request: FitRequest, series: Series) -> NDArray | None:
    """The chance of each whole number of days from onset, or entry, to report; None for no delay.

    The delay is gamma, and the onset is uniform over its day. With G the integral of the gamma's
    distribution function, the chance of k days is G(k + 1) - 2 G(k) + G(k - 1).
    """
    mean, sd = (0.0 if series.stage else request.report_delay), _delay_sd(request)
    if series.part is not None and series.part in (own := request.delays or {}):
        mean, sd = own[series.part], own[series.part] / 2
    if not mean:
        return None
    sd = max(sd, 0.01)
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    days = np.maximum(np.arange(-1.0, min(mean + 6 * sd, 120) + 3), 0)
    integral = days * gammainc(shape, days / scale) - mean * gammainc(shape + 1, days / scale)
    chances = np.maximum(np.diff(integral, 2), 0)
    return chances / chances.sum()
