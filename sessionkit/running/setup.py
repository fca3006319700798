"""What a run is to be: its protocol, its model and the state that the decoder starts from."""

from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sessionkit.decoding.adjusting import adjustable, adjusted, for_each_class, is_built_in, on_top
from sessionkit.decoding.controls import warn_of_idle_steering
from sessionkit.decoding.model import Adaptation, InitialState, Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.devices.games.table import BUILT_IN, LinkedGame, linked_game, warn_of_idle_settings
from sessionkit.devices.source import Source, SourceRequest
from sessionkit.errors import SessionkitError, suggestion, warn
from sessionkit.external.code import DecoderCode, needs_code
from sessionkit.external.models import external_pipeline, model_for_signal, model_like, model_made_by
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.protocols.paradigm import Paradigm, ParadigmTable
from sessionkit.protocols.protocol import Protocol
from sessionkit.storage.model_choice import LAST, find_model, model_in_use
from sessionkit.storage.runs import RunFile
from sessionkit.storage.session import RunInfo, RunOrigin, Session
from sessionkit.storage.workspace import Workspace
from sessionkit.trials.rest_run import choose_rest, rest_runs

_LONGEST_S = 7 * 86_400


@dataclass(frozen=True)
class RecordRequest:
    """The options of `record`."""

    protocol: str
    source: str = "lsl"
    markers: tuple[str, ...] = ()
    model: Path | str | None = None
    """As `--model` takes it."""
    game: str = BUILT_IN
    mouse: str | None = None
    pointers: tuple[str, ...] = ()
    duration_s: float | None = None
    fast: bool = False
    changes: Mapping[str, object] = field(default_factory=dict)
    options: ReadOptions = field(default_factory=ReadOptions)
    seed: int | None = None
    """Of the trial order, and of a simulated run."""
    wait: bool = False
    saved_changes: Mapping[str, object] = field(default_factory=dict)
    """Those from `sessionkit config`. They give way to `changes`, and each applies only to a run that has it."""
    code: DecoderCode | None = None
    """A team's own decoder."""

    def __post_init__(self) -> None:
        if self.duration_s is not None and not 0 < self.duration_s <= _LONGEST_S:
            raise SessionkitError(
                f"--duration is a number of seconds above 0 and up to a week, not {self.duration_s:g}."
            )

    @property
    def source_scheme(self) -> str:
        return SourceRequest(self.source).scheme


@dataclass(frozen=True)
class Setup:
    protocol: Protocol
    paradigm: Paradigm[Any]
    model: Model | None
    simulation: Mapping[str, object]
    """Changes to the simulated pilot's settings."""


def fitted(paradigms: ParadigmTable, request: RecordRequest, saved: Container[str]) -> RecordRequest:
    """Without those of the `saved` options for which this protocol or this source has no use."""
    protocol = paradigms.load_protocol(request.protocol)
    paradigm, scheme = paradigms[protocol.paradigm], request.source_scheme
    has_pointer = bool(protocol.decoder.get("fusion.fuse"))
    has_game = type(paradigm).external_scenario is not Paradigm.external_scenario
    if linked_game(request.game):
        has_game = paradigm.plays_games and protocol.model == "required"
    unused: dict[str, tuple[bool, dict[str, Any]]] = {
        "model": (protocol.model == "none", {"model": None}),
        "game": (not has_game, {"game": BUILT_IN}),
        "pointer": (not has_pointer, {"pointers": ()}),
        "mouse": (not has_pointer, {"mouse": None}),
        "fast": (scheme not in ("sim", "file"), {"fast": False}),
        "markers": (scheme == "sim", {"markers": ()}),
        "channels": (scheme == "file", {"options": replace(request.options, only_if_unnamed=True)}),
    }
    for option, (so, without) in unused.items():
        request = replace(request, **without) if so and option in saved else request
    return request


