"""What a batch can do faster than one solve, as it knows all its values before it compiles."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from compartments.inputs.parameters import is_pool_size
from compartments.model.experiment import Experiment
from compartments.model.routes import delays_of
from compartments.programmes.pool_rules import RuleTable
from testing_terms.cubics import cubics_of
from testing_terms.curves import SeriesTable


def with_quick_tables(experiment: Experiment) -> Experiment:
    """The experiment with tables that are slower to make and faster to read."""
    curve, rule = experiment.curve, experiment.strategy.pool_size
    assert curve is not None
    if not isinstance(rule, RuleTable):
        return dataclasses.replace(experiment, curve=curve.for_batches())
    rows, sizes, jumps = rule.rows_in_use(), np.asarray(rule.sizes), np.asarray(rule.jumps)
    rule = RuleTable(np.asarray(rule.thresholds)[:rows], sizes[: rows + 1], jumps[:, :rows])  # type: ignore[arg-type]
    if isinstance(curve, SeriesTable) and rule.is_whole:
        curve = cubics_of(curve, int(sizes.max()))
    return dataclasses.replace(experiment, curve=curve.for_batches()).with_strategy(pool_size=rule)


def without_idle_parts(experiment: Experiment, changing: Collection[str]) -> Experiment:
    """The experiment without isolation on symptoms, if no run has any.

    With a wait and a course that goes on in isolation, that flow takes a quarter of the time.
    `changing` has the keys that vary between runs.
    """
    disease = experiment.disease
    idle = not disease.symptomatic_isolation and "disease.symptomatic_isolation" not in changing
    if not idle or experiment.strategy.result_days is None or disease.isolation_cures:
        return experiment
    disease = dataclasses.replace(disease, symptomatic_isolation=None)  # type: ignore[arg-type]
    return dataclasses.replace(experiment, disease=disease)


def whole_delays(
    experiment: Experiment, changing: Collection[str], steps_per_day: int
) -> tuple[int, ...]:
    """The value for `FixedStep.whole_delays`: a bound in days on each delay.

    It is empty unless every delay is a whole number of steps, and is not among the `changing` keys.
    """
    strategy = experiment.strategy
    waits: list[Any] = []
    for programme in experiment.strategies:
        if programme.result_days is not None:
            waits += [programme.wait_days()]
            if any(map(is_pool_size, changing)):
                waits += programme.protocol.waits(programme.result_days)
    isolation_days, *waits = np.array([strategy.isolation_days, *waits], float)
    steps = np.array([isolation_days, *waits]) * steps_per_day
    varied = any(key.startswith(("isolation_days", "result_days")) for key in changing)
    if varied or not ((steps >= 1) & (steps % 1 == 0)).all():
        return ()
    # Rounded far up, so that most strategies share a program.
    longest = delays_of(isolation_days, max(waits, default=None))
    return tuple(4 ** max(math.ceil(math.log(days, 4)), 0) for days in longest)
