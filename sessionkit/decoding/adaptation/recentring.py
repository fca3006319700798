"""Re-centring: follow the signals' covariance without labels, and whiten by it once a second.

Three things happen at three speeds, so that the quick ones need not adapt a long streak of one class away:

- An electrode that the others no longer predict, or that is flat, is replaced by their prediction, at once.
  If it turns out merely to have another gain, it is taken back at that gain.
- A change that all channels show alike, in the band and outside it, for some seconds, is taken as a gain.
- Everything else is followed slowly, and no second may count for more than a few ordinary ones.
"""

from collections import deque
from statistics import median

import numpy as np

from sessionkit.decoding.adaptation.repair import find_precision, fold_bads, median_of, repair
from sessionkit.decoding.adaptation.whitening import (
    SCRATCH,
    TINY,
    blend,
    find_whitener,
    transpose,
)
from sessionkit.decoding.kernels.arithmetic import product
from sessionkit.decoding.kernels.cache import kernel
from sessionkit.decoding.kernels.simd import pad, zeros
from sessionkit.decoding.model import Adaptation, Grid, Preprocessing
from sessionkit.decoding.pipeline import Pipeline

_SAMPLES_PER_CYCLE = 3
_LEAST_EXPLAINED = 0.2


class Recentring:
    """`filters` apply to whitened signals; `current` holds what they come to on the plain ones, now."""

    def __init__(
        self,
        preprocessing: Preprocessing,
        pipeline: Pipeline,
        filters: np.ndarray,
        start: Adaptation,
        dropped: list[int],
    ) -> None:
        grid, signals = Grid.of(pipeline, preprocessing.rate_hz), len(preprocessing.signals)
        self._settings, self._hop, self._period = pipeline.adaptation, grid.hop, grid.hops(1.0)
        self._start, self._channels = start, len(preprocessing.channels)
        # The bands are far below the sampling rate, so every few samples give the same covariance.
        top_hz = max(high for _, high in pipeline.signal.bands_hz)
        most = max(1, int(preprocessing.rate_hz / (_SAMPLES_PER_CYCLE * top_hz)))
        self._stride = max(step for step in range(1, most + 1) if grid.hop % step == 0)
        self._second = zeros(len(filters), self._period * grid.hop // self._stride, signals)
        self._activity = zeros(self._period, self._channels)
        self._turned = zeros(signals, self._second.shape[1])
        self._fixed, self._current = pad(filters), pad(filters)
        self.current = list(self._current)
        self._dropped = np.isin(np.arange(signals), dropped)
        self._bads = np.zeros((len(filters), signals), dtype=np.bool_)
        self._whiteners = zeros(len(filters), signals, signals)
        self._scratch = zeros(SCRATCH, signals, signals)
        self._filled = 0
        self.frozen = not self._settings.recentre
        self._restart(start.memory_s)

    def _restart(self, memory_s: float) -> None:
        self._covariance, self._usual = pad(self._start.covariance), np.array(self._start.activity)
        self._memory_s = min(max(memory_s, self._settings.first_memory_s), self._settings.memory_s)
        self._recent: deque[tuple[float, float]] = deque(maxlen=self._settings.step_s)
        self._bads[:] = self._dropped
        self._evidence = np.zeros((*self._bads.shape, 4))
        self._refold()

    def reset(self) -> None:
        """Go back to the run's first covariance, and learn quickly again."""
        self._restart(0.0)

    @property
    def state(self) -> Adaptation:
        signals = self._covariance.shape[1]
        return Adaptation(self._covariance[:, :, :signals].copy(), self._usual.copy(), self._memory_s)

    @property
    def bads(self) -> list[int]:
        """The signals that it is doing without."""
        return np.flatnonzero(self._bads.any(axis=0)).tolist()

    @property
    def hops_to_update(self) -> int:
        return self._period - self._filled

    def observe(self, bands: np.ndarray, activity: np.ndarray, first: int, end: int) -> None:
        """Take in a tile's hops from `first` to `end`, which are at most `hops_to_update`."""
        rows, filled = self._hop // self._stride, self._filled + end - first
        self._second[:, self._filled * rows : filled * rows] = bands[
            :, first * self._hop : end * self._hop : self._stride
        ]
        self._activity[self._filled : filled, : activity.shape[1]] = activity[first:end]
        self._filled = filled % self._period
        if filled == self._period and not self.frozen:
            self._memory_s = min(self._memory_s + 1.0, self._settings.memory_s)
            self._learn()
            self._refold()

    def _learn(self) -> None:
        settings, rate = self._settings, 1.0 / self._memory_s
        broadband = broadband_ratio(self._activity, self._hop, self._usual, rate)
        level = 0.0
        if broadband:
            level = _learn_bands(
                self._second, self._turned, self._covariance, self._whiteners, rate, settings.channel_ratio,
                settings.artifact_ratio, self._dropped, self._bads, self._evidence, self._scratch,
            )  # fmt: skip
        if self._bads.any():
            self._take_back()
        self._recent.append((broadband, level / len(self._covariance)))
        if gain := self._gain_step():
            self._covariance *= gain
            self._usual *= gain
            self._recent.clear()

    def _take_back(self) -> None:
        """Noise leaves a channel's slope on its prediction at 1, where another gain changes it."""
        ratio = self._settings.gain_ratio
        for band, channel in np.argwhere(self._evidence[:, :, 0] >= 2 * self._settings.step_s).tolist():
            _, own, shared, predicted = self._evidence[band, channel].tolist()
            self._evidence[band, channel] = 0.0
            follows = shared > 0 and shared * shared > _LEAST_EXPLAINED * own * predicted > 0
            if follows and not self._dropped[channel] and not 1 / ratio < shared / predicted < ratio:
                self._covariance[band, channel] *= shared / predicted
                self._covariance[band, :, channel] *= shared / predicted

    def _gain_step(self) -> float | None:
        """A change of power that each of the last seconds shows in the activity, and the bands bear out.

        The activity is the better measure, as the task hardly moves it; but muscle and hum move it alone.
        """
        ratio, (broadbands, levels) = self._settings.gain_ratio, zip(*self._recent, strict=True)
        rose, fell = min(broadbands) > ratio, max(broadbands) * ratio < 1.0
        if len(broadbands) < self._settings.step_s or not (rose or fell) or not min(levels):
            return None
        broadband, level = median(broadbands), median(levels)
        agree = level * level > ratio if rose else level * level * ratio < 1.0
        return min(max(broadband, level / ratio), level * ratio) if agree else None

    def _refold(self) -> None:
        _refold_bands(
            self._covariance,
            self._settings.shrinkage,
            self._whiteners,
            self._fixed,
            self._current,
            self._bads,
            self._scratch,
        )


@kernel
def _refold_bands(
    covariances: np.ndarray,
    shrinkage: float,
    whiteners: np.ndarray,
    fixed: np.ndarray,
    current: np.ndarray,
    bads: np.ndarray,
    scratch: np.ndarray,
) -> None:
    for b in range(len(covariances)):
        find_whitener(covariances[b], shrinkage, whiteners[b], scratch)
        product(whiteners[b], fixed[b], current[b])
        fold_bads(current[b], whiteners[b], bads[b], fixed[b], scratch[0], scratch[1])


@kernel
def broadband_ratio(activity: np.ndarray, hop: int, usual: np.ndarray, rate: float) -> float:
    """The typical channel's activity in this second over its usual one, which it also brings up to date."""
    ratios = np.empty(len(usual))
    for c in range(len(usual)):
        total = 0.0
        for h in range(len(activity)):
            total += activity[h, c]
        total /= len(activity) * hop
        ratios[c] = total / (usual[c] + TINY)
        if total > 0.0:
            usual[c] += rate * (min(total, 3.0 * usual[c] + TINY) - usual[c])
    return median_of(ratios, len(usual))


@kernel
def _learn_bands(
    second: np.ndarray,
    turned: np.ndarray,
    covariances: np.ndarray,
    whiteners: np.ndarray,
    rate: float,
    channel_ratio: float,
    artifact_ratio: float,
    dropped: np.ndarray,
    bads: np.ndarray,
    evidence: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Move `covariances` toward this second's.

    Returns the typical channel's power over its usual, summed over bands.
    """
    seen, precision, rows, spare = scratch[0], scratch[1], scratch[2], scratch[3]
    suspicion, levels = np.empty(len(dropped)), 0.0
    for b in range(len(covariances)):
        for c in range(len(dropped)):
            # Easier to keep aside than to set aside, or a channel near the limit would flicker.
            suspicion[c] = (2.0 if bads[b, c] else 1.0) / channel_ratio
            bads[b, c] = dropped[c]
        transpose(second[b], turned)
        product(turned, second[b], seen)
        blend(seen, 1.0 / second.shape[1], seen, 0.0)
        find_precision(whiteners[b], precision, spare)
        level, size = repair(seen, covariances[b], precision, suspicion, bads[b], evidence[b], rows, spare)
        blend(covariances[b], 1.0 - rate, seen, rate * min(1.0, artifact_ratio / (size + TINY)))
        levels += level
    return levels
