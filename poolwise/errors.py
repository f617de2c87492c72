"""The two ways in which a request fails, and the wording that errors share."""

import contextlib
import difflib
import importlib
from collections.abc import Iterable, Iterator
from typing import Any

from compartments.status import SolveError as SolveError
from testing_terms.ranges import InputError as InputError


def nearest(word: object, known: Iterable[object], cutoff: float = 0.6) -> str | None:
    names = {str(name).lower(): str(name) for name in known}
    near = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=cutoff)
    return names[near[0]] if near else None


def suggestion(word: object, known: Iterable[object]) -> str:
    """The remedy for an unknown name: the near one, or else the choices."""
    shown = list(dict.fromkeys(map(str, known)))
    if near := nearest(word, shown):
        return f"Did you mean {near!r}?"
    return f"Choose from: {', '.join(shown[:30])}{', ...' if len(shown) > 30 else ''}."


class OneOf:
    """The rule for a key that names one of some choices."""

    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def __call__(self, value: Any) -> str:
        if not isinstance(value, str) or value not in self.choices:
            raise ValueError(f"not one of the choices. {suggestion(value, self.choices)}")
        return str(value)


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before each line of an input error raised inside."""
    try:
        yield
    except InputError as error:
        lines = str(error).split("\n")
        raise InputError("\n".join(f"{source}: {line}" for line in lines)) from None


def require_extra(module: str, extra: str) -> Any:
    """Import a module that only some users need."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"This needs {error.name}, which is not installed. In your clone of Poolwise, run: "
            f'pip install ".[{extra}]"'
        ) from None
