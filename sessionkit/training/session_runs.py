"""Which runs of one session give trials."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from sessionkit.decoding.kinds import DISCRETE, ModelKind
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError
from sessionkit.protocols.files import load_pipeline, shipped_names
from sessionkit.storage.model_choice import model_in_use
from sessionkit.storage.run_marks import marks_in
from sessionkit.storage.runs import read_run
from sessionkit.storage.session import (
    RunInfo,
    Session,
    not_excluded,
    real_if_any,
    run_info,
    without_rehearsals,
)
from sessionkit.training.dataset import SessionData
from sessionkit.trials.rest_run import rest_runs

_SCREENING = ("prescreening", "screening")
_INCLUDED_KINDS = {"races": "game", "race": "game"} | {
    kind: kind for kind in ("all", "feedback", "game", "basket", "free", *_SCREENING)
}


def readable_runs(session: Session, excluded: set[Path]) -> list[RunInfo]:
    marks_in(session.path)
    try:
        return not_excluded([run_info(path) for path in session.run_paths() if path not in excluded])
    except SessionkitError as error:
        raise SessionkitError(f"{error} Or leave it out with --exclude.") from None


def calibration_runs(runs: Sequence[RunInfo], pipeline: Pipeline) -> list[RunInfo]:
    """Those made for this kind of model, if there are any. Simulated runs and rehearsals serve only alone."""
    calibrating = [run for run in runs if run.calibrates]
    if not all(run.rehearsal for run in calibrating):
        calibrating = without_rehearsals(calibrating)
    suited = [run for run in calibrating if kind_trained_by(run.pipeline) == pipeline.kind] or calibrating
    # Screening cues other tasks, often through another cap. Its runs serve only where there are no others.
    return real_if_any([run for run in suited if run.kind not in _SCREENING] or suited)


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
    return SessionData(session.name, recordings, rest_runs(runs, chosen[-1].origin, model), carried, limit)


def is_kind_of_run(name: str) -> bool:
    """Whether `--include` means a kind of run by it, and not one run."""
    return name in _INCLUDED_KINDS


def runs_of_kinds(names: Sequence[str], runs: Sequence[RunInfo]) -> list[RunInfo]:
    """Those with cues that `--include` means by these words."""
    kinds = {_INCLUDED_KINDS.get(name) for name in names}
    return without_rehearsals([run for run in runs if run.cues and kinds & {"all", run.kind}])


def named_run(name: str, session: Session) -> Path:
    """The one that `--include` means by a number, a name or a path."""
    path = session.run_named(name)
    if path.parent != session.path or run_info(path).marks.excluded:
        raise SessionkitError(
            f"--include takes a run of {session.name} that is not excluded, and {name} is none. "
            f"To take back a mark: sessionkit mark {name} --include"
        )
    return path


@cache
def kind_trained_by(pipeline: str) -> ModelKind:
    """For the pipeline that a run's protocol names. A lab's own file may be gone by now, so it is not read."""
    return load_pipeline(pipeline).kind if pipeline in shipped_names("pipelines") else DISCRETE


def are_alike(one: RunInfo, other: RunInfo) -> bool:
    """Whether their trials may be joined. Brisk imagery for a switch is not sustained imagery for a race."""
    return one.simulated == other.simulated and kind_trained_by(one.pipeline) == kind_trained_by(
        other.pipeline
    )
