"""`sessionkit stream`: an amplifier to rehearse with."""

import math
import secrets
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from datetime import date
from typing import Annotated

import typer

from sessionkit.cli import options
from sessionkit.cli.printing import show, tell
from sessionkit.errors import SessionkitError


def command(
    what: Annotated[
        str, typer.Argument(metavar="sim[:SEED]|FILE", help="The simulated pilot, or a recording.")
    ],
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Default: until the file ends, or Ctrl-C.")
    ] = None,
    name: Annotated[str | None, typer.Option("--name", metavar="NAME", help="The LSL stream's name.")] = None,
    changes: options.Changes = None,
    labels: options.Labels = None,
    channels: options.ChannelNames = None,
    unit: options.Unit = None,
    stream: options.StreamName = None,
    markers: options.MarkerSource = None,
    rate: options.Rate = None,
    columns: options.Columns = None,
    workspace: options.WorkspaceDir = options.DEFAULT_WORKSPACE,
    pilot: options.UnusedPilot = None,
    session: options.UnusedSession = None,
    as_json: options.AsJson = False,
) -> None:
    """Serve the simulated pilot or a recording over LSL, to rehearse without an amplifier."""
    from sessionkit.devices.lsl.player import Player, TaskFollower
    from sessionkit.devices.lsl.streams import library
    from sessionkit.devices.source import SourceRequest
    from sessionkit.devices.table import open_source
    from sessionkit.settings import parse_changes

    if duration is not None and not 0 < duration < math.inf:
        raise SessionkitError(f"--duration takes a number of seconds above 0, not {duration:g}.")
    library()
    read_options = options.read_options(labels, channels, unit, stream, markers, rate, columns)
    simulation = {key.removeprefix("sim."): value for key, value in parse_changes(changes or ()).items()}
    request = SourceRequest(
        what,
        read_options,
        True,
        (),
        None,
        simulation,
        date.today().isoformat(),
        secrets.randbits(32),
        for_one_stream=True,
    )
    simulated = request.scheme == "sim"
    if simulated and any((labels, channels, unit, stream, markers, rate, columns)):
        raise SessionkitError(
            "--label, --channels, --unit, --stream, --markers, --rate and --columns are for files. "
            "Use --set sim.KEY=."
        )
    if changes and not simulated:
        raise SessionkitError("--set changes the simulated pilot. A file is streamed as it is.")
    source = open_source(
        request if request.scheme in ("sim", "file") else replace(request, text=f"file:{what}")
    )
    sent = None if simulated else "label" if labels or what.casefold().endswith(".h5") else "raw"
    name = (name or "").strip() or ("sessionkit-sim" if simulated else "sessionkit-file")
    rate_hz, width = source.layout.rate_hz, len(source.layout.names)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        player = stack.enter_context(closing(Player(source, name, sent)))
        follower = stack.enter_context(closing(TaskFollower())) if simulated else None
        subject = "the simulated pilot" if simulated else what
        tell(f"Streaming {subject} as lsl:{name} ({width} channels, {rate_hz:g} Hz). Ctrl-C stops it.")
        player.play(duration, follower)
    result = {"name": name, "samples": player.sent}
    show(result, [f"Streamed {player.sent / rate_hz:.1f} s as lsl:{name}."], as_json)
