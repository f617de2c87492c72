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


def _work(pipe: Connection, gives_way: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server stops it
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if gives_way and hasattr(os, "nice"):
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
    """Takes jobs in turn. Its process starts with the first, and keeps what it has compiled."""

    def __init__(self, gives_way: bool) -> None:
        self._gives_way, self._turns = gives_way, ThreadPoolExecutor(1)
        self._process: Any = None
        self._pipe: Any = None

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs, self._gives_way), daemon=True)
        self._process.start()
        theirs.close()

    def _stop(self) -> None:
        if self._process is not None and self._process.is_alive():
            self._process.kill()
            self._process.join()

    def _follow(self, tell: Callable[[Event], None], dropped: threading.Event) -> None:
        wanted_at = time.monotonic()
        while time.monotonic() - wanted_at < _GRACE_SECONDS:
            if self._pipe.poll(0.1):
                if (event := self._pipe.recv()) is None:
                    return
                tell(event)
            if not dropped.is_set():
                wanted_at = time.monotonic()
        self._stop()

    def _run(self, job: Job, tell: Callable[[Event], None], dropped: threading.Event) -> None:
        try:
            if not dropped.is_set():
                if self._process is None or not self._process.is_alive():
                    self._start()
                self._pipe.send(job)
                self._follow(tell, dropped)
        except (EOFError, OSError):
            self._stop()
            tell({"errors": [{"field": None, "text": _LOST}]})
        finally:
            tell({})

    def submit(self, job: Job, tell: Callable[[Event], None]) -> threading.Event:
        """`tell` gets each event, and then an empty one. Set what it returns to drop the job."""
        self._turns.submit(self._run, job, tell, dropped := threading.Event())
        return dropped

    def close(self) -> None:
        self._turns.shutdown(wait=False, cancel_futures=True)
        self._stop()
        self._turns.shutdown()
