"""Opening what a run reads from and writes to, by the words of the command line."""

from contextlib import ExitStack
from pathlib import Path

from sessionkit.errors import SessionkitError, warn
from sessionkit.outputs.output import Output
from sessionkit.running.setup import Request, Setup
from sessionkit.sources.source import SideInput, Source

_SOURCES = "lsl, lsl:NAME, tia://HOST:PORT, file:PATH, sim or sim:SEED"


def open_source(request: Request, setup: Setup, day: str, seed: int) -> Source:
    kind, _, rest = request.source.partition(":")
    streams = [
        name for scheme, _, name in (text.partition(":") for text in request.markers) if scheme == "lsl"
    ]
    if request.fast and kind in ("lsl", "tia"):
        raise SessionkitError("--fast is for the sources file: and sim. An amplifier keeps its own pace.")
    if streams and kind != "lsl":
        raise SessionkitError("LSL markers are placed by the EEG's LSL stamps, so they need --source lsl.")
    if setup.simulation and kind != "sim":
        raise SessionkitError(
            f"sim.{next(iter(setup.simulation))} is the simulated pilot's. Add --source sim."
        )
    if kind == "lsl":
        from sessionkit.sources.lsl import LslSource

        return LslSource(rest or None, streams, request.options)
    if kind == "tia":
        from sessionkit.sources.tia import TiaSource

        return TiaSource(request.source, request.options, request.mouse == "tia")
    if kind == "file" and rest:
        from sessionkit.sources.file import FileSource

        if setup.protocol.paradigm not in ("free", "rest"):
            warn(
                "A file cannot answer this protocol's cues, so they say nothing about its EEG. "
                "To keep only the file's own markers: sessionkit record free"
            )
        return FileSource(Path(rest).expanduser(), request.options, request.fast)
    if kind == "sim" and (not rest or rest.isdecimal()):
        from sessionkit.sources.simulation.settings import SimulationSettings
        from sessionkit.sources.simulation.source import SimulatedSource

        settings = SimulationSettings().changed(setup.protocol.sim).changed(setup.simulation)
        return SimulatedSource(settings, int(rest or 0), day, seed, request.fast)
    hint = f" Did you mean file:{request.source}?" if Path(request.source).is_file() else ""
    raise SessionkitError(f"--source takes {_SOURCES}, not {request.source!r}.{hint}")


def open_inputs(
    request: Request, setup: Setup, source: Source, seed: int, stack: ExitStack
) -> list[SideInput]:
    from sessionkit.sources.triggers import TriggerInput

    inputs: list[SideInput] = []

    def add(side: SideInput) -> None:
        stack.callback(side.close)
        inputs.append(side)

    game = None if request.game == "builtin" else request.game
    addresses = [text for text in request.markers if not text.startswith("lsl:")]
    for address in addresses:
        if not address.startswith("udp:"):
            raise SessionkitError(f"--markers takes lsl:NAME or udp:PORT, not {address!r}.")
        add(TriggerInput(address, game, setup.protocol, request.options.labels))
    if game and not addresses:
        try:
            add(TriggerInput(None, game, setup.protocol, request.options.labels))
        except SessionkitError as error:
            warn(f"{error} The run goes on without the game's triggers.")
    if (mouse := mouse_of(request, setup)) not in (None, "tia", "window"):
        from sessionkit.sources.mice import open_mouse

        add(open_mouse(mouse, source.layout.rate_hz, seed))
    return inputs


def mouse_of(request: Request, setup: Setup) -> str | None:
    """The hybrid pointer needs one: the simulated pilot brings its own, and anyone else a USB mouse."""
    if request.mouse == "tia" and not request.source.startswith("tia:"):
        raise SessionkitError(
            "--mouse tia takes the mouse from the SignalServer. Add --source tia://HOST:PORT."
        )
    if request.mouse == "window" and "system" in request.pointers:
        raise SessionkitError(
            "With --mouse window, the system's pointer would chase itself. Use --mouse usb."
        )
    if request.mouse or not (setup.model and setup.model.pipeline.fusion.fuse):
        return request.mouse
    return "sim" if request.source.partition(":")[0] == "sim" else "usb"


def open_outputs(request: Request, setup: Setup, source: Source, stack: ExitStack) -> list[Output]:
    protocol, model = setup.protocol, setup.model
    outputs: list[Output] = []

    def add(output: Output) -> None:
        stack.callback(output.close)
        outputs.append(output)

    if request.game != "builtin":
        from sessionkit.outputs.game import GameOutput

        if protocol.paradigm != "race":
            raise SessionkitError(
                f"The protocol {protocol.name} has no game. Use --game with race or game-calibration."
            )
        game = GameOutput(request.game, protocol, protocol.classes)
        if protocol.race.steer:
            add(game)
        else:
            game.close()
    for pointer in request.pointers:
        from sessionkit.outputs.pointers import open_pointer

        if not (model and model.pipeline.fusion.fuse):
            raise SessionkitError("--pointer is for the hybrid pointer: sessionkit record hybrid")
        add(open_pointer(pointer, model.pipeline.fusion.screen_px))
    # A simulated pilot on LSL can only see the cues there.
    if protocol.publish or (source.simulated and request.source.startswith("lsl")):
        from sessionkit.outputs.lsl import LslOutput

        add(LslOutput(model.classes if model else (), 1 / model.grid.hop_s if model else 0))
    return outputs
