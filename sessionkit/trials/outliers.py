"""Outlier trials, by amplitude, joint probability and kurtosis (Delorme, Sejnowski and Makeig 2007)."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sessionkit.decoding.pipeline import OutlierSettings
from sessionkit.errors import warn
from sessionkit.trials.cutting import MIN_TRIALS

_REASONS = ("amplitude", "joint probability", "kurtosis")
_BINS = 64
_BIN_RANGE_SD = 8.0


def find_outliers(epochs: np.ndarray, settings: OutlierSettings, origin: str = "") -> list[str]:
    """For each of trials × channels × samples (band-passed, in µV) why it should go, or an empty string.

    Where the rules would take more than `max_share`, only the worst go, with a warning.
    """
    if not len(epochs):
        return []
    excess = np.array(
        [
            np.abs(epochs).max(axis=(1, 2)) / settings.amplitude_uv,
            _standard_scores(_improbability(epochs)) / settings.outlier_sd,
            _standard_scores(np.array([_kurtosis(epoch) for epoch in epochs])) / settings.outlier_sd,
        ]
    )
    worst = excess.max(axis=0)
    over = [int(trial) for trial in np.argsort(-worst, kind="stable") if worst[trial] > 1]
    most = int(settings.max_share * len(epochs))
    if len(over) > most:
        commonest = int(np.bincount(excess[:, over].argmax(axis=0)).argmax())
        warn(
            f"The outlier rules would take {len(over)} of {len(epochs)} trials{origin and ' in ' + origin}, so only "
            f"the worst {most} go. Most fail on {_REASONS[commonest]}; blinks and muscle are the usual cause."
        )
    going = set(over[:most])
    return [
        _REASONS[int(excess[:, trial].argmax())] if trial in going else "" for trial in range(len(epochs))
    ]


def _standard_scores(values: np.ndarray) -> np.ndarray:
    """Of trials × channels: each channel's scores, averaged over channels, and scored again."""

    def scores(columns: np.ndarray) -> np.ndarray:
        return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-12)

    return scores(scores(values).mean(axis=1))


def _improbability(epochs: np.ndarray) -> np.ndarray:
    """Minus the mean log probability of a trial's values, under each channel's histogram over all trials."""
    result = np.empty(epochs.shape[:2])
    for channel in range(epochs.shape[1]):
        values = epochs[:, channel]
        spread = max(float(np.median(values.std(axis=1))), 1e-12)
        bins = np.clip((values / (spread * _BIN_RANGE_SD) + 1) * (_BINS / 2), 0, _BINS - 1).astype(np.intp)
        shares = np.bincount(bins.ravel(), minlength=_BINS) / bins.size
        result[:, channel] = -np.log(np.maximum(shares, 1e-12))[bins].mean(axis=1)
    return result


def _kurtosis(epoch: np.ndarray) -> np.ndarray:
    squares = np.square(epoch - epoch.mean(axis=1, keepdims=True), dtype=np.float64)
    return np.square(squares).mean(axis=1) / np.maximum(np.square(squares.mean(axis=1)), 1e-30)


def reasons_to_reject(
    unfit: Sequence[str], outliers: Sequence[str], labels: Sequence[str], counts: Counter[str]
) -> list[str]:
    """Each trial's reason in `unfit`, or else in `outliers` as long as its class keeps `MIN_TRIALS`.

    `counts` has the number of trials of each class.
    """
    left, reasons = counts.copy(), []
    for cause, outlier, label in zip(unfit, outliers, labels, strict=True):
        reasons.append(cause or outlier * (left[label] > MIN_TRIALS))
        left[label] -= bool(reasons[-1])
    return reasons
