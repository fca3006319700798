"""One run from beginning to end: open everything, loop, and seal the journal on every way out."""

import datetime
import secrets
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

from sessionkit.decoding.engine import Engine, warm_up
from sessionkit.devices.source import Source
from sessionkit.entries import Gap, count_cues, is_signal_gap
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.meaning.channel_kinds import channel_lines
from sessionkit.protocols.briefing import briefing_of
from sessionkit.protocols.paradigm import ParadigmTable
from sessionkit.recording import About
from sessionkit.running.feedback import Feedback
from sessionkit.running.loop import Loop, Parts, TimeLimits
from sessionkit.running.relay import DecoderRelay
from sessionkit.running.setup import RecordRequest, Setup, set_up, start_state
from sessionkit.running.stopping import stop_signals
from sessionkit.running.views import Console, Scope, Screen, Status
from sessionkit.running.waiting import wait_for_a_key
from sessionkit.running.wiring import (
    open_game,
    open_inputs,
    open_outputs,
    open_scenario,
    open_signal,
    outside_cues,
    shows_own_cues,
)
from sessionkit.storage.frames import sound_frames
from sessionkit.storage.hdf import under
from sessionkit.storage.journal import Journal, lock_of, locked
from sessionkit.storage.model_choice import model_name
from sessionkit.storage.models import adaptation_values, model_values, start_values
from sessionkit.storage.runs import Header
from sessionkit.storage.schema import Values
from sessionkit.storage.sealing import EmptyJournalError, seal
from sessionkit.storage.session import RunOrigin, Session
from sessionkit.storage.workspace import Workspace
from sessionkit.times import counted


@dataclass(frozen=True)
class Recorded:
    path: Path
    """The journal's, if it could not be sealed."""
    samples: int
    rate_hz: float
    simulated: bool
    gaps: list[Gap]
    cues: dict[str, int]
    results: Mapping[str, object]
    trouble: list[str]
    """What this run lost or had to do without."""
    channel_lines: Sequence[str] = ()
    model: Path | None = None
    rehearsal: bool = False
    decoder: str | None = None
    """The name of the team's own, if one ran."""

    def for_json(self) -> dict[str, object]:
        return {
            **self.results,
            "path": str(self.path),
            "model": self.model and str(self.model),
            "decoder": self.decoder,
            "samples": self.samples,
            "gaps": [
                {"sample": gap.sample, "missing": gap.missing, "reason": gap.reason} for gap in self.gaps
            ],
            "cues": self.cues,
            "simulated": self.simulated,
            "rehearsal": self.rehearsal,
            "trouble": self.trouble,
        }


