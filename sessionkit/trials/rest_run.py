"""Which rest run serves a session. Training, recording and comparing all ask here, so they take the same one."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from sessionkit.decoding.model import Model, Preprocessing, RestStatistics
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError, warn
from sessionkit.identity import fingerprint
from sessionkit.recording import Recording
from sessionkit.storage.runs import read_run
from sessionkit.storage.session import RunInfo, RunOrigin, not_excluded, read_opening
from sessionkit.trials.rest import MIN_REST_S, fit_rest, patched


def rest_runs(runs: Sequence[RunInfo], origin: RunOrigin, model: Model | None) -> list[Path]:
    """The candidates among a session's runs, oldest first. A false start is one only if there is no other.

    Those that were excluded when `model` was trained are none.
    """
    rests = not_excluded([run for run in runs if run.kind == "rest" and origin.takes(run)])
    excluded = model.provenance.get("excluded") if model else None
    for run in [run for run in rests if excluded and opening_of(run.path) in excluded]:
        warn(
            f"The rest run {run.path.parent.name}/{run.path.stem} is passed over, as it was excluded from training."
        )
        rests.remove(run)
    whole = [run for run in rests if run.samples >= MIN_REST_S * round(run.rate_hz)]
    return [run.path for run in whole or rests]


def choose_rest(
    candidates: Sequence[Path | Recording],
    preprocessing: Preprocessing,
    pipeline: Pipeline,
    fallback: RestStatistics,
) -> RestStatistics | None:
    """The statistics of the newest candidate that this decoder can use, or None if there is none.

    `fallback` stands in for single channels that were bad in it.
    """
    for candidate in reversed(candidates):
        name = f"rest run {candidate.stem}" if isinstance(candidate, Path) else "rest run"
        try:
            run = read_run(candidate) if isinstance(candidate, Path) else candidate
            rest, bads = patched(fit_rest(preprocessing, pipeline, run), fallback)
        except SessionkitError as error:
            warn(f"The {name} is passed over, as this model cannot use it. {str(error).partition('. ')[0]}.")
            continue
        if bads:
            names = ", ".join(preprocessing.signals[index] for index in bads)
            warn(f"These channels were flat or weak in the {name}, so it is not used for them: {names}.")
        if len(bads) < len(preprocessing.signals):
            return rest
    return None


def opening_of(path: Path) -> str:
    """What a model knows an excluded run by. Its name would not do, as the next run takes that of a deleted one."""
    with suppress(SessionkitError):  # A damaged run serves nobody anyway.
        return fingerprint([read_opening(path)])
    return ""
