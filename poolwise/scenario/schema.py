"""Validated, frozen sections of input files, with errors that a planner can act on."""

import typing
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, ValidationError

from poolwise.errors import InputError, nearest, suggestion
from poolwise.report.writing import check_version
from testing_terms.ranges import EntryError, Key, Range, is_tracer

_MOST_PROBLEMS = 8

Version = Annotated[int, Key("Of the file's format.", check_version)]
Seed = Annotated[int, Key("The random seed.", Range(0, 2**32 - 1, "Any will do.", whole=True))]


def whole(low: int, high: int, usual: int) -> Range:
    """The whole numbers from `low` to `high`. Its error suggests the `usual` one."""
    return Range(low, high, f"Try {usual}.", whole=True)


def refuse_traced(value: Any, path: str = "") -> None:
    """Refuse a JAX tracer: checked input holds plain numbers, whose derivatives would be zero.

    `path` is where the value is, with a leading dot, as in `.disease.r0`.
    """
    if is_tracer(value):
        raise InputError(
            f"{path[1:]} is traced by JAX, and cannot be differentiated or batched here. Pass it "
            'in `parameters` instead, as in simulate(scenario, name, parameters={"disease.r0": x}).'
        )
    if isinstance(value, Mapping | list | tuple):
        for step, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            if type(entry) is not float:
                refuse_traced(entry, f"{path}.{step}")


def as_table(name: str, value: Any, example: str = '{"disease.r0": 2}') -> Mapping[str, Any]:
    """The argument `name` as a dictionary by key. Its error shows the `example`."""
    table = dict(value) if hasattr(value, "keys") else None
    if table is None or not all(isinstance(key, str) for key in table):
        raise InputError(
            f"{name} = {value!r:.60}: must be a dictionary with a value for each key's name. "
            f"Write it like {example}."
        )
    return table


def as_path(name: str, value: Any) -> str | PathLike[str]:
    """The argument `name`, which must be the path of a file or a folder."""
    if not isinstance(value, str | PathLike):
        raise InputError(f"{name} = {value!r:.60}: must be a path. Give it as text, or as a Path.")
    return value


class Section(BaseModel):
    """A table of an input file. It is frozen, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def declared(cls) -> dict[str, Key]:
        """The help and the rule of each key that holds a value, and not a table."""
        return {
            name: annotation
            for name, field in cls.model_fields.items()
            for annotation in field.metadata
            if isinstance(annotation, Key)
        }

    def why_unused(self, key: str) -> str | None:
        """Why the table's other keys leave this one no effect, whatever its value; or None.

        Args:
            key: The name of one of this table's keys.
        """
        return None


class Document(Section):
    """The top of an input file. Building one raises `InputError`."""

    def __init__(self, /, **keys: Any) -> None:
        refuse_traced(keys)
        try:
            super().__init__(**keys)
        except ValidationError as error:
            problems = [_explain(type(self), problem) for problem in error.errors()]
            if len(problems) > _MOST_PROBLEMS:
                problems[_MOST_PROBLEMS:] = [f"and {len(problems) - _MOST_PROBLEMS} more problems"]
            raise InputError("\n".join(problems)) from None

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, nested as in the file."""
        return stated_keys(self)


def stated_keys(section: Section) -> dict[str, Any]:
    """The keys of a table that were given, as plain dictionaries and lists."""
    return typing.cast(dict[str, Any], _plain(section))


def _stated_entries(section: Section) -> dict[str, Any]:
    names = [name for name in type(section).model_fields if name in section.model_fields_set]
    return {name: getattr(section, name) for name in names if getattr(section, name) is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, Section):
        return {name: _plain(entry) for name, entry in _stated_entries(value).items()}
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    return [_plain(entry) for entry in value] if isinstance(value, tuple) else value


def sections_in(annotation: Any) -> Iterator[type[Section]]:
    """The tables that a field of this type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from sections_in(argument)


def _homes(section: type[Section], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Every key, with the path of the table that it belongs in."""
    for name, field in section.model_fields.items():
        yield name, prefix
        step = f"{name}.NAME" if typing.get_origin(field.annotation) is dict else name
        for inner in sections_in(field.annotation):
            yield from _homes(inner, f"{prefix}.{step}".lstrip("."))


def _unknown_key(root: type[Section], path: tuple[Any, ...]) -> str:
    """The error for an unknown key: where it belongs, or else what it may be a misspelling of."""
    section, step_is_a_name = root, False
    for step in path[:-1]:
        if step_is_a_name or step not in section.model_fields:
            step_is_a_name = False
            continue
        annotation = section.model_fields[step].annotation
        section = next(sections_in(annotation))
        step_is_a_name = typing.get_origin(annotation) is dict
    home = next((home for name, home in _homes(root) if name == path[-1]), None)
    # Inside a stage, a group or a round, a near name is likelier than a misplaced key.
    if home is None or (len(path) > 3 and nearest(path[-1], section.model_fields, 0.7)):
        return f"unknown key. {suggestion(path[-1], section.model_fields)}"
    place = f"under [{home}]" if home else "to the top of the file, above every [table]"
    return f"this key does not belong here. Move it {place}."


def _explain(root: type[Section], problem: Any) -> str:
    """One of pydantic's errors as a line that names the key, the rule and the remedy."""
    key, value = ".".join(map(str, problem["loc"])), problem["input"]
    if isinstance(cause := problem.get("ctx", {}).get("error"), InputError):
        return str(cause)
    if isinstance(cause, EntryError):
        return f"{key}.{cause}"
    if problem["type"] == "extra_forbidden":
        return f"{key}: {_unknown_key(root, problem['loc'])}"
    if problem["type"] == "missing":
        return f"{key}: this key is required. Add it."
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] in ("model_type", "dict_type"):
        message = f"must be a table of keys. Write [{key}] on a line, with its keys below."
    elif problem["type"] in ("tuple_type", "too_short"):
        message = "must list one or more tables, as in [{ pool_size = 8 }]."
    elif isinstance(value, dict | Section):
        return f"{key}: {message}" if key else message
    shown = repr(value.tolist() if hasattr(value, "tolist") else value)
    return f"{key} = {shown if len(shown) < 60 else shown[:57] + '...'}: {message}"


def by_path(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one table by dotted key, as TOML reads a key with dots as nested."""
    flat: dict[str, Any] = {}
    for name, entry in table.items():
        path = f"{prefix}{name}"
        flat |= by_path(entry, f"{path}.") if isinstance(entry, Mapping) else {path: entry}
    return flat
