"""`sessionkit game`."""

from contextlib import ExitStack, closing
from typing import Annotated

import typer

from sessionkit.cli import options
from sessionkit.cli.printing import show, tell
from sessionkit.errors import SessionkitError

_SPEEDS = (0.1, 1000.0)


def command(
    port: Annotated[
        str, typer.Option(metavar="[HOST:]PORT", help="Where to listen for commands. Loopback if no HOST.")
    ] = "5555",
    triggers: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Where to send pad triggers.  [default: 6666]")
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time.")] = 1.0,
    headless: Annotated[bool, typer.Option("--headless", help="Open no window.")] = False,
    fullscreen: Annotated[bool, typer.Option("--fullscreen", help="Fill the monitor.")] = False,
    monitor: Annotated[int, typer.Option(min=0, metavar="N", help="Which monitor, counted from 0.")] = 0,
    changes: options.Changes = None,
    workspace: options.WorkspaceDir = options.DEFAULT_WORKSPACE,
    pilot: options.UnusedPilot = None,
    session: options.UnusedSession = None,
    as_json: options.AsJson = False,
) -> None:
    """Run the built-in race alone, steered over UDP as BrainRunners is, or by the keys 1, 2 and 3."""
    from sessionkit.devices.addresses import parse_port, resolved
    from sessionkit.display.screen import PilotScreen
    from sessionkit.paradigms.race.host import GameHost
    from sessionkit.paradigms.race.settings import RaceProtocol
    from sessionkit.paradigms.table import PARADIGMS
    from sessionkit.running.stopping import stop_signals
    from sessionkit.settings import parse_changes

    if not _SPEEDS[0] <= speed <= _SPEEDS[1]:
        raise SessionkitError(f"--speed takes a factor from {_SPEEDS[0]:g} to {_SPEEDS[1]:g}, not {speed:g}.")
    protocol = PARADIGMS.load_protocol("race").changed(parse_changes(changes or []))
    assert isinstance(protocol, RaceProtocol)
    listen = parse_port(port, "--port takes PORT or HOST:PORT", lowest_port=0)
    target = resolved(
        parse_port(triggers or str(protocol.game.trigger_port), "--triggers takes PORT or HOST:PORT")
    )
    with ExitStack() as stack:
        host = stack.enter_context(closing(GameHost(protocol, listen, target)))
        screen = (
            None if headless else stack.enter_context(closing(PilotScreen(fullscreen, monitor, focus=True)))
        )
        stopped = stack.enter_context(stop_signals())
        tell("Listening on udp://{}:{}. Pad triggers go to {}:{}.".format(*host.address[:2], *target[:2]))
        host.run(screen, speed, stopped.is_set)
    counts = {"received": list(host.received), "strays": host.strays}
    said = f"Commands received: {len(host.received)}. Other datagrams, ignored: {host.strays}."
    show(
        {"race_time_s": None, **host.race.results(), **counts},
        [_time_line(host.race.time_s, protocol.race.limit_s), said],
        as_json,
    )


def _time_line(time_s: float | None, limit_s: float) -> str:
    if time_s is None:
        return "No race time."
    return f"Finished in {time_s:.1f} s." + f" Only times under {limit_s:g} s count." * (time_s >= limit_s)
