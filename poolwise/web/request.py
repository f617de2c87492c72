"""What `serve` takes."""

from typing import Annotated

from poolwise.commands.request import Flag, Request
from testing_terms.ranges import Key, Range

USUAL_PORT = 8722
_PORT = Range(0, 65535, "Give 0 for any that is free.", whole=True)


class ServeRequest(Request):
    starts_jax = False

    port: Annotated[int | None, Key(f"By default {USUAL_PORT}, or else a free one.", _PORT)] = None
    browser: Annotated[bool, Key("Open the page."), Flag("--browser/--no-browser")] = True
