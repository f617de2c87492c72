"""A request as flat flags, which is how the command line and the web page both give one."""

import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from poolwise.commands.request import Option, Request, options_of
from poolwise.quoting import command_text


def spelling(option: Option) -> str:
    """Such as `--pool-size`, `--cumulative/--new`, or `TABLE` for a positional argument."""
    return option.flag.name or f"--{option.name.replace('_', '-')}"


def type_of(option: Option) -> Any:
    """`str`, `bool`, `int`, `float`, or `list[str]` for a flag that is repeated."""
    kinds = {option.kind, *typing.get_args(option.kind)}
    if option.flag.read or any(typing.get_origin(kind) is Sequence for kind in kinds):
        return list[str]
    plain = next((kind for kind in (str, bool, int, float) if kind in kinds), str)
    return str if option.flag.as_text and plain is float else plain


def _options(kind: type[Request]) -> list[Option]:
    return [option for option in options_of(kind) if option.name not in kind.python_only]


def flags_of(kind: type[Request]) -> dict[str, Option]:
    """A request's flags by name. An option that is a group of flags gives each of them."""
    flags: dict[str, Option] = {}
    for option in _options(kind):
        members = options_of(option.flag.group) if option.flag.group else [option]
        flags |= {member.name: member for member in members}
    return flags


def _values(options: list[Option], flags: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for option in options:
        if group := option.flag.group:
            yield option.name, group(**dict(_values(list(options_of(group)), flags))).value()
        elif (value := flags.get(option.name)) is not None:
            read = option.flag.read
            yield option.name, read(spelling(option), value) if read else value


def request_from(kind: type[Request], flags: Mapping[str, Any], **python_only: Any) -> Any:
    """The request for the values of these flags, with any options that have no flag."""
    return kind(**dict(_values(_options(kind), flags)), **python_only)


def command_line(name: str, kind: type[Request], flags: Mapping[str, Any]) -> str:
    """What to type for the command `name` to get the same request."""
    words = ["poolwise", name]
    for key, option in flags_of(kind).items():
        value, flag = flags.get(key), spelling(option)
        if value is None:
            continue
        if isinstance(value, bool):
            when_true, _, when_false = flag.partition("/")
            if value or when_false:
                words.append(when_true if value else when_false)
        elif not flag.startswith("--"):
            # A file whose name starts with a dash would be read as a flag.
            words.append(f"./{value}" if str(value).startswith("-") else str(value))
        else:
            for entry in value if isinstance(value, list) else [value]:
                words += [flag, f"{entry:.15g}" if isinstance(entry, float) else str(entry)]
    return command_text(words)
