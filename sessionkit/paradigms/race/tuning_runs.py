"""Which runs a model is tuned on, and which model that is."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.model import Model
from sessionkit.errors import SessionkitError, warn
from sessionkit.external.code import DecoderCode, needs_code
from sessionkit.paradigms.race.runs import open_race
from sessionkit.paradigms.race.statistics import RecordedRace, counted_pads, find_pads, is_race
from sessionkit.paradigms.race.tuning import Choice
from sessionkit.paradigms.race.tuning_costs import TuningRun
from sessionkit.reports.request import ReportRequest
from sessionkit.running.replaying import WhatIf, replay_file
from sessionkit.storage.files import natural_order
from sessionkit.storage.model_choice import model_serving
from sessionkit.storage.runs import RunFile
from sessionkit.storage.session import Session, counting, real_if_any, run_info
from sessionkit.times import counted, first_few
from sessionkit.trials.control import ControlScorer
from sessionkit.trials.marks import spoiled_by_us
from sessionkit.trials.overlap import identity_note, trained_on, use_made_of

_REMEDY = "Record one (sessionkit record feedback, or record race), or import one with --kind feedback."


def offered_paths(request: ReportRequest) -> list[Path]:
    """The named runs. Otherwise the session's races, or without any its other cued runs and its rest runs."""
    runs = [] if request.runs else request.session.runs()
    if request.runs or counting([run for run in runs if run.kind == "game"]):
        return request.paths("game")
    if not (cued := real_if_any(counting([run for run in runs if run.cues and run.kind != "game"]))):
        raise SessionkitError(
            f"{request.session.name} has no race and no run with cues to tune on. {_REMEDY} "
            "Or name other runs or another --session."
        )
    rests = counting([run for run in runs if run.kind == "rest" and run.simulated == cued[-1].simulated])
    return [run.path for run in runs if run in (*cued, *rests)]


def tuning_runs(
    paths: Sequence[Path], model: Model | None, named: bool, code: DecoderCode | None = None
) -> tuple[Model, dict[Path, TuningRun]]:
    """The model, and the runs that it can be tuned on as it decodes them under the dwell rule.

    Without a model, the last one that ran in them is taken, or else the one that serves their session.
    """
    usable, ran = [], []
    for path in sorted(paths, key=lambda path: (path.resolve().parent.name, natural_order(Path(path.name)))):
        with open_race(path, "feedback, game or rest") as run:
            if reason := _unusable(run):
                warn(f"{path.name} is left out: {reason}.")
            else:
                usable.append(path)
                if run.model and run.model.kind == DISCRETE:
                    named_as = run.about.details.get("model")
                    ran.append(replace(run.model, path=Path(named_as) if named_as else None))
    if not (cued := [path for path in usable if run_info(path).kind != "rest"]):
        raise SessionkitError(f"Tuning needs a run with cues, or a race whose pads are known. {_REMEDY}")
    if not model and len({each.identity for each in ran}) > 1:
        warn("Several models ran in these runs, and the last is tuned. To choose another, add --model.")
    model = (
        model
        or (ran[-1] if ran else None)
        or model_serving(
            Session(cued[-1].parent if len(cued[-1].parts) > 2 else cued[-1].absolute().parent), DISCRETE
        )
    )
    if model is None or model.kind != DISCRETE:
        lack = f"{model.path} is a {model.kind.description}" if model else "there is none"
        raise SessionkitError(
            f"Tuning needs a race decoder, and {lack}. See the models with: sessionkit list"
        )
    if code and not code.made(model):
        raise SessionkitError(
            f"The model to tune was not made with {code.name}. Name one that was, with --model."
        )
    code = code if code and code.runs_offline else None
    if model.external and not code:
        usable = _decoded_live_by(model, usable)
    what_if = WhatIf(Choice.of(model, "race").applied_to(model), code=code)
    runs = {path: found for path in usable if (found := _decoded(path, what_if, path in cued))}
    if not any(len(run.cues) for run in runs.values()):
        raise SessionkitError(
            f"No trial of these runs asks for a command of the model ({', '.join(model.classes)}). "
            "Name runs with these classes, or another --model."
        )
    return model, _unseen(runs, named)


def _unusable(run: RunFile) -> str:
    if not is_race(run):
        has_use = run.about.kind == "rest" or any(marker.cue for marker in run.markers)
        return "it has no cues, and is no rest run" * (not has_use)
    if not find_pads(run.markers, run.length):
        return "without pad triggers, its commands cannot be judged"
    if (reasons := spoiled_by_us(run)) and not any(pad.task for pad in counted_pads(run)):
        return f"all of its pads are spoiled, as {next(iter(reasons))}"
    return ""


def _decoded_live_by(model: Model, paths: Sequence[Path]) -> list[Path]:
    """Without its code, a team's own decoder can be tuned only on the runs that hold its probabilities."""
    if not (own := [path for path in paths if run_info(path).model == model.identity]):
        raise needs_code(model)
    if others := [path.stem for path in paths if path not in own]:
        warn(f"Left out, as they hold no probabilities of {model.name}: {first_few(others)}.")
    return own


def _decoded(path: Path, what_if: WhatIf, cued: bool) -> TuningRun | None:
    model = what_if.model
    assert model
    with RunFile(path) as run:
        try:
            model.preprocessing.columns_in(run.layout)
        except SessionkitError as error:
            warn(f"{path.name} is left out. {error}")
            return None
        batches = [np.empty(0, model.decision_dtype)]
        replay_file(path, what_if, sink=lambda _, decisions: batches.append(decisions))
        decisions = np.concatenate(batches)
        race = RecordedRace.of(run, model, decisions) if is_race(run) else None
        decoded = TuningRun(decisions, ControlScorer(run, model), race)
        if not (len(decoded.cues) if cued else len(decisions)):
            warn(
                f"{path.name} is left out: no trial of it asks for a command of the model ({', '.join(model.classes)})."
            )
            return None
        for reason, trials in spoiled_by_us(run).items():
            warn(
                f"{path.name} is tuned on without {counted(len(trials), 'pad' if race else 'trial')}, as {reason}."
            )
        recording = run.recording()
        if use_made_of(model, recording) == "tuned":
            warn(f"The model was tuned on {path.name} already, which flatters its figures under 'before'.")
        return replace(decoded, seen=bool(trained_on(model, recording)), identity=identity_note(recording))


def _unseen(runs: dict[Path, TuningRun], named: bool) -> dict[Path, TuningRun]:
    """A model is too sure of the trials that it was trained on, so thresholds from those would be too high."""
    if not (seen := first_few([path.stem for path, run in runs.items() if run.seen])):
        return runs
    unseen = {path: run for path, run in runs.items() if not run.seen}
    if any(len(run.cues) for run in unseen.values()):
        warn(f"Left out, as the model was trained on them: {seen}.")
        return unseen
    if not (named or any(run.race for run in runs.values())):
        raise SessionkitError(f"The model was trained on {seen}, so tuning needs another run. {_REMEDY}")
    warn(f"The model was trained on {seen}. The figures flatter it, and nothing can be held out.")
    return runs
