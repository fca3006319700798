"""Which of a workspace's runs a model is trained from."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from sessionkit.decoding.adjusting import for_each_class
from sessionkit.decoding.kinds import DISCRETE, ModelKind
from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError, each_warning_once, warn
from sessionkit.protocols.files import load_pipeline, shipped_names
from sessionkit.storage.model_choice import model_in_use
from sessionkit.storage.run_marks import marks_in
from sessionkit.storage.runs import read_run
from sessionkit.storage.session import RunInfo, Session, not_excluded, run_info, without_rehearsals
from sessionkit.storage.workspace import Workspace, is_abandoned
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.trials.channels import check_one_rate, same_rate
from sessionkit.trials.classes import cued_classes
from sessionkit.trials.rest_run import opening_of, rest_runs

DEFAULT_PIPELINE = "adaptive"
_SCREENING = ("prescreening", "screening")
_KIND_WORDS = {"races": "game", "race": "game"}


@dataclass(frozen=True)
class TrainRequest:
    carry_over: str | None = None
    """last, none or a session; None for the last if there is one."""
    pipeline: str | None = None
    classes: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    include: tuple[str, ...] = ()
    changes: Mapping[str, object] = field(default_factory=dict)
    saved: frozenset[str] = frozenset()
    """The options and the keys of `changes` that are saved defaults. They apply only where they fit."""

    def changes_for(self, classes: tuple[str, ...]) -> dict[str, object]:
        """A saved threshold or gain of one class is not for a model without that class."""

        def is_anothers(key: str) -> bool:
            setting, _, name = (Pipeline.full_key(key) or "").rpartition(".")
            return (
                key in self.saved
                and setting in ("decision.threshold", "decision.gain")
                and name not in classes
            )

        for key in filter(is_anothers, self.changes if classes else ()):
            warn(f"The saved setting {key} is not used, as this model's classes are {', '.join(classes)}.")
        return for_each_class({key: v for key, v in self.changes.items() if not is_anothers(key)}, classes)


def train_session(workspace: Workspace, session: Session, request: TrainRequest) -> Model:
    """Train, and save the model in the session."""
    excluded = {session.run_named(name) for name in request.exclude}
    for journal in session.path.glob("*.journal"):
        if not is_abandoned(journal):
            warn(
                f"{journal.stem} is still being recorded, so it is not in this model. Train again when it is over."
            )
    with each_warning_once():
        model = fit_model(*_select(workspace, session, request, excluded))
    # Recording reads this, so that it does not take a rest run that training was told to leave out.
    model.provenance["excluded"] = sorted(filter(None, map(opening_of, excluded)))
    return replace(model, path=session.add_model(model))


def _select(
    workspace: Workspace, session: Session, request: TrainRequest, excluded: set[Path]
) -> tuple[list[SessionData], tuple[str, ...], Pipeline]:
    runs = _readable(session, excluded)
    named = next((run.pipeline for run in reversed(runs) if run.calibrates), "")
    pipeline = load_pipeline(request.pipeline or named or DEFAULT_PIPELINE)
    # The classes depend on the settings, so a threshold for all of them is only filled in below.
    pipeline = pipeline.changed(request.changes_for(()))
    chosen = {run.path for run in calibration_runs(runs, pipeline)} | _included(
        request.include, session, runs, "include" in request.saved
    )
    today = [run for run in runs if run.path in chosen]
    check_one_rate({run.path.stem: run.rate_hz for run in today}, "Leave one out with --exclude.")
    earlier = session.earlier()
    if not today:
        return _carried_alone(workspace, session, earlier, request, excluded)
    day = load_day(session, today, runs, anew=True)
    classes = choose_classes(day, request.classes, workspace.pilot_classes(session.pilot), pipeline)
    pipeline = pipeline.changed(request.changes_for(classes))
    carried = _carried_day(
        earlier,
        request.carry_over,
        excluded,
        next((run for run in today if run.calibrates), today[-1]),
        classes,
        pipeline,
    )
    return [carried, day] if carried else [day], classes, pipeline


def _carried_alone(
    workspace: Workspace,
    session: Session,
    earlier: Sequence[Session],
    request: TrainRequest,
    excluded: set[Path],
) -> tuple[list[SessionData], tuple[str, ...], Pipeline]:
    """For a session without a calibration run: the trials that it would have carried over."""
    simulated = {run.simulated for run in _readable(session, excluded)} or {False}
    for other in reversed([each for each in earlier if request.carry_over in (None, "last", each.name)]):
        if any(run.calibrates and run.simulated == min(simulated) for run in _readable(other, excluded)):
            (day,), classes, pipeline = _select(
                workspace, other, replace(request, carry_over="none"), excluded
            )
            if limit := pipeline.training.carried_trials:
                warn(
                    f"There is no calibration run in {session.name}, so the model rests on {other.name} alone."
                )
                return [replace(day, carried=True, limit=limit)], classes, pipeline
    raise SessionkitError(
        f"No calibration run in {session.name}. Record one: sessionkit record calibration "
        "(or choose another session with --session)."
    )


def calibration_runs(runs: Sequence[RunInfo], pipeline: Pipeline) -> list[RunInfo]:
    """Those made for this kind of model, if there are any. Real runs put simulated ones out of the question."""
    calibrating = [run for run in runs if run.calibrates]
    suited = [run for run in calibrating if _kind_trained_by(run.pipeline) == pipeline.kind] or calibrating
    # Screening cues other tasks, often through another cap. Its runs serve only where there are no others.
    return without_rehearsals([run for run in suited if run.kind not in _SCREENING] or suited)


def load_day(
    session: Session,
    chosen: Sequence[RunInfo],
    runs: Sequence[RunInfo],
    carried: bool = False,
    limit: int | None = None,
    anew: bool = False,
) -> SessionData:
    """A rest run that the session's model was trained without stays out, unless the day is trained `anew`."""
    recordings, model = {run.path.stem: read_run(run.path) for run in chosen}, None
    with suppress(SessionkitError):  # A damaged model is no reason to lose the session's trials.
        model = None if anew else model_in_use(session, None)
    return SessionData(session.name, recordings, rest_runs(runs, chosen[-1].simulated, model), carried, limit)


