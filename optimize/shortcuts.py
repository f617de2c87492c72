"""What a batch can do faster than one solve, as it knows all its values before it compiles."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from compartments.model.experiment import Experiment
from compartments.model.routes import delays_of
from compartments.programmes.pool_rules import Adaptive, RuleTable
from testing_terms import protocols
from testing_terms.assay_keys import POOL_SIZE
from testing_terms.assays import ConstantAssay, WholePoolAssay
from testing_terms.cubics import cubics_of

_FEWEST_BITS = 6
"""So that most strategies share a program."""


def with_whole_pools(
    experiment: Experiment, changing: Mapping[str, NDArray], has_gradients: bool
) -> Experiment:
    """With an assay that is faster, if every tube holds a whole number of samples."""
    strategy, assay, rule = experiment.strategy, experiment.assay, experiment.strategy.pool_size
    # A user's own class may do anything with a size.
    is_ours = type(strategy.protocol) in map(protocols.named, protocols.NAMES)
    if not is_ours or type(assay) is not ConstantAssay or strategy.policy is not None:
        return experiment
    if isinstance(rule, Adaptive | RuleTable):
        sizes: Any = rule.max_pool_size if isinstance(rule, Adaptive) else rule.sizes
    elif experiment.one_size is None or (has_gradients and "pool_size" in changing):
        return experiment
    else:
        sizes = changing.get("pool_size", rule)
    counts, largest = np.hstack([sizes, *jax.tree.leaves(strategy.protocol)]), np.max(sizes)
    if not largest <= POOL_SIZE.high or (counts % 1).any():
        return experiment
    # Some protocols also look at the two sizes above.
    bits = max((int(largest) + 2).bit_length(), _FEWEST_BITS)
    whole = WholePoolAssay(assay.sensitivity, assay.specificity, bits=bits)
    return dataclasses.replace(experiment, assay=whole)


def with_quick_tables(experiment: Experiment) -> Experiment:
    """With tables that are slower to make and faster to read."""
    curve, rule = experiment.curve, experiment.strategy.pool_size
    assert curve is not None
    if not isinstance(rule, RuleTable):
        return dataclasses.replace(experiment, curve=curve.for_batches())
    rows, sizes, jumps = rule.rows_in_use(), np.asarray(rule.sizes), np.asarray(rule.jumps)
    rule = RuleTable(np.asarray(rule.thresholds)[:rows], sizes[: rows + 1], jumps[:, :rows])  # type: ignore[arg-type]
    if experiment.assay.is_costly and rule.is_whole:
        curve = cubics_of(curve, int(sizes.max()))
    return dataclasses.replace(experiment, curve=curve.for_batches()).with_strategy(pool_size=rule)


def without_idle_parts(experiment: Experiment, changing: Collection[str]) -> Experiment:
    """With a wait and a course that goes on, isolation on symptoms takes a quarter of the time."""
    disease = experiment.disease
    idle = not disease.symptomatic_isolation and "disease.symptomatic_isolation" not in changing
    if not idle or experiment.strategy.result_days is None or disease.isolation_cures:
        return experiment
    disease = dataclasses.replace(disease, symptomatic_isolation=None)  # type: ignore[arg-type]
    return dataclasses.replace(experiment, disease=disease)


def whole_delays(
    experiment: Experiment, changing: Collection[str], per_day: int
) -> tuple[int, ...]:
    """The promise of `FixedStep.whole_delays`, or nothing if it cannot be made."""
    strategy = experiment.strategy
    waits: list[Any] = []
    if strategy.result_days is not None:
        waits += [strategy.wait_days()]
        if "pool_size" in changing:
            waits += strategy.protocol.waits(strategy.result_days)
    stay, *waits = np.array([strategy.isolation_days, *waits], float)
    steps = np.array([stay, *waits]) * per_day
    varied = any(key.startswith(("isolation_days", "result_days")) for key in changing)
    if varied or not ((steps >= 1) & (steps % 1 == 0)).all():
        return ()
    # Rounded far up, so that most strategies share a program.
    longest = delays_of(stay, max(waits, default=None))
    return tuple(4 ** max(math.ceil(math.log(days, 4)), 0) for days in longest)
