"""Progress on standard error: a bar at a terminal, and an occasional line in logs and notebooks."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def progress_bar(text: str, total: int, show: bool) -> Iterator[Callable[..., None]]:
    """Give a function that advances the progress, by one or by a count."""
    if show and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn

        columns = SpinnerColumn(), *Progress.get_default_columns()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(text, total=total)
            yield lambda count=1: bar.advance(task, count)
        return
    done, printed = 0, time.monotonic()

    def advance(count: int = 1) -> None:
        nonlocal done, printed
        done += count
        if show and time.monotonic() - printed > _SECONDS_BETWEEN_LINES:
            print(f"{text}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            printed = time.monotonic()

    yield advance
