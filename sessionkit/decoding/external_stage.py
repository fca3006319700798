"""The stage that stands in for our classifier where the probabilities come from a team's own decoder."""

import math
from collections import deque

import numpy as np

from sessionkit.decoding.decisions import Block
from sessionkit.decoding.kernels.classifier import take_log_power
from sessionkit.decoding.kernels.simd import zeros
from sessionkit.decoding.model import Model
from sessionkit.decoding.stages import Smoothing, Tile
from sessionkit.decoding.windows import WindowCutter
from sessionkit.entries import Probabilities

LEAST_PROBABILITY = 1e-4
"""Smaller ones count as this in the logarithms, so that a decoder that says 0 has finite ones."""
_SPOILS_THE_WINDOW = int(~Block.PAUSED)


class ExternalStage:
    """Each decision takes the newest probabilities that had arrived before it. Their logarithms are its features.

    They come from the log. Only a model that has been given its code to `predict` with makes them here instead,
    as a decoder would that answers at once.
    """

    def __init__(self, model: Model, tile_hops: int) -> None:
        self.windows = WindowCutter(model.preprocessing, model.pipeline)
        self.delay: int | None = None
        """In samples, from the end of the last sound probabilities' window to the last decision."""
        self._predict, self._classes, self._hop = model.predict, len(model.classes), model.grid.hop
        self._most_delay = max(self._hop, round(model.pipeline.decision.max_delay_s * model.rate))
        self._waiting: deque[Probabilities] = deque()
        self._newest: Probabilities | None = None
        self._sound = False
        self._blocked_at, self._blocked_by = -1, 0
        self._probabilities, self._logarithms = (
            zeros(tile_hops, self._classes),
            zeros(tile_hops, self._classes),
        )
        self._smoothing = Smoothing(model, tile_hops)

    def take(self, entry: Probabilities) -> None:
        """In the order of their arrival. They may be given before their time."""
        if not self._predict:
            self._waiting.append(entry)

    def measure(self, tile: Tile) -> None:
        first = self.windows.count + self._hop
        self.windows.add(tile)
        ends = [end for end in range(first, self.windows.count + 1, self._hop) if end >= self.windows.size]
        if self._predict and ends:
            found = self._predict(self.windows.ending_at(ends)).tolist()
            self._waiting += (
                Probabilities(end, tuple(row), end) for end, row in zip(ends, found, strict=True)
            )

    def classify(self, decisions: np.ndarray) -> None:
        """Fill in what `ClassifierStage.classify` does, and add to `blocked`."""
        count, classes = len(decisions), self._classes
        probabilities, logarithms = self._probabilities[:count], self._logarithms[:count]
        rows = zip(decisions["sample"].tolist(), decisions["blocked"].tolist(), strict=True)
        probabilities[:, :classes], decisions["blocked"] = zip(*(self._at(*row) for row in rows), strict=True)
        np.maximum(probabilities, LEAST_PROBABILITY, out=logarithms)
        take_log_power(logarithms, 1)
        if classes == 2:
            decisions["control"] = logarithms[:, 0] - logarithms[:, 1]
        self._smoothing.run(probabilities, decisions)

    def features(self, count: int) -> np.ndarray:
        return self._logarithms[:count, : self._classes].copy()

    def _at(self, sample: int, blocked: int) -> tuple[tuple[float, ...], int]:
        """The probabilities of the decision at this sample, and its `Block` bits."""
        while self._waiting and (entry := self._waiting[0]).arrived < sample:
            self._sound = len(entry.values) == self._classes and all(map(math.isfinite, entry.values))
            self._newest = entry if self._sound else self._newest
            self._waiting.popleft()
        if blocked & _SPOILS_THE_WINDOW:
            self._blocked_at, self._blocked_by = sample, blocked & _SPOILS_THE_WINDOW
        newest = self._newest
        self.delay = sample - newest.sample if newest else None
        if not (newest and self._sound and sample - newest.sample <= self._most_delay):
            starting = not newest and sample <= self.windows.size + self._most_delay
            return (1 / self._classes,) * self._classes, blocked | Block.LATE | Block.WINDOW * starting
        # They lag behind, so their window may still hold the artifact or the gap that has left ours.
        return newest.values, blocked | self._blocked_by * (newest.sample <= self._blocked_at)
