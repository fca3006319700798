"""What a run is to be: its protocol, its model and the state that the decoder starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sessionkit.decoding.adjusting import adjusted, for_each_class
from sessionkit.decoding.model import Adaptation, Model, Rest, Start
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.rest import MIN_REST_S, fit_rest, patched
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.reading import ReadOptions
from sessionkit.paradigms.files import load_protocol
from sessionkit.paradigms.protocol import Protocol
from sessionkit.settings import suggestion
from sessionkit.storage.models import load_model
from sessionkit.storage.runs import open_run, read_run
from sessionkit.storage.workspace import RunInfo, Session, Workspace

_RULE_FOR = {"race": "race", "basket": "basket", "buttons": "switch"}
_CALIBRATION_FOR = {"basket": "basket-calibration", "switch": "switch-calibration"}


@dataclass(frozen=True)
class Request:
    """The options of `record`."""

    protocol: str
    source: str = "lsl"
    markers: tuple[str, ...] = ()
    model: Path | None = None
    game: str = "builtin"
    mouse: str | None = None
    pointers: tuple[str, ...] = ()
    duration_s: float | None = None
    fast: bool = False
    changes: Mapping[str, Any] = field(default_factory=dict)
    options: ReadOptions = field(default_factory=ReadOptions)
    seed: int | None = None
    """Of the trial order, and of a simulated run."""


@dataclass(frozen=True)
class Setup:
    protocol: Protocol
    model: Model | None
    simulation: Mapping[str, Any]
    """Changes to the simulated pilot's settings."""


def set_up(workspace: Workspace, session: Session, request: Request) -> Setup:
    for_protocol, for_decoder, simulation = _sorted_changes(request.changes)
    protocol = load_protocol(request.protocol).changed(for_protocol)
    model = _model(session, protocol, request.model)
    if for_decoder and not model:
        raise SessionkitError(
            f"{next(iter(for_decoder))} is a decoder's setting, and this run has no model. Add --model."
        )
    if model is None:
        own = (
            workspace.pilot_classes(session.pilot)
            if protocol.pilot_classes and "classes" not in for_protocol
            else ()
        )
        return Setup(protocol.with_classes(own) if own else protocol, None, simulation)
    if "classes" in for_protocol and set(protocol.classes) != set(model.classes):
        raise SessionkitError(
            f"The model's classes are {', '.join(model.classes)}. For others: sessionkit train --classes …"
        )
    protocol = protocol.changed({"decoder": protocol.decoder | for_each_class(for_decoder, model.classes)})
    model = adjusted(model, protocol.decoder)
    if protocol.pilot_classes or protocol.model == "required":
        protocol = protocol.with_classes(model.classes, model.pipeline.decision.silent)
    if protocol.paradigm == "race":  # so that the engine's commands are the very bytes that the game gets
        sending = protocol.commands(model.classes)
        silent = [name for name in model.classes if name not in sending]
        model = adjusted(model, {"decision.silent": silent})
        if len(silent) > 1:
            warn(
                f"The game has three commands, so {', '.join(silent)} send nothing. "
                "For fewer classes: sessionkit train --classes …"
            )
    return Setup(protocol, model, simulation)


def start_state(session: Session, model: Model, simulated: bool) -> Start:
    """The session's own rest, and the adaptation of its last run with this model; failing those, the model's."""
    runs = [run for run in reversed(session.runs()) if run.simulated == simulated]
    rest = _own_rest(runs, model)
    if (
        not rest
        and model.pipeline.signal.rest_scaling
        and model.provenance["runs"][-1]["session"] != session.name
    ):
        warn(f"No rest run in {session.name}, so an older one is used. Record one: sessionkit record rest")
    return Start(rest or model.start.rest, _last_adaptation(runs, model) or model.start.adaptation)


def _sorted_changes(changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    for_protocol, for_decoder, simulation = {}, {}, {}
    for key, value in changes.items():
        if key.startswith("sim."):
            simulation[key.removeprefix("sim.")] = value
        elif Protocol.full_key(key):
            for_protocol[key] = value
        elif Pipeline.full_key(key):
            for_decoder[key] = value
        else:
            known = [*Protocol.setting_keys(), *Pipeline.setting_keys()]
            raise SessionkitError(f"There is no setting {key!r}.{suggestion(key, known)}")
    return for_protocol, for_decoder, simulation


def _model(session: Session, protocol: Protocol, path: Path | None) -> Model | None:
    if protocol.model == "none" and path:
        warn(f"The protocol {protocol.name} runs without a decoder, so the model is not used.")
    if protocol.model == "none" or (protocol.model == "optional" and not path):
        return None
    rule = _RULE_FOR.get(protocol.paradigm)
    for candidate in [path] if path else reversed(session.models()):
        model = load_model(candidate)
        if rule in (None, model.pipeline.decision.rule):
            return model
    lack = (
        f"{path} is for another kind of run" if path else f"{session.name} has no model for {protocol.name}"
    )
    calibration = _CALIBRATION_FOR.get(rule or "", "calibration")
    raise SessionkitError(
        f"{lack}. Make one (sessionkit record {calibration}, then sessionkit train), or give --model."
    )


def _own_rest(runs: list[RunInfo], model: Model) -> Rest | None:
    rests = [run for run in runs if run.kind == "rest"]
    for run in sorted(rests, key=lambda run: run.samples < MIN_REST_S * run.rate_hz):  # false starts last
        try:
            recording = read_run(run.path)
            rest = fit_rest(model.front, model.pipeline, recording.layout, recording.samples)
        except SessionkitError as error:
            warn(f"The rest run {run.path.stem} is of no use to this model. {error}")
            continue
        rest, dead = patched(rest, model.start.rest)
        if dead:
            names = ", ".join(model.front.signals[index] for index in dead)
            warn(f"Dead in the rest run {run.path.stem}, so scaled as in training: {names}.")
        return rest
    return None


def _last_adaptation(runs: list[RunInfo], model: Model) -> Adaptation | None:
    if not model.pipeline.adaptation.recentre:
        return None
    for run in (run for run in runs if run.model == model.identity):
        try:
            with open_run(run.path) as file:
                if state := file.final_adaptation:
                    return state
        except SessionkitError as error:
            warn(str(error))
    return None
