"""The two ways in which a request fails."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message names the value, the rule and the remedy."""


class SolveError(RuntimeError):
    """A computation that did not reach a trustworthy answer."""


def suggestion(word: object, known: Iterable[object]) -> str:
    """The remedy for an unknown name: the near one, or else the choices."""
    names = {str(name).lower(): str(name) for name in known}
    near = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.6)
    if near:
        return f"Did you mean {names[near[0]]!r}?"
    shown = list(names.values())
    return f"Choose from: {', '.join(shown[:30])}{', ...' if len(shown) > 30 else ''}."


def require_extra(module: str, extra: str) -> Any:
    """Import a module that only some users need."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"This needs {error.name}, which is not installed. In your clone of Poolwise, run: "
            f'pip install ".[{extra}]"'
        ) from None
