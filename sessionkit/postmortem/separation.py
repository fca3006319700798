"""Whether the classes still lay apart. An offset common to all can be taken away; lost separation cannot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.feeding import Decoded
from sessionkit.decoding.model import Model
from sessionkit.postmortem.shifts import DriftSeries
from sessionkit.recording import Recording
from sessionkit.training.summary import task_window_s
from sessionkit.trials.scoring import TrialScorer, window_means

_LEAST_TRIALS = 8
_KEPT_SKILL = 0.8
"""Of the cross-validated accuracy over chance, what a sound run may be expected to keep."""
_LEAST_ODDS = 300.0
_LEAST_UNCUED_S = 45
_LEFT_OF_SPREAD = 0.4
_LEAST_SPREAD = 0.7
"""Of the variance in calibration."""
_MOST_SPLITS = 200


@dataclass(frozen=True, eq=False)
class CuedScores:
    onsets_s: np.ndarray
    labels: np.ndarray
    scores: np.ndarray
    """Trials × classes: the classifier's mean output during the task, for the trials that count."""

    @classmethod
    def of(cls, recording: Recording, model: Model, decoded: Decoded) -> "CuedScores":
        cues = TrialScorer(recording, model).trials
        onsets = np.array([cue.sample for cue in cues], float)
        first, last = (seconds * model.rate for seconds in task_window_s(model))
        lasts = np.minimum(last, np.diff(onsets, append=np.inf) + first / 2)
        outputs = decoded.features @ model.weights.astype(decoded.features.dtype) + model.bias
        scores = window_means(outputs, decoded.decisions["sample"], onsets + first, onsets + lasts)
        whole = np.isfinite(scores).all(axis=1) & np.array([not cue.rejected for cue in cues], bool)
        labels = np.array([model.classes.index(cue.label) for cue in cues], int)
        return cls(onsets[whole] / model.rate, labels[whole], scores[whole])

    def right(self, first_s: float, end_s: float, breaks_s: Sequence[float] = ()) -> tuple[int, int]:
        """How many trials of that time were right once their offset is taken away, and of how many.

        The offset may change at `breaks_s`. Where taking it away does harm, it is left.
        """
        inside = (self.onsets_s >= first_s) & (self.onsets_s < end_s)
        parts, right = np.searchsorted(np.sort(breaks_s), self.onsets_s), 0
        for part in np.unique(parts[inside]):
            scores, labels = (values[inside & (parts == part)] for values in (self.scores, self.labels))
            centred = scores - scores.mean(axis=0)
            right += max(int((each.argmax(axis=1) == labels).sum()) for each in (scores, centred))
        return right, int(inside.sum())


@dataclass(frozen=True)
class Loss:
    onset_s: float
    right: int = 0
    trials: int = 0
    """0 where it was judged without cues."""
    spread: float = 0.0
    """Without cues: the variance of the classifier's output, over that before."""


def evidence_of_loss(right: int, trials: int, model: Model) -> float:
    """The log odds that these trials were guessed, against that the model worked nearly as in training."""
    chance = 1 / len(model.classes)
    expected = chance + _KEPT_SKILL * max(model.provenance.get("cv_accuracy", 0.0) - chance, 0.0)
    return float(right * np.log(chance / expected) + (trials - right) * np.log((1 - chance) / (1 - expected)))


def loss_by_cues(cued: CuedScores, model: Model, breaks_s: Sequence[float]) -> Loss | None:
    """From the trial on which the evidence to the run's end is strongest."""
    starts_s = cued.onsets_s[: max(len(cued.onsets_s) - _LEAST_TRIALS + 1, 0)]
    starts_s = starts_s[:: 1 + len(starts_s) // _MOST_SPLITS]
    counts = [cued.right(start_s, np.inf, breaks_s) for start_s in starts_s]
    odds = np.array([evidence_of_loss(right, trials, model) for right, trials in counts])
    if not len(odds) or odds.max() < np.log(_LEAST_ODDS):
        return None
    index = 0 if odds[0] > odds.max() - 1.5 else int(odds.argmax())
    return Loss(float(round(starts_s[index])) if index else 0.0, *counts[index])


def loss_by_spread(drift: DriftSeries) -> Loss | None:
    """Without cues, all that shows is that the output swung as widely as in calibration, and then stopped."""
    along = drift.offsets[:, drift.reference.parts[1]]
    splits = range(_LEAST_UNCUED_S, len(along) - _LEAST_UNCUED_S, 1 + len(along) // _MOST_SPLITS)
    spreads = np.array([[along[:at].var(axis=0).sum(), along[at:].var(axis=0).sum()] for at in splits])
    if not len(spreads):
        return None
    logs = np.log(spreads + 1e-12)
    index = int((logs[:, 0] * splits + logs[:, 1] * (len(along) - np.array(splits))).argmin())
    before, after = spreads[index]
    if not after < _LEAST_SPREAD < before or after > _LEFT_OF_SPREAD * before:
        return None
    return Loss(float(round(drift.seconds.times_s[splits[index]])), spread=float(after / before))
