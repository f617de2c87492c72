"""Validated, frozen sections of input files, with errors that a planner can act on."""

from __future__ import annotations

import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from poolwise.errors import InputError, suggestion
from poolwise.scenario.limits import Range

FORMAT_VERSION = 1
_MOST_PROBLEMS = 8


def within(limits: Range) -> PlainValidator:
    """Field metadata for a number in a range."""
    return PlainValidator(limits.parse)


def parse_list(value: Any, limits: Range, most: int) -> tuple[Any, ...]:
    entries = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(entries, list | tuple) or not 0 < len(entries) <= most:
        raise ValueError(f"must be a list of 1 to {most:,} numbers, in [square brackets].")
    try:
        return tuple(limits.parse(entry) for entry in entries)
    except ValueError as error:
        raise ValueError(f"each entry {error}") from None


def parse_one_or_list(value: Any, limits: Range, most: int) -> Any:
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return parse_list(value, limits, most) if is_list else limits.parse(value)


def list_within(limits: Range, most: int) -> PlainValidator:
    return PlainValidator(lambda value: parse_list(value, limits, most))


def one_or_list_within(limits: Range, most: int) -> PlainValidator:
    return PlainValidator(lambda value: parse_one_or_list(value, limits, most))


def parse_choice(value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"not one of the choices. {suggestion(value, choices)}")
    return value


def one_of(*choices: str) -> PlainValidator:
    return PlainValidator(lambda value: parse_choice(value, choices))


def check_version(version: Any) -> int:
    if type(version) is not int or version != FORMAT_VERSION:
        raise ValueError(
            f"this Poolwise reads format {FORMAT_VERSION}. Upgrade Poolwise if the file is newer."
        )
    return version


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Document(Section):
    """The top of an input file. Building one raises `InputError`."""

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            problems = [_explain(type(self), problem) for problem in error.errors()]
            if len(problems) > _MOST_PROBLEMS:
                problems[_MOST_PROBLEMS:] = [f"and {len(problems) - _MOST_PROBLEMS} more problems"]
            raise InputError("\n".join(problems)) from None

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, nested as in the file."""
        return typing.cast(dict[str, Any], _plain(self))


def _plain(value: Any) -> Any:
    if isinstance(value, Section):
        given = [name for name in type(value).model_fields if name in value.model_fields_set]
        return {n: _plain(getattr(value, n)) for n in given if getattr(value, n) is not None}
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value


def _sections(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)


def _homes(section: type[Section], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Every key with the table that it belongs in."""
    for name, field in section.model_fields.items():
        yield name, prefix
        step = f"{name}.NAME" if typing.get_origin(field.annotation) is dict else name
        for inner in _sections(field.annotation):
            yield from _homes(inner, f"{prefix}.{step}".lstrip("."))


def _unknown_key(root: type[Section], path: tuple[Any, ...]) -> str:
    section, named = root, False
    for step in path[:-1]:
        if named or step not in section.model_fields:
            named = False
            continue
        annotation = section.model_fields[step].annotation
        section, named = next(_sections(annotation)), typing.get_origin(annotation) is dict
    home = dict(_homes(root)).get(path[-1])
    if home is None:
        return f"unknown key. {suggestion(path[-1], section.model_fields)}"
    place = f"under [{home}]" if home else "to the top of the file, above every [table]"
    return f"this key does not belong here. Move it {place}."


def _explain(root: type[Section], problem: Any) -> str:
    key, value = ".".join(map(str, problem["loc"])), problem["input"]
    if problem["type"] == "extra_forbidden":
        return f"{key}: {_unknown_key(root, problem['loc'])}"
    if problem["type"] == "missing":
        return f"{key}: this key is required. Add it."
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] in ("model_type", "dict_type"):
        message = f"must be a table of keys. Write [{key}] on a line, with its keys below."
    elif isinstance(value, dict | Section):
        return f"{key}: {message}" if key else message
    shown = repr(value.tolist() if hasattr(value, "tolist") else value)
    return f"{key} = {shown if len(shown) < 60 else shown[:57] + '...'}: {message}"
