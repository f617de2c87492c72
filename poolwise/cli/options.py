"""Options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from poolwise.errors import InputError

_STAGED = "A fraction, or one per stage such as 0.95,0.99."

Sensitivity = Annotated[str | None, typer.Option(metavar="S", help=_STAGED)]
Specificity = Annotated[str | None, typer.Option(metavar="S", help=_STAGED)]
Dilution = Annotated[bool, typer.Option("--dilution", help="Let large pools miss weak samples.")]
AssayFile = Annotated[
    Path | None, typer.Option("--assay", metavar="FILE", help="Take [assay] from this scenario.")
]
TableFile = Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV, TSV or xlsx file.")]
Encoding = Annotated[str | None, typer.Option(help="The file's encoding, such as cp1250.")]
SheetName = Annotated[str | None, typer.Option("--sheet", help="The workbook's sheet to read.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: . or ,")]
StrategyName = Annotated[str | None, typer.Option("--strategy", help="Only this strategy.")]
DateOrder = Annotated[str | None, typer.Option(help="dmy or mdy, where dates are ambiguous.")]
PoolSize = Annotated[str | None, typer.Option(metavar="COL", help="Pool sizes, or one number.")]
PoolResult = Annotated[str | None, typer.Option(metavar="COL", help="Each pool's result.")]
PoolCount = Annotated[str | None, typer.Option(metavar="COL", help="The pools in each row.")]
PoolId = Annotated[
    list[str] | None, typer.Option(metavar="COL", help="A specimen's pool. Repeatable.")
]
CtCutoff = Annotated[float | None, typer.Option(help="The highest Ct that is positive.")]
FitFile = Annotated[Path | None, typer.Option("--fit", help="Use the draws in this fit.nc.")]
Since = Annotated[str, typer.Option(help="The fitted data's start, or their end.")]
Seed = Annotated[int | None, typer.Option(help="The random seed.")]


def repeated(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeatable.")


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a number. Write one like 0.9.") from None


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    """Repeated options of the form NAME=VALUE."""
    parsed = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not name:
            raise InputError(f"{flag} {text}: must have the form NAME=VALUE.")
        if name in parsed:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        parsed[name] = value
    return parsed


def _staged(flag: str, text: str | None) -> Any:
    if text is None:
        return None
    values = [number(flag, part) for part in text.split(",")]
    return values if len(values) > 1 else values[0]


def python_arguments(options: dict[str, Any]) -> dict[str, Any]:
    """A command's options as its function takes them, with the assay's as one dictionary."""
    from poolwise.scenario.document import load_scenario

    arguments = {key: value for key, value in options.items() if key not in ("as_json", "out")}
    file = arguments.pop("assay", None)
    assay = {} if file is None else load_scenario(file).to_dict().get("assay", {})
    assay |= given(
        sensitivity=_staged("--sensitivity", arguments.pop("sensitivity", None)),
        specificity=_staged("--specificity", arguments.pop("specificity", None)),
        dilution=arguments.pop("dilution") or None,
    )
    return arguments | {"assay": assay}
