"""Progress on standard error: a bar at a terminal, and an occasional line in logs and notebooks."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 10
_listeners: list[Callable[[str, int, int], None]] = []


@contextlib.contextmanager
def progress_to(listener: Callable[[str, int, int], None]) -> Iterator[None]:
    """Give it each task's text, the count done and the total, in place of standard error."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()


@contextlib.contextmanager
def progress_bar(text: str, total: int, show: bool) -> Iterator[Callable[..., None]]:
    """Give a function that advances the progress, by one or by a count."""
    if show and sys.stderr.isatty() and not _listeners:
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
        if _listeners:
            _listeners[-1](text, done, total)
        elif show and time.monotonic() - printed > _SECONDS_BETWEEN_LINES:
            print(f"{text}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            printed = time.monotonic()

    advance(0)
    yield advance
