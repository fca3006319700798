"""Opening what a run reads from and writes to, by the words of the command line."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from sessionkit.devices.games.brainrunners import GameOutput, game_address
from sessionkit.devices.games.link import GameLink
from sessionkit.devices.games.table import BUILT_IN, linked_game
from sessionkit.devices.output import Output
from sessionkit.devices.pointers.qualiworld import QualiWorld
from sessionkit.devices.pointers.system import SystemPointer
from sessionkit.devices.source import Source, SourceRequest
from sessionkit.devices.table import open_source
from sessionkit.devices.udp_markers import TriggerInput
from sessionkit.errors import SessionkitError, warn
from sessionkit.protocols.scenario import Scenario, SideInput, Watching
from sessionkit.running.outside_cues import OutsideCues
from sessionkit.running.setup import RecordRequest, Setup


def open_signal(request: RecordRequest, setup: Setup, day: str, seed: int) -> Source:
    streams = [text.removeprefix("lsl:") for text in request.markers if text.partition(":")[0] == "lsl"]
    names = [text for text in request.markers if text.partition(":")[0] not in ("lsl", "udp")]
    if len(names) > 1 or (names and request.source_scheme == "sim"):
        raise SessionkitError(
            f"--markers takes lsl:NAME or udp:PORT, or one name of a channel or stream of the source, "
            f"not {names[-1]!r}."
        )
    if request.source_scheme == "file" and len(streams) == 1 and not names:
        names, streams = streams, []
    simulation = {**setup.protocol.sim, **setup.simulation}
    wanted = SourceRequest(
        request.source,
        replace(request.options, markers=next(iter(names), None)),
        request.fast,
        streams,
        request.mouse,
        simulation,
        day,
        seed,
    )
    if setup.simulation and wanted.scheme != "sim":
        raise SessionkitError(
            f"sim.{next(iter(setup.simulation))} is the simulated pilot's. Add --source sim."
        )
    if request.mouse == "tia" and wanted.scheme != "tia":
        raise SessionkitError(
            "--mouse tia takes the mouse from the SignalServer. Add --source tia://HOST:PORT."
        )
    if wanted.scheme == "file" and setup.paradigm.has_cues:
        warn(
            "A file cannot answer this protocol's cues, so they say nothing about its EEG. "
            "To keep only the file's own markers: sessionkit record free"
        )
    return open_source(wanted)


def open_scenario(request: RecordRequest, setup: Setup, rate_hz: float, seed: int) -> Scenario:
    if linked_game(request.game):
        return Watching(setup.protocol.look.instruction)
    if request.game == BUILT_IN:
        return setup.paradigm.scenario_with(setup.protocol, setup.model, rate_hz, seed)
    return setup.paradigm.external_scenario(setup.protocol, rate_hz, seed)


def open_game(request: RecordRequest, setup: Setup, stack: ExitStack) -> GameLink | None:
    if not ((game := linked_game(request.game)) and setup.model):
        return None
    link = game.open(request.game, setup.protocol, setup.model)
    stack.callback(link.close)
    return link


def open_inputs(
    request: RecordRequest, setup: Setup, source: Source, seed: int, stack: ExitStack
) -> list[SideInput]:
    inputs: list[SideInput] = []

    def add(side: SideInput) -> None:
        stack.callback(side.close)
        inputs.append(side)

    game = None if request.game == BUILT_IN or linked_game(request.game) else request.game
    addresses = [text for text in request.markers if text.partition(":")[0] == "udp"]
    for address in addresses:
        add(TriggerInput(address, game, setup.protocol, request.options.labels))
    if game and not addresses:
        # A wrong address is an error, whereas a port that is taken only costs the triggers.
        game_address(game)
        try:
            add(TriggerInput(None, game, setup.protocol, request.options.labels))
        except SessionkitError as error:
            warn(f"{error} The run goes on without the game's triggers.")
    if mouse := _open_mouse(request, setup, source, seed):
        add(mouse)
    return inputs


def outside_cues(
    request: RecordRequest, setup: Setup, source: Source, inputs: Sequence[SideInput]
) -> OutsideCues:
    by_udp = any(text.startswith("udp:") for text in request.markers)
    chosen = [
        *source.chosen_markers,
        *(side.name for side in inputs if isinstance(side, TriggerInput) and by_udp),
    ]
    labelled = bool(request.options.labels) and request.source_scheme != "file"
    return OutsideCues(source.layout.rate_hz, shows_own_cues(request, setup), chosen, labelled)


def shows_own_cues(request: RecordRequest, setup: Setup) -> bool:
    return setup.paradigm.has_cues and request.game == BUILT_IN


def _open_mouse(request: RecordRequest, setup: Setup, source: Source, seed: int) -> SideInput | None:
    """The hybrid pointer needs one: the simulated pilot brings its own, and anyone else a USB mouse.

    The mouse of a SignalServer comes with the EEG, and that of the window with the screen.
    """
    if request.mouse == "window" and "system" in request.pointers:
        raise SessionkitError(
            "With --mouse window, the system's pointer would chase itself. Use --mouse usb."
        )
    usual = "sim" if request.source_scheme == "sim" else "usb"
    mouse = request.mouse or (usual if setup.model and setup.model.pipeline.fusion.fuse else None)
    if mouse in (None, "tia", "window"):
        return None
    if mouse == "sim":
        return setup.paradigm.simulated_mouse(source.layout.rate_hz, seed)
    from sessionkit.devices.pointers.usb_mouse import open_usb_mouse

    return open_usb_mouse(str(mouse))


def open_outputs(
    request: RecordRequest, setup: Setup, source: Source, scenario: Scenario, stack: ExitStack
) -> list[Output]:
    protocol, model = setup.protocol, setup.model
    outputs: list[Output] = []

    def add(output: Output) -> None:
        stack.callback(output.close)
        outputs.append(output)

    if scenario.steers_game:
        add(GameOutput(request.game, protocol))
    for pointer in request.pointers:
        if not (model and model.pipeline.fusion.fuse):
            raise SessionkitError("--pointer is for the hybrid pointer: sessionkit record hybrid")
        add(SystemPointer(model.pipeline.fusion.screen_px) if pointer == "system" else QualiWorld(pointer))
    # A simulated pilot on LSL can only see the cues there.
    if protocol.publish or (source.simulated and request.source_scheme == "lsl"):
        from sessionkit.devices.lsl.output import LslOutput

        add(
            LslOutput(model.classes, 1 / model.grid.hop_s, model.pipeline.steering.enabled)
            if model
            else LslOutput((), 0)
        )
    return outputs
