"""A form's fields, and their texts as a command's flags. The request does all the checking."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

from poolwise.commands.flags import flags_of, type_of
from poolwise.commands.request import Request, number
from poolwise.errors import InputError
from .typed_numbers import AmbiguousNumber, Unit, plain_number, plain_range

_LIST_KINDS = ("columns", "words", "rows", "several")


class FieldErrors(Exception):
    """Each of `errors` has its `field` or None, its `text`, and any `readings` to choose from."""

    def __init__(self, errors: list[dict[str, Any]]) -> None:
        self.errors = errors


@dataclasses.dataclass(frozen=True)
class Field:
    """An input of a form, which stands for an option of a command."""

    name: str
    """A flag's name; or with a dot, a flag and the KEY of its KEY=VALUE."""
    label: str
    hint: str = ""
    kind: str = "text"
    """Or `switch`, `choice` or `column`; or a list of `columns`, `words`, `rows` or `several`."""
    choices: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """The label of each value to choose from, apart from those that come from the file."""
    start: str = ""
    """What it holds when the page opens."""
    default: str = ""
    """What a blank stands for."""
    unit: Unit | None = None
    """Of a number. Without one, a flag that takes a number is `Unit.SMALL`."""
    takes_range: bool = False
    rival_of: str = ""
    """A field that this one clears when it is filled in."""
    flag: str = ""
    """The flag, for a number that shares it with another field."""

    @property
    def is_list(self) -> bool:
        return self.kind in _LIST_KINDS

    @property
    def option(self) -> str:
        """The name of the request's option that it sets."""
        return self.flag or self.name.partition(".")[0]


class Group(NamedTuple):
    """Fields that fold away together under a title."""

    title: str
    """Without a title, its fields are always in view."""
    fields: list[Field]
    of_the_file: bool = False
    """Whether a new file clears it."""


@dataclasses.dataclass(frozen=True)
class Form:
    """A view's fields, and the request that they make. The sliders make no request."""

    groups: list[Group]
    request: type[Request] | None = None
    file: str = ""
    """The option that takes the form's file."""
    companion: str = ""
    """The option that takes a second file."""

    @cached_property
    def fields(self) -> dict[str, Field]:
        """All the fields, by name."""
        return {field.name: field for group in self.groups for field in group.fields}

    def _flag_value(self, field: Field, text: Any) -> Any:
        """What the command line would pass for the field's flag, if this text were typed."""
        if self.request is None:
            return number(field.name, text)
        flag_type = type_of(flags_of(self.request)[field.option])
        if field.unit or flag_type in (int, float):
            plain = plain_range if field.takes_range else plain_number
            text = plain(text, field.unit or Unit.SMALL)
        if key := field.name.partition(".")[2]:
            return [f"{key}={text}"]
        if flag_type in (int, float):
            if "%" in text:
                raise InputError(f"{text} is a share, and this takes a number. Drop the %.")
            return float(text)
        return text == "true" if flag_type is bool else text

    def flags(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The flags for the fields that are filled in, from the `values` that the page sent."""
        flags, problems = dict[str, Any](), list[dict[str, Any]]()
        for name, entered in values.items():
            field = self.fields[name]
            text = entered.strip() if field.kind == "text" else entered
            if not text:
                continue
            try:
                value = self._flag_value(field, text)
            except InputError as error:
                readings = error.readings if isinstance(error, AmbiguousNumber) else ()
                problems.append({"field": name, "text": str(error), "readings": readings})
                continue
            key = field.option if self.request else name
            flags[key] = flags.get(key, []) + value if isinstance(value, list) else value
        if problems:
            raise FieldErrors(problems)
        return flags
