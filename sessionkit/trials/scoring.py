"""What it means for a trial to be right. Every accuracy that we report comes from here.

Each decision during a trial gives some evidence for each class, and the trial counts for the class with the
most. What that evidence is follows from the kind of model:

| Kind | Time from the cue | The trial counts for |
|---|---|---|
| discrete, continuous | 1 to 4 s | the class with the highest mean probability, whether or not the guard blocked |
| switch | the model's `epoch_s`, up to the next cue | its first class if a click left, and else its second |
"""

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND, Block
from sessionkit.decoding.kinds import ModelKind
from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.recording import RunLog
from sessionkit.trials.cutting import cue_trials

SCORED_S = (1.0, 4.0)
UNSEEN = -1
"""In place of a class, where there was no decision to predict one from."""

_CLICK = 2.0**30
"""The evidence of one click. It outweighs any number of decisions without one, and sums exactly."""


def scored_span_s(pipeline: Pipeline, usual_s: tuple[float, float] = SCORED_S) -> tuple[float, float]:
    """The times from a cue between which its trial is scored."""
    return pipeline.training.epoch_s if pipeline.kind.clicks else usual_s


def evidence_of(kind: ModelKind, probabilities: np.ndarray, clicked: np.ndarray) -> np.ndarray:
    """… × classes, from decisions' `probabilities` (… × classes) and whether each sent a command."""
    return np.stack([clicked * _CLICK, np.ones(clicked.shape)], axis=-1) if kind.clicks else probabilities


def predicted_class(evidence: np.ndarray) -> np.ndarray:
    """The index of the class with the most evidence along the last axis, or `UNSEEN` where there is none."""
    return np.where(evidence.any(axis=-1), evidence.argmax(axis=-1), UNSEEN)


def window_sums(values: np.ndarray, samples: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """The sum of the rows of `values` whose `samples` lie from each first to its last."""
    running = np.vstack([np.zeros(values.shape[1]), np.nan_to_num(values).cumsum(axis=0)])
    return running[np.searchsorted(samples, lasts, "right")] - running[np.searchsorted(samples, firsts)]


def window_means(
    values: np.ndarray, samples: np.ndarray, firsts: np.ndarray, lasts: np.ndarray
) -> np.ndarray:
    """As `window_sums`, with NaN for a window that holds no row."""
    counts = window_sums(np.ones((len(samples), 1)), samples, firsts, lasts)
    return window_sums(values, samples, firsts, lasts) / np.where(counts > 0, counts, np.nan)


class TrialScorer:
    """Scores the trials of one run by a model's decisions. Its arrays have a row for each of `trials`."""

    def __init__(self, run: RunLog, model: Model, usual_s: tuple[float, float] = SCORED_S) -> None:
        self._kind, self._rate_hz = model.kind, run.rate
        first_s, last_s = scored_span_s(model.pipeline, usual_s)
        # A mean can do with part of its time. A click might have come in the part that the run lacks.
        least_s = last_s if model.kind.clicks else first_s
        self.trials = cue_trials(run, model.classes, (min(first_s, 0.0), last_s), least_s)
        self.truth = np.array([model.classes.index(trial.label) for trial in self.trials], int)
        self.counted = np.array([not trial.rejected for trial in self.trials], bool)
        self._cues, spans = np.array([(t.sample, t.span) for t in self.trials], int).reshape(-1, 2).T
        self.firsts, self.lasts = (self._cues + round(time_s * run.rate) for time_s in (first_s, last_s))
        if run.seams:
            starts, ends = np.array([trial.piece for trial in self.trials], int).reshape(-1, 2).T
            window = (model.grid.hops(model.pipeline.signal.window_s) + bool(model.external)) * model.grid.hop
            self.firsts, self.lasts = np.maximum(self.firsts, starts + window), np.minimum(self.lasts, ends)
            self.firsts = np.minimum(self.firsts, self.lasts + 1)
        if model.kind.clicks:
            self.firsts, self.lasts = self.firsts + 1, np.minimum(self.lasts, self._cues + spans)

    def evidence(self, decisions: np.ndarray) -> np.ndarray:
        """Trials × classes, and zero for a trial that does not count. That of a run's batches adds up."""
        return self._sums(decisions, self.firsts, self.lasts) * self.counted[:, None]

    def predictions(self, decisions: np.ndarray) -> np.ndarray:
        """For each trial, the index of the class that it counts for, or `UNSEEN`."""
        return predicted_class(self.evidence(decisions))

    def predictions_at(self, decisions: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        """Trials × times: the same score, had each trial been judged at that time from its cue.

        That is by the latest decision, or for a switch by all since the trial began. A pause is `UNSEEN`.
        """
        moments = self._cues[:, None] + np.round(times_s * self._rate_hz)
        if not len(decisions):
            return np.full(moments.shape, UNSEEN)
        samples = decisions["sample"]
        rows = np.searchsorted(samples, moments, "right") - 1
        latest = samples[rows]
        firsts = np.minimum(latest, self.firsts[:, None]) if self._kind.clicks else latest
        seen = (
            (rows >= 0)
            & (moments < samples[-1] + samples[0])
            & (decisions["blocked"][rows] & Block.PAUSED == 0)
        )
        return np.where(seen, predicted_class(self._sums(decisions, firsts, latest)), UNSEEN)

    def _sums(self, decisions: np.ndarray, firsts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
        evidence = evidence_of(self._kind, decisions["probabilities"], decisions["command"] != NO_COMMAND)
        answered = decisions["blocked"] & Block.LATE == 0
        return window_sums(evidence * answered[:, None], decisions["sample"], firsts, lasts)
