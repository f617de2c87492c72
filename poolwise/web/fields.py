"""A form's fields, and their texts as a command's flags. The request does all the checking."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from poolwise.commands.flags import flags_of, type_of
from poolwise.commands.plan.request import RANGE_MARK
from poolwise.commands.request import Request, number
from poolwise.errors import InputError

_LISTS = ("columns", "words", "rows", "several")


@dataclass(frozen=True)
class Field:
    name: str
    """A flag's name; or with a dot, a flag and the key of one of its KEY=VALUE pairs."""
    label: str
    hint: str = ""
    kind: str = "text"
    """Or `switch`, `choice` or `column`; or a list of `columns`, `words`, `rows` or `several`."""
    choices: Mapping[str, str] = field(default_factory=dict)
    """The labels of those that do not come from the file."""
    start: str = ""
    default: str = ""
    """What a blank stands for."""
    in_percent: bool = False
    flag: str = ""
    """Where two fields give one flag."""

    @property
    def is_list(self) -> bool:
        return self.kind in _LISTS

    @property
    def option(self) -> str:
        return self.flag or self.name.partition(".")[0]


class Group(NamedTuple):
    title: str
    """Without one, its fields are always in view."""
    fields: list[Field]
    of_the_file: bool = False
    """Whether a new file clears it."""


@dataclass(frozen=True)
class Form:
    groups: list[Group]
    request: type[Request] | None = None

    @cached_property
    def fields(self) -> dict[str, Field]:
        return {own.name: own for group in self.groups for own in group.fields}

    def _value(self, own: Field, text: Any) -> Any:
        if self.request is None:
            return number(own.name, text)
        kind, key = type_of(flags_of(self.request)[own.option]), own.name.partition(".")[2]
        if key:
            return [f"{key}={number(own.name, text):.15g}"]
        if own.in_percent:
            ends = re.split(f"({RANGE_MARK})", text)
            ends[::2] = [end if "%" in end else f"{end.strip()}%" for end in ends[::2]]
            return "".join(ends)
        if own.flag or kind in (int, float):
            return f"{number(own.name, text):.15g}" if kind is str else number(own.name, text)
        return text == "true" if kind is bool else text

    def flags(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those that are filled in."""
        flags, problems = dict[str, Any](), []
        for name, given in values.items():
            own = self.fields[name]
            if text := given if own.kind != "text" else given.strip():
                try:
                    value = self._value(own, text)
                except InputError as error:
                    problems.append(str(error))
                    continue
                key = own.option if self.request else name
                flags[key] = flags.get(key, []) + value if isinstance(value, list) else value
        if problems:
            raise InputError("\n".join(problems))
        return flags
