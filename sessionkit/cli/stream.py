"""`sessionkit stream`: an amplifier to rehearse with."""

import math
import re
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from sessionkit.cli import options
from sessionkit.cli.places import hint_at_journals
from sessionkit.cli.printing import show, tell
from sessionkit.errors import SessionkitError

if TYPE_CHECKING:
    from sessionkit.sources.source import Source

_SIMULATED = re.compile(r"sim(?::(\d{1,18}))?")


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
    workspace: options.WorkspaceDir = options.DEFAULT_WORKSPACE,
    pilot: options.UnusedPilot = None,
    session: options.UnusedSession = None,
    as_json: options.AsJson = False,
) -> None:
    """Serve the simulated pilot or a recording over LSL, to rehearse without an amplifier."""
    from sessionkit.formats.lsl import library
    from sessionkit.formats.reading import ReadOptions
    from sessionkit.labels import parse_labels
    from sessionkit.sources.file import FileSource
    from sessionkit.sources.serving import Player, TaskFollower

    hint_at_journals(workspace)
    if duration is not None and not 0 < duration < math.inf:
        raise SessionkitError(f"--duration takes a number of seconds above 0, not {duration:g}.")
    library()
    read_options = ReadOptions(parse_labels(labels or []), options.names(channels), unit, stream)
    if simulated := _SIMULATED.fullmatch(what):
        if read_options != ReadOptions():
            raise SessionkitError(
                "--label, --channels, --unit and --stream are for files. Use --set sim.KEY=."
            )
        source, markers = _pilot(int(simulated[1] or 0), changes or []), None
    elif changes:
        raise SessionkitError("--set changes the simulated pilot. A file is streamed as it is.")
    else:
        source = FileSource(what.removeprefix("file:"), read_options, fast=True)
        markers = "label" if labels or what.casefold().endswith(".h5") else "raw"
    name = (name or "").strip() or ("sessionkit-sim" if simulated else "sessionkit-file")
    rate_hz, width = source.layout.rate_hz, len(source.layout.names)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        player = stack.enter_context(closing(Player(source, name, markers)))
        follower = stack.enter_context(closing(TaskFollower())) if simulated else None
        subject = "the simulated pilot" if simulated else what
        tell(f"Streaming {subject} as lsl:{name} ({width} channels, {rate_hz:g} Hz). Ctrl-C stops it.")
        player.play(duration, follower)
    result = {"name": name, "samples": player.sent}
    show(result, [f"Streamed {player.sent / rate_hz:.1f} s as lsl:{name}."], as_json)


def _pilot(seed: int, pairs: list[str]) -> "Source":
    import secrets
    from datetime import date

    from sessionkit.settings import parse_changes
    from sessionkit.sources.simulation.settings import SimulationSettings
    from sessionkit.sources.simulation.source import SimulatedSource

    changes = {key.removeprefix("sim."): value for key, value in parse_changes(pairs).items()}
    settings = SimulationSettings().changed(changes)
    return SimulatedSource(settings, seed, date.today().isoformat(), secrets.randbits(32), fast=True)
