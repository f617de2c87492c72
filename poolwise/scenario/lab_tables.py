"""The keys that describe a lab's assay and protocol, in scenarios and in designs alike."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import model_validator

from poolwise.errors import InputError, OneOf
from poolwise.scenario.schema import Section, as_table, refuse_traced
from testing_terms import protocols
from testing_terms.assay_keys import (
    DILUTED_POOL_SIZE,
    MAX_POOL_SIZE,
    AssayKeys,
    DilutionKeys,
    StageDetectionKeys,
)
from testing_terms.ranges import Key, Range, keys_of, switch

ARRAYS = ("square-array", "mixed-array", "regular-array")
WITHOUT_RETESTS = ("regular", "regular-array")
OPTIONS = {
    "repeats": ("dorfman",),
    "confirmations": tuple(name for name in protocols.NAMES if name not in WITHOUT_RETESTS),
    "subpool_size": ("hierarchical",),
    "retest": ("square-array", "mixed-array"),
    "batch_size": ("mixed-array",),
}
"""Each option with the protocols that take it."""

DILUTION_KEYS = tuple(DilutionKeys.__annotations__)
LargestPool = Annotated[int, Key("The largest pool to choose.", MAX_POOL_SIZE)]

_REPEATS = Range(1, 10, "Give the number of times that each pool is tested.", whole=True)
_EXTRA = Range(0, 5, "Give the number of extra tests of a positive person.", whole=True)
_SUBPOOL = Range(2, 500, "Give the samples in a second-stage pool.", whole=True)
_BATCH = Range(1, 1e7, "Give the number of samples tested together.", whole=True)
_RETEST = OneOf("intersections", "lines")


def assay_keys(description: Any) -> Mapping[str, Any]:
    """The keys of `[assay]`, from a dictionary, a scenario's table, or what `assay()` returns."""
    if description is None:
        return {}
    if not isinstance(description, AssayKeys):
        return as_table("assay", description, 'assay(sensitivity=0.9), or {"sensitivity": 0.9}')
    kind = type(description)
    if isinstance(description, Assay):
        dilution = description.dilution
    elif kind.__module__.startswith("testing_terms."):
        dilution = isinstance(description, DilutionKeys)
    else:
        raise InputError(
            f"assay: the keys of [assay] cannot describe a {kind.__name__}. Pass those keys, or "
            "use it in performance() or in a compartments.Experiment."
        )
    keys = {name: getattr(description, name) for name in keys_of(AssayKeys)}
    if dilution:
        keys |= {"dilution": True} | {name: getattr(description, name) for name in DILUTION_KEYS}
    if getattr(description, "detectability", None):
        keys["detectability"] = description.detectability  # type: ignore[attr-defined]
    refuse_traced(keys, ".assay")
    return keys


class Assay(Section, DilutionKeys, AssayKeys):
    """The `[assay]` table."""

    dilution: Annotated[bool, Key("Let large pools miss weak samples.", switch)] = False

    @model_validator(mode="before")
    @classmethod
    def _curve_replaces_the_default_sensitivity(cls, keys: Any) -> Any:
        if isinstance(keys, AssayKeys):
            keys = assay_keys(keys)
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

    def why_unused(self, key: str) -> str | None:
        if key in DILUTION_KEYS and not self.dilution:
            return "Ct values count only with dilution = true."
        return None

    @property
    def for_pools(self) -> list[Any]:
        """The sensitivity and the specificity of the first test."""
        accuracies = self.sensitivity, self.specificity
        return [value[0] if isinstance(value, tuple) else value for value in accuracies]

    def check_pool_size(self, key: str, size: float) -> None:
        """Refuse a pool too large for the dilution model. `key` names the size in the error."""
        if self.dilution:
            DILUTED_POOL_SIZE.check(key, size)


class NamedAssay(Assay, StageDetectionKeys):
    """One `[assays.NAME]` table."""


class ProtocolChoice(OneOf):
    """A built-in name, or an instance of a user's own class."""

    def __call__(self, value: Any) -> Any:
        if isinstance(value, type) and hasattr(value, "pooled"):
            raise ValueError(f"is a class. Pass an instance: {value.__name__}().")
        return value if hasattr(value, "pooled") else super().__call__(value)


class LabProtocol(Section):
    """A protocol with its options."""

    _is_partial: ClassVar[bool] = False
    """Whether it holds only changes to another table, and so is checked together with that."""

    protocol: Annotated[Any, Key("How to pool.", ProtocolChoice("none", *protocols.NAMES))] = (
        "dorfman"
    )
    repeats: Annotated[int, Key("Tests of each Dorfman pool.", _REPEATS)] = 1
    confirmations: Annotated[int, Key("Extra tests of a positive.", _EXTRA)] = 0
    subpool_size: Annotated[int | None, Key("Samples in a hierarchical subpool.", _SUBPOOL)] = None
    retest: Annotated[str, Key("What an array retests.", _RETEST)] = "intersections"
    batch_size: Annotated[int | None, Key("Samples in a mixed array.", _BATCH)] = None

    @property
    def protocol_name(self) -> str:
        return self.protocol if isinstance(self.protocol, str) else type(self.protocol).__name__

    @model_validator(mode="after")
    def _options_suit_the_protocol(self) -> Self:
        if self._is_partial:
            return self
        for key, takers in OPTIONS.items():
            changed = getattr(self, key) not in (None, LabProtocol.model_fields[key].default)
            if changed and self.protocol is not None and self.protocol not in takers:
                raise ValueError(
                    f"{key} = {getattr(self, key)!r} does not go with {self.protocol_name}. "
                    f"Remove it, or choose {' or '.join(takers)}."
                )
        if self.protocol == "mixed-array" and self.batch_size is None:
            raise ValueError("mixed-array needs batch_size, the samples tested together. Add it.")
        return self

    def check_pool_size(self, size: Any) -> None:
        """Raise a ValueError for a size, or "adaptive", that the protocol cannot take."""
        if self.protocol == "individual" and size != 1:
            raise ValueError(
                f"pool_size = {size!r} does not go with individual testing. "
                "Remove pool_size, or choose a pooled protocol."
            )
        if isinstance(size, float) and 1 < size <= (self.subpool_size or 0):
            raise ValueError(
                f"subpool_size = {self.subpool_size} must be below pool_size = {size:g}. Lower it."
            )
