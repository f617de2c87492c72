"""A command's flags, made from its request."""

import importlib
import inspect
from collections.abc import Callable
from contextlib import nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from poolwise.cli.output import check_folder, emit, start_jax
from poolwise.commands.flags import flags_of, request_from, spelling, type_of
from poolwise.commands.request import Flag, Option
from poolwise.report.progress import progress_bar
from poolwise.runtime import importing_meanwhile

_METAVARS = {int: "N", float: "NUMBER", bool: None}
_JSON = Option("json", bool, False, False, "Print one JSON document and nothing else.", Flag())
_DETAILS = Option("details", bool, False, False, "Print every table and note.", Flag())
_OUT = Option("out", str, None, False, "Write the report and data files here.", Flag(metavar="DIR"))


def _parameter(option: Option) -> inspect.Parameter:
    """Every flag defaults to None, so that the request can tell which were given."""
    name, kind = spelling(option), type_of(option)
    required = option.default is inspect.Parameter.empty
    text = f"{option.help} Repeatable." if kind == list[str] else option.help
    shown_kind = float if option.flag.as_text else kind
    metavar = option.flag.metavar or _METAVARS.get(shown_kind, "TEXT")
    flag: Any = typer.Option(name, metavar=metavar, help=text)
    if not name.startswith("--"):
        flag = typer.Argument(metavar=name, help=text)
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=option.default if required else None,
        annotation=Annotated[kind, flag],
    )


def request_of(name: str, package: str) -> Any:
    """The class of a command's request."""
    module = importlib.import_module(f"{package}.request")
    return getattr(module, f"{name.title().replace('-', '')}Request")


def front(name: str, package: str) -> Callable[..., None]:
    """A function for Typer. A command without a `result.py` prints what its run returns."""
    kind, name = request_of(name, package), name.replace("-", "_")
    reports = find_spec(f"{package}.result") is not None

    def call(
        json: bool = False, out: str | None = None, details: bool = False, **values: Any
    ) -> None:
        folder = None if out is None else Path(out)
        check_folder(folder)
        keeps = {"out": folder} if "out" in kind.model_fields else {}
        # A command without a report prints as it goes, as `serve` does.
        with progress_bar("Working", None, show=reports):
            prepared = request_from(kind, values, **keeps).prepared()
            if kind.starts_jax:
                start_jax()
            run = getattr(importlib.import_module(f"{package}.run"), name).__wrapped__
            will_plot = kind.starts_jax and folder is not None
            with importing_meanwhile("poolwise.report.plots") if will_plot else nullcontext():
                result = run(prepared)
            written = result._save(folder, kind.kept) if reports and folder else []
        if reports:
            emit(result, json, written, briefly=kind.is_brief and not details)
        else:
            print(result)

    flags = list(flags_of(kind).values())
    if reports:
        flags += [_JSON, _OUT, _DETAILS] if kind.is_brief else [_JSON, _OUT]
    call.__signature__ = inspect.Signature(list(map(_parameter, flags)))  # type: ignore[attr-defined]
    call.__annotations__ = {}
    return call
