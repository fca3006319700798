"""The page, and the answers to its questions."""

import base64
import hashlib
import json
import math
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import numpy as np
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import QueryParams
from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from sessionkit.errors import SessionkitError
from sessionkit.viewer.library import Library
from sessionkit.viewer.server import REPORT_PATH, Gate
from sessionkit.viewer.shown import Shown
from sessionkit.viewer.stored import StoredRun
from sessionkit.viewer.traces import DisplayFilters

NAMED = "named"
"""What the page calls the file or the source that the command was given."""

_PAGE = Path(__file__).with_name("page")
_SCRIPTS = ("state", "loading", "raster", "lanes", "panels", "lists", "controls", "library", "start")
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; img-src data:; "
    "script-src 'unsafe-inline'; style-src 'unsafe-inline'; form-action 'none'"
)
_OPEN_RUNS, _MOST_BODY_BYTES, _MOST_SAMPLES = 2, 100_000, 10**15
_MARK_TYPES = {"excluded": type(None), "bad_trials": int, "bad_channels": str, "notes": str}


class Viewer:
    """`named` is shown first. It may be set later, and until then the page waits for it."""

    def __init__(self, root: Path, named: Shown | None = None, awaited: bool = False) -> None:
        self._library, self.named, self._awaited = Library(root), named, awaited
        self._open: dict[tuple[Path, int], StoredRun] = {}
        self._lock = threading.Lock()

    def close(self) -> None:
        for run in (*self._open.values(), self.named):
            if isinstance(run, StoredRun):
                run.close()

    def app(self, gate: Gate) -> Starlette:
        questions: dict[str, Callable[[QueryParams], Any]] = {
            "start": self._start,
            "session": lambda query: self._session(query, gate),
            "run": lambda query: self._shown(query).description(),
            "traces": self._traces,
            "happenings": lambda query: self._shown(query).happenings(*_stretch(query)),
            "places": lambda query: self._shown(query).places(),
            "check": self._check,
            "findings": lambda query: self._stored(query).findings.answer(),
        }
        routes = [Route(f"/api/{name}", _answering(answer)) for name, answer in questions.items()]
        pages = [Route("/", _answering(lambda _: _page())), Route(REPORT_PATH, _answering(self._report))]
        return Starlette(routes=[*routes, *pages, Route("/api/mark", self._mark, methods=["POST"])])

    def _start(self, _: QueryParams) -> dict[str, Any]:
        return {
            "named": NAMED if self.named or self._awaited else None,
            "ready": bool(self.named),
            "workspace": str(self._library.root),
            "pilots": self._library.pilots(),
            "recording": self._awaited,
        }

    def _session(self, query: QueryParams, gate: Gate) -> dict[str, Any]:
        listed = self._library.session_json(query["name"])
        for report in listed["reports"]:
            report["url"] = (
                f"{REPORT_PATH}?{urlencode({'name': report['name'], 'token': gate.report_token(report['name'])})}"
            )
        return listed

    def _report(self, query: QueryParams) -> Response:
        """In a sandbox, since a workspace may have come from somebody else."""
        html = self._library.report_path(query["name"]).read_bytes()
        return HTMLResponse(html, headers={"content-security-policy": _REPORT_POLICY})

    def _shown(self, query: QueryParams) -> Shown:
        if query["run"] == NAMED and self.named:
            return self.named
        path = self._library.run_path(query["run"])
        with self._lock:
            key = path, path.stat().st_mtime_ns
            self._open[key] = self._open.pop(key) if key in self._open else StoredRun(path)
            while len(self._open) > _OPEN_RUNS:
                self._open.pop(next(iter(self._open))).close()
            return self._open[key]

    def _stored(self, query: QueryParams) -> StoredRun:
        if not isinstance(run := self._shown(query), StoredRun):
            raise SessionkitError("This is for a run that is over. During a run, use the console's keys.")
        return run

    def _traces(self, query: QueryParams) -> Response:
        shown = self._shown(query)
        hertz = [float(query.get(name, 0)) for name in ("high_pass", "low_pass", "notch")]
        if not all(each == 0 or 0.01 <= each < math.inf for each in hertz):
            raise ValueError("a filter's frequency")
        found = shown.envelope(*_stretch(query), _columns(query, shown), DisplayFilters(*hertz))
        about = {"first": found.first, "step": found.step, "pending": found.pending, "length": shown.length}
        body = np.ascontiguousarray(found.values, "<f4").tobytes()
        return Response(body, headers={"x-traces": json.dumps(about)}, media_type="application/octet-stream")

    def _check(self, query: QueryParams) -> dict[str, Any]:
        shown, (first, end, _) = self._shown(query), _stretch(query)
        return {"quality": shown.quality(end), "spectrum": shown.spectrum(first, end, _columns(query, shown))}

    async def _mark(self, request: Request) -> Response:
        body = (
            await request.body()
            if int(request.headers.get("content-length", _MOST_BODY_BYTES + 1)) <= _MOST_BODY_BYTES
            else b""
        )

        def mark(query: QueryParams) -> dict[str, str]:
            asked = json.loads(body)
            if type(asked.get("value")) is not _MARK_TYPES[asked["what"]]:
                raise ValueError("the mark's value")
            return {"note": self._stored(query).mark(asked["what"], asked.get("value"), asked["on"] is True)}

        return await run_in_threadpool(_answering(mark), request)


def _answering(answer: Callable[[QueryParams], Any]) -> Callable[[Request], Response]:
    def endpoint(request: Request) -> Response:
        status = 400
        try:
            if isinstance(found := answer(request.query_params), Response):
                return found
            return Response(json.dumps(found, allow_nan=False), media_type="application/json")
        except SessionkitError as error:
            text = str(error)
        except OSError as error:
            text = f"{error.filename or 'A file'}: {error.strerror}. Check the path and its permissions."
        except Exception as error:
            status = 400 if isinstance(error, KeyError | ValueError) else 500
            text = f"The request could not be answered ({type(error).__name__}: {error})."
        return Response(json.dumps({"error": text}), status, media_type="application/json")

    return endpoint


def _stretch(query: QueryParams) -> tuple[int, int, int]:
    first, end, step = (int(query.get(name, 1)) for name in ("first", "end", "step"))
    if not (-_MOST_SAMPLES < first <= end < _MOST_SAMPLES and 0 < step < _MOST_SAMPLES):
        raise ValueError("the stretch of samples")
    return first, end, step


def _columns(query: QueryParams, shown: Shown) -> np.ndarray:
    columns = [int(text) for text in query["channels"].split(",")]
    if not (
        len(set(columns)) == len(columns) and all(0 <= each < len(shown.layout.names) for each in columns)
    ):
        raise ValueError("the channels")
    return np.array(columns)


@cache
def _page_parts() -> tuple[str, str]:
    """One file that asks for nothing more, since a request for a script would lack the token; and its policy."""
    script = "\n".join((_PAGE / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    style = (_PAGE / "viewer.css").read_text("utf-8")
    html = (_PAGE / "viewer.html").read_text("utf-8")
    html = html.replace("<style></style>", f"<style>{style}</style>").replace(
        "</script>", f"{script}</script>"
    )
    hashes = [base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in (script, style)]
    return html, (
        "default-src 'none'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "script-src 'sha256-{}'; style-src 'sha256-{}'".format(*hashes)
    )


def _page() -> Response:
    html, policy = _page_parts()
    return HTMLResponse(html, headers={"content-security-policy": policy})
