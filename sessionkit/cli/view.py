"""`sessionkit view`: the local page."""

import datetime
import sys
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from sessionkit.cli import options
from sessionkit.cli.places import runs_or_files
from sessionkit.cli.printing import show
from sessionkit.devices.table import open_source, source_usage
from sessionkit.errors import SessionkitError, each_warning_once


def command(
    run: Annotated[
        str | None,
        typer.Argument(metavar="[RUN]", help="A run's number, name or path, or another program's file."),
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="SOURCE", help=f"Show this signal live: {source_usage()}.")
    ] = None,
    port: options.Port = 0,
    browser: options.Browser = True,
    label: options.Labels = None,
    channels: options.ChannelNames = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    markers: options.MarkerSource = None,
    rate: options.Rate = None,
    columns: options.Columns = None,
    workspace: options.WorkspaceDir = options.DEFAULT_WORKSPACE,
    pilot: options.PilotName = None,
    session: options.SessionName = None,
    as_json: options.AsJson = False,
) -> None:
    """See the EEG on a local page: live from a source, or of any run with its decisions and findings."""
    from sessionkit.devices.source import SourceRequest
    from sessionkit.running.stopping import stop_signals
    from sessionkit.running.views import Status
    from sessionkit.storage.workspace import Workspace
    from sessionkit.viewer.browser import open_browser
    from sessionkit.viewer.live import LiveSignal, follow
    from sessionkit.viewer.routes import Viewer
    from sessionkit.viewer.server import PageServer
    from sessionkit.viewer.stored import StoredRun

    if run and source:
        raise SessionkitError("Give either a RUN to look back on, or a --source to watch live.")
    if not (run or source) and any((label, channels, unit, stream, markers, rate, columns)):
        raise SessionkitError(
            "--label, --channels, --unit, --stream, --markers, --rate and --columns describe a RUN or a --source. "
            "Name one."
        )
    how, viewer = (
        options.read_options(label, channels, unit, stream, markers, rate, columns),
        Viewer(Workspace(workspace).root),
    )
    with ExitStack() as stack, ExitStack() as opening:
        stack.callback(viewer.close)
        opened = live = None
        subject = f"the workspace {workspace}"
        doubts = opening.enter_context(each_warning_once())
        if source:
            opened = open_source(SourceRequest(source, how, day=datetime.date.today().isoformat()))
            stack.callback(opened.close)
            viewer.named = live = LiveSignal(
                Status(opened.name, opened.layout, opened.simulated), recording=False
            )
            subject = f"{opened.name}{' (simulated)' * opened.simulated}. Nothing is recorded"
        elif run:
            viewer.named = StoredRun(_one_file(run, workspace, pilot, session), how)
            subject = str(viewer.named.path)
        opening.close()
        if viewer.named:
            viewer.named.doubts = list(doubts)
        server = stack.enter_context(closing(PageServer(port, viewer.app)))
        stop = stack.enter_context(stop_signals())
        show({"url": server.url}, [f"Showing {subject}. Ctrl-C stops it. Open:", server.url], as_json)
        sys.stdout.flush()
        if browser:
            open_browser(server.url)
        if opened and live:
            follow(opened, live, stop)
        while not stop.wait(0.2):  # On Windows, Ctrl-C cannot end a wait.
            pass


def _one_file(name: str, workspace: Path, pilot: str | None, session: str | None) -> Path:
    first, *others = runs_or_files([name], workspace, pilot, session)
    if others:
        raise SessionkitError(f"{name} matches {len(others) + 1} files, and view shows one. Name it.")
    return first
