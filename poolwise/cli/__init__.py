"""The `poolwise` command. Commands check their input first, and only then load JAX."""

import importlib
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

from poolwise import __version__, commands
from poolwise.cli.output import printable
from poolwise.errors import InputError, SolveError


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"poolwise {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Plan pooled mass testing: how to pool, and what it will do to the epidemic."""


def application(arguments: list[str]) -> typer.Typer:
    """A command for each folder. Only the one that is called loads its options."""
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for module in pkgutil.iter_modules(commands.__path__, f"{commands.__name__}."):
        if module.ispkg:
            name, function = module.name.rpartition(".")[2].replace("_", "-"), lambda: None
            if name in [word for word in arguments if word != "--"][:1]:
                from poolwise.cli.flags import front

                function = front(module.name)
            app.command(name, help=importlib.import_module(module.name).__doc__)(function)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Exit with 2 for bad input, and with 1 for a computation or a write that failed."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"Note: {message}", file=sys.stderr)
        try:
            application(sys.argv[1:] if arguments is None else arguments)(
                arguments, prog_name="poolwise"
            )
        except (InputError, SolveError, OSError) as error:
            print("Error:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
