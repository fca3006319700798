"""Stored runs as races."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError, warn
from sessionkit.paradigms.race.statistics import RecordedRace, counted_pads, find_pads, is_race
from sessionkit.running.replaying import WhatIf, replay_file
from sessionkit.storage.files import is_hdf5
from sessionkit.storage.model_choice import model_in_use
from sessionkit.storage.runs import RunFile
from sessionkit.storage.session import Session
from sessionkit.times import counted
from sessionkit.trials.marks import spoiled_by_us


def open_race(path: Path) -> RunFile:
    if path.is_file() and not is_hdf5(path):
        raise SessionkitError(f"{path} is not a sessionkit recording. Import it first, with --kind game.")
    return RunFile(path)


def replayed_races(
    paths: Sequence[Path], model: Model | None
) -> tuple[Model, dict[Path, RecordedRace], bool]:
    """The model, the races that have pads as it decodes them, and whether any is simulated.

    Without a model, the last one that ran in them is taken, or else the one in use in their session.
    """
    usable, last = [], None
    for path in paths:
        with open_race(path) as run:
            if not is_race(run):
                warn(f"{path.name} is left out: it is a {run.about.kind} run, not a race.")
            elif not find_pads(run.markers, run.length):
                warn(f"{path.name} is left out: without pad triggers, its commands cannot be judged.")
            elif (reasons := spoiled_by_us(run)) and not any(pad.task for pad in counted_pads(run)):
                warn(f"{path.name} is left out: all of its pads are spoiled, as {next(iter(reasons))}.")
            else:
                usable.append(path)
                last = run.model or last
    if not usable:
        raise SessionkitError("Tuning needs a race whose pads are known. Record one: sessionkit record race")
    model = model or last or model_in_use(Session(usable[-1].parent), DISCRETE)
    if model is None or model.kind != DISCRETE:
        raise SessionkitError(
            "Tuning needs a race decoder. Name one with --model; see them with: sessionkit list"
        )
    races, simulated = {}, False
    for path in usable:
        with open_race(path) as run:
            races[path], simulated = (
                RecordedRace.of(run, model, _decisions(path, model)),
                simulated or run.about.simulated,
            )
            asked = {pad.task for pad in find_pads(run.markers, run.length)}
            for reason, pads in spoiled_by_us(run).items():
                warn(f"{path.name} is tuned on without {counted(len(pads), 'pad')}, as {reason}.")
        if not asked & set(races[path].senders):
            del races[path]
            lack = f"No pad of {path.name} asks for a command of the model ({', '.join(model.classes)})"
            if not races and path == usable[-1]:
                raise SessionkitError(f"{lack}. Name races that were run with these classes.")
            warn(f"{lack}, so it is left out.")
    return model, races, simulated


def _decisions(path: Path, model: Model) -> np.ndarray:
    batches = [np.empty(0, model.decision_dtype)]
    replay_file(path, WhatIf(model), sink=lambda _, decisions: batches.append(decisions))
    return np.concatenate(batches)
