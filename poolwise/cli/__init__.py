"""The `poolwise` command. Commands check their input first, and only then load JAX."""

import importlib
import pkgutil
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from poolwise import __version__, commands, web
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


def packages() -> dict[str, Any]:
    """Each command's package, by the command's name."""
    folders = [module.name for module in pkgutil.iter_modules(commands.__path__) if module.ispkg]
    paths = {name.replace("_", "-"): f"{commands.__name__}.{name}" for name in folders}
    paths["serve"] = web.__name__
    return {name: importlib.import_module(path) for name, path in paths.items()}


class _ByQuestion(TyperGroup):
    """Lists the commands in `--help` under the questions that they answer."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        by_name = packages()
        width = max(map(len, by_name))
        for question in commands.Question:
            rows = [
                (name.ljust(width), package.__doc__.split("\n")[0])
                for name, package in by_name.items()
                if question == package.QUESTION
            ]
            formatter.write_paragraph()
            formatter.write_text(question)
            with formatter.indentation():
                formatter.write_dl(rows)


def application(arguments: list[str]) -> typer.Typer:
    """Only the command that is called loads its options."""
    app = typer.Typer(
        cls=_ByQuestion,
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    called = next((word for word in arguments if word != "--"), None)
    for name, package in packages().items():
        function: Callable[..., None] = _root
        if name == called:
            from poolwise.cli.typer_commands import front

            function = front(name, package.__name__)
        app.command(name, help=package.__doc__)(function)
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