def record(
    paradigms: ParadigmTable,
    workspace: Workspace,
    session: Session,
    request: RecordRequest,
    open_screen: Callable[[], Screen] | None = None,
    open_console: Callable[[], Console] | None = None,
    scope: Scope | None = None,
) -> Recorded:
    """Nothing is written until everything that the run needs has opened."""
    with ExitStack() as until_sealed:
        with ExitStack() as devices:
            # First, so that the warnings of all that follows show on it.
            console = devices.enter_context(closing(open_console())) if open_console else None
            seed = _seed(session, request)
            signal = _opener(request, session, seed, devices)
            setup = set_up(paradigms, workspace, session, request, signal)
            parts, decoder = _open_parts(session, request, setup, signal, seed, devices)
            parts.console, parts.scope = console, scope
            if open_screen and (setup.paradigm.has_screen or request.mouse == "window"):
                parts.screen = open_screen()
                devices.callback(parts.screen.close)
            briefing = briefing_of(setup.protocol, setup.paradigm.has_cues)
            parts.words, parts.briefing = setup.protocol.look.words, briefing if briefing.tasks else None
            parts.lead_in = round(setup.protocol.lead_in_s * parts.source.layout.rate_hz)
            stop = until_sealed.enter_context(stop_signals())
            if request.wait:
                waiting = _blank(workspace, session, setup.protocol.name, setup, parts)
                wait_for_a_key(parts, briefing, waiting, stop)
            header = _header(session, setup, parts, seed)
            with session.claim_run(setup.protocol.name) as path:
                until_sealed.enter_context(locked(path.with_suffix(".journal")))
                journal = Journal(path.with_suffix(".journal"), header, decoder)
            until_sealed.callback(journal.close)
            reacts = parts.inputs or (parts.engine and setup.paradigm.has_screen)
            blank = _blank(workspace, session, path.stem, setup, parts)
            limits = TimeLimits(request.duration_s, setup.protocol.duration_s)
            loop = Loop(parts, journal, blank, limits, stop, request.fast and not reacts, not request.fast)
            loop.run()
            results = _end(journal, parts, loop)
        path, samples, trouble = _seal(journal)
    trouble = [*loop.trouble, *trouble, *_write_gdf(path, setup)]
    gaps, source = [event for event in loop.cues_and_gaps if is_signal_gap(event)], parts.source
    if gaps and request.source_scheme != "file":
        trouble.append(
            f"{sum(gap.missing for gap in gaps)} samples were lost, in {counted(len(gaps), 'gap')}."
        )
    cues = dict(count_cues(loop.cues_and_gaps))
    return Recorded(
        path,
        samples,
        source.layout.rate_hz,
        source.simulated,
        gaps,
        cues,
        results,
        trouble,
        [] if source.simulated else _channel_lines(source),
        setup.model.path if setup.model else None,
        source.played,
        setup.model.name if setup.model and setup.model.external else None,
    )


def _blank(workspace: Workspace, session: Session, run: str, setup: Setup, parts: Parts) -> Status:
    model = f" with {model_name(setup.model, session)}" if setup.model and setup.model.path else ""
    guess = f"PILOT: {session.pilot} is a guess. If it is wrong, press q and add --pilot, or move the run afterwards."
    return Status(
        f"{session}/{run}{model}",
        parts.source.layout,
        parts.source.simulated,
        rehearsal=parts.source.played,
        caution=guess * bool(workspace.guessed),
    )


def _seed(session: Session, request: RecordRequest) -> int:
    """Simulated runs differ from each other, yet the same commands give the same runs again."""
    if request.seed is not None:
        return request.seed
    if request.source_scheme == "sim":
        return zlib.crc32(f"{request.source} {session.name} {session.next_run_number()}".encode())
    return secrets.randbits(32)


def _opener(
    request: RecordRequest, session: Session, seed: int, stack: ExitStack
) -> Callable[[Setup], Source]:
    """Gives the run's source, which it opens when it is first asked."""
    opened: list[Source] = []

    def signal(setup: Setup) -> Source:
        if not opened:
            opened.append(open_signal(request, setup, session.name, seed))
            stack.callback(opened[0].close)
        return opened[0]

    return signal


def _open_parts(
    session: Session,
    request: RecordRequest,
    setup: Setup,
    signal: Callable[[Setup], Source],
    seed: int,
    stack: ExitStack,
) -> tuple[Parts, Values]:
    code, live = request.code, None
    if code and setup.model:
        live = stack.enter_context(closing(code.open_live(code.checked(setup.model))))
    source = signal(setup)
    parts = Parts(source, open_scenario(request, setup, source.layout.rate_hz, seed))
    parts.outputs = open_outputs(request, setup, source, parts.scenario, stack)
    decoder: Values = {}
    if model := setup.model:
        warm_up(model, source.layout, source.dtype)
        # The console's check of the channels would load it mid-run, and delay a command.
        import_module("scipy.fft")
        if model.provenance.get("simulated") and not source.simulated:
            warn("This model was trained on the simulated pilot. It cannot decode a person.")
        start = start_state(session, model, RunOrigin(source.simulated, source.played))
        parts.engine = Engine(model, source.layout, start)
        parts.feedback = Feedback(parts.engine, setup.protocol)
        if code and live:
            parts.relay = DecoderRelay(live, parts.engine, not request.fast)
            model = replace(model, external=code.as_it_runs(model))
        decoder = under("model", model_values(model)) | under("start", start_values(start))
    parts.inputs = open_inputs(request, setup, source, seed, stack)
    if game := open_game(request, setup, stack):
        parts.game, parts.inputs, parts.outputs = game, [*parts.inputs, game], [game, *parts.outputs]
    parts.outside_cues = outside_cues(request, setup, source, parts.inputs)
    source.details |= {"own_cues": True} if shows_own_cues(request, setup) else {}
    if source.details.get("not_eeg"):
        warn(f"{source.name}: {' '.join(_channel_lines(source))}")
    return parts, decoder


