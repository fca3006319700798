"""Which of a workspace's runs a model is trained from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sessionkit.decoding.adjusting import for_each_class
from sessionkit.decoding.front import RATE_TOLERANCE
from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.rest import MIN_REST_S
from sessionkit.errors import SessionkitError, warn
from sessionkit.labels import TASKS
from sessionkit.paradigms.files import load_pipeline
from sessionkit.storage.runs import read_run
from sessionkit.storage.workspace import RunInfo, Session, Workspace, run_info
from sessionkit.training.fitting import fit_model
from sessionkit.training.material import Day

DEFAULT_PIPELINE = "adaptive"
_OWN_RUNS = ("basket", "switch")
"""Decision rules whose calibration runs are of no use to the others."""
_SCREENING = ("prescreening", "screening")
_TASK_ORDER = ("left", "right", *(task for task in TASKS if task != "rest"), "rest")
_KIND_WORDS = {"races": "game", "race": "game"}


@dataclass(frozen=True)
class Request:
    carry_over: str | None = None
    """last, none or a session; None for the last if there is one."""
    pipeline: str | None = None
    classes: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    include: tuple[str, ...] = ()
    changes: Mapping[str, Any] = field(default_factory=dict)


def train_session(workspace: Workspace, session: Session, request: Request) -> Model:
    """Train, and save the model in the session."""
    model = fit_model(*choose(workspace, session, request))
    return replace(model, path=session.add_model(model))


def choose(
    workspace: Workspace, session: Session, request: Request
) -> tuple[list[Day], tuple[str, ...], Pipeline]:
    sessions = workspace.sessions(session.pilot)
    excluded = {_named_run(name, session, sessions) for name in request.exclude}
    runs = _readable(session, excluded)
    named = next((run.pipeline for run in reversed(runs) if run.calibrates), "")
    pipeline = load_pipeline(request.pipeline or named or DEFAULT_PIPELINE)
    # The classes depend on the settings, so a threshold for all of them is only filled in below.
    pipeline = pipeline.changed(for_each_class(request.changes, ()))
    chosen = {run.path for run in calibration_runs(runs, pipeline)} | _included(
        request.include, session, runs
    )
    today = _of_one_rate([run for run in runs if run.path in chosen])
    if not today:
        raise SessionkitError(
            f"No calibration run in {session.name}. Record one: sessionkit record calibration "
            "(or choose another session with --session)."
        )
    day = load_day(session, today, runs)
    classes = choose_classes(day, request.classes, workspace.pilot_classes(session.pilot), pipeline)
    pipeline = pipeline.changed(for_each_class(request.changes, classes))
    earlier = [other for other in sessions if other.name < session.name]
    carried = _carried_day(
        earlier,
        request.carry_over,
        excluded,
        next((run for run in today if run.calibrates), today[-1]),
        classes,
        pipeline,
    )
    return [carried, day] if carried else [day], classes, pipeline


def calibration_runs(runs: Sequence[RunInfo], pipeline: Pipeline) -> list[RunInfo]:
    """Those made for this kind of decoder, if there are any. Real runs put simulated ones out of the question."""
    calibrating = [run for run in runs if run.calibrates]
    rule = pipeline.decision.rule
    suited = [run for run in calibrating if _made_for(run) == rule]
    suited = suited or calibrating
    # Screening cues other tasks, often through another cap. Its runs serve only where there are no others.
    suited = [run for run in suited if run.kind not in _SCREENING] or suited
    real = [run for run in suited if not run.simulated]
    if real and len(real) < len(suited):
        warn(f"{real[0].path.parent.name} has both real and simulated runs. The simulated ones are left out.")
    return real or suited


def load_day(
    session: Session,
    chosen: Sequence[RunInfo],
    runs: Sequence[RunInfo],
    carried: bool = False,
    limit: int | None = None,
) -> Day:
    rests = [run for run in runs if run.kind == "rest" and run.simulated == chosen[-1].simulated]
    rests = [run for run in rests if run.samples >= MIN_REST_S * round(run.rate_hz)] or rests
    recordings = {run.path.stem: read_run(run.path) for run in chosen}
    return Day(session.name, recordings, read_run(rests[-1].path) if rests else None, carried, limit)


def choose_classes(
    day: Day, asked: Sequence[str], pilots_own: Sequence[str], pipeline: Pipeline
) -> tuple[str, ...]:
    """Those asked for, or the pilot's own choice, or all that were cued."""
    markers = [marker for run in day.runs.values() for marker in run.markers]
    cued = {marker.label for marker in markers if marker.cue}
    present = {marker.label for marker in markers}
    listed = ", ".join(sorted(cued or present)[:20]) or "none"
    for name in asked:
        if name not in present:
            raise SessionkitError(f"No trials of {name!r} in {day.name}. It has: {listed}. Check --classes.")
    if not (asked or cued):
        raise SessionkitError(
            f"The calibration runs of {day.name} have no cues; their markers are: {listed}. Name the ones that "
            "are classes with --classes, or import the files with --label MARKER=CLASS."
        )
    if not asked and pilots_own and cued >= set(pilots_own) and pipeline.decision.rule == "race":
        asked = pilots_own
    order = [*list(day.runs.values())[-1].about.protocol.get("classes", ()), *_TASK_ORDER, *sorted(cued)]
    classes = tuple(dict.fromkeys(asked)) or tuple(sorted(cued, key=order.index))
    if pipeline.decision.rule == "switch":  # it clicks on its first class
        return tuple(sorted(classes, key=lambda name: name in pipeline.decision.silent))
    return classes


