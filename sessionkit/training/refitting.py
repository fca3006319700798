"""Another decoder on the very trials that a saved model was trained on. Nothing is saved."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.provenance import RunNote
from sessionkit.entries import Action
from sessionkit.errors import SessionkitError, each_warning_once
from sessionkit.external.code import DecoderCode
from sessionkit.external.models import external_pipeline, model_like
from sessionkit.protocols.files import load_pipeline
from sessionkit.recording import Recording
from sessionkit.storage.runs import read_run
from sessionkit.storage.session import Session, run_info
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.training.run_selection import DEFAULT_PIPELINE
from sessionkit.trials.cutting import starting_cues
from sessionkit.trials.overlap import trained_on
from sessionkit.trials.rest_run import rest_runs

_QUICK = {"training.repeats": 1}


def in_place_of(model: Model, code: DecoderCode, folders: list[Path]) -> Model:
    """`model` itself if this is its decoder, and otherwise a model like it with this one.

    `folders` are sessions of the pilot whose runs it was trained on.
    """
    if code.made(model):
        return model
    if not code.runs_offline:
        raise code.cannot_replay()
    if not code.is_fitted_here:
        return model_like(code, model, {})
    return _refitted(model, external_pipeline(code, model.kind, dict(_QUICK)), folders, code)


def ours_in_place_of(model: Model, folders: list[Path]) -> Model:
    """The default pipeline, on the trials of a model that has a team's own decoder."""
    rule = {"decision.rule": model.pipeline.decision.rule}
    return _refitted(model, load_pipeline(DEFAULT_PIPELINE).changed(_QUICK | rule), folders, None)


def _refitted(model: Model, pipeline: Pipeline, folders: list[Path], code: DecoderCode | None) -> Model:
    homes = [*([model.path.absolute().parent] if model.path else []), *folders]
    if not (days := list(_days(model, homes))):
        raise _no_trials("This model was made without any")
    with each_warning_once():
        return replace(fit_model(days, model.classes, pipeline, code=code), predict=None)


def _days(model: Model, homes: list[Path]) -> Iterator[SessionData]:
    for name, group in groupby(model.provenance.get("runs", ()), itemgetter("session")):
        notes, other_pilot = list(group), len(Path(name).parts) > 1
        found = [_found(model, note, [home.parents[other_pilot] / name for home in homes]) for note in notes]
        session, origin = Session(found[-1][0].parent), run_info(found[-1][0]).origin
        runs = {
            note["run"]: _with_noted_trials(run, note, model)
            for note, (_, run) in zip(notes, found, strict=True)
        }
        rests = rest_runs(session.runs(), origin, model)
        yield SessionData(name, runs, rests, notes[0]["carried"], other_pilot=other_pilot)


def _found(model: Model, note: RunNote, folders: list[Path]) -> tuple[Path, Recording]:
    for path in filter(Path.is_file, (folder / f"{note['run']}.h5" for folder in folders)):
        if trained_on(model, run := read_run(path, as_sealed=True)):
            return path, run
    raise _no_trials(f"{note['session']}/{note['run']} is not in the workspace")


def _with_noted_trials(run: Recording, note: RunNote, model: Model) -> Recording:
    used = {trial["sample"] for trial in note["trials"] if not trial["rejected"]}
    others = [cue.sample for cue in starting_cues(run, model.classes) if cue.sample not in used]
    marks = (Action("bad-trial", sample=sample, arrived=run.length) for sample in others)
    return replace(run, events=(*run.events, *marks))


def _no_trials(cause: str) -> SessionkitError:
    return SessionkitError(
        f"The decoder is to be fitted on the trials that the model was trained on. {cause}. "
        "Train it first (sessionkit train --decoder …), and name its model with --model."
    )
