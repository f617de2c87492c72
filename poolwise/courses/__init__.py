"""The courses of infection that come with Poolwise, for `disease.course`.

Each file holds a table of stages. Its comments give each value's source, or call it an assumption.
"""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from poolwise.errors import InputError, OneOf
from testing_terms.ranges import checked
from testing_terms.spelling import suggestion

_FOLDER = Path(__file__).parent
NAMES = tuple(sorted(path.stem for path in _FOLDER.glob("*.toml")))


def stages_of(course: Any, changes: Any) -> dict[str, Any]:
    """The stages of the course with this name, with the keys that `changes` gives any of them."""
    name = checked("disease.course", course, OneOf(*NAMES))
    stages = tomllib.loads((_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    if not isinstance(changes, Mapping):
        return changes  # type: ignore[no-any-return]  # for the table's own check to refuse
    for stage, keys in changes.items():
        if stage not in stages:
            raise InputError(
                f"disease.stages.{stage}: the course {name} has no such stage. "
                f"{suggestion(stage, stages)} For stages of your own, remove disease.course."
            )
        stages[stage] = stages[stage] | keys if isinstance(keys, Mapping) else keys
    return stages
