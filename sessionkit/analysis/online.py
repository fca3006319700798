"""The accuracy curve of what the pilot was really shown: the outputs stored with a live run."""

from collections.abc import Sequence

import numpy as np

from sessionkit.analysis.curves import UNSEEN
from sessionkit.decoding.decisions import Block
from sessionkit.training.trials import Trial


def live_predictions(
    decisions: np.ndarray, rate_hz: float, trials: Sequence[Trial], times_s: np.ndarray
) -> np.ndarray:
    """Trials × times: the class that led in the latest decision, whether or not the guard blocked."""
    samples = np.array([trial.sample for trial in trials], dtype=int)[:, None] + np.round(times_s * rate_hz)
    if not len(decisions):
        return np.full(samples.shape, UNSEEN)
    rows = np.searchsorted(decisions["sample"], samples, side="right") - 1
    hop = decisions["sample"][0]
    known = (rows >= 0) & (samples < decisions["sample"][-1] + hop)
    known &= decisions["blocked"][rows] & Block.PAUSED == 0
    return np.where(known, decisions["probabilities"].argmax(axis=1)[rows], UNSEEN)
