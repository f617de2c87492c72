"""What `compare` takes."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import model_validator

from compartments.inputs.keys import STEPS_PER_DAY, TOLERANCE
from poolwise.commands.deciding import OverFit, Uncertain, check_ranges
from poolwise.commands.options import TOLERATED, Uncertainty
from poolwise.commands.request import Flag
from poolwise.errors import InputError
from poolwise.scenario.document import Scenario
from poolwise.scenario.schema import Document
from poolwise.scenario.variable_keys import FIXED_STEP_TOLERANCE, SOLVERS
from testing_terms.ranges import Key


class _SolverFlags(Document):
    solver: Annotated[str, Key("How to integrate.", SOLVERS)] = "error-controlled"
    rtol: Annotated[float | None, Key("Relative tolerance; 1e-8 if left out.", TOLERANCE)] = None
    atol: Annotated[float | None, Key("As a share of the population; 1e-12.", TOLERANCE)] = None
    steps_per_day: Annotated[int, Key("Fixed steps a day to start from.", STEPS_PER_DAY)] = 1

    def value(self) -> tuple[str, dict[str, Any]] | None:
        """A name with its settings, as building the solver would load JAX."""
        settings = {key: value for key, value in self.to_dict().items() if key != "solver"}
        for key in settings:
            method = "fixed-step" if key == "steps_per_day" else "error-controlled"
            if method != self.solver:
                flag = f"--{key.replace('_', '-')}"
                raise InputError(
                    f"{flag} only applies with --solver {method}. Add it, or drop {flag}."
                )
        return (self.solver, settings) if settings or self.solver == "fixed-step" else None


class CompareRequest(Uncertainty, OverFit):
    solver: Annotated[Any, Key("A solver, or its name."), Flag(group=_SolverFlags)] = None
    tolerance: Annotated[float, Key("The error that a fixed step may leave.", TOLERATED)] = (
        FIXED_STEP_TOLERANCE
    )

    @cached_property
    def subject(self) -> Uncertain | Scenario:
        """What to compare: the scenario, joined to the fit if there is one."""
        return self.outbreak() or self.read()

    @model_validator(mode="after")
    def _usable(self) -> Self:
        scenario = self.subject if isinstance(self.subject, Scenario) else self.subject.scenario
        check_ranges(scenario)
        has_draws = self.fit is not None or bool(scenario.uncertain)
        if has_draws and self.solver is not None:
            raise InputError("Draws are solved with error control. Drop solver.")
        needs = {"seed": "runs"} if not self.runs else {}
        if self.solver is None:
            needs["tolerance"] = "the fixed-step solver"
        if not has_draws:
            needs["draws"] = "a fit or [uncertain]"
        if not has_draws and not self.runs:
            needs["outbreak_share"] = "runs, a fit or [uncertain]"
        for key in sorted(needs.keys() & self.model_fields_set):
            raise InputError(f"{key} only applies with {needs[key]}. Add that, or drop {key}.")
        return self
