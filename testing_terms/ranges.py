"""How a key is declared: its meaning and its range. Free of JAX, so bad input is refused fast."""

import inspect
import numbers
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from jax import Array
    from numpy.typing import NDArray

    Values: TypeAlias = Array | NDArray
    Real: TypeAlias = Values | float
    """One number or an array of them, traced or not."""
else:
    Real = Values = float


class InputError(ValueError):
    """Input that cannot be used. The message names the value, the rule and the remedy."""


class EntryError(ValueError):
    """A broken rule, whose message starts with a path that each outer table lengthens."""


def _checked_entry(name: str, value: Any, rule: Callable[[Any], Any]) -> Any:
    try:
        return rule(value)
    except EntryError as error:
        raise EntryError(f"{name}.{error}") from None
    except ValueError as error:
        raise EntryError(f"{name} = {value!r:.200}: {error}") from None


def checked(name: str, value: Any, rule: Callable[[Any], Any]) -> Any:
    """What `rule` makes of `value`. Its ValueError becomes an InputError about the key `name`."""
    try:
        return _checked_entry(name, value, rule)
    except EntryError as error:
        raise InputError(str(error)) from None


def check_kind(name: str, value: Any, kind: Any, remedy: str) -> None:
    """Refuse the argument `name` unless its `value` is an instance of `kind`."""
    if isinstance(value, kind):
        return
    if isinstance(value, type):
        shown = f"the class {value.__name__} itself"
    elif value is None or isinstance(value, str | numbers.Number):
        shown = f"{value!r:.200}"
    else:
        shown = f"an object of type {type(value).__name__}"
    raise InputError(f"{name} cannot be {shown}. {remedy}")


def is_tracer(value: Any) -> bool:
    """Whether the value is itself a JAX tracer. It never imports JAX."""
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


def is_traced(value: Any) -> bool:
    """Whether JAX is tracing any part of a value."""
    return "jax" in sys.modules and any(map(is_tracer, sys.modules["jax"].tree.leaves(value)))


def switch(value: Any) -> bool:
    """The rule for a key that is true or false."""
    if not isinstance(value, bool) and getattr(value, "dtype", None) != "bool":
        raise ValueError("must be true or false, without quotes.")
    return bool(value)


@dataclass(frozen=True)
class Range:
    """The rule for a number from `low` to `high`, inclusive. `remedy` ends its error message."""

    low: float
    high: float
    remedy: str
    whole: bool = False
    gap: tuple[float, float] | None = None
    """An open interval inside the range that is not allowed."""

    def holds(self, value: Any) -> Any:
        """Whether a number is allowed; entry by entry for an array, which may be traced."""
        inside = (value >= self.low) & (value <= self.high)
        if self.gap:
            inside = inside & ((value <= self.gap[0]) | (value >= self.gap[1]))
        return inside & (value % 1 == 0) if self.whole else inside

    def __call__(self, value: Any) -> Any:
        """The value as a plain number, or a ValueError with the rule and the remedy."""
        if getattr(value, "shape", None) == ():
            # A tracer refuses to become an array, where its own `item` would drop its derivative.
            value = value.__array__().item()
        if isinstance(value, bool) or not isinstance(value, int | float | numbers.Real):
            raise ValueError(f"must be a number, without quotes or units. {self.remedy}")
        if not self.holds(value):
            raise ValueError(f"must be {self.rule}. {self._remedy_for(value)}")
        return int(float(value)) if self.whole else float(value)

    def check(self, name: str, value: Any) -> Any:
        """The value as a plain number, or an InputError about the key `name`."""
        return checked(name, value, self)

    @property
    def rule(self) -> str:
        """The range in words."""
        kind = "a whole number" if self.whole else "a number"
        if self.gap:
            return f"{self.gap[0]:g}, or {kind} from {self.gap[1]:g} to {self.high:,.12g}"
        return f"{kind} from {self.low:,.12g} to {self.high:,.12g}"

    def _remedy_for(self, value: Any) -> str:
        if self.high <= 1 and 2 <= value <= 100 and self.holds(value / 100):
            return f"For {value:g}%, write {value / 100:.10g}."
        return self.remedy


@dataclass(frozen=True)
class ListOf:
    """The rule for a list of 1 to `most` entries. `or_single` also allows a bare value."""

    entry_rule: Callable[[Any], Any]
    most: int
    or_single: bool = False

    def __call__(self, value: Any) -> Any:
        is_array = getattr(value, "ndim", 0) and hasattr(value, "tolist")  # a DataFrame is not
        entries = value.tolist() if is_array else value
        is_list = isinstance(entries, list | tuple)
        if self.or_single and not is_list:
            return self.entry_rule(value)
        if not is_list or not 0 < len(entries) <= self.most:
            raise ValueError(f"must be a list of 1 to {self.most:,} numbers, in [square brackets].")
        try:
            return tuple(map(self.entry_rule, entries))
        except ValueError as error:
            raise ValueError(f"each entry {error}") from None


@dataclass(frozen=True)
class ByName:
    """The rule for a table by group or stage. `or_single` also allows a single value for all."""

    entry_rule: Callable[[Any], Any]
    or_single: bool = True

    def __call__(self, value: Any) -> Any:
        if isinstance(value, Mapping) and value:
            return {
                str(name): _checked_entry(name, entry, self.entry_rule)
                for name, entry in value.items()
            }
        if not self.or_single:
            raise ValueError("must be a table, written { NAME = number, OTHER = number }.")
        return self.entry_rule(value)


@dataclass(frozen=True)
class TableOf:
    """The rule for a small table with all the keys of the class `keys`, and no others."""

    keys: type
    example: str

    def __call__(self, value: Any) -> Any:
        declared = keys_of(self.keys)
        if not isinstance(value, Mapping) or set(value) != set(declared):
            raise ValueError(f"must have the keys {' and '.join(declared)}, as in {self.example}.")
        return {name: _checked_entry(name, value[name], key.rule) for name, key in declared.items()}


@dataclass(frozen=True)
class Key:
    """Goes in a field's `Annotated`. `rule` returns the checked value, or raises a ValueError."""

    help: str
    rule: Callable[[Any], Any] = lambda value: value

    @property
    def range(self) -> Range | None:
        """The range of the key's number, or of each of its numbers; None if it holds none."""
        rule = self.rule
        while isinstance(rule, ListOf | ByName):
            rule = rule.entry_rule
        return rule if isinstance(rule, Range) else None

    def __get_pydantic_core_schema__(self, *_: object) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(self.rule)


def keys_of(kind: type) -> dict[str, Key]:
    """The keys that a class declares or inherits."""
    return {
        name: key
        for base in kind.__mro__[::-1]
        for name, annotation in inspect.get_annotations(base).items()
        for key in getattr(annotation, "__metadata__", ())
        if isinstance(key, Key)
    }


SHARE = Range(0, 1, "Give a fraction, such as 0.9.")
COUNT = Range(0, 1e12, "Give a count, or 0 for none.")
