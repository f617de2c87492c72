"""The two ways in which a request fails, and the wording that errors share."""

import contextlib
import importlib
from collections.abc import Iterator
from typing import Any

from compartments.status import SolveError as SolveError
from testing_terms.ranges import InputError as InputError
from testing_terms.spelling import nearest as nearest
from testing_terms.spelling import suggestion as suggestion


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
    """Put `source`, such as a file's name, before each line of an input error raised inside."""
    try:
        yield
    except InputError as error:
        lines = str(error).split("\n")
        raise InputError("\n".join(f"{source}: {line}" for line in lines)) from None


def require_extra(module: str, extra: str) -> Any:
    """Import a module that only some users need, or name the `extra` that installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"This needs {error.name}, which is not installed. In your clone of Poolwise, run: "
            f'pip install ".[{extra}]"'
        ) from None
