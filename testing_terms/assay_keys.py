"""The keys of `[assay]`, which the assays and the scenario both inherit, and limits on pools."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

from testing_terms.ranges import SHARE, ByName, Key, ListOf, Range, Real

INDIVIDUAL_STAGE = -1
STAGES = 3
"""The most stages of testing: pools, subpools and individuals."""

LARGEST_POOL = 100
"""The limit with dilution, and for a pool size that follows a rule."""

POOL_SIZE = Range(1, 1000, "Give the samples in a pool; 1 is individual testing.", gap=(1, 2))
DILUTED_POOL_SIZE = Range(1, LARGEST_POOL, "With dilution, use a smaller pool.", gap=(1, 2))
MAX_POOL_SIZE = Range(1, LARGEST_POOL, "Give the largest pool that the lab can handle.", whole=True)
SURVEY_POOL_SIZE = Range(1, 1e6, "Give the number of samples in the pool.", whole=True)
CT = Range(1, 60, "Give a cycle threshold, such as 30.")
CT_SD = Range(0.2, 20, "Give a standard deviation in cycles, such as 3.")

_BY_STAGE = ListOf(SHARE, STAGES, or_single=True)
_SLOPE = Range(1, 25, "Give the logit's change per cycle, such as 12.5.")

Listed: TypeAlias = tuple[Real, ...]
Staged: TypeAlias = Real | Listed
"""A single value, or a value for each stage of testing."""


@dataclass(init=False, repr=False, eq=False)
class AssayKeys:
    """The keys that every assay has."""

    sensitivity: Annotated[Staged, Key("A fraction, or one per stage.", _BY_STAGE)] = 0.9
    specificity: Annotated[Staged, Key("A fraction, or one per stage.", _BY_STAGE)] = 0.98


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class StageDetectionKeys:
    """The key that a named assay adds."""

    detectability: Annotated[
        Any, Key("By stage of infection, in place of its own.", ByName(SHARE, or_single=False))
    ] = None


@dataclass(init=False, repr=False, eq=False)
class DilutionKeys:
    """The normal mixture of Ct values, and the logistic curve of detection."""

    ct_weights: Annotated[Listed, Key("Of the Ct mixture.", ListOf(SHARE, 8))] = (0.32, 0.54, 0.14)
    ct_means: Annotated[Listed, Key("Of its parts.", ListOf(CT, 8))] = (20.14, 29.35, 34.78)
    ct_sds: Annotated[Listed, Key("Of its parts.", ListOf(CT_SD, 8))] = (3.60, 2.96, 1.32)
    detection_midpoint: Annotated[Real, Key("The Ct at which half are detected.", CT)] = 35.8
    detection_slope: Annotated[Real, Key("Of detection, per cycle.", _SLOPE)] = 12.5


def at_stage(values: Staged, stage: int) -> Real:
    """Pick from a single value or a value per stage, of which the last is for individual tests."""
    if not isinstance(values, tuple):
        return values
    return values[min(stage, max(len(values) - 2, 0))]


def usual_subpool_size(pool_size: Any) -> Any:
    """Before rounding. The square root needs fewest tests where a pool has one positive."""
    return pool_size**0.5
