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
    from poolwise.assay_fit import AssayFit, fit_assay
    from poolwise.comparison import Comparison, compare
    from poolwise.designs import Designs, design
    from poolwise.errors import InputError, SolveError
    from poolwise.estimates import Estimates, prevalence
    from poolwise.examples import example_path
    from poolwise.fitting.result import Fit, load_fit
    from poolwise.fitting.run import fit
    from poolwise.optimization import Optimization, optimize
    from poolwise.protocol_terms import assay, performance
    from poolwise.runtime import setup
    from poolwise.scenario import Scenario, load_scenario
    from poolwise.screening import Screening, screen
    from poolwise.screening_plan import ScreeningPlan, load_screening_plan
    from poolwise.sensitivities import Sensitivities, sensitivity
    from poolwise.simulation import control_reproduction_number, simulate, tipping_prevalence
    from poolwise.surveys import Survey, survey
    from poolwise.sweeps.result import Sweep, load_sweep
    from poolwise.sweeps.run import sweep
    from testing_terms.protocols import Performance, Protocol

__version__ = "0.1.0"

_HOMES = {
    "compartments.error_controlled": ["ErrorControlled"],
    "compartments.fixed_step": ["FixedStep"],
    "compartments.integration": ["Status"],
    "compartments.solution": ["Solution"],
    "poolwise.assay_fit": ["AssayFit", "fit_assay"],
    "poolwise.comparison": ["Comparison", "compare"],
    "poolwise.designs": ["Designs", "design"],
    "poolwise.errors": ["InputError", "SolveError"],
    "poolwise.estimates": ["Estimates", "prevalence"],
    "poolwise.examples": ["example_path"],
    "poolwise.fitting.result": ["Fit", "load_fit"],
    "poolwise.fitting.run": ["fit"],
    "poolwise.optimization": ["Optimization", "optimize"],
    "poolwise.protocol_terms": ["assay", "performance"],
    "poolwise.runtime": ["setup"],
    "poolwise.scenario": ["Scenario", "load_scenario"],
    "poolwise.screening": ["Screening", "screen"],
    "poolwise.screening_plan": ["ScreeningPlan", "load_screening_plan"],
    "poolwise.sensitivities": ["Sensitivities", "sensitivity"],
    "poolwise.simulation": ["control_reproduction_number", "simulate", "tipping_prevalence"],
    "poolwise.surveys": ["Survey", "survey"],
    "poolwise.sweeps.result": ["Sweep", "load_sweep"],
    "poolwise.sweeps.run": ["sweep"],
    "testing_terms.protocols": ["Performance", "Protocol"],
}

__all__ = [
    "AssayFit",
    "Comparison",
    "Designs",
    "ErrorControlled",
    "Estimates",
    "Fit",
    "FixedStep",
    "InputError",
    "Optimization",
    "Performance",
    "Protocol",
    "Scenario",
    "Screening",
    "ScreeningPlan",
    "Sensitivities",
    "Solution",
    "SolveError",
    "Status",
    "Survey",
    "Sweep",
    "assay",
    "compare",
    "control_reproduction_number",
    "design",
    "example_path",
    "fit",
    "fit_assay",
    "load_fit",
    "load_scenario",
    "load_screening_plan",
    "load_sweep",
    "optimize",
    "performance",
    "prevalence",
    "screen",
    "sensitivity",
    "setup",
    "simulate",
    "survey",
    "sweep",
    "tipping_prevalence",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'poolwise' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
