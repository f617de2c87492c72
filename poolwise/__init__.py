"""Plan pooled mass testing on a differentiable epidemic model.

Names load on first use, so that the command line can check its input before JAX starts.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from compartments.error_controlled import ErrorControlled
    from compartments.fixed_step import FixedStep
    from compartments.integration import Status
    from compartments.solution import Solution
    from poolwise.comparison import Comparison, compare
    from poolwise.errors import InputError, SolveError
    from poolwise.runtime import setup
    from poolwise.scenario import Scenario, load_scenario
    from poolwise.simulation import control_reproduction_number, simulate, tipping_prevalence

__version__ = "0.1.0"

_HOMES = {
    "compartments.error_controlled": ["ErrorControlled"],
    "compartments.fixed_step": ["FixedStep"],
    "compartments.integration": ["Status"],
    "compartments.solution": ["Solution"],
    "poolwise.comparison": ["Comparison", "compare"],
    "poolwise.errors": ["InputError", "SolveError"],
    "poolwise.runtime": ["setup"],
    "poolwise.scenario": ["Scenario", "load_scenario"],
    "poolwise.simulation": ["control_reproduction_number", "simulate", "tipping_prevalence"],
}

__all__ = [
    "Comparison",
    "ErrorControlled",
    "FixedStep",
    "InputError",
    "Scenario",
    "Solution",
    "SolveError",
    "Status",
    "compare",
    "control_reproduction_number",
    "load_scenario",
    "setup",
    "simulate",
    "tipping_prevalence",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'poolwise' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
