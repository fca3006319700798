"""Between the loop and a team's own decoder: a window goes out at each decision, and probabilities come back."""

import math
import statistics
import time
from collections import deque

import numpy as np

from sessionkit.decoding.decisions import is_late
from sessionkit.decoding.engine import Engine
from sessionkit.entries import Probabilities
from sessionkit.external.code import LiveDecoder

_WORTH_SAYING_S, _OFTEN = 1.0, 3
_FAST_PATIENCE_S = 10.0
"""With `--fast`, the run keeps to the clock for so long in all while the decoder is late. Then it hurries on."""


class DecoderRelay:
    """Live, it waits for an answer only while more samples are at hand, and only for a decoder that keeps up."""

    def __init__(self, decoder: LiveDecoder, engine: Engine, real_time: bool) -> None:
        assert engine.external
        self._decoder, self._windows, self._real_time = decoder, engine.external.windows, real_time
        self._grid, self._max_delay_s = engine.model.grid, engine.model.pipeline.decision.max_delay_s
        self._name, self._keeps_up, self._late = engine.model.name, True, 0
        self._newest: int | None = None
        self._ages_s: deque[float] = deque(maxlen=1000)
        """Of the last sound answers that had become too old before the next one arrived."""

    @property
    def trouble(self) -> list[str]:
        late = (
            f"{self._name} was late or gave no probabilities for {self._late_s:.1f} s, so no command could leave "
            f"then. The limit is {self._max_delay_s:g} s (decision.max_delay_s)."
        )
        if self._real_time and len(self._ages_s) >= _OFTEN:
            late += (
                f" Its answers do come, but are about {statistics.median(self._ages_s):.1f} s old when the next "
                "arrives. Make it faster, or set the limit above that."
            )
        return [*self._decoder.trouble, *[late] * (self._late_s > _WORTH_SAYING_S)]

    @property
    def _late_s(self) -> float:
        return self._late * self._grid.hop_s

    def edges(self, count: int, length: int) -> list[int]:
        """Where to cut the `length` samples after `count`, so that each piece brings at most one decision."""
        return [0, *range(self._grid.hop - count % self._grid.hop, length, self._grid.hop), length]

    def arrived(self, count: int) -> list[Probabilities]:
        return self._answers(count, 0.0)

    def _answers(self, count: int, wait_s: float) -> list[Probabilities]:
        found = self._decoder.answers(count, wait_s)
        for entry in found:
            age_s = 0 if self._newest is None else (count - self._newest) / self._grid.rate_hz
            self._newest = entry.sample if math.isfinite(entry.values[0]) else None
            self._ages_s += [age_s] * (self._newest is not None and age_s > self._max_delay_s)
        return found

    def ask(self, decisions: np.ndarray, more_at_hand: bool) -> list[Probabilities]:
        """After the engine has made these. Returns what has arrived by the end of any wait."""
        self._late += int(is_late(decisions).sum())
        if (sample := int(decisions["sample"][-1])) < self._windows.size:
            return []
        self._decoder.ask(sample, self._windows.ending_at([sample])[0])
        if self._real_time and not more_at_hand:
            return []
        began_s, found = time.monotonic(), self._answers(sample, self._patience_s())
        quick = time.monotonic() - began_s < self._grid.hop_s / 2
        self._keeps_up = quick and bool(found) and (self._real_time or found[-1].sample == sample)
        return found

    def _patience_s(self) -> float:
        if self._real_time:
            return self._grid.hop_s / 2 * self._keeps_up
        if self._keeps_up:
            return self._max_delay_s
        return self._grid.hop_s * (self._late_s < _FAST_PATIENCE_S)
