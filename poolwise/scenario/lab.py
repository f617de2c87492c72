"""The keys that describe a lab's assay and protocol, in scenarios and in designs alike."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import PlainValidator, StrictBool, model_validator

from poolwise.scenario import limits
from poolwise.scenario.schema import (
    Section,
    list_within,
    one_of,
    one_or_list_within,
    parse_choice,
    within,
)

PROTOCOLS = (
    "none",
    "individual",
    "regular",
    "dorfman",
    "hierarchical",
    "square-array",
    "mixed-array",
)
OPTIONS = {
    "repeats": ("dorfman",),
    "confirmations": ("individual", "dorfman", "hierarchical", "square-array", "mixed-array"),
    "subpool_size": ("hierarchical",),
    "retest": ("square-array", "mixed-array"),
    "batch_size": ("mixed-array",),
}
"""Each option with the protocols that take it."""

DILUTION_KEYS = ("ct_weights", "ct_means", "ct_sds", "detection_midpoint", "detection_slope")
_COMPONENTS = 8


class Assay(Section):
    sensitivity: Annotated[Any, one_or_list_within(limits.SHARE, limits.STAGES)] = 0.9
    specificity: Annotated[Any, one_or_list_within(limits.SHARE, limits.STAGES)] = 0.98
    dilution: StrictBool = False
    ct_weights: Annotated[Any, list_within(limits.SHARE, _COMPONENTS)] = (0.32, 0.54, 0.14)
    ct_means: Annotated[Any, list_within(limits.CT, _COMPONENTS)] = (20.14, 29.35, 34.78)
    ct_sds: Annotated[Any, list_within(limits.CT_SD, _COMPONENTS)] = (3.60, 2.96, 1.32)
    detection_midpoint: Annotated[float, within(limits.CT)] = 35.8
    detection_slope: Annotated[float, within(limits.DETECTION_SLOPE)] = 12.5

    @model_validator(mode="before")
    @classmethod
    def _curve_replaces_the_default_sensitivity(cls, keys: Any) -> Any:
        diluting = isinstance(keys, dict) and keys.get("dilution") is True
        return {"sensitivity": 1.0, **keys} if diluting else keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        unused = [key for key in DILUTION_KEYS if key in self.model_fields_set]
        if unused and "dilution" not in self.model_fields_set:
            raise ValueError(f"{unused[0]} only applies with dilution. Add dilution = true.")
        if not len(self.ct_weights) == len(self.ct_means) == len(self.ct_sds):
            raise ValueError("ct_weights, ct_means and ct_sds differ in length. Give all three.")
        if abs(sum(self.ct_weights) - 1) > 0.011:
            raise ValueError(f"ct_weights add up to {sum(self.ct_weights):g}. Make that 1.")
        return self

    def check_pool_size(self, key: str, size: float) -> None:
        if self.dilution:
            limits.DILUTED_POOL_SIZE.check(key, size)


def _protocol(value: Any) -> Any:
    if isinstance(value, type) and hasattr(value, "pooled"):
        raise ValueError(f"is a class. Pass an instance: {value.__name__}().")
    return value if hasattr(value, "pooled") else parse_choice(value, PROTOCOLS)


class LabProtocol(Section):
    protocol: Annotated[Any, PlainValidator(_protocol)] = "dorfman"
    repeats: Annotated[int, within(limits.REPEATS)] = 1
    confirmations: Annotated[int, within(limits.CONFIRMATIONS)] = 0
    subpool_size: Annotated[int | None, within(limits.SUBPOOL_SIZE)] = None
    retest: Annotated[str, one_of("intersections", "lines")] = "intersections"
    batch_size: Annotated[int | None, within(limits.BATCH)] = None

    @property
    def protocol_name(self) -> str:
        return self.protocol if isinstance(self.protocol, str) else type(self.protocol).__name__

    @model_validator(mode="after")
    def _options_suit_the_protocol(self) -> Self:
        for key, takers in OPTIONS.items():
            changed = getattr(self, key) != LabProtocol.model_fields[key].default
            if changed and self.protocol is not None and self.protocol not in takers:
                raise ValueError(
                    f"{key} = {getattr(self, key)!r} does not go with {self.protocol_name}. "
                    f"Remove it, or choose {' or '.join(takers)}."
                )
        if self.protocol == "mixed-array" and self.batch_size is None:
            raise ValueError("mixed-array needs batch_size, the samples tested together. Add it.")
        return self

    def check_pool_size(self, size: Any) -> None:
        if self.protocol == "individual" and size != 1:
            raise ValueError(
                f"pool_size = {size!r} does not go with individual testing. "
                "Remove pool_size, or choose a pooled protocol."
            )
        if isinstance(size, float) and 1 < size <= (self.subpool_size or 0):
            raise ValueError(
                f"subpool_size = {self.subpool_size} must be below pool_size = {size:g}. Lower it."
            )
