"""The `poolwise` command. Commands check their input first, and only then load JAX."""

from __future__ import annotations

import sys
import warnings
from typing import Annotated

import typer

from poolwise import __version__
from poolwise.cli import fitting, labs, policies, scenarios, surveys, sweeps
from poolwise.errors import InputError, SolveError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for command in (
    scenarios.compare,
    scenarios.init,
    labs.design,
    labs.screen,
    labs.fit_assay,
    policies.optimize,
    policies.sensitivity,
    sweeps.sweep,
    surveys.prevalence,
    surveys.survey,
    fitting.fit,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"poolwise {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Plan pooled mass testing: how to pool, and what it will do to the epidemic."""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 2 for bad input, and with 1 for a computation or a write that failed."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"Note: {message}", file=sys.stderr)
        try:
            app(arguments, prog_name="poolwise")
        except (InputError, SolveError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
