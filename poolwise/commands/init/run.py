"""Copy a shipped example."""

from pathlib import Path

from poolwise.commands.request import command
from poolwise.errors import InputError
from poolwise.examples import example_path
from poolwise.report.writing import write_text
from .request import InitRequest

_USE_OF_TABLE = {"simulated-cases": "Try poolwise fit.", "samples": "Try poolwise pool."}


@command(InitRequest)
def init(request: InitRequest) -> str:
    """Write an example to a file, and say how to use it."""
    source = example_path(request.example)
    is_toml = source.suffix == ".toml"
    path = Path(request.path or ("scenario.toml" if is_toml else source.name))
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name, such as {path / 'scenario.toml'}.")
    if path.exists() and not request.force:
        raise InputError(f"{path} exists already. Give another name, or add --force to replace it.")
    write_text(path, source.read_text(encoding="utf-8"))
    usage = "Its first lines say how to run it." if is_toml else _USE_OF_TABLE[source.stem]
    return f"Wrote {path}. {usage}"
