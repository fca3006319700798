"""From band-passed signals to class probabilities: spatial filters, log power, a linear classifier."""

import numpy as np

from sessionkit.decoding.arithmetic import exp, log, product
from sessionkit.decoding.lanes import LANES, kernel, load, padded, splat, store, zeros
from sessionkit.decoding.model import Model

POWER_FLOOR = 1e-20
"""Added to every power, so that a dead signal has a logarithm."""


class ClassifierStage:
    def __init__(self, model: Model, tile_hops: int) -> None:
        grid = model.grid
        self._hop, self._classes = grid.hop, len(model.classes)
        self._bands, _, self._filters = model.filters.shape
        self._width = padded(self._filters)
        weights = zeros(self._bands, self._width, self._classes)
        weights[:, : self._filters, : self._classes] = model.weights.reshape(self._bands, self._filters, -1)
        self._weights, self._bias = weights.reshape(self._bands * self._width, -1), np.array(model.bias)
        self._power = zeros(tile_hops, len(self._weights))
        self._features = zeros(tile_hops, len(self._weights))
        self._power_ring = zeros(grid.hops(model.pipeline.signal.window_s), len(self._weights))
        self._probabilities, self._smoothed = zeros(tile_hops, self._classes), zeros(tile_hops, self._classes)
        self._probability_ring = zeros(grid.hops(model.pipeline.decision.smoothing_s), self._classes)
        self._done = 0

    def measure(self, bands: list[np.ndarray], filters: list[np.ndarray], first: int, end: int) -> None:
        """Take the power of the tile's hops from `first` to `end` through these filters."""
        for index, (band, matrix) in enumerate(zip(bands, filters, strict=True)):
            _hop_power(band, matrix, self._hop, first, end, self._power, index * self._width)

    def classify(self, decisions: np.ndarray) -> None:
        """Fill in `probabilities`, `smoothed` and the linear `control` for the hops measured."""
        count, classes = len(decisions), self._classes
        features, probabilities = self._features[:count], self._probabilities[:count]
        _window_mean(self._power[:count], self._power_ring, self._done, features)
        _log_power(features, self._hop)
        product(features, self._weights, probabilities)
        probabilities[:, :classes] += self._bias
        if classes == 2:
            decisions["control"] = probabilities[:, 0] - probabilities[:, 1]
        _softmax(probabilities, classes)
        _window_mean(probabilities, self._probability_ring, self._done, self._smoothed)
        decisions["probabilities"] = probabilities[:, :classes]
        decisions["smoothed"] = self._smoothed[:count, :classes]
        self._done += count

    def features(self, count: int) -> np.ndarray:
        """A copy of the last tile's features, hops × features."""
        spaced = self._features[:count].reshape(count, self._bands, self._width)
        return np.array(spaced[:, :, : self._filters]).reshape(count, self._bands * self._filters)


@kernel
def _hop_power(
    x: np.ndarray, filters: np.ndarray, hop: int, first: int, end: int, out: np.ndarray, offset: int
) -> None:
    for h in range(first, end):
        for f in range(0, filters.shape[1], LANES):
            power, t, stop = splat(0.0), h * hop, (h + 1) * hop
            while t + 4 <= stop:
                s0 = s1 = s2 = s3 = splat(0.0)
                for c in range(len(filters)):
                    weight = load(filters, (c, f))
                    s0 = s0 + splat(x[t, c]) * weight
                    s1 = s1 + splat(x[t + 1, c]) * weight
                    s2 = s2 + splat(x[t + 2, c]) * weight
                    s3 = s3 + splat(x[t + 3, c]) * weight
                power = power + s0 * s0 + s1 * s1 + s2 * s2 + s3 * s3
                t += 4
            for single in range(t, stop):
                s0 = splat(0.0)
                for c in range(len(filters)):
                    s0 = s0 + splat(x[single, c]) * load(filters, (c, f))
                power = power + s0 * s0
            store(out, (h, offset + f), power)


@kernel
def _window_mean(values: np.ndarray, ring: np.ndarray, done: int, out: np.ndarray) -> None:
    """Each window is summed afresh: a running sum would keep a spike's rounding error for ever."""
    for h in range(len(values)):
        slot, filled = (done + h) % len(ring), min(done + h + 1, len(ring))
        for f in range(0, values.shape[1], LANES):
            store(ring, (slot, f), load(values, (h, f)))
            total = splat(0.0)
            for k in range(filled):
                total = total + load(ring, (k, f))
            store(out, (h, f), total / splat(filled))


@kernel
def _log_power(sums: np.ndarray, hop: int) -> None:
    for h in range(len(sums)):
        for f in range(0, sums.shape[1], LANES):
            store(sums, (h, f), log(load(sums, (h, f)) / splat(hop) + splat(POWER_FLOOR)))


@kernel
def _softmax(scores: np.ndarray, classes: int) -> None:
    for h in range(len(scores)):
        top, total = scores[h, 0], 0.0
        for c in range(1, classes):
            top = max(top, scores[h, c])
        for c in range(classes):
            scores[h, c] = exp(scores[h, c] - top)
            total += scores[h, c]
        for c in range(classes):
            scores[h, c] /= total
