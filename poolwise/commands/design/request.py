"""What a lab lead asks of `design`, checked before any computing starts."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from compartments.inputs.keys import POPULATION
from poolwise.commands.options import ASSAY
from poolwise.commands.request import Request
from poolwise.errors import OneOf
from poolwise.scenario.document import Scenario
from poolwise.scenario.lab_tables import OPTIONS, Assay, LabProtocol, LargestPool, ProtocolChoice
from testing_terms import protocols
from testing_terms.assay_keys import POOL_SIZE
from testing_terms.ranges import COUNT, SHARE, Key, Range

_WHOLE_POOL = Range(1, POOL_SIZE.high, POOL_SIZE.remedy, whole=True)
_PER_PERSON = Range(0, 100, "Give tests per person screened, such as 0.2.")
_OBJECTIVES = OneOf("tests", "false-negatives")
_SEARCHED = ("dorfman", "hierarchical", "square-array")
_MOST_REPEATS = 3
_LARGEST_SUBPOOL = 10


def _assay(keys: Any) -> Assay:
    return Scenario(assay={} if keys is None else keys).assay


class DesignRequest(Request, LabProtocol):
    prevalence: Annotated[float, Key("The infected share of those screened.", SHARE)] = Field(
        kw_only=False
    )
    protocol: Annotated[Any, Key("Only this protocol.", ProtocolChoice(*protocols.NAMES))] = None
    pool_size: Annotated[int | None, Key("Only this size.", _WHOLE_POOL)] = None
    repeats: Annotated[int | None, LabProtocol.declared()["repeats"]] = None  # type: ignore[assignment]
    max_pool_size: LargestPool = 32
    assay: Annotated[Any, Key("The keys of a scenario's [assay].", _assay), ASSAY] = Field(
        default=None, validate_default=True
    )
    objective: Annotated[str | None, Key("What to have fewest of.", _OBJECTIVES)] = None
    tests_per_day: Annotated[float | None, Key("The budget.", COUNT)] = None
    people_per_day: Annotated[float | None, Key("Who it must cover.", POPULATION)] = None
    max_tests_per_person: Annotated[float | None, Key("Or as a ratio.", _PER_PERSON)] = None
    max_false_negative_rate: Annotated[float | None, Key("Of the infected.", SHARE)] = None
    max_false_positive_rate: Annotated[float | None, Key("Of the healthy.", SHARE)] = None
    max_false_positives_per_person: Annotated[float | None, Key("Of everyone.", SHARE)] = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.people_per_day is not None and self.tests_per_day is None:
            raise ValueError("people_per_day needs tests_per_day to make a budget. Add it.")
        if self.pool_size is not None:
            self.check_pool_size(float(self.pool_size))
            self.assay.check_pool_size("pool_size", self.pool_size)
        if next(self.candidates(), None) is None:
            raise ValueError("No protocol takes these options together. Drop one of them.")
        return self

    @property
    def ceilings(self) -> dict[str, float]:
        """Upper limits, by the measure that each applies to."""
        keys = [key for key in type(self).model_fields if key.startswith("max_")]
        limits = {key.removeprefix("max_"): getattr(self, key) for key in keys}
        del limits["pool_size"]
        if self.tests_per_day is not None and self.people_per_day is not None:
            budget, cap = self.tests_per_day / self.people_per_day, self.max_tests_per_person
            limits["tests_per_person"] = budget if cap is None else min(budget, cap)
        return {key: limit for key, limit in limits.items() if limit is not None}

    @property
    def goal(self) -> str:
        """The measure to minimise."""
        default = "false-negatives" if "tests_per_person" in self.ceilings else "tests"
        fewest_tests = (self.objective or default) == "tests"
        return "tests_per_person" if fewest_tests else "false_negative_rate"

    def candidates(self) -> Iterator[tuple[LabProtocol, list[tuple[int, int | None]]]]:
        """Each protocol to try, with its pairs of pool size and subpool size."""
        stated = {key: getattr(self, key) for key in OPTIONS if key in self.model_fields_set}
        sizes = [self.pool_size] if self.pool_size else range(1, self.max_pool_size + 1)
        if 1 in sizes:
            yield LabProtocol(protocol="individual", confirmations=self.confirmations), [(1, None)]
        if self.protocol is not None:
            names = [self.protocol]
        elif self.batch_size is not None:
            names = ["mixed-array"]
        else:
            names = [name for name in _SEARCHED if all(name in OPTIONS[key] for key in stated)]
        for name in names:
            pairs: list[tuple[int, int | None]] = [(size, None) for size in sizes if size > 1]
            if name == "hierarchical":
                subpools = (
                    [self.subpool_size] if self.subpool_size else range(2, _LARGEST_SUBPOOL + 1)
                )
                pairs = [
                    (size, subpool) for size in sizes for subpool in subpools if subpool < size
                ]
            if name == "individual" or not pairs:
                continue
            free_repeats = name == "dorfman" and "repeats" not in stated
            for repeats in range(1, _MOST_REPEATS + 1) if free_repeats else [self.repeats or 1]:
                yield LabProtocol(protocol=name, **{**stated, "repeats": repeats}), pairs