def choose_classes(
    day: SessionData, asked: Sequence[str], pilots_own: Sequence[str], pipeline: Pipeline
) -> tuple[str, ...]:
    """Those asked for, or the pilot's own choice, or all that were cued."""
    runs = list(day.runs.values())
    classes = cued_classes(
        runs, asked, f"the calibration runs of {day.name}", runs[-1].about.protocol.get("classes", ())
    )
    if not asked and pilots_own and set(classes) >= set(pilots_own) and pipeline.kind == DISCRETE:
        return tuple(dict.fromkeys(pilots_own))
    # A switch clicks on its first class.
    return tuple(sorted(classes, key=lambda name: pipeline.kind.clicks and name in pipeline.decision.silent))


def _readable(session: Session, excluded: set[Path]) -> list[RunInfo]:
    marks_in(session.path)
    try:
        return not_excluded([run_info(path) for path in session.run_paths() if path not in excluded])
    except SessionkitError as error:
        raise SessionkitError(f"{error} Or leave it out with --exclude.") from None


def _included(names: Sequence[str], session: Session, runs: Sequence[RunInfo], if_any: bool) -> set[Path]:
    paths: set[Path] = set()
    for name in names:
        kind = _KIND_WORDS.get(name, name)
        if kind in ("all", "feedback", "game", "basket", "free", *_SCREENING):
            found = {run.path for run in runs if run.cues and kind in ("all", run.kind)}
            if not (found or if_any):
                raise SessionkitError(
                    f"--include {name}: {session.name} has no such run with cues. See: sessionkit list"
                )
            paths |= found
        else:
            paths.add(path := session.run_named(name))
            if path.parent != session.path or run_info(path).marks.excluded:
                raise SessionkitError(
                    f"--include takes a run of {session.name} that is not excluded, and {name} is none. "
                    f"To take back a mark: sessionkit mark {name} --include"
                )
    return paths


@cache
def _kind_trained_by(pipeline: str) -> ModelKind:
    """For the pipeline that a run's protocol names. A lab's own file may be gone by now, so it is not read."""
    return load_pipeline(pipeline).kind if pipeline in shipped_names("pipelines") else DISCRETE


def are_alike(one: RunInfo, other: RunInfo) -> bool:
    """Whether their trials may be joined. Brisk imagery for a switch is not sustained imagery for a race."""
    return one.simulated == other.simulated and _kind_trained_by(one.pipeline) == _kind_trained_by(
        other.pipeline
    )


def _carried_day(
    earlier: Sequence[Session],
    wanted: str | None,
    excluded: set[Path],
    today: RunInfo,
    classes: tuple[str, ...],
    pipeline: Pipeline,
) -> SessionData | None:
    if wanted == "none" or not pipeline.training.carried_trials:
        return None
    for session in reversed([each for each in earlier if wanted in (None, "last", each.name)]):
        runs = _readable(session, excluded)
        chosen = calibration_runs([run for run in runs if are_alike(run, today)], pipeline)
        if not chosen:
            continue
        fitting = [run for run in chosen if same_rate(run.rate_hz, today.rate_hz)]
        if not fitting:
            problem = f"{session.name} has {chosen[-1].rate_hz:g} Hz and today {today.rate_hz:g} Hz"
            if wanted:
                raise SessionkitError(f"{problem}, so its trials cannot be carried. Use --carry-over none.")
            warn(f"{problem}, so nothing is carried over.")
            return None
        day = load_day(session, fitting, runs, carried=True, limit=pipeline.training.carried_trials)
        present = {marker.label for run in day.runs.values() for marker in run.markers}
        if lacking := [name for name in classes if name not in present]:
            warn(
                f"{session.name} has no trials of {', '.join(lacking)} to carry over. Classes still count equally."
            )
        return day
    if wanted:
        which = "earlier session" if wanted == "last" else f"earlier session {wanted}"
        raise SessionkitError(
            f"There is no {which} with calibration trials to carry over. Use --carry-over none."
        )
    return None