def _readable(session: Session, excluded: set[Path]) -> list[RunInfo]:
    try:
        return [run_info(path) for path in session.run_paths() if path not in excluded]
    except SessionkitError as error:
        raise SessionkitError(f"{error} Or leave it out with --exclude.") from None


def _named_run(name: str, session: Session, sessions: Sequence[Session]) -> Path:
    """A run of this session, or SESSION/RUN, or a path."""
    other, _, run = name.replace("\\", "/").rpartition("/")
    places = [(session, name), *((each, run) for each in sessions if each.name == Path(other).name)]
    for place, run_name in places:
        if found := place.find_run(run_name):
            return found
    known = ", ".join(path.stem for path in session.run_paths())
    raise SessionkitError(f"No run {name!r} in {session.name}. It has: {known}.")


def _included(names: Sequence[str], session: Session, runs: Sequence[RunInfo]) -> set[Path]:
    paths: set[Path] = set()
    for name in names:
        kind = _KIND_WORDS.get(name, name)
        if kind in ("all", "feedback", "game", "basket", "free", *_SCREENING):
            found = {run.path for run in runs if run.cues and kind in ("all", run.kind)}
            if not found:
                raise SessionkitError(
                    f"--include {name}: {session.name} has no such run with cues. See: sessionkit list"
                )
            paths |= found
        else:
            paths.add(_named_run(name, session, []))
    return paths


def _made_for(run: RunInfo) -> str:
    return run.pipeline if run.pipeline in _OWN_RUNS else "race"


def are_alike(one: RunInfo, other: RunInfo) -> bool:
    """Whether their trials may be joined. Brisk imagery for a switch is not sustained imagery for a race."""
    return one.simulated == other.simulated and _made_for(one) == _made_for(other)


def _same_rate(one: RunInfo, other: RunInfo) -> bool:
    return abs(one.rate_hz / other.rate_hz - 1) <= RATE_TOLERANCE / 2


def _of_one_rate(runs: list[RunInfo]) -> list[RunInfo]:
    for run in runs:
        if not _same_rate(run, runs[-1]):
            raise SessionkitError(
                f"{run.path.stem} has {run.rate_hz:g} Hz, but {runs[-1].path.stem} has {runs[-1].rate_hz:g} Hz. "
                "Leave one out with --exclude."
            )
    return runs


def _carried_day(
    earlier: Sequence[Session],
    wanted: str | None,
    excluded: set[Path],
    today: RunInfo,
    classes: tuple[str, ...],
    pipeline: Pipeline,
) -> Day | None:
    if wanted == "none" or not pipeline.training.carried_trials:
        return None
    for session in reversed([each for each in earlier if wanted in (None, "last", each.name)]):
        runs = _readable(session, excluded)
        chosen = calibration_runs([run for run in runs if are_alike(run, today)], pipeline)
        if not chosen:
            continue
        fitting = [run for run in chosen if _same_rate(run, today)]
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
