"""The names of results, kept apart from JAX so that a misspelt one is refused at once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from poolwise.errors import InputError, suggestion

OUTCOMES = (
    *("attack_rate", "infections", "peak_infected", "peak_infected_day", "peak_isolated"),
    *("peak_isolated_day", "isolation_person_days", "infected_isolation_person_days"),
    *("healthy_isolation_person_days", "tests_used", "people_screened"),
    *("control_reproduction_number", "tipping_prevalence"),
)
TRAJECTORIES = (
    *("S", "L", "P", "I", "R", "Q", "cumulative_infections", "cumulative_tests", "prevalence"),
    *("pool_size", "tests_per_day", "people_per_day", "effective_reproduction_number"),
    *("untested_reproduction_number", "detectable_prevalence", "symptom_onsets_per_day"),
    "positives_per_day",
)


def check_names(option: str, names: Iterable[str], known: Sequence[str]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(names))
    for name in names:
        if name not in known:
            raise InputError(f"{option} = {name!r} is not a choice. {suggestion(name, known)}")
    return names


def check_since(fit: object, since: str) -> None:
    check_names("since", [since], ["start", "end"])
    if fit is None and since != "start":
        raise InputError("since = 'end' is the end of a fit's data. Add the fit.")
