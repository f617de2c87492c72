"""What `screen` takes."""

from os import PathLike
from typing import Annotated, Any

from pydantic import Field

from poolwise.commands.options import Progress
from poolwise.commands.request import Flag, Request
from poolwise.errors import InputError
from poolwise.examples import example_path
from poolwise.scenario.schema import Document
from testing_terms.ranges import Key
from .screening_plan import ScreeningPlan, load_screening_plan


class _PlanFlags(Document):
    file: Annotated[str | None, Key("A screening file."), Flag("FILE")] = None
    example: Annotated[str | None, Key("optimistic, nominal (the default) or pessimistic.")] = None
    replications: Annotated[int | None, ScreeningPlan.declared()["replications"]] = None
    seed: Annotated[int | None, ScreeningPlan.declared()["seed"]] = None

    def value(self) -> ScreeningPlan:
        changes = self.to_dict()
        file, example = changes.pop("file", None), changes.pop("example", None)
        if file and example:
            raise InputError("Both a file and --example are given. Keep one.")
        if example:
            file = example_path(f"screen-{example.removeprefix('screen-')}")
        return ScreeningPlan(**load_screening_plan(file).to_dict() | changes)


def _plan_or_path(value: Any) -> Any:
    if not isinstance(value, ScreeningPlan | str | PathLike):
        raise InputError(
            f"plan = {value!r:.60}: must be a screening plan. Pass ScreeningPlan(**keys), or a "
            "file's path."
        )
    return value


class ScreenRequest(Request):
    plan: Annotated[
        ScreeningPlan | str | PathLike[str] | None,
        Key("A plan or its file; without one, the nominal example.", _plan_or_path),
        Flag(group=_PlanFlags),
    ] = Field(default=None, kw_only=False)
    progress: Progress = True