def set_up(
    paradigms: ParadigmTable,
    workspace: Workspace,
    session: Session,
    request: RecordRequest,
    signal: Callable[[Setup], Source],
) -> Setup:
    """`signal` opens the source. That is done here only for a team's own decoder that has no model yet."""
    for_protocol, for_decoder, simulation = _sorted_changes(paradigms.protocol, request.changes)
    saved = _sorted_changes(paradigms.protocol, request.saved_changes)
    protocol = paradigms.load_protocol(request.protocol).changed(saved[0]).changed(for_protocol)
    simulation = (saved[2] if request.source_scheme == "sim" else {}) | simulation
    paradigm = paradigms[protocol.paradigm]
    warn_of_idle_settings(request.game, for_protocol)
    if game := linked_game(request.game):
        protocol, paradigm = _for_game(game, request, protocol, paradigm)
    asked = protocol.classes if "classes" in for_protocol | saved[0] else ()
    own = workspace.pilot_classes(session.pilot) if protocol.pilot_classes and not asked else ()
    if protocol.model == "none" and (
        given := "--decoder" if request.code else "the model" * bool(request.model)
    ):
        warn(f"The protocol {protocol.name} runs without a decoder, so {given} is not used.")
    model: Model | None
    if request.code and protocol.model != "none":
        bare = Setup(protocol.with_classes(own) if own else protocol, paradigm, None, simulation)
        model = _model_of_code(session, request, bare, asked, for_decoder, signal)
        for_decoder = {k: v for k, v in for_decoder.items() if model.path or not is_built_in(k)}
    else:
        model = _model(session, protocol, paradigm, request.model)
        if model and model.external:
            raise needs_code(model)
    if for_decoder and not model:
        raise SessionkitError(
            f"{next(iter(for_decoder))} is a decoder's setting, and this run has no model. Add --model."
        )
    if model is None:
        return Setup(protocol.with_classes(own) if own else protocol, paradigm, None, simulation)
    if "classes" in for_protocol and set(protocol.classes) != set(model.classes):
        raise SessionkitError(
            f"The model's classes are {', '.join(model.classes)}. For others: sessionkit train --classes …"
        )
    for_decoder = on_top(adjustable(saved[1], model), for_decoder)
    protocol = protocol.changed({"decoder": protocol.decoder | for_each_class(for_decoder, model.classes)})
    model = adjusted(model, protocol.decoder)
    warn_of_idle_steering(model, request.changes, bool(game and game.steers))
    if protocol.pilot_classes or protocol.model == "required":
        protocol = protocol.with_classes(
            model.commands if paradigm.asks_for_commands else model.classes, model.pipeline.decision.silent
        )
    return Setup(protocol, paradigm, paradigm.model_for(protocol, model), simulation)


class _OutsideGame(Paradigm[Protocol]):
    """What is left of a paradigm whose place a game has taken. The game's link serves any kind of model."""

    has_cues = False
    asks_for_commands = True

    def __init__(self, paradigm: Paradigm[Any]) -> None:
        self.name, self.has_screen, self.model_kind = paradigm.name, paradigm.has_screen, paradigm.model_kind


def _for_game(
    game: LinkedGame, request: RecordRequest, protocol: Protocol, paradigm: Paradigm[Any]
) -> tuple[Protocol, Paradigm[Any]]:
    if not paradigm.plays_games or protocol.model == "none":
        raise SessionkitError(
            f"The protocol {protocol.name} cannot play {request.game}. Use --game with drive, race or free."
        )
    if request.fast:
        raise SessionkitError("The game keeps its own pace. Leave out --fast.")
    # The run holds nothing of the paradigm's own task, so no report of that may take it for one.
    changes = {"paradigm": "free", "kind": "outside-game", "model": "required"}
    decoder = protocol.decoder | {"steering.enabled": game.steers}
    return protocol.changed(changes | {"decoder": decoder}), _OutsideGame(paradigm)


