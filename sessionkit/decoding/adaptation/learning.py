"""Co-adaptation: the classifier learns from each cued trial as the run goes.

A trial is learned when a later cue arrives, so never before it has been scored. The spatial filters stay as they
are, and the weights of their log powers are corrected.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.decisions import Block
from sessionkit.decoding.kernels.learning import fit_correction
from sessionkit.decoding.model import Model
from sessionkit.entries import Action, Event, Marker

_MOST_TRIALS = 120
"""Older ones are forgotten, so that an update takes a few milliseconds however long the run is."""
_LEARNED_S = (1.5, 4.0)
"""The decisions of a trial that are learned from, by their time from the cue. Scoring is over by then too."""
_LEAST_S = 0.5
_UNFIT = int(Block.SIGNAL | Block.WINDOW | Block.PAUSED)
_TRIALS_TO_TRUST = 3
"""For each class. After so many, half of the run's mean score is taken to be a bias."""


@dataclass(eq=False)
class _Trial:
    cue: int
    label: int
    """The index of its class, or −1 for one that the model lacks."""
    first: int
    last: int
    total: np.ndarray
    decisions: int = 0


class Learning:
    """`weights` and `bias` are the classifier's, as it stands now."""

    def __init__(self, model: Model) -> None:
        self._model, self._least = model, model.grid.hops(_LEAST_S)
        self._span = [round(time_s * model.rate) for time_s in _LEARNED_S]
        self._open: list[_Trial] = []
        self._learned: list[_Trial] = []
        self._cues: deque[int] = deque(maxlen=_MOST_TRIALS)
        self._frozen = False
        self._refit()

    def observe(self, decisions: np.ndarray, features: np.ndarray) -> None:
        """Row by row, so that the sums do not depend on the blocks."""
        samples, fit = decisions["sample"], decisions["blocked"] & _UNFIT == 0
        for trial in self._open:
            for row in features[fit & (samples >= trial.first) & (samples <= trial.last)]:
                trial.total += row
                trial.decisions += 1

    def handle(self, event: Event, count: int) -> None:
        """`count` samples have been decoded."""
        if isinstance(event, Marker) and event.cue:
            self._cue(event, count)
        elif isinstance(event, Action) and event.name == "bad-trial":
            self._spoil(event.sample)
        elif isinstance(event, Action) and event.name in ("freeze", "unfreeze"):
            self._frozen = event.name == "freeze"
        elif isinstance(event, Action) and event.name == "reset":
            self._learned = []
            self._refit()

    def _cue(self, marker: Marker, count: int) -> None:
        over = [trial for trial in self._open if trial.cue + self._span[1] <= count]
        self._open = [trial for trial in self._open if trial not in over]
        for trial in self._open:
            trial.last = min(trial.last, marker.sample)
        classes = self._model.classes
        label = classes.index(marker.label) if marker.label in classes else -1
        first, last = (marker.sample + offset for offset in self._span)
        self._open.append(_Trial(marker.sample, label, first, last, np.zeros(len(self.weights))))
        self._cues.append(marker.sample)
        fit = [trial for trial in over if trial.label >= 0 and trial.decisions >= self._least]
        if fit and not self._frozen:
            self._learned = [*self._learned, *fit][-_MOST_TRIALS:]
            self._refit()

    def _spoil(self, sample: int) -> None:
        """The trial that was under way at this sample is marked bad. If it was learned already, it is unlearned."""
        cue = max((cue for cue in self._cues if cue <= sample), default=None)
        self._open = [trial for trial in self._open if trial.cue != cue]
        if any(trial.cue == cue for trial in self._learned):
            self._learned = [trial for trial in self._learned if trial.cue != cue]
            self._refit()

    def _refit(self) -> None:
        model, count = self._model, len(self._learned)
        self.weights, self.bias = np.array(model.weights, order="C"), np.array(model.bias)
        if count > 1:
            features = np.array([trial.total / trial.decisions for trial in self._learned])
            labels = np.array([trial.label for trial in self._learned], np.int64)
            trust = count / (count + _TRIALS_TO_TRUST * len(model.classes))
            fit_correction(
                features, labels, self.weights, self.bias, model.pipeline.adaptation.learning_sd, trust
            )


def warm_up_learning() -> None:
    fit_correction(np.eye(2), np.arange(2, dtype=np.int64), np.eye(2), np.zeros(2), 1.0, 0.5)
