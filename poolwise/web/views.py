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
_OF_KEYS = ("Key", "Parameter")
_BROKEN = "Poolwise met a fault of its own. The terminal in which it runs has the details."


@functools.cache
def _start_jax() -> None:
    pw.setup()
    gc.set_threshold(100_000, 20, 100)  # tracing makes millions of lasting objects


class _View:
    def __init__(self, job: Job, send: Callable[[Event], None]) -> None:
        self.job, self.send, self.form = job, send, FORMS[job.view]
        self.words = Wording(self.form, job.upload.name if job.upload else "")

    def _request(self, command: str, **objects: Any) -> tuple[Any, str]:
        """The request, and what to type for it. `objects` go by their text there."""
        assert self.form.request is not None
        flags = self.form.flags(self.job.values) | objects
        typed = flags | {"fit": _FIT_FOLDER} if "fit" in objects else flags
        return request_from(self.form.request, flags), command_line(
            command, self.form.request, typed
        )

    def _previewed(self, request: Any, reader: Any, reading_of: Callable[[Any], Any]) -> Any:
        """The prepared request. Its first rows are sent even if it is refused."""
        reading = None
        try:
            prepared = request.prepared()
            reading = reading_of(prepared)
            return prepared
        finally:
            shown = preview(reader(request), request, reading)
            lines = list(map(self.words, reading.lines())) if reading else []
            self.send({"preview": shown and shown | {"reading": lines}})

    def _table(self, table: Table, has_keys: bool) -> dict[str, Any]:
        rows = table.rows
        if has_keys and table.headers[0] in _OF_KEYS:
            rows = [[key_in_words(first), *rest] for first, *rest in rows]
        return table._replace(rows=rows, title=self.words(table.title))._asdict()

    def _shown(self, result: Result, command: str, *files: str) -> dict[str, Any]:
        picture, every = result._picture(), result._all_files()
        reading = getattr(result, "reading", None)
        beside_the_rows = reading.lines() if reading else []
        return {
            "finding": result.finding,
            "picture": picture,
            "tables": [self._table(own, self.job.view != "pools") for own in result._tables()],
            "notes": [self.words(note) for note in result.notes if note not in beside_the_rows],
            "assumptions": {name: self.words(text) for name, text in result.assumptions.items()},
            "command": command,
            "downloads": {"report.html": result._report(picture)}
            | {name: csv_text(every[name]) for name in files if name in every},
        }

    def pools(self) -> Event:
        request, command = self._request("prevalence", table=self.job.upload)
        prepared = self._previewed(request, pools.reader_of, lambda own: own.tally.pools.reading)
        if request.assay.dilution:
            _start_jax()
        result = pw.prevalence.__wrapped__(prepared)  # type: ignore[attr-defined]
        return {
            "result": self._shown(
                result, f"{command} --out results", "summary.csv", "vector_index.csv"
            )
        }

    def fit(self) -> Event | None:
        request, command = self._request("fit", table=self.job.upload)
        prepared = self._previewed(request, series.reader_of, lambda own: own.data.reading)
        if self.job.only_read:
            return None
        _start_jax()
        result, command = pw.fit.__wrapped__(prepared), f"{command} --out {_FIT_FOLDER}"  # type: ignore[attr-defined]
        shown = self._shown(result, command, "forecast.csv", "reproduction_number.csv")
        shown["tables"][0]["title"] = "Fitted values"
        if len(result.forecast):
            shown["tables"].insert(0, result._forecast_table()._asdict())
        return {"result": shown, "keep": pickle.dumps((result, command))}

    def plan(self) -> Event:
        fit, first = pickle.loads(self.job.kept) if self.job.kept else (None, None)
        request, command = self._request("plan", **({"fit": fit} if first else {}))
        prepared = request.prepared()
        _start_jax()
        advice = pw.plan.__wrapped__(prepared)  # type: ignore[attr-defined]
        commands = "\n".join(filter(None, [first, f"{command} --out results"]))
        shown, start = self._shown(advice, commands), sliders.starting_point(advice)
        shown["downloads"]["scenario.toml"] = toml_text(advice.scenario.to_dict())
        shown["sliders"] = sliders.sliders_for(start, prepared.limits.tests_per_day)
        return {"result": shown, "keep": pickle.dumps(start.to_dict())}

    def sliders(self) -> None:
        assert self.job.kept is not None
        _start_jax()
        start = pw.Scenario(**pickle.loads(self.job.kept))
        for event in sliders.moved(start.replace(self.form.flags(self.job.values)), self.words):
            self.send(event)


def answer(job: Job, send: Callable[[Event], None]) -> None:
    view = _View(job, send)

    def on_progress(text: str, done: int, total: int) -> None:
        if job.view != "sliders":
            send({"progress": {"text": text, "done": done, "total": total}})

    try:
        try:
            with progress_to(on_progress):
                event = getattr(view, job.view)()
        except AmbiguousTable as doubt:
            event = {"questions": list(map(view.words.question, doubt.questions))}
        except (InputError, SolveError) as error:
            event = {"errors": list(map(view.words.error, str(error).split("\n")))}
    except Exception:  # the page must hear of it, and the worker go on
        traceback.print_exc()
        event = {"errors": [{"field": None, "text": _BROKEN}]}
    if event:
        send(event)
