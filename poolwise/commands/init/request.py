"""Which example to write, and where."""

from typing import Annotated

from poolwise.commands.request import Flag, Request
from testing_terms.ranges import Key


class InitRequest(Request):
    starts_jax = False

    path: Annotated[str | None, Key("Where to write."), Flag("FILE")] = None
    example: Annotated[
        str, Key("paper, realistic, ages, vaccine, chlamydia, simulated-cases, ...")
    ] = "paper"
    force: Annotated[bool, Key("Replace an existing file.")] = False
