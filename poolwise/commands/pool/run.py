"""Put a list of samples into pools."""

from collections.abc import Iterator

import numpy as np

from optimize.designs.informative import Confirming, best_cuts
from poolwise.bench.first_stage import Pool, first_pools, in_turn, packed
from poolwise.bench.layout import OF_A_SAMPLE, Layout, rows_of
from poolwise.bench.plates import Plates
from poolwise.bench.worklist import AN_AID
from poolwise.commands.request import command
from poolwise.report.formatting import count, number
from poolwise.scenario.assumptions import describe_assay, span
from poolwise.scenario.pool_curve import pool_curve
from testing_terms.assay_keys import INDIVIDUAL_STAGE, at_stage
from .preparation import Preparation
from .request import PoolRequest
from .result import Pooling


def _by_risk(prepared: Preparation) -> tuple[list[Pool], float]:
    risks, assay = prepared.samples.table.risk.sort_values(kind="stable"), prepared.request.assay
    positive = (
        at_stage(assay.sensitivity, INDIVIDUAL_STAGE),
        1 - at_stage(assay.specificity, INDIVIDUAL_STAGE),
    )
    turns = np.arange(prepared.method.confirmations + 1)
    alone = Confirming(*(np.sum(float(chance) ** turns) for chance in positive))
    sizes, tests = best_cuts(risks.to_numpy(), prepared.size, pool_curve(assay), alone)
    return [list(pool) for pool in np.split(risks.index.to_numpy(), np.cumsum(sizes)[:-1])], tests


def _about_households(households: list[Pool], size: int, name: str) -> Iterator[str]:
    if split := sum(len(household) > size for household in households):
        yield f"{count(split)} of the groups in {name!r} are larger than a pool, and were split."
    if max(map(len, households)) == 1:
        yield f"--together has no effect: no two samples are alike in {name!r}."


@command(PoolRequest)
def pool(prepared: Preparation) -> Pooling:
    """Lay out samples in pools, by a plan's sheet or by a protocol and a pool size."""
    request, method, size = prepared.request, prepared.method, prepared.size
    table, reading = prepared.samples.table, prepared.samples.reading
    notes, expected = [*prepared.notes, *reading.lines(), *prepared.samples.notes], None
    assumptions = {"Protocol": str(method), "Use": AN_AID}
    if request.risk:
        rows, expected = _by_risk(prepared)
        batches, assumptions["Assay"] = [rows], describe_assay(request.assay)
        notes.append(
            f"The tests to expect rest on the risks being right, and on {assumptions['Assay']}."
        )
    elif request.together:
        households = list(table.reset_index().groupby("together", sort=False)["sample"].agg(list))
        batches = [packed(households, size)]
        notes += _about_households(households, size, request.together)
    else:
        parts = in_turn(list(table.index), method.batch_size or len(table))
        batches = [in_turn(part, size) for part in parts]
    carried = table[[key for key in OF_A_SAMPLE if key in table]]
    layout = Layout(
        rows_of(first_pools(batches, size, method), 1).join(carried, on="sample"), method
    )
    plates = Plates(layout, request)
    in_all = "" if expected is None else f" Expect {number(expected)} tests in all."
    return Pooling(
        summary=plates.pools,
        finding=(
            f"Test {count(len(table))} samples in {count(len(plates.pools))} pools of "
            f"{span(list(plates.pools['size']))}, on {plates.count} "
            f"plate{'s' * (plates.count > 1)}.{in_all} Then give layout.csv and the results to "
            "poolwise decode."
        ),
        notes=[*plates.notes(), *notes],
        assumptions=assumptions,
        expected_tests=expected,
        reading=reading,
        _plates=plates,
    )
