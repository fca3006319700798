"""`sessionkit game`."""

import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Annotated, Any

import typer

from sessionkit.cli import options
from sessionkit.cli.places import hint_at_journals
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
    from sessionkit.display.game_host import GameHost, parse_address
    from sessionkit.display.screen import PilotScreen
    from sessionkit.paradigms.files import load_protocol
    from sessionkit.settings import parse_changes

    hint_at_journals(workspace)
    if not _SPEEDS[0] <= speed <= _SPEEDS[1]:
        raise SessionkitError(f"--speed takes a factor from {_SPEEDS[0]:g} to {_SPEEDS[1]:g}, not {speed:g}.")
    protocol = load_protocol("race").changed(parse_changes(changes or []))
    listen = parse_address(port, "--port", lowest_port=0)
    target = parse_address(triggers or str(protocol.game.trigger_port), "--triggers")
    with ExitStack() as stack:
        host = stack.enter_context(closing(GameHost(protocol, listen, target)))
        screen = (
            None if headless else stack.enter_context(closing(PilotScreen(fullscreen, monitor, focus=True)))
        )
        stopped = stack.enter_context(_stop_signals())
        tell("Listening on udp://{}:{}. Pad triggers go to {}:{}.".format(*host.address, *target))
        host.run(screen, speed, stopped)
    result = host.results()
    show(result, _lines(result, protocol.race.limit_s), as_json)


@contextmanager
def _stop_signals() -> Iterator[Callable[[], bool]]:
    heard: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda number, _: heard.append(number)) for number in numbers]
    try:
        yield lambda: bool(heard)
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _lines(result: dict[str, Any], limit_s: float) -> Iterator[str]:
    if result["race_time_s"] is None:
        yield "No race time."
    else:
        late = "" if result["valid"] else f" Only times under {limit_s:g} s count."
        yield f"Finished in {result['race_time_s']:.1f} s.{late}"
    yield f"Commands received: {len(result['received'])}. Other datagrams, ignored: {result['strays']}."
