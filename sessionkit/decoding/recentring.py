"""Re-centring: follow the signals' covariance without labels, and whiten by it once a second.

Three things happen at three speeds, so that the quick ones need not adapt a long streak of one class away:

- An electrode that the others no longer predict, or that is flat, is replaced by their prediction, at once.
  If it turns out merely to have another gain, it is taken back at that gain.
- A change that all channels show alike, in the band and outside it, for some seconds, is taken as a gain.
- Everything else is followed slowly, and no second may count for more than a few ordinary ones.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from sessionkit.decoding.arithmetic import product
from sessionkit.decoding.front import Front
from sessionkit.decoding.lanes import kernel, pad, zeros
from sessionkit.decoding.model import Adaptation, Grid
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.whitening import (
    SCRATCH,
    TINY,
    blend,
    do_without,
    find_whitener,
    set_aside,
    transpose,
)

_FLAT_RATIO = 0.01
_LEAST_POWER_LEFT = 0.05
_SAMPLES_PER_CYCLE = 3
_LEAST_EXPLAINED = 0.2


class Recentring:
    """`filters` apply to whitened signals; `current` holds what they come to on the plain ones, now."""

    def __init__(
        self, front: Front, pipeline: Pipeline, filters: np.ndarray, start: Adaptation, dropped: list[int]
    ) -> None:
        grid, signals = Grid.of(pipeline, front.rate_hz), len(front.signals)
        self._settings, self._hop, self._period = pipeline.adaptation, grid.hop, grid.hops(1.0)
        self._start, self._channels = start, len(front.channels)
        # The bands are far below the sampling rate, so every few samples give the same covariance.
        top_hz = max(high for _, high in pipeline.signal.bands_hz)
        most = max(1, int(front.rate_hz / (_SAMPLES_PER_CYCLE * top_hz)))
        self._stride = max(step for step in range(1, most + 1) if grid.hop % step == 0)
        self._second = zeros(len(filters), self._period * grid.hop // self._stride, signals)
        self._activity = zeros(self._period, self._channels)
        self._turned = zeros(signals, self._second.shape[1])
        self._fixed, self._current = pad(filters), pad(filters)
        self.current = list(self._current)
        self._dropped = np.isin(np.arange(signals), dropped)
        self._aside = np.zeros((len(filters), signals), dtype=np.bool_)
        self._whiteners = zeros(len(filters), signals, signals)
        self._scratch = zeros(SCRATCH, signals, signals)
        self._filled = 0
        self.frozen = not self._settings.recentre
        self._restart(start.memory_s)

    def _restart(self, memory_s: float) -> None:
        self._covariance, self._usual = pad(self._start.covariance), np.array(self._start.activity)
        self._memory_s = min(max(memory_s, self._settings.first_memory_s), self._settings.memory_s)
        self._recent: deque[tuple[float, float]] = deque(maxlen=self._settings.step_s)
        self._aside[:] = self._dropped
        self._evidence = np.zeros((*self._aside.shape, 4))
        self._refold()

    def reset(self) -> None:
        """Go back to the run's first covariance, and learn quickly again."""
        self._restart(0.0)

    @property
    def state(self) -> Adaptation:
        signals = self._covariance.shape[1]
        return Adaptation(self._covariance[:, :, :signals].copy(), self._usual.copy(), self._memory_s)

    @property
    def aside(self) -> list[int]:
        """The signals that it is doing without."""
        return np.flatnonzero(self._aside.any(axis=0)).tolist()

    @property
    def hops_to_update(self) -> int:
        return self._period - self._filled

    def observe(self, bands: list[np.ndarray], activity: np.ndarray, first: int, end: int) -> None:
        """Take in a tile's hops from `first` to `end`, which are at most `hops_to_update`."""
        rows, filled = self._hop // self._stride, self._filled + end - first
        for second, band in zip(self._second, bands, strict=True):
            second[self._filled * rows : filled * rows, : band.shape[1]] = band[
                first * self._hop : end * self._hop : self._stride
            ]
        self._activity[self._filled : filled, : activity.shape[1]] = activity[first:end]
        self._filled = filled % self._period
        if filled == self._period and not self.frozen:
            self._memory_s = min(self._memory_s + 1.0, self._settings.memory_s)
            self._learn()
            self._refold()

    def _learn(self) -> None:
        settings, rate = self._settings, 1.0 / self._memory_s
        witness = _witness(self._activity, self._hop, self._usual, rate)
        level = 0.0
        for band, covariance in enumerate(self._covariance if witness else ()):
            level += _learn_band(
                self._second[band], self._turned, covariance, self._whiteners[band], rate,
                settings.channel_ratio, settings.artifact_ratio, self._dropped, self._aside[band],
                self._evidence[band], self._scratch,
            )  # fmt: skip
        if self._aside.any():
            self._take_back()
        self._recent.append((witness, level / len(self._covariance)))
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
        ratio, (witnesses, levels) = self._settings.gain_ratio, zip(*self._recent, strict=True)
        rose, fell = min(witnesses) > ratio, max(witnesses) * ratio < 1.0
        if len(witnesses) < self._settings.step_s or not (rose or fell) or not min(levels):
            return None
        witness, level = median(witnesses), median(levels)
        agree = level * level > ratio if rose else level * level * ratio < 1.0
        return min(max(witness, level / ratio), level * ratio) if agree else None

    def _refold(self) -> None:
        for band, covariance in enumerate(self._covariance):
            whitener, fixed, current = self._whiteners[band], self._fixed[band], self.current[band]
            find_whitener(covariance, self._settings.shrinkage, whitener, self._scratch)
            product(whitener, fixed, current)
            _fold_aside(current, whitener, self._aside[band], fixed, self._scratch[0], self._scratch[1])


