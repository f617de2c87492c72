"""The counts that enter the likelihood, and a note on each decision that led to them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammainc

from poolwise.errors import InputError
from poolwise.tables.column import has_words
from . import reporting
from .data import FEWEST, Data
from .gaps import Decision, decisions_of, with_gaps_settled
from .request import FitRequest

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


def observed(
    data: Data, said: FitRequest, incubation: float
) -> tuple[pd.DataFrame, list[Decision]]:
    table, decisions = data.table, list[Decision]()

    def leave_out(kind: str, rows: NDArray) -> pd.DataFrame:
        decisions.extend(decisions_of(kind, table[rows]))
        return table[~rows]

    if said.incomplete_days:
        table = leave_out(
            "incomplete", (table["last"] >= data.days - said.incomplete_days).to_numpy()
        )
    if data.kind == "cases" and len(table) >= FEWEST:
        gaps = "missing" if data.is_line_list and said.gaps == "auto" else said.gaps
        table, settled = with_gaps_settled(table, data.faulty, gaps)
        unreported = data.table[
            (data.table["first"] > table["last"].max())
            & (data.table["last"] < data.days - (said.incomplete_days or 0))
        ]
        decisions += settled
        if said.incomplete_days == 0:
            table = pd.concat([table, unreported], ignore_index=True)
        else:
            decisions += decisions_of("incomplete", unreported)
        if said.backlogs:
            table = leave_out("backlog", reporting.backlogs(table))
        if said.incomplete_days is None:
            short, is_late = reporting.incomplete(table, incubation)
            if is_late:
                table = leave_out("incomplete", short)
            else:
                decisions += decisions_of("doubtful", table[short])
    if table["first"].nunique() < FEWEST or not table["count"].any():
        raise InputError(
            f"{data.reading.source}: too few counts are left to fit, as {len(decisions)} were "
            "taken for gaps, backlogs or incomplete. See --gaps, --no-backlogs and "
            "--incomplete-days."
        )
    return table.reset_index(drop=True), sorted(decisions, key=lambda each: each.first)


def notes_on(data: Data, said: FitRequest, decisions: list[Decision]) -> Iterator[str]:
    for kind, text in _NOTES.items():
        if days := [
            each.last if kind == "backlog" else each.first
            for each in decisions
            if each.kind == kind
        ]:
            dates = data.date(np.array(days))
            span = " to ".join(dict.fromkeys(map(data.calendar.name, dates[[0, -1]])))
            stated = kind == "incomplete" and said.incomplete_days
            yield (text.partition(" If")[0] if stated else text).format(
                span if kind in ("incomplete", "doubtful") else data.calendar.some(dates)
            )
    by_onset = any(
        has_words(n, "onset") for n, role in data.reading.columns.items() if role == "date"
    )
    if (
        by_onset
        and said.incomplete_days is None
        and not {"incomplete", "doubtful"} & {each.kind for each in decisions}
    ):
        yield "The last days by onset often fill up later. If these will, add --incomplete-days."
    idle = {"--gaps": said.gaps != "auto" and data.kind != "cases"}
    idle["--report-delay"] = bool(said.report_delay) and data.kind == "pools"
    idle["--report-delay-sd"] = said.report_delay_sd is not None and not said.report_delay
    yield from (f"{flag} has no effect here." for flag in idle if idle[flag])
    if said.report_delay and data.kind != "pools":
        yield (
            f"Cases were taken to be reported {said.report_delay:g} days after their onset on "
            f"average, with a standard deviation of {_delay_sd(said):g}."
        )


def _delay_sd(said: FitRequest) -> float:
    return said.report_delay / 2 if said.report_delay_sd is None else said.report_delay_sd


def delay_of(said: FitRequest) -> NDArray | None:
    """A gamma delay by whole days, for an onset at any time of its day."""
    if not (mean := said.report_delay):
        return None
    sd = max(_delay_sd(said), 0.01)
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    days = np.maximum(np.arange(-1.0, min(mean + 6 * sd, 120) + 3), 0)
    # The second difference of the distribution function's integral.
    area = days * gammainc(shape, days / scale) - mean * gammainc(shape + 1, days / scale)
    chances = np.maximum(np.diff(area, 2), 0)
    return chances / chances.sum()
