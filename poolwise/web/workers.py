"""A process for each view, so that a long job holds up no other, and can be stopped."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Any

from .jobs import Event, Job

_GRACE_SECONDS = 1.5
"""A job that nobody waits for may end in this time. That is quicker than a new process."""

_LOST = "The calculation stopped, perhaps for lack of memory. Try again, or try a smaller file."


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(0)


def _work(pipe: Connection, low_priority: bool) -> None:
    """The process's loop: it takes a job, sends its events, and then sends None."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server stops it
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if low_priority and hasattr(os, "nice"):
        os.nice(10)
    from .views import answer

    while True:
        try:
            job = pipe.recv()
        except EOFError:
            return
        answer(job, pipe.send)
        del job  # and with it, the upload
        pipe.send(None)


class Worker:
    """Takes jobs in turn. Its process starts with the first, and keeps what it has compiled.

    A worker of `low_priority` leaves the processor to the sliders, which must answer at once.
    """

    def __init__(self, low_priority: bool) -> None:
        self._low_priority, self._queue = low_priority, ThreadPoolExecutor(1)
        self._process: Any = None
        self._pipe: Any = None
        self._unfinished: list[threading.Event] = []
        """Each job's flag that it has been dropped."""

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, child_pipe = context.Pipe()
        self._process = context.Process(
            target=_work, args=(child_pipe, self._low_priority), daemon=True
        )
        self._process.start()
        child_pipe.close()

    def _stop(self) -> None:
        if self._process is not None and self._process.is_alive():
            self._process.kill()
            self._process.join()

    def _relay_events(self, on_event: Callable[[Event], None], dropped: threading.Event) -> None:
        """Pass on a job's events until it ends, or has been dropped for too long and is killed."""
        last_wanted = time.monotonic()
        while time.monotonic() - last_wanted < _GRACE_SECONDS:
            if self._pipe.poll(0.1):
                if (event := self._pipe.recv()) is None:
                    return
                on_event(event)
            if not dropped.is_set():
                last_wanted = time.monotonic()
        self._stop()

    def _run(
        self,
        job: Job,
        on_event: Callable[[Event], None],
        dropped: threading.Event,
        was_queued: bool,
    ) -> None:
        try:
            if not dropped.is_set():
                if was_queued:
                    on_event({"queued": False})
                if self._process is None or not self._process.is_alive():
                    self._start()
                self._pipe.send(job)
                self._relay_events(on_event, dropped)
        except (EOFError, OSError):
            self._stop()
            on_event({"errors": [{"field": None, "text": _LOST}]})
        finally:
            self._unfinished.remove(dropped)
            on_event({})

    def submit(self, job: Job, on_event: Callable[[Event], None]) -> threading.Event:
        """Queue a job. `on_event` gets each of its events, and then an empty event.

        Returns:
            A flag to set once nobody waits for the job any longer.
        """
        if is_queued := not all(flag.is_set() for flag in list(self._unfinished)):
            on_event({"queued": True})
        self._unfinished.append(dropped := threading.Event())
        self._queue.submit(self._run, job, on_event, dropped, is_queued)
        return dropped

    def close(self) -> None:
        """Cancel the jobs that wait, and kill the process."""
        self._queue.shutdown(wait=False, cancel_futures=True)
        self._stop()
        self._queue.shutdown()
