"""Stored runs as races."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sessionkit.analysis.races import Race, Track, find_pads
from sessionkit.decoding.decisions import decision_dtype
from sessionkit.decoding.model import Model
from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.paradigms.protocol import Protocol
from sessionkit.paradigms.race import RACE_START
from sessionkit.paradigms.race_rules import PAD_TYPES
from sessionkit.running.replaying import WhatIf, replay_file
from sessionkit.storage.files import is_hdf5
from sessionkit.storage.models import load_model
from sessionkit.storage.runs import RunFile, open_run
from sessionkit.storage.workspace import Session


@dataclass(frozen=True)
class RaceTime:
    time_s: float
    track: Track

    @property
    def valid(self) -> bool:
        return self.time_s < self.track.rules.limit_s


def open_race(path: Path) -> RunFile:
    if path.is_file() and path.suffix.lower() != ".h5" and not is_hdf5(path):
        raise SessionkitError(f"{path} is not a sessionkit recording. Import it first, with --kind game.")
    return open_run(path)


def race_of(run: RunFile, model: Model, decisions: np.ndarray) -> Race:
    senders = [name for name in model.classes if name not in model.pipeline.decision.silent]
    if run.about.protocol:
        commands = _protocol(run).commands(model.classes)
        senders = sorted((name for name in senders if name in commands), key=commands.__getitem__)
    return Race(
        run.layout.rate_hz, model.classes, tuple(senders), find_pads(_markers(run), run.length), decisions
    )


def is_race(run: RunFile) -> bool:
    protocol = run.about.protocol
    return run.about.kind == "game" or (protocol.get("paradigm") == "race" and protocol["race"]["steer"])


def replayed_races(paths: Sequence[Path], model: Model | None) -> tuple[Model, dict[Path, Race], bool]:
    """The model, the races that have pads as it decodes them, and whether any is simulated.

    Without a model, the last one that ran in them is taken, or else their session's newest.
    """
    usable, last = [], None
    for path in paths:
        with open_race(path) as run:
            if not is_race(run):
                warn(f"{path.name} is left out: it is a {run.about.kind} run, not a race.")
            elif not find_pads(_markers(run), run.length):
                warn(f"{path.name} is left out: without pad triggers, its commands cannot be judged.")
            else:
                usable.append(path)
                last = run.model or last
    if not usable:
        raise SessionkitError("Tuning needs a race whose pads are known. Record one: sessionkit record race")
    stored = Session(usable[-1].parent).models()
    model = model or last or (load_model(stored[-1]) if stored else None)
    if model is None or model.pipeline.decision.rule != "race":
        raise SessionkitError(
            "Tuning needs a race decoder. Name one with --model; see them with: sessionkit list"
        )
    races, simulated = {}, False
    for path in usable:
        with open_race(path) as run:
            races[path], simulated = (
                race_of(run, model, _decisions(path, model)),
                simulated or run.about.simulated,
            )
        if not any(pad.task in races[path].senders for pad in races[path].pads):
            raise SessionkitError(
                f"No pad of {path.name} asks for a command of the model ({', '.join(model.classes)}). "
                "Name only the races that were run with these classes."
            )
    return model, races, simulated


def _decisions(path: Path, model: Model) -> np.ndarray:
    batches = [np.empty(0, decision_dtype(len(model.classes)))]
    replay_file(path, WhatIf(model), sink=lambda _, decisions: batches.append(decisions))
    return np.concatenate(batches)


def time_of(run: RunFile) -> RaceTime | None:
    """None for a race that was not finished, or whose game sent no triggers."""
    results = run.about.details.get("results", {})
    if results.get("race_time_s") is None or not run.about.protocol:
        return None
    markers = _markers(run)
    starts = {marker.sample for marker in markers if marker.label == RACE_START}
    # Only an external game announces its start pad, and its track has all four types whatever the classes.
    external = any(marker.sample in starts and marker.label != RACE_START for marker in markers)
    track = Track.of(_protocol(run), results["pads_per_class"], PAD_TYPES if external else ())
    return RaceTime(results["race_time_s"], track)


def _markers(run: RunFile) -> Sequence[Marker]:
    return [event for event in run.events if isinstance(event, Marker)]


def _protocol(run: RunFile) -> Protocol:
    return Protocol.checked(run.about.protocol, "The run's protocol")
