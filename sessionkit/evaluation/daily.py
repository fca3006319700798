"""How each session went in its cued runs: accuracy, commands, and the hits that the team's own system recorded."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sessionkit.decoding.kinds import DISCRETE, ModelKind
from sessionkit.decoding.model import Model
from sessionkit.decoding.provenance import ControlNote
from sessionkit.entries import count_cues
from sessionkit.errors import SessionkitError, no_warnings
from sessionkit.protocols.files import load_pipeline
from sessionkit.recording import Recording
from sessionkit.reports.request import load_runs, run_names
from sessionkit.running.replaying import WhatIf, replay_file
from sessionkit.running.tally import Figures, live_figures
from sessionkit.storage.files import is_hdf5, workspace_of
from sessionkit.storage.model_choice import KIND_NAMES, model_name, model_serving
from sessionkit.storage.models import load_model
from sessionkit.storage.session import RunInfo, Session
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.training.run_selection import DEFAULT_PIPELINE, choose_classes
from sessionkit.training.session_runs import kind_trained_by
from sessionkit.trials.chance import Accuracy
from sessionkit.trials.control import Control
from sessionkit.trials.cutting import starting_cues
from sessionkit.trials.ends import recorded_hits
from sessionkit.trials.overlap import has_seen

LIVE, CROSS_VALIDATED = "live", "cross-validation"


@dataclass(frozen=True)
class SessionFigures:
    session: str
    simulated: bool
    kind: ModelKind
    classes: tuple[str, ...]
    hits: Accuracy | None
    """As the recordings' own markers say."""
    accuracy: Accuracy | None = None
    control: ControlNote | None = None
    judged_by: str = ""
    """`LIVE`, a model's name, `CROSS_VALIDATED`, or empty where none of those can be had."""

    @property
    def task(self) -> tuple[bool, ModelKind, tuple[str, ...]]:
        """Figures can be compared only where this is the same."""
        return self.simulated, self.kind, self.classes


def kind_of_run(run: RunInfo) -> ModelKind:
    """The kind of model that decoded it, or that it calibrates."""
    return load_model(run.path).kind if run.model else kind_trained_by(run.pipeline)


def session_figures(name: str, kind: ModelKind, paths: Sequence[Path], may_train: bool) -> SessionFigures:
    """The accuracy is that of the live outputs, or else of the session's model on the runs that it has not seen.

    Failing both, and if it `may_train`, the session's runs are cross-validated.
    """
    runs = load_runs(paths)
    places = {name: path for name, path in zip(run_names(paths), paths, strict=True) if name in runs}
    hits = [hit for run in runs.values() for hit in recorded_hits(run, starting_cues(run, ()))]
    known = (
        name,
        any(run.about.simulated for run in runs.values()),
        kind,
        tuple(sorted({label for run in runs.values() for label in count_cues(run.events)})),
        Accuracy(sum(hits) / len(hits), [len(hits)]) if hits else None,
    )
    figures, judged_by = _live(list(places.values())), LIVE
    home = Session(paths[-1].resolve().parent)
    for model in () if figures or not workspace_of(home.path) else _models_of(home, kind):
        unseen = [path for name, path in places.items() if not has_seen(model, runs[name])]
        if figures := _replayed(unseen, model):
            judged_by = model_name(model, home)
            break
    if figures:
        trials = sum(each.counted for each in figures)
        right = sum(trial.predicted == trial.label for each in figures for trial in each.trials)
        control = (
            Control.total(each.control for each in figures).note()
            if any(f.control for f in figures)
            else None
        )
        return SessionFigures(*known, Accuracy(right / trials, [trials]), control, judged_by)
    if may_train and (trained := _trained(name, runs, kind)):
        notes = trained.provenance
        accuracy = Accuracy(notes["cv_accuracy"], list(notes["scored_trials"].values()))
        return SessionFigures(*known, accuracy, notes.get("control"), CROSS_VALIDATED)
    return SessionFigures(*known)


def _live(paths: Sequence[Path]) -> list[Figures]:
    figures = [live_figures(path) for path in paths if is_hdf5(path)]
    return [each for each in figures if each.counted]


def _models_of(session: Session, kind: ModelKind) -> Iterator[Model]:
    """The one that serves it, and then the same as it was before any tuning, when it had seen fewer runs."""
    if not (serving := model_serving(session, kind)):
        return
    yield serving
    paths = [path for each in (*session.earlier(), session) for path in each.models()]
    for path in reversed(paths if "tuned" in serving.provenance else []):
        with suppress(SessionkitError):
            if (model := load_model(path)).identity == serving.identity and "tuned" not in model.provenance:
                yield model


def _replayed(paths: Sequence[Path], model: Model) -> list[Figures]:
    figures = []
    for path in paths:
        with suppress(SessionkitError), no_warnings():  # The model may be for another cap, or other classes.
            figures.append(replay_file(path, WhatIf(model)).result.figures)
    return [each for each in figures if each.counted]


def _trained(name: str, runs: dict[str, Recording], kind: ModelKind) -> Model | None:
    """None where the trials are too few."""
    with suppress(SessionkitError), no_warnings():
        day = SessionData(name, runs)
        pipeline = load_pipeline(DEFAULT_PIPELINE if kind == DISCRETE else KIND_NAMES[kind])
        return fit_model([day], choose_classes(day, (), (), pipeline), pipeline)
    return None
