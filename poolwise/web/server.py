"""The routes: the page, its files, and a stream of events for each job."""

import asyncio
import contextlib
import json
import mimetypes
import secrets
from collections.abc import AsyncIterator

import jinja2
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from poolwise import __version__
from poolwise.errors import InputError
from poolwise.examples import example_path
from .forms import FORMS
from .guard import OwnPageOnly
from .jobs import MOST_BODY, MOST_UPLOAD, TOO_LARGE, Event, Job, PostedJob
from .presets import PRESETS
from .workers import Worker

_MOST_KEPT = 20
_SHIPPED_EXAMPLES = {
    "cases.csv": "simulated-cases",
    "samples.csv": "samples",
    "scenario.toml": "campus",
}
_BUILDS_ON = {"plan": "fit", "sliders": "plan"}
"""The view whose kept result each view can start from."""


def _refusal(status: int, text: str) -> Response:
    return JSONResponse({"errors": [{"field": None, "text": text}]}, status)


class _Jobs:
    """Hands each POST to its view's worker, and keeps recent results for later jobs."""

    def __init__(self) -> None:
        self.workers = {view: Worker(low_priority=view != "sliders") for view in FORMS}
        self._kept: dict[str, dict[str, bytes]] = {view: {} for view in FORMS}

    def _as_line(self, view: str, event: Event) -> str:
        """An event as a line of JSON. Its `keep` stays here, and the page gets a token for it."""
        if "keep" in event:
            kept, event["token"] = self._kept[view], secrets.token_urlsafe()
            kept[event["token"]] = event.pop("keep")
            if len(kept) > _MOST_KEPT:
                del kept[next(iter(kept))]
        return json.dumps(event, allow_nan=False) + "\n"

    async def _events(self, job: Job) -> AsyncIterator[str]:
        loop, events = asyncio.get_running_loop(), asyncio.Queue[Event]()

        def on_event(event: Event) -> None:
            loop.call_soon_threadsafe(events.put_nowait, event)

        dropped = self.workers[job.view].submit(job, on_event)
        try:
            while event := await events.get():
                yield self._as_line(job.view, event)
        finally:  # also when the page has gone, or has posted a new job
            dropped.set()

    async def post(self, request: Request) -> Response:
        view, body = request.path_params["view"], bytearray()
        if view not in FORMS:
            return _refusal(404, "The page has no such view. Reload it.")
        # No other site's form can send this type.
        if request.headers.get("content-type") != "application/json":
            return _refusal(415, "Send JSON.")
        try:
            async for piece in request.stream():
                body += piece
                if len(body) > MOST_BODY:
                    return _refusal(413, TOO_LARGE)
            posted = PostedJob.model_validate_json(body)
            earlier_view = _BUILDS_ON.get(view, "result")
            kept = self._kept.get(earlier_view, {}).get(posted.token or "")
            if kept is None and (posted.token or view == "sliders"):
                return _refusal(410, f"That {earlier_view} is no longer in memory. Make it again.")
            job = posted.job(view, kept)
        except InputError as error:
            return _refusal(400, str(error))
        except (ValueError, ClientDisconnect):
            return _refusal(400, "The request is not one that the page makes. Reload it.")
        return StreamingResponse(self._events(job), media_type="application/x-ndjson")


def application(port: int) -> ASGIApp:
    """The web application, which answers only requests addressed to this port on this computer."""
    jobs = _Jobs()
    mimetypes.add_type("text/javascript", ".js")  # Windows may call it plain text
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    page = templates.get_template("page.html").render(
        forms=FORMS,
        presets=PRESETS,
        version=__version__,
        most_upload=MOST_UPLOAD,
        too_large=TOO_LARGE,
    )

    @contextlib.asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        try:
            yield
        finally:
            for worker in jobs.workers.values():
                worker.close()

    routes = [
        Route("/", HTMLResponse(page)),
        *(
            Route(f"/static/examples/{file}", Response(example_path(name).read_bytes()))
            for file, name in _SHIPPED_EXAMPLES.items()
        ),
        Route("/jobs/{view}", jobs.post, methods=["POST"]),
        Mount("/static", StaticFiles(packages=[(__package__, "static")])),
    ]
    return OwnPageOnly(Starlette(routes=routes, lifespan=lifespan), port)
