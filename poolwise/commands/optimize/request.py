"""What `optimize` takes: the keys of a scenario's `[optimize]` table, and a fit."""

from typing import Annotated, Any

from poolwise.commands.deciding import OverFit
from poolwise.commands.request import Flag, numbered_pairs
from poolwise.scenario.goal import FOUND_PER_TEST, Goal


def _weights(flag: str, texts: list[str]) -> Any:
    if texts == [FOUND_PER_TEST]:
        return FOUND_PER_TEST
    return numbered_pairs(flag, [text if "=" in text else f"{text}=1" for text in texts])


class OptimizeRequest(Goal, OverFit):
    objective: Annotated[
        Any, Goal.declared()["objective"], Flag(metavar="NAME[=WEIGHT]", read=_weights)
    ] = None
