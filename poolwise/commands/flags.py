"""A request as flat flags, which is how the command line and the web page both give one."""

import shlex
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from poolwise.commands.request import Option, Request, options_of


def spelling(option: Option) -> str:
    """Such as `--pool-size`, `--cumulative/--new`, or `TABLE` for a positional argument."""
    return option.flag.name or f"--{option.name.replace('_', '-')}"


def type_of(option: Option) -> Any:
    """`str`, `bool`, `int`, `float`, or `list[str]` for a flag that is repeated."""
    kinds = {option.kind, *typing.get_args(option.kind)}
    if option.flag.read or any(typing.get_origin(each) is Sequence for each in kinds):
        return list[str]
    kind = next((each for each in (str, bool, int, float) if each in kinds), str)
    return str if option.flag.as_text and kind is float else kind


def _options(kind: type[Request]) -> list[Option]:
    return [option for option in options_of(kind) if option.name not in kind.python_only]


def flags_of(kind: type[Request]) -> dict[str, Option]:
    groups = (options_of(own.flag.group) if own.flag.group else [own] for own in _options(kind))
    return {option.name: option for group in groups for option in group}


def _values(options: list[Option], given: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for option in options:
        if group := option.flag.group:
            yield option.name, group(**dict(_values(list(options_of(group)), given))).value()
        elif (value := given.get(option.name)) is not None:
            read = option.flag.read
            yield option.name, read(spelling(option), value) if read else value


def request_from(kind: type[Request], flags: Mapping[str, Any], **more: Any) -> Any:
    return kind(**dict(_values(_options(kind), flags)), **more)


def command_line(name: str, kind: type[Request], flags: Mapping[str, Any]) -> str:
    """What to type for the same request."""
    words = ["poolwise", name]
    for key, option in flags_of(kind).items():
        given, flag = flags.get(key), spelling(option)
        if isinstance(given, bool):
            words.append(flag.split("/")[not given])
        elif given is not None and not flag.startswith("--"):
            words.append("./" * str(given).startswith("-") + str(given))
        elif given is not None:
            for value in given if isinstance(given, list) else [given]:
                words += [flag, f"{value:.15g}" if isinstance(value, float) else str(value)]
    return shlex.join(words)
