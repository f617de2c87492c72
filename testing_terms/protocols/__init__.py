"""The built-in protocols: `square-array` is the class `SquareArray` in `square_array.py`.

The files give the names, so that a name can be checked before JAX loads.
"""

import importlib
import pkgutil
from typing import Any

NAMES = tuple(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))


def named(name: str) -> Any:
    """The class of the protocol with one of the `NAMES`."""
    module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
    return getattr(module, name.title().replace("-", ""))
