"""Each view's job, in its worker: from a form to a request, and from its result to events."""

import functools
import gc
import pickle
import traceback
from collections.abc import Callable
from typing import Any

import poolwise as pw
from poolwise.commands.fit import data as series
from poolwise.commands.flags import command_line, request_from
from poolwise.commands.prevalence import preparation as pools
from poolwise.errors import InputError, SolveError
from poolwise.report.progress import progress_to
from poolwise.report.result import Result, Table
from poolwise.report.writing import csv_text, toml_text
from poolwise.tables.questions import AmbiguousTable
from . import sliders
from .field_names import Wording, key_in_words
from .forms import FORMS
from .jobs import Event, Job
from .preview import preview

_FIT_FOLDER = "fitted"
_HEADERS_OVER_KEYS = ("Key", "Parameter")
_INTERNAL_ERROR = "Poolwise met a fault of its own. The terminal in which it runs has the details."


@functools.cache
def _start_jax() -> None:
    pw.setup()
    gc.set_threshold(100_000, 20, 100)  # tracing makes millions of lasting objects


class _View:
    """A job in progress. Each view has a method of its name, which returns the job's last event."""

    def __init__(self, job: Job, send: Callable[[Event], None]) -> None:
        self.job, self.send, self.form = job, send, FORMS[job.view]
        self.wording = Wording(self.form, job.upload.name if job.upload else "")

    def _request(self, command: str, **objects: Any) -> tuple[Any, str]:
        """The form's request, and the command line that would make the same.

        `objects` are further options that are no text: the upload, or a fit.
        """
        assert self.form.request is not None
        flags = self.form.flags(self.job.values) | objects
        typed_flags = flags | {"fit": _FIT_FOLDER} if "fit" in objects else flags
        request = request_from(self.form.request, flags)
        return request, command_line(command, self.form.request, typed_flags)

    def _prepare_and_preview(
        self, request: Any, reader_of: Callable[[Any], Any], reading_of: Callable[[Any], Any]
    ) -> Any:
        """Prepare a request, and send its table's first rows even if it is refused.

        `reader_of` gives the request's `TableReader`, and `reading_of` the prepared `Reading`.
        """
        reading = None
        try:
            prepared = request.prepared()
            reading = reading_of(prepared)
            return prepared
        finally:
            shown = preview(reader_of(request), request, reading)
            lines = list(map(self.wording, reading.lines())) if reading else []
            self.send({"preview": shown and shown | {"reading": lines}})

    def _table(self, table: Table) -> dict[str, Any]:
        rows = table.rows
        # In a table of pools, a column named "Key" would be the user's.
        if self.job.view != "pools" and table.headers[0] in _HEADERS_OVER_KEYS:
            rows = [[key_in_words(key), *rest] for key, *rest in rows]
        return table._replace(rows=rows, title=self.wording(table.title))._asdict()

    def _for_the_page(self, result: Result, command: str, *files: str) -> dict[str, Any]:
        """A result as the page shows it. `files` names the CSV files to offer as downloads."""
        picture, all_files = result._picture(), result._all_files()
        reading = getattr(result, "reading", None)
        in_preview = reading.lines() if reading else []
        return {
            "finding": result.finding,
            "picture": picture,
            "tables": [self._table(table) for table in result._tables()],
            "notes": [self.wording(note) for note in result.notes if note not in in_preview],
            "assumptions": {name: self.wording(text) for name, text in result.assumptions.items()},
            "command": command,
            "downloads": {"report.html": result._report(picture)}
            | {name: csv_text(all_files[name]) for name in files if name in all_files},
        }

    def pools(self) -> Event:
        request, command = self._request("prevalence", table=self.job.upload)
        prepared = self._prepare_and_preview(
            request, pools.reader_of, lambda prepared: prepared.tally.pools.reading
        )
        if request.assay.dilution:
            _start_jax()
        result = pw.prevalence.__wrapped__(prepared)  # type: ignore[attr-defined]
        return {
            "result": self._for_the_page(
                result, f"{command} --out results", "summary.csv", "vector_index.csv"
            )
        }

    def fit(self) -> Event | None:
        request, command = self._request("fit", table=self.job.upload)
        prepared = self._prepare_and_preview(
            request, series.reader_of, lambda prepared: prepared.data.reading
        )
        if self.job.only_read:
            return None
        _start_jax()
        result = pw.fit.__wrapped__(prepared)  # type: ignore[attr-defined]
        command = f"{command} --out {_FIT_FOLDER}"
        shown = self._for_the_page(result, command, "forecast.csv", "reproduction_number.csv")
        shown["tables"][0]["title"] = "Fitted values"
        if len(result.forecast):
            shown["tables"].insert(0, result._forecast_table()._asdict())
        return {"result": shown, "keep": pickle.dumps((result, command))}

    def plan(self) -> Event:
        fit, fit_command = pickle.loads(self.job.kept) if self.job.kept else (None, None)
        request, command = self._request("plan", **({"fit": fit} if fit_command else {}))
        prepared = request.prepared()
        _start_jax()
        advice = pw.plan.__wrapped__(prepared)  # type: ignore[attr-defined]
        commands = "\n".join(filter(None, [fit_command, f"{command} --out results"]))
        shown, start = self._for_the_page(advice, commands), sliders.starting_point(advice)
        shown["downloads"]["scenario.toml"] = toml_text(advice.scenario.to_dict())
        shown["downloads"]["sheet.html"] = advice._printable()
        shown["sliders"] = sliders.sliders_for(start, prepared.limits.tests_per_day)
        return {"result": shown, "keep": pickle.dumps(start.to_dict())}

    def sliders(self) -> None:
        assert self.job.kept is not None
        _start_jax()
        start = pw.Scenario(**pickle.loads(self.job.kept))
        for event in sliders.solve(start.replace(self.form.flags(self.job.values)), self.wording):
            self.send(event)


def answer(job: Job, send: Callable[[Event], None]) -> None:
    """Do a job, and `send` its events. Any failure becomes an event too."""
    view = _View(job, send)

    def on_progress(text: str, done: int, total: int) -> None:
        if job.view != "sliders":
            send({"progress": {"text": text, "done": done, "total": total}})

    try:
        try:
            with progress_to(on_progress):
                event = getattr(view, job.view)()
        except AmbiguousTable as doubt:
            event = {"questions": list(map(view.wording.question, doubt.questions))}
        except (InputError, SolveError) as error:
            event = {"errors": list(map(view.wording.error, str(error).split("\n")))}
    except Exception:  # the page must hear of it, and the worker go on
        traceback.print_exc()
        event = {"errors": [{"field": None, "text": _INTERNAL_ERROR}]}
    if event:
        send(event)
