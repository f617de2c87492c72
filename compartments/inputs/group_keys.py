"""How a group's own keys, under a strategy's `groups`, combine with the strategy's."""

from collections.abc import Collection

from compartments.inputs.keys import CAPACITIES

COMMON_KEYS = ("result_days", "isolation_days", "treated_to", "shares", "groups")
"""Those that only the whole strategy can have."""

OWN_CAPACITY = (*CAPACITIES, "policy")
"""With any of these, a group leaves the split of the strategy's capacity."""

_RIVALS = (("rota", "rounds"), OWN_CAPACITY, ("pool_size", "levels", "policy"))
"""Each holds different ways to say one thing."""


def programme_names(with_own_keys: Collection[str], groups: Collection[str]) -> list[str | None]:
    """A name for each of a strategy's programmes: a group's, or None for all the other groups."""
    has_others = not groups or any(name not in with_own_keys for name in groups)
    return [*[None] * has_others, *with_own_keys]


def not_inherited(stated: Collection[str]) -> set[str]:
    """The strategy's keys that do not hold for a group with these keys of its own."""
    dropped = {"groups", *stated}
    for rivals in _RIVALS:
        if not set(rivals).isdisjoint(stated):
            dropped.update(rivals)
    if not set(OWN_CAPACITY).isdisjoint(stated):
        dropped.update(("max_people_per_day", "shares"))
    return dropped
