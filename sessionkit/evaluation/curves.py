"""Accuracy along the trial, beside the score of whole trials that `trials.scoring` gives.

Accuracy is the mean over classes of the share predicted right, so that unequal classes cannot flatter it.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sessionkit.trials.chance import Accuracy
from sessionkit.trials.scoring import UNSEEN

STEP_S = 0.125


class Predictions(NamedTuple):
    """Class indices, with `UNSEEN` where there is none. Each array may have further axes in front."""

    truth: np.ndarray
    """For each trial."""
    by_trial: np.ndarray
    by_time: np.ndarray
    """Trials × times."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Each time is the end of the window that was classified."""

    classes: tuple[str, ...]
    times_s: np.ndarray
    vote_s: tuple[float, float]
    """The time over which a whole trial is scored."""
    folds: np.ndarray
    """Accuracy, folds × times."""
    by_class: np.ndarray
    """Classes × times."""
    confusion: np.ndarray
    """Whole trials, cued × predicted. In a cross-validation it is the mean over the repeats."""

    @cached_property
    def accuracy(self) -> np.ndarray:
        return mean_of_known(self.folds, axis=0)

    @cached_property
    def peak_index(self) -> int:
        return int(np.nanargmax(np.where(self.times_s > 0, self.accuracy, np.nan)))

    @property
    def peak(self) -> float:
        """The highest accuracy after the cue."""
        return float(self.accuracy[self.peak_index])

    @property
    def peak_time_s(self) -> float:
        return float(self.times_s[self.peak_index])

    @property
    def peak_sd(self) -> float:
        return _sd(self.folds[:, self.peak_index])

    @property
    def median(self) -> float:
        """Of the curve during `vote_s`."""
        return float(np.nanmedian(self.accuracy[within(self.times_s, self.vote_s)]))

    @property
    def median_sd(self) -> float:
        return _sd(np.median(self.folds[:, within(self.times_s, self.vote_s)], axis=1))

    @property
    def trials(self) -> np.ndarray:
        return np.rint(self.confusion.sum(axis=1)).astype(int)

    @property
    def recall(self) -> np.ndarray:
        """For each class, the share of its trials that were right."""
        return self.confusion.diagonal() / np.where(self.trials > 0, self.trials, np.nan)

    @property
    def by_trial(self) -> float:
        return float(np.nanmean(self.recall))

    @property
    def score(self) -> Accuracy:
        """`by_trial`, with the counts behind it."""
        return Accuracy(self.by_trial, self.trials.tolist())


def curve_times(span_s: tuple[float, float]) -> np.ndarray:
    return np.arange(np.ceil(span_s[0] / STEP_S), np.floor(span_s[1] / STEP_S + 1e-9) + 1) * STEP_S


def within(times_s: np.ndarray, span_s: tuple[float, float]) -> np.ndarray:
    """The times in a span, or else the one nearest to it."""
    distance = np.maximum(np.maximum(span_s[0] - times_s, times_s - span_s[1]), 0)
    return distance <= distance.min() + 1e-9


def class_accuracy(predicted: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """… × classes × times, from `predicted` (… × trials × times) and `truth` (… × trials)."""
    members = (truth[..., None, :] == np.arange(classes)[:, None]).astype(np.float32)
    right = members @ (predicted == truth[..., None]).astype(np.float32)
    seen = members @ (predicted != UNSEEN).astype(np.float32)
    return right.astype(float) / np.where(seen > 0, seen, np.nan)


def confusion_of(predicted: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """… × cued × predicted, from a class for each of … × trials."""
    indices = np.arange(classes)
    return (truth[..., None, :] == indices[:, None]).astype(float) @ (predicted[..., None] == indices)


def single_curve(
    predictions: Predictions,
    classes: Sequence[str],
    times_s: np.ndarray,
    vote_s: tuple[float, float],
) -> Curve:
    """The curve of trials that were each predicted once, as in a live run."""
    by_class = class_accuracy(predictions.by_time, predictions.truth, len(classes))
    confusion = confusion_of(predictions.by_trial, predictions.truth, len(classes))
    return Curve(tuple(classes), times_s, vote_s, mean_of_known(by_class, axis=0)[None], by_class, confusion)


def mean_of_known(values: np.ndarray, axis: int) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmean(values, axis=axis)


def _sd(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.std(ddof=1)) if len(known) > 1 else np.nan
