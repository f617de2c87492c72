"""Plan pooled mass testing on a differentiable epidemic model.

Names load on first use, so that the command line can check its input before JAX starts.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from compartments.solving.error_controlled import ErrorControlled
    from compartments.solving.fixed_step import FixedStep
    from compartments.solving.integration import Status
    from compartments.solving.solution import Solution
    from poolwise.commands.compare.run import Comparison, compare
    from poolwise.commands.design.run import Designs, design
    from poolwise.commands.fit.result import Fit, load_fit
    from poolwise.commands.fit.run import fit
    from poolwise.commands.fit_assay.run import AssayFit, fit_assay
    from poolwise.commands.optimize.run import Optimization, optimize
    from poolwise.commands.prevalence.run import Estimates, prevalence
    from poolwise.commands.screen.request import ScreeningPlan, load_screening_plan
    from poolwise.commands.screen.run import Screening, screen
    from poolwise.commands.sensitivity.run import Sensitivities, sensitivity
    from poolwise.commands.survey.run import Survey, survey
    from poolwise.commands.sweep.result import Sweep, load_sweep
    from poolwise.commands.sweep.run import sweep
    from poolwise.errors import InputError, SolveError
    from poolwise.examples import example_path
    from poolwise.runtime import setup
    from poolwise.scenario.document import Scenario, load_scenario
    from poolwise.scenario.protocol_terms import assay, performance
    from poolwise.scenario.simulation import (
        control_reproduction_number,
        simulate,
        tipping_prevalence,
    )
    from testing_terms.protocols import Performance, Protocol

__version__ = "0.1.0"

_HOMES = {
    "compartments.solving.error_controlled": ["ErrorControlled"],
    "compartments.solving.fixed_step": ["FixedStep"],
    "compartments.solving.integration": ["Status"],
    "compartments.solving.solution": ["Solution"],
    "poolwise.commands.fit_assay.run": ["AssayFit", "fit_assay"],
    "poolwise.commands.compare.run": ["Comparison", "compare"],
    "poolwise.commands.design.run": ["Designs", "design"],
    "poolwise.errors": ["InputError", "SolveError"],
    "poolwise.commands.prevalence.run": ["Estimates", "prevalence"],
    "poolwise.examples": ["example_path"],
    "poolwise.commands.fit.result": ["Fit", "load_fit"],
    "poolwise.commands.fit.run": ["fit"],
    "poolwise.commands.optimize.run": ["Optimization", "optimize"],
    "poolwise.scenario.protocol_terms": ["assay", "performance"],
    "poolwise.runtime": ["setup"],
    "poolwise.scenario.document": ["Scenario", "load_scenario"],
    "poolwise.commands.screen.run": ["Screening", "screen"],
    "poolwise.commands.screen.request": ["ScreeningPlan", "load_screening_plan"],
    "poolwise.commands.sensitivity.run": ["Sensitivities", "sensitivity"],
    "poolwise.scenario.simulation": [
        "control_reproduction_number",
        "simulate",
        "tipping_prevalence",
    ],
    "poolwise.commands.survey.run": ["Survey", "survey"],
    "poolwise.commands.sweep.result": ["Sweep", "load_sweep"],
    "poolwise.commands.sweep.run": ["sweep"],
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
