"""From a stated strategy to its programmes: all that would otherwise be redone at every step."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from compartments.inputs.group_keys import OWN_CAPACITY, programme_names
from compartments.inputs.weekdays import in_first_week
from compartments.people.population import Population
from compartments.people.strata import by_group, group_shares
from compartments.programmes.calendar import AnyRota, Calendar
from compartments.programmes.levels import Levels
from compartments.programmes.pool_rules import Adaptive, PoolRule
from compartments.programmes.programme import Programme, Programmes
from compartments.programmes.several import ByGroups
from compartments.programmes.strategy import Strategy
from testing_terms.assays import Assay
from testing_terms.curves import Curve
from testing_terms.ranges import Real

_UNLIMITED = 1e9
"""A daily capacity, per head, that never binds."""


class _Shares(NamedTuple):
    """Each group's share of a strategy's limits: shape (*group,)."""

    capacity: Real
    max_people: Real
    level_swabs: Real


def _split(strategy: Strategy, population: Population, leave_with: Collection[str]) -> Real:
    """Shares of one limit. A group with any of the keys `leave_with` has its own limit in full."""
    groups = population.groups
    shares = group_shares(population)
    if strategy.shares is not None:
        shares = by_group(dict(strategy.shares), groups)
    elif not strategy.groups:
        return shares
    has_own = np.array([strategy.group_has(name, leave_with) for name in groups])
    total = jnp.sum(shares * ~has_own)
    return jnp.where(has_own, 1.0, shares / jnp.where(total > 0, total, 1))


def _levels_of(strategy: Strategy, shares: Real, most_people: Any, people: Real) -> Levels | None:
    if not strategy.levels:
        return None
    limits = [
        shares * (_UNLIMITED if level.swabs_per_day is None else level.swabs_per_day / people)
        for level in strategy.levels
    ]
    return Levels(
        jnp.stack([level.from_positivity for level in strategy.levels]),
        jnp.asarray(strategy.stated_sizes),
        jnp.minimum(jnp.stack(limits), _UNLIMITED if most_people is None else most_people),
    )


def _calendar_of(strategy: Strategy, sizes: Any, people: Real, start_weekday: str) -> Calendar:
    edges, rota = strategy.edges(), strategy.rota
    capacity = strategy.people_per_day if strategy.tests_per_day is None else strategy.tests_per_day
    swab_days = (
        () if rota is None else in_first_week(rota.days or strategy.open_days, start_weekday)
    )
    return Calendar(
        edges,
        jnp.broadcast_to(_UNLIMITED if capacity is None else capacity / people, edges[1:].shape),
        jnp.broadcast_to(sizes, edges[1:].shape),
        strategy.rounds,
        cohorts=1 if rota is None else rota.cohorts,
        swab_days=swab_days,
        open_days=in_first_week(strategy.open_days, start_weekday),
        changes_within_days=bool(strategy.scheduled) and not strategy.on_whole_days,
        lattice=strategy.lattice,
        chosen_turns=rota.turns if isinstance(rota, AnyRota) else None,
    )


def _programme_of(
    strategy: Strategy, assay: Assay, curve: Curve, shares: _Shares, people: Real, weekday: str
) -> Programme:
    rule = strategy.with_table(curve).pool_size
    follows_rule = isinstance(rule, PoolRule | Adaptive)
    most_people = None
    if strategy.max_people_per_day is not None:
        most_people = jnp.asarray(shares.max_people * (strategy.max_people_per_day / people))
    sizes = 0.0 if follows_rule or strategy.levels else rule
    return Programme(
        calendar=_calendar_of(strategy, sizes, people, weekday),
        protocol=strategy.protocol,
        curve=strategy.at_stated_sizes(curve),
        rule=rule if follows_rule else None,
        levels=_levels_of(strategy, shares.level_swabs, most_people, people),
        policy=strategy.policy,
        shares=shares.capacity,
        most_people=most_people,
        people=people,
        participation=strategy.participation,
        adherence=strategy.adherence,
        detectability=dict(assay.detectability or {}),
        result_days=strategy.result_days,
        isolation_days=jnp.asarray(strategy.isolation_days, float),
        wait_days=strategy.wait_days(),
        treated_to=strategy.treated_to,
        window_days=strategy.window_days,
        counts_tests=strategy.tests_per_day is not None or strategy.policy is not None,
    )


def programmes_of(
    strategy: Strategy,
    population: Population,
    start_weekday: str,
    lab_of: Callable[[str | None], tuple[Assay, Curve]],
) -> Programmes:
    """`lab_of` gives the assay and the curve for each of the `programme_names`."""
    shares = _Shares(
        _split(strategy, population, OWN_CAPACITY),
        _split(strategy, population, (*OWN_CAPACITY, "max_people_per_day")),
        _split(strategy, population, (*OWN_CAPACITY, "levels")),
    )
    names = programme_names(strategy.groups, population.groups)
    programmes = tuple(
        _programme_of(
            strategy.for_group(name), *lab_of(name), shares, population.people, start_weekday
        )
        for name in names
    )
    if not strategy.groups:
        return programmes[0]
    follows = [names.index(name if name in names else None) for name in population.groups]
    return ByGroups(programmes, jnp.asarray(follows))
