"""Which of a workspace's runs a model is trained from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from sessionkit.decoding.adjusting import for_each_class
from sessionkit.decoding.kinds import DISCRETE
from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError, each_warning_once, warn
from sessionkit.external.code import DecoderCode
from sessionkit.external.models import EXTERNAL_PIPELINE
from sessionkit.protocols.files import load_pipeline
from sessionkit.storage.runs import read_run
from sessionkit.storage.session import RunOrigin, Session
from sessionkit.storage.workspace import Workspace, is_abandoned
from sessionkit.times import first_few
from sessionkit.training.carrying import ALL, NONE, Carrier, candidates, offered_runs, warn_of_passed_over
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.training.session_runs import (
    calibration_runs,
    is_kind_of_run,
    load_day,
    named_run,
    readable_runs,
    runs_of_kinds,
)
from sessionkit.trials.channels import check_one_rate, same_rate
from sessionkit.trials.classes import cued_classes
from sessionkit.trials.rest_run import opening_of

DEFAULT_PIPELINE = "filterbank"
_WITNESS_S = 30


@dataclass(frozen=True)
class TrainRequest:
    carry_over: str | None = None
    """last, all, none or a session; None for the last if there is one."""
    pipeline: str | None = None
    classes: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    include: tuple[str, ...] = ()
    changes: Mapping[str, object] = field(default_factory=dict)
    saved: frozenset[str] = frozenset()
    """The options and the keys of `changes` that are saved defaults. They apply only where they fit."""
    others: tuple[str, ...] = ()
    """Other pilots of the workspace whose trials may help, or all."""
    code: DecoderCode | None = None
    """A team's own decoder, in place of ours."""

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
    passed: dict[str, str] = {}
    with each_warning_once() as warnings:
        model = fit_model(*select_days(workspace, session, request, passed), code=request.code)
    excluded = {session.run_named(name) for name in request.exclude}
    model.provenance["passed_over"] = passed
    model.provenance["warnings"] = [{"kind": kind, "text": text} for text, kind in warnings.items()]
    # Recording reads this, so that it does not take a rest run that training was told to leave out.
    model.provenance["excluded"] = sorted(filter(None, map(opening_of, excluded)))
    return replace(model, path=session.add_model(model), fitted=b"", predict=None)


def select_days(
    workspace: Workspace, session: Session, request: TrainRequest, passed: dict[str, str]
) -> tuple[list[SessionData], tuple[str, ...], Pipeline]:
    """The days, the classes and the pipeline to train with. `passed` gets each session that is passed over, and why."""
    request = replace(request, include=tuple(name for name in request.include if name != NONE))
    excluded = {session.run_named(name) for name in request.exclude}
    for journal in session.path.glob("*.journal"):
        if not is_abandoned(journal):
            warn(
                f"{journal.stem} is still being recorded, so it is not in this model. Train again when it is over."
            )
    try:
        days, classes, pipeline = _select(workspace, session, request, excluded, passed)
    finally:
        warn_of_passed_over(passed)
    _check_included(request, session, days)
    return days, classes, pipeline


def _select(
    workspace: Workspace, session: Session, request: TrainRequest, excluded: set[Path], passed: dict[str, str]
) -> tuple[list[SessionData], tuple[str, ...], Pipeline]:
    runs = readable_runs(session, excluded)
    named = next((run.pipeline for run in reversed(runs) if run.calibrates), "")
    pipeline = load_pipeline(
        request.pipeline or named or (EXTERNAL_PIPELINE if request.code else DEFAULT_PIPELINE)
    )
    # The classes depend on the settings, so a threshold for all of them is only filled in below.
    pipeline = pipeline.changed(request.changes_for(()))
    chosen = {run.path for run in (*calibration_runs(runs, pipeline), *runs_of_kinds(request.include, runs))}
    chosen |= {named_run(name, session) for name in request.include if not is_kind_of_run(name)}
    today = [run for run in runs if run.path in chosen]
    check_one_rate({run.path.stem: run.rate_hz for run in today}, "Leave one out with --exclude.")
    if not today:
        return _carried_alone(workspace, session, request, excluded, passed)
    if rehearsals := [run.path.stem for run in today if run.rehearsal]:
        warn(f"This model is trained on a rehearsal, recorded from a file: {first_few(rehearsals)}.")
    day = load_day(session, today, runs, anew=True)
    classes = choose_classes(day, request.classes, workspace.pilot_classes(session.pilot), pipeline)
    pipeline = pipeline.changed(request.changes_for(classes))
    like = next((run for run in today if run.calibrates), today[-1])
    carrier = Carrier(day, like, classes, pipeline, request.include, excluded)
    earlier = carrier.earlier_days(session.earlier(), request.carry_over, passed)
    others = carrier.other_pilots(workspace, session.pilot, request.others, "others" in request.saved)
    return [*others, *earlier, day], classes, pipeline


def _carried_alone(
    workspace: Workspace, session: Session, request: TrainRequest, excluded: set[Path], passed: dict[str, str]
) -> tuple[list[SessionData], tuple[str, ...], Pipeline]:
    """For a session without a calibration run: the trials that it would have carried over."""
    todays = readable_runs(session, excluded)
    origin = RunOrigin(min({run.simulated for run in todays} or {False}))
    for other in candidates(session.earlier(), request.carry_over):
        runs, passed[other.name] = offered_runs(
            readable_runs(other, excluded), request.include, origin, Pipeline()
        )
        if runs:
            del passed[other.name]
            further = ALL if request.carry_over == ALL else NONE
            days, classes, pipeline = _select(
                workspace, other, replace(request, carry_over=further), excluded, passed
            )
            if limit := pipeline.training.carried_trials:
                rate_hz = next(iter(days[-1].runs.values())).rate
                own = [run for run in todays if origin.takes(run) and same_rate(run.rate_hz, rate_hz)]
                own = [run for run in own if run.samples >= _WITNESS_S * rate_hz]
                witness = read_run(min(own, key=lambda run: run.samples).path) if own else None
                alone = (
                    f"{other.name} and the sessions before it"
                    if len(days) > 1 and further == ALL
                    else f"{other.name} alone"
                )
                warn(f"There is no calibration run in {session.name}, so the model rests on {alone}.")
                return (
                    [*days[:-1], replace(days[-1], carried=True, limit=limit, witness=witness)],
                    classes,
                    pipeline,
                )
    cued = any(run.cues for run in todays)
    raise SessionkitError(
        f"No calibration run in {session.name}. Record one: sessionkit record calibration "
        f"(or choose another session with --session{', or take its other runs with --include all' * cued})."
    )


def _check_included(request: TrainRequest, session: Session, days: Sequence[SessionData]) -> None:
    """A kind of run that no day has is most likely a slip, unless it is a saved default."""
    sessions = [each for each in (*session.earlier(), session) if each.name in {day.name for day in days}]
    for word in filter(is_kind_of_run, request.include * ("include" not in request.saved)):
        if not any(runs_of_kinds([word], each.runs()) for each in sessions):
            raise SessionkitError(
                f"--include {word}: {session.name} has no such run with cues. See: sessionkit list"
            )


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
