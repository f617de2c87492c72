"""Progress on standard error: a bar at a terminal, and an occasional line in logs and notebooks.

A thread of its own shows it, so that it goes on while a program compiles. Tasks may nest, and the
innermost is the one shown.
"""

import contextlib
import dataclasses
import sys
import threading
import time
from collections.abc import Callable, Iterator

_QUIET_SECONDS = 2.0
"""A shorter wait shows nothing."""

_SECONDS_BETWEEN_LINES = 10.0
_SECONDS_BETWEEN_FRAMES = 0.1
_listeners: list[Callable[[str, int, int], None]] = []


@dataclasses.dataclass(eq=False)
class _Task:
    text: str
    total: int | None
    done: int = 0

    def __str__(self) -> str:
        return self.text if self.total is None else f"{self.text}: {self.done:,} of {self.total:,}"


_tasks: list[_Task] = []


def _print_lines(finished: threading.Event) -> None:
    started = time.monotonic() - _QUIET_SECONDS
    while True:
        for task in _tasks[-1:]:
            print(f"{task} ({time.monotonic() - started:.0f} s)", file=sys.stderr, flush=True)
        if finished.wait(_SECONDS_BETWEEN_LINES):
            return


def _draw_bar(finished: threading.Event) -> None:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TaskID

    columns, shown = (SpinnerColumn(), *Progress.get_default_columns()), dict[_Task, TaskID]()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        while not finished.wait(_SECONDS_BETWEEN_FRAMES):
            for task in _tasks[-1:]:
                if task not in shown:
                    for row in shown.values():
                        bar.remove_task(row)
                    shown = {task: bar.add_task(task.text, total=task.total, completed=task.done)}
                bar.update(shown[task], completed=task.done)


@contextlib.contextmanager
def _showing(task: _Task) -> Iterator[None]:
    finished, show = threading.Event(), _draw_bar if sys.stderr.isatty() else _print_lines
    display = threading.Timer(_QUIET_SECONDS, show, [finished])
    _tasks.append(task)
    if is_outermost := _tasks[0] is task:
        display.start()
    try:
        yield
    finally:
        _tasks.remove(task)
        if is_outermost:
            display.cancel()
            finished.set()
            display.join()


@contextlib.contextmanager
def progress_to(listener: Callable[[str, int, int], None]) -> Iterator[None]:
    """Send progress to `listener(text, done, total)`, in place of standard error."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()


@contextlib.contextmanager
def progress_bar(text: str, total: int | None, show: bool) -> Iterator[Callable[..., None]]:
    """Show a task's progress, and yield `advance(count=1)`, to call as its steps are done.

    Args:
        text: What the task is.
        total: How many steps it has; None if they are not counted.
        show: Whether to write to standard error. A listener is told of counted steps either way.
    """
    task = _Task(text, total)

    def advance(count: int = 1) -> None:
        task.done += count
        if _listeners and total is not None:
            _listeners[-1](text, task.done, total)

    with _showing(task) if show and not _listeners else contextlib.nullcontext():
        advance(0)
        yield advance
