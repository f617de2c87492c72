"""The example files that ship with the package."""

from pathlib import Path

from poolwise.errors import InputError, suggestion


def example_path(name: str) -> Path:
    """The path of a shipped example, such as `paper`."""
    files = {path.stem: path for path in sorted(Path(__file__).parent.glob("[a-z]*.*"))}
    if name not in files:
        raise InputError(f"No example is named {name!r}. {suggestion(name, files)}")
    return files[name]
