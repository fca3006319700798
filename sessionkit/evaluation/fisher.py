"""Fisher scores by channel and frequency (Perdikis, Tonin, Saeedi, Schneider and Millán 2018)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sessionkit.evaluation.trial_labels import TrialLabels, shuffled_limit
from sessionkit.spectra import TINY_POWER
from sessionkit.trials.chance import ALPHA

WINDOW_S = 1.0
_SEGMENT_S, _STEP_S, _SEGMENTS = 0.5, 0.25, 3
"""Welch's method: a window's power is the mean of its segments'."""
_LOWEST_HZ, _HIGHEST_HZ = 4.0, 40.0


@dataclass(frozen=True, eq=False)
class FisherMap:
    scores: np.ndarray
    """Channels × frequencies."""
    shuffled: np.ndarray
    """The same for one shuffle of the labels."""
    shuffled_limit: float
    """For the highest score of a whole map."""
    interval: tuple[float, float]
    """Of the highest score. It allows for that score having been picked from all."""

    @property
    def peak(self) -> tuple[int, int]:
        return divmod(int(self.scores.argmax()), self.scores.shape[1])


def map_frequencies(rate_hz: float) -> np.ndarray:
    return np.arange(_LOWEST_HZ, min(_HIGHEST_HZ, 0.45 * rate_hz) + 1e-9, 1 / _SEGMENT_S)


def log_power_moments(trial: np.ndarray, rate_hz: float, frequencies_hz: np.ndarray) -> np.ndarray:
    """2 × channels × frequencies, from channels × samples: the mean over its windows of log power, and of its square.

    These are all that a score needs, so a trial's windows can only be shuffled together.
    """
    length, count = round(_SEGMENT_S * rate_hz), round((trial.shape[1] / rate_hz - _SEGMENT_S) / _STEP_S) + 1
    firsts = np.linspace(0, trial.shape[1] - length, count).round().astype(int)
    segments = trial[:, firsts[:, None] + np.arange(length)]
    taper = np.hanning(length) / np.hanning(length).sum()
    waves = taper[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(length) / rate_hz, frequencies_hz))
    power = np.square(np.abs((segments - segments.mean(axis=2, keepdims=True)) @ waves))
    logs = np.log(np.lib.stride_tricks.sliding_window_view(power, _SEGMENTS, axis=1).mean(-1) + TINY_POWER)
    return np.array([logs.mean(axis=1), np.square(logs).mean(axis=1)])


def fisher_map(moments: np.ndarray, trials: TrialLabels) -> FisherMap:
    """From the `log_power_moments` of each trial."""
    classes, random = np.unique(trials.labels)[:, None], np.random.default_rng(0)
    members = trials.labels == classes
    scores = _scores(moments, members)
    limit = shuffled_limit(np.array([_scores(moments, own == classes).max() for own in trials.shuffles]))
    drawn = (np.array([random.multinomial(m.sum(), m / m.sum()) for m in members]) for _ in trials.shuffles)
    errors = [np.abs(_scores(moments, counts) - scores).max() for counts in drawn]
    # With few trials the bootstrap finds less error than mere shuffling does.
    half, peak = max(float(np.quantile(errors, 1 - ALPHA)), limit), float(scores.max())
    shuffled = _scores(moments, trials.shuffles[0] == classes)
    return FisherMap(scores, shuffled, limit, (max(peak - half, 0.0), peak + half))


def _scores(moments: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """|m₁ − m₂| / √(s₁² + s₂²), as the mean over all pairs of classes. `counts` is classes × trials."""
    means, squares = np.tensordot(counts / counts.sum(axis=1, keepdims=True), moments, 1).swapaxes(0, 1)
    variances = np.maximum(squares - np.square(means), 1e-9)
    pairs = combinations(range(len(counts)), 2)
    return np.mean([np.abs(means[a] - means[b]) / np.sqrt(variances[a] + variances[b]) for a, b in pairs], 0)