def _channel_lines(source: Source) -> list[str]:
    return channel_lines(source.layout, source.details.get("not_eeg", {}))


def _header(session: Session, setup: Setup, parts: Parts, seed: int) -> Header:
    source = parts.source
    details = source.details | {"seed": seed}
    if setup.model and setup.model.path:
        details["model"] = str(setup.model.path)
    about = About(
        setup.protocol.kind,
        session.pilot,
        session.name,
        datetime.datetime.now().astimezone().isoformat(),
        source.name,
        source.simulated,
        setup.protocol.model_dump(mode="json"),
        details,
    )
    return Header(
        source.layout, about, source.dtype, source.stamped, setup.model.arithmetic if setup.model else 0
    )


def _end(journal: Journal, parts: Parts, loop: Loop) -> dict[str, object]:
    results = loop.results()
    if strays := sum(getattr(side, "strays", 0) for side in parts.inputs):
        results["stray_datagrams"] = strays
    state = parts.engine.adaptation if parts.engine and loop.decoding else None
    final = under("end/adaptation", adaptation_values(state)) if state else {}
    journal.end(parts.source.details | {"results": results, "failures": loop.failures}, loop.decoding, final)
    return results


def _seal(journal: Journal) -> tuple[Path, int, list[str]]:
    """Where the run is, how many samples are safe there, and what went wrong."""
    journal.close()
    trouble = []
    if journal.failure:
        trouble.append(f"The run stopped, as the disk takes no more ({journal.failure.strerror}).")
    try:
        sealed = seal(journal.path)
    except EmptyJournalError:
        journal.path.unlink(missing_ok=True)
        raise SessionkitError(
            " ".join([*trouble, "No samples were recorded, so there is no file."])
        ) from None
    except (OSError, SessionkitError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        written = 0
        with suppress(OSError, SessionkitError), journal.path.open("rb") as file:
            written = max((frame.samples_before for frame in sound_frames(file)), default=0)
        safe = f"At least {written} of {journal.count} samples are safe in {journal.path}"
        safe += f", but could not be sealed ({cause})."
        remedy = "Free some disk space, then run" if isinstance(error, OSError) else "Then run"
        return journal.path, written, [*trouble, f"{safe} {remedy}: sessionkit recover"]
    with suppress(OSError):  # If its folder was renamed, the lock cannot find its file to remove it.
        lock_of(journal.path).unlink()
    if sealed.samples != journal.count:
        trouble.append(f"The recorder counted {journal.count} samples, but the file holds {sealed.samples}.")
    return (
        sealed.path,
        sealed.samples,
        [*trouble, *(f"The journal was damaged {loss}." for loss in sealed.losses)],
    )


def _write_gdf(path: Path, setup: Setup) -> list[str]:
    if not (setup.protocol.gdf and path.suffix == ".h5"):
        return []
    from sessionkit.formats.export import export_run

    try:
        export_run(path, path.with_suffix(".gdf"))
    except (OSError, SessionkitError) as error:
        return [f"The recording is safe, but no GDF was written ({error}). Try again with: sessionkit export"]
    return []
