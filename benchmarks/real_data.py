"""Fit the four public files of docs/validation.md as they are. The argument is their folder."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import poolwise as pw

OUTBREAKS: dict[str, tuple[str, dict[str, Any]]] = {
    "Hungary": ("owid_hun_svk_aut.csv", {"where": {"location": "Hungary"}}),
    "Austria": (
        "austria_ages_CovidFaelle_Timeline.csv",
        {"where": {"Bundesland": "Österreich"}, "end": "2021-01-31"},
    ),
    "Slovakia": (
        "slovakia_iza_DailyStats.csv",
        {"cases": "Dennych.PCR.prirastkov", "population": 5_460_000, "end": "2021-04-30"},
    ),
    "Cornell": (
        "cornell_daily_testing.csv",
        {
            "screened": "tests_administered",
            "pool_size": 5,
            "population": 28_000,
            "end": "2020-12-20",
        },
    ),
}


def main() -> None:
    pw.setup()
    print(
        "| Data | Days in the 90% band | Band's width | Held-out error | Repeating the last week |"
    )
    print("|---|---|---|---|---|")
    for name, (file, options) in OUTBREAKS.items():
        facts = pw.fit(Path(sys.argv[1]) / file, start="2020-09-01", **options).diagnostics
        errors = (f"{facts['holdout'][key]:,.4g}" for key in ("model_error", "last_week_error"))
        cells = name, f"{facts['inside_band']:.0%}", f"{facts['band_width']:.2f}", *errors
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
