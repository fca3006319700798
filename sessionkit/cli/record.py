import shlex
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sessionkit.cli import options as common
from sessionkit.cli.defaults import saved_changes, saved_options, say_how_to_save
from sessionkit.cli.printing import finish, show, tell
from sessionkit.devices.games.table import BUILT_IN, game_usage
from sessionkit.devices.table import source_usage
from sessionkit.times import clock, counted, trials_per_class

if TYPE_CHECKING:
    from sessionkit.running.recorder import Recorded
    from sessionkit.running.views import Scope
    from sessionkit.storage.session import Session


def _flag(name: str, help: str) -> Any:
    """Its opposite is there to undo a saved setting."""
    return typer.Option(f"--{name}/--no-{name}", help=help, show_default=False)


def command(
    ctx: typer.Context,
    protocol: Annotated[
        str | None,
        typer.Argument(help="A shipped protocol or a TOML file. None: propose the day's next step."),
    ] = None,
    source: Annotated[str, typer.Option(metavar="SOURCE", help=f"{source_usage()}.")] = "lsl",
    markers: Annotated[
        list[str] | None, typer.Option(metavar="FROM", help="lsl:NAME, udp:PORT, or the name of a channel.")
    ] = None,
    model: Annotated[
        str | None,
        typer.Option("--model", metavar="MODEL", help=f"{common.MODEL_FORMS} Default: the one in use."),
    ] = None,
    decoder: common.DecoderName = None,
    game: Annotated[str, typer.Option("--game", metavar="GAME", help=f"{game_usage()}.")] = BUILT_IN,
    mouse: Annotated[
        str | None, typer.Option("--mouse", metavar="MOUSE", help="usb[:VID:PID], tia, window or sim.")
    ] = None,
    pointer: Annotated[
        list[str] | None, typer.Option(metavar="TO", help="system, or QualiWorld's udp://HOST:PORT.")
    ] = None,
    duration: Annotated[float | None, typer.Option(metavar="S", help="Stop after this many seconds.")] = None,
    headless: Annotated[bool, _flag("headless", help="No screen for the pilot.")] = False,
    fullscreen: Annotated[bool, _flag("fullscreen", help="The pilot's screen fills a monitor.")] = False,
    monitor: Annotated[int, typer.Option(min=0, metavar="N", help="The pilot's monitor, from 0.")] = 0,
    fast: Annotated[bool, _flag("fast", help="file: and sim don't wait for the clock. No screen.")] = False,
    gdf: Annotated[bool, _flag("gdf", help="Also write a GDF beside the recording.")] = False,
    publish: Annotated[bool, _flag("publish", help="Offer cues and decoder outputs over LSL.")] = False,
    wait: Annotated[bool, _flag("wait", help="Show what the cues ask for, and start at a key.")] = False,
    view: Annotated[bool, _flag("view", help="Show the EEG and the decisions on a local page.")] = False,
    port: common.Port = 0,
    browser: common.Browser = True,
    plan: Annotated[str, typer.Option(metavar="NAME|PATH", help="The day's plan.")] = "day",
    label: common.Labels = None,
    channels: common.ChannelNames = None,
    unit: common.Unit = None,
    stream: common.StreamName = None,
    rate: common.Rate = None,
    columns: common.Columns = None,
    changes: common.Changes = None,
    workspace: common.WorkspaceDir = common.DEFAULT_WORKSPACE,
    pilot: common.PilotName = None,
    session: common.SessionName = None,
    as_json: common.AsJson = False,
) -> None:
    """Record one run."""
    from sessionkit.storage.workspace import Workspace

    place = Workspace(workspace)
    today = place.ongoing_session(pilot, session)
    if protocol is None and (protocol := _next_step(today, plan, as_json)) is None:
        return

    from sessionkit.api import code_of, record_run
    from sessionkit.cli.first_model import provide_simulated_model
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.running.setup import RecordRequest, fitted
    from sessionkit.settings import parse_changes

    flags = {name: True for name, asked in (("gdf", gdf), ("publish", publish)) if asked}
    request = RecordRequest(
        protocol,
        source,
        tuple(markers or ()),
        model,
        game,
        mouse,
        tuple(pointer or ()),
        duration,
        fast,
        parse_changes(changes or ()) | flags,
        common.read_options(label, channels, unit, stream, None, rate, columns),
        wait=wait,
        saved_changes=saved_changes(ctx),
        code=code_of(decoder),
    )
    request = fitted(PARADIGMS, request, saved_options(ctx))
    provide_simulated_model(place, today, request)
    with _page(place.root, port, browser) if view else nullcontext() as scope:
        run = record_run(place, today, request, None if headless else (fullscreen, monitor), scope)
    with suppress(OSError):  # a closed terminal is no failure: the run is sealed
        show(run.for_json(), _lines(run), as_json)
    if place.guessed:
        tell(f"If that was not {today.pilot}: sessionkit move {shlex.quote(str(run.path))} --to-pilot NAME")
    say_how_to_save(
        place,
        today.pilot,
        source=source * (source != "lsl" and request.source_scheme != "file"),
        channels=channels,
    )
    finish(run.trouble)


