"""A command's flags, made from its request."""

import importlib
import inspect
import typing
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from poolwise.cli.output import check_folder, emit, start_jax
from poolwise.commands.request import Flag, Option, options_of

_JSON = Option("json", bool, False, False, "Print one JSON document and nothing else.", Flag())
_OUT = Option("out", str, None, False, "Write the report and data files here.", Flag(metavar="DIR"))


def _spelling(option: Option) -> str:
    return option.flag.name or f"--{option.name.replace('_', '-')}"


def _parameter(option: Option) -> inspect.Parameter:
    """Every flag defaults to None, so that the request can tell which were given."""
    name, text, required = _spelling(option), option.help, option.default is inspect.Parameter.empty
    kinds = {option.kind, *typing.get_args(option.kind)}
    kind: Any = next((each for each in (str, bool, int, float) if each in kinds), str)
    if option.flag.read or any(typing.get_origin(each) is Sequence for each in kinds):
        kind, text = list[str], f"{text} Repeatable."
    metavar = option.flag.metavar or {int: "N", float: "NUMBER", bool: None}.get(kind, "TEXT")
    kind = str if option.flag.as_text and kind is float else kind
    flag: Any = typer.Option(name, metavar=metavar, help=text)
    if not name.startswith("--"):
        flag = typer.Argument(metavar=name, help=text)
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=option.default if required else None,
        annotation=Annotated[kind, flag],
    )


def _flags(options: list[Option]) -> Iterator[Option]:
    for option in options:
        yield from options_of(option.flag.group) if option.flag.group else [option]


def _values(options: list[Option], given: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for option in options:
        if group := option.flag.group:
            yield option.name, group(**dict(_values(list(options_of(group)), given))).value()
        elif (value := given[option.name]) is not None:
            read = option.flag.read
            yield option.name, read(_spelling(option), value) if read else value


def front(package: str) -> Callable[..., None]:
    """A function for Typer. A command without a `result.py` prints what its run returns."""
    name = package.rpartition(".")[2]
    module = importlib.import_module(f"{package}.request")
    kind = getattr(module, f"{name.title().replace('_', '')}Request")
    options = [option for option in options_of(kind) if option.name not in kind.python_only]
    reports = find_spec(f"{package}.result") is not None

    def call(json: bool = False, out: str | None = None, **given: Any) -> None:
        folder = None if out is None else Path(out)
        check_folder(folder)
        keeps = {"out": folder} if "out" in kind.model_fields else {}
        prepared = kind(**dict(_values(options, given)), **keeps).prepared()
        if kind.starts_jax:
            start_jax()
        result = getattr(importlib.import_module(f"{package}.run"), name).__wrapped__(prepared)
        if reports:
            emit(result, json, [] if folder is None else result._save(folder, kind.kept))
        else:
            print(result)

    flags = [*_flags(options), *[_JSON, _OUT] * reports]
    call.__signature__ = inspect.Signature(list(map(_parameter, flags)))  # type: ignore[attr-defined]
    call.__annotations__ = {}
    return call
