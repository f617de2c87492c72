"""What a lab lead asks of `design`, checked before any computing starts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from poolwise.scenario import limits
from poolwise.scenario.lab import OPTIONS, Assay, LabProtocol
from poolwise.scenario.schema import Document, one_of, within

_WHOLE_POOL = limits.Range(1, limits.POOL_SIZE.high, limits.POOL_SIZE.remedy, whole=True)
_PER_PERSON = limits.Range(0, 100, "Give tests per person screened, such as 0.2.")
_SEARCHED = ("dorfman", "hierarchical", "square-array")
_MOST_REPEATS = 3
_LARGEST_SUBPOOL = 10


class DesignRequest(Document, LabProtocol):
    prevalence: Annotated[float, within(limits.SHARE)]
    assay: Assay = Field(default_factory=Assay)
    pool_size: Annotated[int | None, within(_WHOLE_POOL)] = None
    max_pool_size: Annotated[int, within(limits.MAX_POOL_SIZE)] = 32
    objective: Annotated[str | None, one_of("tests", "false-negatives")] = None
    tests_per_day: Annotated[float | None, within(limits.COUNT)] = None
    people_per_day: Annotated[float | None, within(limits.POPULATION)] = None
    max_tests_per_person: Annotated[float | None, within(_PER_PERSON)] = None
    max_false_negative_rate: Annotated[float | None, within(limits.SHARE)] = None
    max_false_positive_rate: Annotated[float | None, within(limits.SHARE)] = None
    max_false_positives_per_person: Annotated[float | None, within(limits.SHARE)] = None
    protocol: Annotated[Any, *LabProtocol.model_fields["protocol"].metadata] = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.protocol == "none":
            raise ValueError("protocol = 'none' tests nobody. Choose another, or leave it out.")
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
        given = {key[4:]: getattr(self, key) for key in keys if key != "max_pool_size"}
        if self.tests_per_day is not None and self.people_per_day is not None:
            budget, cap = self.tests_per_day / self.people_per_day, self.max_tests_per_person
            given["tests_per_person"] = budget if cap is None else min(budget, cap)
        return {key: limit for key, limit in given.items() if limit is not None}

    @property
    def goal(self) -> str:
        """The measure to minimise."""
        default = "false-negatives" if "tests_per_person" in self.ceilings else "tests"
        fewest_tests = (self.objective or default) == "tests"
        return "tests_per_person" if fewest_tests else "false_negative_rate"

    def candidates(self) -> Iterator[tuple[LabProtocol, list[tuple[int, int | None]]]]:
        """Each protocol to try, with its pairs of pool size and subpool size."""
        given = {key: getattr(self, key) for key in OPTIONS if key in self.model_fields_set}
        sizes = [self.pool_size] if self.pool_size else range(1, self.max_pool_size + 1)
        if 1 in sizes:
            yield LabProtocol(protocol="individual", confirmations=self.confirmations), [(1, None)]
        if self.protocol is not None:
            names = [self.protocol]
        elif self.batch_size is not None:
            names = ["mixed-array"]
        else:
            names = [name for name in _SEARCHED if all(name in OPTIONS[key] for key in given)]
        for name in names:
            pairs: list[tuple[int, int | None]] = [(size, None) for size in sizes if size > 1]
            if name == "hierarchical":
                inner = [self.subpool_size] if self.subpool_size else range(2, _LARGEST_SUBPOOL + 1)
                pairs = [(size, subpool) for size in sizes for subpool in inner if subpool < size]
            if name == "individual" or not pairs:
                continue
            free_repeats = name == "dorfman" and "repeats" not in given
            for repeats in range(1, _MOST_REPEATS + 1) if free_repeats else [self.repeats]:
                yield LabProtocol(protocol=name, **{**given, "repeats": repeats}), pairs
