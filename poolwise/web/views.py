"""Each view's job, in its worker: from a form to a request, and from its result to events."""

import contextlib
import functools
import gc
import pickle
import traceback
from collections.abc import Callable
from typing import Any

import poolwise as pw
from poolwise.commands.decode import preparation as results
from poolwise.commands.fit import data as series
from poolwise.commands.flags import command_line, request_from
from poolwise.commands.pool import preparation as samples
from poolwise.commands.prevalence import preparation as pools
from poolwise.errors import InputError, SolveError
from poolwise.report.progress import progress_to
from poolwise.tables.questions import AmbiguousTable
from poolwise.tables.reader import TableReader
from . import answers, companions, sliders
from .field_names import Wording
from .fields import FieldErrors
from .forms import FORMS
from .jobs import Event, Job
from .preview import preview

_FIT_FOLDER = "fitted"
_PLANNING_LEVEL = 0.9
"""A plan takes 90% ranges."""

_INTERNAL_ERROR = "Poolwise met a fault of its own. The terminal in which it runs has the details."


@functools.cache
def _start_jax() -> None:
    pw.setup()
    gc.set_threshold(100_000, 20, 100)  # tracing makes millions of lasting objects


def _run(command: Any, prepared: Any) -> Any:
    """A command, from a request that is prepared already."""
    return command.__wrapped__(prepared)


class _View:
    """A job in progress. Each view has a method of its name, which returns the job's last event."""

    def __init__(self, job: Job, send: Callable[[Event], None]) -> None:
        self.job, self.send, self.form = job, send, FORMS[job.view]
        self.wording = Wording(self.form, str(job.upload or ""), str(job.companion or ""))

    def errors_in(self, error: Exception) -> list[dict[str, Any]]:
        if isinstance(error, FieldErrors):
            return error.errors
        return list(map(self.wording.error, str(error).split("\n")))

    def _all_at_once(self, build: Callable[[dict[str, Any]], Any]) -> Any:
        """`build(flags)`. A refused field gets its first value back, to find the other errors."""
        values, errors = dict(self.job.values), list[dict[str, Any]]()
        while True:
            try:
                built = build(self.form.flags(values))
            except (FieldErrors, InputError) as error:
                seen = {None, *(each["field"] for each in errors)} if errors else ()
                errors += (new := [e for e in self.errors_in(error) if e["field"] not in seen])
                if refused := {each["field"] for each in new} & values.keys():
                    values |= {name: self.form.fields[name].start for name in refused}
                    continue
            if errors:
                raise FieldErrors(errors)
            return built

    def _request(self, command: str, prepare: bool = False, **fitted: Any) -> tuple[Any, str]:
        """The form's request, or its preparation; and the command line that would make the same."""
        form, job, kind = self.form, self.job, self.form.request
        assert kind is not None
        files: dict[str, Any] = {form.file: job.upload} if form.file else {}
        objects = files | fitted
        if job.companion:
            files[form.companion] = job.companion
            objects[form.companion] = companions.opened(form.companion, job.companion)

        def build(flags: dict[str, Any]) -> tuple[Any, str]:
            request = request_from(kind, flags | objects)
            typed = command_line(command, kind, flags | files | dict.fromkeys(fitted, _FIT_FOLDER))
            return request.prepared() if prepare else request, typed

        return self._all_at_once(build)  # type: ignore[no-any-return]

    def _prepare_and_preview(
        self,
        request: Any,
        reader: TableReader,
        reading_of: Callable[[Any], Any],
        options: Any = None,
    ) -> Any:
        """Prepare a request, and send its table's first rows even if it is refused.

        `reading_of` gives the prepared `Reading`. `options` are the reader's, if not the request.
        """
        reading = None
        try:
            prepared = request.prepared()
            reading = reading_of(prepared)
            return prepared
        finally:
            shown = preview(reader, options or request, reading)
            lines = list(map(self.wording, reading.lines())) if reading else []
            self.send({"preview": shown and shown | {"reading": lines}})

    def pools(self) -> Event:
        request, command = self._request("prevalence")
        prepared = self._prepare_and_preview(
            request, pools.reader_of(request), lambda prepared: prepared.tally.pools.reading
        )
        if request.assay.dilution:
            _start_jax()
        result = _run(pw.prevalence, prepared)
        shown = answers.of_estimates(result, self.wording, f"{command} --out results")
        if request.vector_index is None:
            period = [result.period] if result.period else []
            ignored = [*request.ignore, *(name for name in request.by if name not in period)]
            of_everyone = {"by": tuple(period), "ignore": tuple(ignored), "level": _PLANNING_LEVEL}
            with contextlib.suppress(InputError):  # then there is nothing to carry into a plan
                overall = _run(pw.prevalence, request.model_copy(update=of_everyone).prepared())
                shown["prevalence"] = answers.prevalence_to_plan_for(overall)
        return {"result": shown}

    def samples(self) -> Event:
        request, command = self._request("pool")
        prepared = self._prepare_and_preview(
            request,
            samples.reader_of(request),
            lambda prepared: prepared.samples.reading,
            samples.table_options(request),
        )
        result = _run(pw.pool, prepared)
        shown = answers.of_worklist(result, self.wording, f"{command} --out pooled")
        return {"result": shown | {"finding": self.wording(result.finding), "lead": []}}

    def decode(self) -> Event:
        if self.job.companion is None:
            raise FieldErrors([{"field": "companion", "text": "Choose the layout first."}])
        request, command = self._request("decode")
        prepared = self._prepare_and_preview(
            request, results.reader_of(request), lambda prepared: prepared.results.reading
        )
        if request.assay.dilution:
            _start_jax()
        result, files = _run(pw.decode, prepared), ("summary.csv", "pool-results.csv")
        command = f"{command} --out decoded"
        return {"result": answers.of_worklist(result, self.wording, command, *files)}

    def fit(self) -> Event | None:
        request, command = self._request("fit")
        prepared = self._prepare_and_preview(
            request, series.reader_of(request), lambda prepared: prepared.data.reading
        )
        if self.job.only_read:
            return None
        _start_jax()
        result, command = _run(pw.fit, prepared), f"{command} --out {_FIT_FOLDER}"
        shown = answers.of_fit(result, self.wording, command)
        return {"result": shown, "keep": pickle.dumps((result, command))}

    def plan(self) -> Event:
        fit, fit_command = pickle.loads(self.job.kept) if self.job.kept else (None, None)
        prepared, command = self._request("plan", True, **({"fit": fit} if fit_command else {}))
        _start_jax()
        advice = _run(pw.plan, prepared)
        commands = "\n".join(filter(None, [fit_command, f"{command} --out results"]))
        shown, start = (
            answers.of_plan(advice, self.wording, commands),
            sliders.starting_point(advice),
        )
        shown["sliders"] = sliders.sliders_for(start, prepared.limits.tests_per_day or 0)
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
        except (FieldErrors, InputError, SolveError) as error:
            event = {"errors": view.errors_in(error)}
    except Exception:  # the page must hear of it, and the worker go on
        traceback.print_exc()
        event = {"errors": [{"field": None, "text": _INTERNAL_ERROR}]}
    if event:
        send(event)
