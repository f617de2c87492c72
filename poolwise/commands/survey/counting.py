"""How many pools of one size it takes to estimate a prevalence, or to detect it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from optimize.designs import sample_size
from optimize.estimation.pool_counts import PoolCounts
from optimize.estimation.prevalence import Estimator
from poolwise.errors import InputError
from poolwise.report.formatting import count, percent
from poolwise.scenario.assumptions import describe_assay
from poolwise.scenario.pool_curve import pool_curve
from testing_terms.pool_likelihood import PoolCurve
from .request import SurveyRequest
from .result import SurveySize

_MOST_POOLS = 1e9
_FEW_RESULTS = 10


def _pools_needed(request: SurveyRequest, curve: PoolCurve, sizes: NDArray) -> NDArray:
    if request.prevalence is None or request.precision is None:
        return sample_size.to_detect(curve, sizes, request.detect or 0, request.level)
    return sample_size.for_precision(
        curve, sizes, request.prevalence, request.precision, request.level
    )


def _typical_interval(
    curve: PoolCurve, size: int, pools: int, positives: float, level: float
) -> list[float]:
    positive = np.array([round(positives)])
    counts = PoolCounts(np.array([0]), np.array([size]), positive, pools - positive, curve)
    return [float(limit[0]) for limit in Estimator(counts, level).corrected()]


def _cautions(
    request: SurveyRequest, row: pd.Series, by_size: pd.DataFrame, alarms: float
) -> Iterator[str]:
    yield f"The assay assumed: {describe_assay(request.assay)}."
    if request.detect and alarms > 0.05:
        yield f"Expect {count(alarms)} false positives as well, so confirm every positive pool."
    fewer = min(row.expected_positives, row.pools - row.expected_positives)
    if request.precision and fewer < _FEW_RESULTS:
        kind = "positive" if fewer == row.expected_positives else "negative"
        yield f"Only {count(fewer)} {kind} pools are expected, too few to rely on this count."
    best = by_size.loc[by_size.pools.idxmin()]
    if best.pool_size < row.pool_size and best.pools < 0.8 * row.pools:
        yield f"These are too large: {best.pools:,.0f} pools of {best.pool_size:,.0f} would do."


def count_pools(request: SurveyRequest) -> SurveySize:
    """The pools needed at the request's pool size, and at other sizes for comparison."""
    size, prevalence = request.pool_size or 1, request.detect or request.prevalence or 0
    curve, largest = pool_curve(request.assay), min(max(4 * size, 10), request.largest_pool)
    sizes = np.unique(np.append(np.geomspace(1, largest, 40).round(), size)).astype(int)
    pools = _pools_needed(request, curve, sizes)
    positives = pools * curve(sizes, np.asarray(prevalence)).positive
    by_size = pd.DataFrame(
        {
            "pool_size": sizes,
            "pools": pools,
            "samples": pools * sizes,
            "expected_positives": positives,
        }
    )
    row = by_size[sizes == size].iloc[0]
    if not row.pools <= _MOST_POOLS:
        raise InputError(
            f"It would take over {_MOST_POOLS:,.0f} pools of {size:,}. "
            "Ask for less, or change pool_size."
        )
    by_size = by_size[pools <= _MOST_POOLS].astype({"pools": int, "samples": int})
    summary = by_size[by_size.pool_size == size].reset_index(drop=True)
    finding = f"Test {row.pools:,.0f} pools of {size:,} ({row.samples:,.0f} samples)"
    if request.precision:
        lower, upper = _typical_interval(
            curve, size, int(row.pools), row.expected_positives, request.level
        )
        summary = summary.assign(lower=lower, upper=upper)
        finding += (
            f" to estimate {percent(prevalence)} within about {percent(request.precision)} either "
            f"way. The likeliest result has a {percent(request.level)} interval of "
            f"{percent(lower)} to {percent(upper)}."
        )
    else:
        finding += (
            f" for a {percent(request.level)} chance of a true positive, if the prevalence is "
            f"{percent(prevalence)}."
        )
    alarms = float(row.pools * sample_size.false_alarm(curve, np.array([size]), prevalence)[0])
    return SurveySize(
        summary=summary,
        finding=finding,
        notes=[
            *_cautions(request, row, by_size, alarms),
            "Samples are taken to be random. If they come from sites, add icc and pools_per_site.",
        ],
        assumptions={"Assay": describe_assay(request.assay)},
        by_size=by_size,
    )
