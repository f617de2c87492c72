"""Find the three packages beside `poolwise`, whose names a user's own files may well have."""

import contextlib
import os
import sys
import traceback
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

NAMES = ("testing_terms", "compartments", "optimize")
ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def is_foreign(name: str, file: str | None) -> bool:
    """Whether `file`, of a module called `name`, is anything but our package of that name."""
    return os.path.realpath(file or "") != os.path.realpath(f"{ROOT}/{name}/__init__.py")


def _clash(name: str, file: object) -> str:
    return f"{file} has the name {name!r}, which Poolwise needs for a package. Rename that file."


class _HidingLoader(SourceFileLoader):
    """For a package that hides a user's file, which they may try to import later."""

    hidden: str
    """The path of the user's file."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        load = module.__getattr__

        def explaining(attribute: str) -> object:
            if attribute in module.__all__:
                return load(attribute)
            raise AttributeError(f"No {self.name}.{attribute}: {_clash(self.name, self.hidden)}")

        vars(module)["__getattr__"] = explaining


class _Finder:
    """Gives our imports our packages. A user's imports find what they always would."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name not in NAMES:
            return None
        stack = traceback.walk_stack(sys._getframe(1))
        callers = (str(frame.f_globals.get("__name__")).split(".")[0] for frame, _ in stack)
        importer = next((package for package in callers if "importlib" not in package), None)
        if importer not in ("poolwise", *NAMES):
            return None
        ours, usual = PathFinder.find_spec(name, [ROOT]), PathFinder.find_spec(name)
        if ours and ours.origin and usual and usual.origin and is_foreign(name, usual.origin):
            ours.loader = loader = _HidingLoader(name, ours.origin)
            loader.hidden = usual.origin
        return ours


sys.meta_path.insert(0, _Finder())


@contextlib.contextmanager
def explaining_clashes() -> Iterator[None]:
    """Name the cause where an import fails because a user's module is loaded under our name."""
    try:
        yield
    except ImportError as error:
        name = str(error.name).split(".")[0]
        file = getattr(sys.modules.get(name), "__file__", None)
        if name in NAMES and name in sys.modules and is_foreign(name, file):
            raise ImportError(_clash(name, file or sys.modules[name]), name=name) from None
        raise