def start_state(session: Session, model: Model, origin: RunOrigin) -> InitialState:
    """The session's own rest, and the adaptation of its last run with this model. Failing those, the model's."""
    runs = session.runs()
    candidates = rest_runs(runs, origin, model)
    rest = choose_rest(candidates, model.preprocessing, model.pipeline, model.start.rest)
    if (
        not rest
        and model.pipeline.signal.rest_scaling
        and model.provenance["runs"][-1]["session"] != session.name
    ):
        warn(f"No rest run in {session.name}, so an older one is used. Record one: sessionkit record rest")
    alike = [run for run in reversed(runs) if origin.takes(run) and not run.marks.excluded]
    return InitialState(rest or model.start.rest, _last_adaptation(alike, model) or model.start.adaptation)


def _sorted_changes(
    protocol: type[Protocol], changes: Mapping[str, object]
) -> tuple[dict[str, object], dict[str, object], dict[str, object]]:
    for_protocol, for_decoder, simulation = {}, {}, {}
    for key, value in changes.items():
        if key.startswith("sim."):
            simulation[key.removeprefix("sim.")] = value
        elif protocol.full_key(key):
            for_protocol[key] = value
        elif Pipeline.full_key(key):
            for_decoder[key] = value
        else:
            known = [*protocol.setting_keys(), *Pipeline.setting_keys()]
            raise SessionkitError(f"There is no setting {key!r}.{suggestion(key, known)}")
    return for_protocol, for_decoder, simulation


def _model(
    session: Session, protocol: Protocol, paradigm: Paradigm[Any], path: Path | str | None
) -> Model | None:
    if protocol.model == "none" or (protocol.model == "optional" and not path):
        return None
    model = (
        find_model(session, path, paradigm.model_kind) if path else model_in_use(session, paradigm.model_kind)
    )
    if not model and protocol.last_model_serves:
        with suppress(SessionkitError):
            model = find_model(session, LAST, paradigm.model_kind)
    if model and paradigm.model_kind in (None, model.kind):
        return model
    lack = (
        f"{path} is for another kind of run" if path else f"{session.name} has no model for {protocol.name}"
    )
    raise SessionkitError(
        f"{lack}. Make one (sessionkit record {paradigm.calibration}, then sessionkit train)"
        + ("." if protocol.last_model_serves else ", or take the last session's: --model last")
    )


def _model_of_code(
    session: Session,
    request: RecordRequest,
    bare: Setup,
    asked: tuple[str, ...],
    changes: dict[str, object],
    signal: Callable[[Setup], Source],
) -> Model:
    """One that was trained with it. A decoder that needs no training may borrow from another, or do without."""
    code, kind, protocol = request.code, bare.paradigm.model_kind, bare.protocol
    assert code
    if request.fast and not code.runs_offline:
        raise SessionkitError(f"{code.name} keeps its own pace. Leave out --fast.")
    named = _model(session, protocol, bare.paradigm, request.model) if request.model else None
    if (model := named or model_made_by(code, session, kind)) and code.made(model):
        return model
    if code.is_fitted_here:
        lack = f"{named.path} was not" if named else f"No model of {session.name} was"
        raise SessionkitError(
            f"{lack} trained with {code.name}. Train one (sessionkit train --decoder {code.text}), "
            "or name one with --model, such as: --model last"
        )
    if like := named or model_in_use(session, kind):
        suits = code.takes_channels(len(like.preprocessing.signals)) and set(asked) <= set(like.classes)
        if named or suits:
            return model_like(code, like, changes)
    source, labelled = signal(bare), tuple(dict.fromkeys(request.options.labels.values()))
    classes = asked or code.classes or (like.classes if like else labelled) or protocol.classes
    rests = rest_runs(session.runs(), RunOrigin(source.simulated, source.played), None)
    pipeline = external_pipeline(code, kind, for_each_class(changes, classes))
    return model_for_signal(code, source.layout, classes, pipeline, rests)


def _last_adaptation(runs: list[RunInfo], model: Model) -> Adaptation | None:
    if not model.pipeline.adaptation.recentre:
        return None
    for run in (run for run in runs if run.model == model.identity):
        try:
            with RunFile(run.path) as file:
                if state := file.final_adaptation:
                    return state
        except SessionkitError as error:
            warn(str(error))
    return None