@contextmanager
def _page(root: Path, port: int, browser: bool) -> Iterator["Scope"]:
    from sessionkit.viewer.beside_a_run import PageProcess
    from sessionkit.viewer.browser import open_browser

    with closing(PageProcess(root, port)) as page:
        tell(f"The page, until the run ends: {page.url}")
        if browser:
            open_browser(page.url)
        yield page


def _next_step(session: "Session", plan: str, as_json: bool) -> str | None:
    """Say what the day still lacks. Returns the protocol, if the operator is at a terminal and wants it now."""
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.protocols.plan import TRAIN, load_plan, remaining_steps
    from sessionkit.running.day import steps_done

    done, passed_over = steps_done(PARADIGMS, session)
    missing = remaining_steps(PARADIGMS, load_plan(PARADIGMS, plan), done)
    step = missing[0] if missing else None
    lines = [f"{session.pilot}, {session.name}. Done: {', '.join(done) or 'nothing yet'}."]
    if passed_over:
        lines.append(f"Not counted: {', '.join(f'{name} ({why})' for name, why in passed_over.items())}.")
    if step:
        next_command = "sessionkit train" if step == TRAIN else f"sessionkit record {step}"
        lines += [f"Still missing: {', '.join(missing)}.", f"Next: {next_command}"]
    else:
        lines.append("The day's plan is complete. Look back on it: sessionkit report races")
    show({"next": step, "done": done, "missing": missing}, lines, as_json)
    asks = step not in (None, TRAIN) and not as_json and sys.stdin.isatty() and sys.stdout.isatty()
    return step if asks and typer.confirm("Start it now?", default=True) else None


def _lines(run: "Recorded") -> Iterator[str]:
    gaps = counted(len(run.gaps), "gap") if run.gaps else "no gaps"
    simulated = " Simulated pilot." if run.simulated else ""
    yield f"Recorded {run.path}: {clock(run.samples / run.rate_hz)}, {run.samples} samples, {gaps}.{simulated}"
    if run.rehearsal:
        yield "It is a rehearsal, recorded from a file. Reports and tune leave it out unless it is named."
    if run.model:
        yield f"Model: {run.model}"
    if run.decoder:
        yield f"Decoder: {run.decoder}"
    yield from run.channel_lines
    if run.cues:
        yield trials_per_class(run.cues)
    if run.results.get("race_time_s", 0) is None:
        yield "No race time: the race was stopped or stalled, or its game sent no triggers."
        return
    for key, value in run.results.items():
        if isinstance(value, bool | int | float | str):
            words = key.removesuffix("_s").replace("_", " ").capitalize()
            yield f"{words}: {_figure(value)}{' s' * key.endswith('_s')}"


def _figure(value: bool | float | str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