@kernel
def _median(values: np.ndarray, count: int) -> float:
    """Of the first `count`, which it sorts."""
    for i in range(1, count):
        value, j = values[i], i
        while j and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return 0.5 * (values[(count - 1) // 2] + values[count // 2])


@kernel
def _witness(activity: np.ndarray, hop: int, usual: np.ndarray, rate: float) -> float:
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
    return _median(ratios, len(usual))


@kernel
def _learn_band(
    second: np.ndarray,
    turned: np.ndarray,
    covariance: np.ndarray,
    whitener: np.ndarray,
    rate: float,
    channel_ratio: float,
    artifact_ratio: float,
    dropped: np.ndarray,
    aside: np.ndarray,
    evidence: np.ndarray,
    scratch: np.ndarray,
) -> float:
    """Move `covariance` toward this second's. Returns the typical channel's power over its usual one."""
    seen, precision, rows, spare = scratch[0], scratch[1], scratch[2], scratch[3]
    suspicion = np.empty(len(aside))
    for c in range(len(aside)):
        # Easier to keep aside than to set aside, or a channel near the limit would flicker.
        suspicion[c] = (2.0 if aside[c] else 1.0) / channel_ratio
        aside[c] = dropped[c]
    transpose(second, turned)
    product(turned, second, seen)
    blend(seen, 1.0 / len(second), seen, 0.0)
    _precision(whitener, precision, spare)
    level, size = _repair(seen, covariance, precision, suspicion, aside, evidence, rows, spare)
    blend(covariance, 1.0 - rate, seen, rate * min(1.0, artifact_ratio / (size + TINY)))
    return level


@kernel
def _precision(whitener: np.ndarray, out: np.ndarray, scratch: np.ndarray) -> None:
    transpose(whitener, scratch)
    product(whitener, scratch, out)


@kernel
def _repair(
    seen: np.ndarray,
    covariance: np.ndarray,
    precision: np.ndarray,
    suspicion: np.ndarray,
    aside: np.ndarray,
    evidence: np.ndarray,
    rows: np.ndarray,
    scratch: np.ndarray,
) -> tuple[float, float]:
    """Mark bad channels in `aside`, worst first, and put the others' prediction of them into `seen`.

    Returns this second's power over the usual: in the typical channel, and over all whitened directions.
    """
    n = len(seen)
    ratios, unexplained, order = np.empty(n), np.empty(n), np.empty(n, dtype=np.int64)
    for c in range(n):
        ratios[c] = seen[c, c] / (covariance[c, c] + TINY)
    level = _median(ratios, n)
    count = 0
    for c in range(n):
        aside[c] = aside[c] or seen[c, c] < _FLAT_RATIO * level * covariance[c, c]
        if aside[c]:
            order[count], unexplained[count] = c, set_aside(precision, c, rows[count])
            count += 1
    while True:
        product(precision, seen, scratch)
        worst, worst_ratio, kept, size = 0, 0.0, 0, 0.0
        for c in range(n):
            if not aside[c]:
                surprise = 0.0
                for j in range(n):
                    surprise += scratch[c, j] * precision[c, j]
                ratios[kept] = surprise / precision[c, c]
                if ratios[kept] * suspicion[c] > worst_ratio:
                    worst, worst_ratio = c, ratios[kept] * suspicion[c]
                kept, size = kept + 1, size + scratch[c, c]
        if 4 * (count + 1) > n or worst_ratio <= max(_median(ratios, kept), level):
            break
        aside[worst] = True
        order[count], unexplained[count] = worst, set_aside(precision, worst, rows[count])
        count += 1
    for index in range(count - 1, -1, -1):
        c = order[index]
        _predict_channel(seen, c, rows[index], unexplained[index] * level, evidence[c], ratios)
    for c in range(n):
        for k in range(0 if aside[c] else evidence.shape[1]):
            evidence[c, k] = 0.0
    return level, size / max(kept, 1)


@kernel
def _predict_channel(
    seen: np.ndarray,
    channel: int,
    row: np.ndarray,
    unexplained: float,
    evidence: np.ndarray,
    shared: np.ndarray,
) -> None:
    """`evidence` sums seconds, the channel's power, its covariance with its prediction, and that one's power."""
    n, predicted = len(seen), 0.0
    row[channel] = 0.0
    for i in range(n):
        shared[i] = 0.0
        for j in range(n):
            shared[i] -= seen[i, j] * row[j]
        predicted -= row[i] * shared[i]
    for k, value in enumerate((1.0, seen[channel, channel], shared[channel], predicted)):
        evidence[k] += value
    for i in range(n):
        seen[i, channel] = seen[channel, i] = shared[i]
    seen[channel, channel] = predicted + unexplained


@kernel
def _fold_aside(
    current: np.ndarray,
    whitener: np.ndarray,
    aside: np.ndarray,
    fixed: np.ndarray,
    precision: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Make the filters do without the channels set aside, yet expect the same power as before."""
    count = 0
    for c in range(len(aside)):
        count += aside[c]
    if not count:
        return
    whole, left = np.empty(fixed.shape[1]), np.empty(fixed.shape[1])
    for f in range(len(whole)):
        whole[f] = TINY
        for i in range(len(fixed)):
            whole[f] += fixed[i, f] * fixed[i, f]
        left[f] = whole[f]
    _precision(whitener, precision, scratch)
    for c in range(len(aside)):
        if aside[c]:
            do_without(current, c, scratch[0], set_aside(precision, c, scratch[0]), left)
    for f in range(len(whole)):
        boost = math.sqrt(whole[f] / max(left[f], _LEAST_POWER_LEFT * whole[f]))
        for i in range(len(current)):
            current[i, f] = 0.0 if aside[i] else current[i, f] * boost
