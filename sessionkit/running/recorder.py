"""One run from beginning to end: open everything, loop, and seal the journal on every way out."""

import datetime
import secrets
import signal
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sessionkit.decoding import arithmetic
from sessionkit.decoding.engine import Engine, warm_up
from sessionkit.entries import Gap
from sessionkit.errors import SessionkitError, warn
from sessionkit.paradigms.building import make_paradigm
from sessionkit.recording import About
from sessionkit.running.devices import open_inputs, open_outputs, open_source
from sessionkit.running.loop import Loop, Parts
from sessionkit.running.setup import Request, Setup, set_up, start_state
from sessionkit.running.views import Console, Screen
from sessionkit.storage.hdf import Values, under
from sessionkit.storage.journal import Journal, locked
from sessionkit.storage.models import adaptation_values, model_values, start_values
from sessionkit.storage.runs import Header
from sessionkit.storage.sealing import EmptyJournalError, seal
from sessionkit.storage.workspace import Session, Workspace

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@dataclass(frozen=True)
class Recorded:
    path: Path
    """The journal's, if it could not be sealed."""
    samples: int
    rate_hz: float
    simulated: bool
    gaps: list[Gap]
    cues: dict[str, int]
    results: dict[str, Any]
    trouble: list[str]
    """What this run lost or had to do without."""


def record(
    workspace: Workspace,
    session: Session,
    request: Request,
    open_screen: Callable[[], Screen] | None = None,
    open_console: Callable[[], Console] | None = None,
) -> Recorded:
    """Nothing is written until everything that the run needs has opened."""
    with ExitStack() as until_sealed:
        with ExitStack() as devices:
            # First, so that the warnings of all that follows show on it.
            console = devices.enter_context(closing(open_console())) if open_console else None
            setup, seed = set_up(workspace, session, request), _seed(session, request)
            parts, decoder = _open_parts(session, request, setup, seed, devices)
            parts.console = console
            if open_screen:
                parts.screen = open_screen()
                devices.callback(parts.screen.close)
            header = _header(session, setup, parts, seed)
            stop = until_sealed.enter_context(_stop_signals())
            with session.claim_run(setup.protocol.name) as path:
                until_sealed.enter_context(locked(path.with_suffix(".journal")))
                journal = Journal(path.with_suffix(".journal"), header, decoder)
            devices.callback(journal.close)
            reacts = parts.inputs or (parts.engine and setup.protocol.paradigm != "free")
            title = f"{session.pilot}/{session.name}/{path.stem}"
            loop = Loop(
                parts, journal, title, request.duration_s, stop, open_loop=request.fast and not reacts
            )
            loop.run()
            results = _end(journal, parts, loop)
        path, trouble = _seal(journal)
    trouble = [*loop.failures, *trouble, *_write_gdf(path, setup)]
    gaps, source = loop.monitor.gaps, parts.source
    if gaps and not request.source.startswith("file:"):
        trouble.append(
            f"{sum(gap.missing for gap in gaps)} samples were lost, in {len(gaps)} gap{'s' * (len(gaps) > 1)}."
        )
    cues = dict(loop.monitor.cues)
    return Recorded(
        path, journal.count, source.layout.rate_hz, source.simulated, gaps, cues, results, trouble
    )


def _seed(session: Session, request: Request) -> int:
    """Simulated runs differ from each other, yet the same commands give the same runs again."""
    if request.seed is not None:
        return request.seed
    if request.source.partition(":")[0] == "sim":
        return zlib.crc32(f"{request.source} {session.name} {session.next_run_number()}".encode())
    return secrets.randbits(32)


def _open_parts(
    session: Session, request: Request, setup: Setup, seed: int, stack: ExitStack
) -> tuple[Parts, Values]:
    source = open_source(request, setup, session.name, seed)
    stack.callback(source.close)
    parts = Parts(
        source, make_paradigm(setup.protocol, source.layout.rate_hz, seed, request.game != "builtin")
    )
    parts.outputs = open_outputs(request, setup, source, stack)
    decoder: Values = {}
    if model := setup.model:
        warm_up(model, source.layout, source.dtype)
        if model.provenance.get("simulated") and not source.simulated:
            warn("This model was trained on the simulated pilot. It cannot decode a person.")
        start = start_state(session, model, source.simulated)
        parts.engine = Engine(model, source.layout, start)
        decoder = under("model", model_values(model)) | under("start", start_values(start))
    parts.inputs = open_inputs(request, setup, source, seed, stack)
    return parts, decoder


def _header(session: Session, setup: Setup, parts: Parts, seed: int) -> Header:
    source = parts.source
    about = About(
        setup.protocol.kind,
        session.pilot,
        session.name,
        datetime.datetime.now().astimezone().isoformat(),
        source.name,
        source.simulated,
        setup.protocol.model_dump(mode="json"),
        source.details | {"seed": seed},
    )
    return Header(
        source.layout, about, source.dtype, source.stamped, arithmetic.VERSION if parts.engine else 0
    )


@contextmanager
def _stop_signals() -> Iterator[threading.Event]:
    """Ctrl-C, a polite kill and a closed terminal end the run in good order, and cannot break off the sealing."""
    stop, previous = threading.Event(), {}
    with suppress(ValueError):  # only the main thread may handle signals
        for number in (getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)):
            previous[number] = signal.signal(number, lambda *_: stop.set())
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _end(journal: Journal, parts: Parts, loop: Loop) -> dict[str, Any]:
    results = loop.results()
    if strays := sum(getattr(side, "strays", 0) for side in parts.inputs):
        results["stray_datagrams"] = strays
    state = parts.engine.adaptation if parts.engine and loop.decoding else None
    final = under("end/adaptation", adaptation_values(state)) if state else {}
    journal.end(parts.source.details | {"results": results, "failures": loop.failures}, loop.decoding, final)
    return results


def _seal(journal: Journal) -> tuple[Path, list[str]]:
    trouble = []
    if journal.failure:
        trouble.append(f"The run stopped, as the disk takes no more ({journal.failure.strerror}).")
    try:
        sealed = seal(journal.path)
    except EmptyJournalError:
        journal.path.unlink()
        raise SessionkitError(
            " ".join([*trouble, "No samples were recorded, so there is no file."])
        ) from None
    except (OSError, SessionkitError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        safe = f"The data so far is safe in {journal.path}, but could not be sealed ({cause})."
        return journal.path, [*trouble, f"{safe} Free some disk space, then run: sessionkit recover"]
    return sealed.path, [*trouble, *(f"The journal was damaged {loss}." for loss in sealed.losses)]


def _write_gdf(path: Path, setup: Setup) -> list[str]:
    if not (setup.protocol.gdf and path.suffix == ".h5"):
        return []
    from sessionkit.formats.export import export_run

    try:
        export_run(path, path.with_suffix(".gdf"))
    except (OSError, SessionkitError) as error:
        return [f"The recording is safe, but no GDF was written ({error}). Try again with: sessionkit export"]
    return []
