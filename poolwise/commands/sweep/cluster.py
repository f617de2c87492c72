"""Jobs on a Dask cluster, whose workers or scheduler may be lost."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from poolwise.errors import InputError, SolveError, require_extra

_CONNECT_SECONDS = 15
_RESUME = "run the same sweep again. With --out, finished chunks are kept and it resumes from them."


def _connected(distributed: Any, client: Any) -> Any:
    if not isinstance(client, str):
        return contextlib.nullcontext(client)
    try:
        return distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client!r} ({error}). Check the address, which looks "
            "like tcp://HOST:8786."
        ) from None


def run_on_cluster(run: Callable[[Any], Any], jobs: Iterator[Any], client: Any) -> Iterator[Any]:
    """For each label and job, the label and the result, in the order in which they finish."""
    distributed = require_extra("distributed", "dask")
    pending: dict[Any, Any] = {}
    with _connected(distributed, client) as connection:
        try:
            queue = distributed.as_completed(loop=connection.loop)
            while True:
                # Short, to keep the memory of both ends flat, but long enough for every thread.
                room = 2 * sum(connection.nthreads().values()) + 2 - len(pending)
                for label, job in itertools.islice(jobs, max(room, 0)):
                    pending[future := connection.submit(run, job, pure=False)] = label
                    queue.add(future)
                if not pending:
                    return
                future = next(queue)
                yield pending.pop(future), future.result()
        except distributed.KilledWorker:
            raise SolveError(
                f"A chunk killed several workers. Check their memory and logs, then {_RESUME}"
            ) from None
        except Exception as error:
            if connection.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise SolveError(
                "The Dask scheduler was lost in mid-sweep, or cancelled the work "
                f"({type(error).__name__}). Start it again if need be, then {_RESUME}"
            ) from None
        finally:
            for future in pending:
                future.release()
