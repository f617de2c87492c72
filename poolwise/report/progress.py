"""Progress on standard error: a bar at a terminal, and an occasional line in logs and notebooks."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 10
_listeners: list[Callable[[str, int, int], None]] = []


@contextlib.contextmanager
def progress_to(listener: Callable[[str, int, int], None]) -> Iterator[None]:
    """Send progress to `listener(text, done, total)`, in place of standard error."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()


@contextlib.contextmanager
def progress_bar(text: str, total: int, show: bool) -> Iterator[Callable[..., None]]:
    """Show a task's progress, and yield `advance(count=1)`, to call as its steps are done.

    Args:
        text: What the task is.
        total: How many steps it has.
        show: Whether to write to standard error. A listener is told either way.
    """
    if show and sys.stderr.isatty() and not _listeners:
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn

        columns = SpinnerColumn(), *Progress.get_default_columns()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(text, total=total)
            yield lambda count=1: bar.advance(task, count)
        return
    done, printed_at = 0, time.monotonic()

    def advance(count: int = 1) -> None:
        nonlocal done, printed_at
        done += count
        if _listeners:
            _listeners[-1](text, done, total)
        elif show and time.monotonic() - printed_at > _SECONDS_BETWEEN_LINES:
            print(f"{text}: {done:,} of {total:,}", file=sys.stderr, flush=True)
            printed_at = time.monotonic()

    advance(0)
    yield advance
