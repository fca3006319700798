"""What the arrival of a live source's samples shows, whatever it declares and however it stamps them."""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise

_ONE_CHUNK_S = 0.02
"""Blocks that come closer together than this left the sender as one."""
_FELT_S = 0.2
_SPAN_S, _RATE_ERROR, _STEADY = 1.2, 0.08, 0.04


class Arrivals:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._count = rate_hz, 0
        self._chunks: deque[tuple[float, int]] = deque([(0.0, 0)], maxlen=4)
        """When each of the last chunks came, and the count of samples after it."""
        self._marks: deque[tuple[float, int]] = deque(maxlen=3)
        """The same, for chunks that are over a second apart."""

    def add(self, samples: int, at_s: float) -> None:
        self._count += samples
        if at_s - self._chunks[-1][0] < _ONE_CHUNK_S and len(self._chunks) > 1:
            at_s = self._chunks.pop()[0]
        elif len(self._chunks) > 1 and (
            not self._marks or self._chunks[-1][0] - self._marks[-1][0] > _SPAN_S
        ):
            self._marks.append(self._chunks[-1])
        self._chunks.append((at_s, self._count))

    @property
    def delay_s(self) -> float | None:
        """The length of the sender's chunks, if the last two were alike and long enough to be felt."""
        lengths_s = [samples / self._rate_hz for _, samples in _steps(self._chunks)][-2:]
        return (
            max(lengths_s)
            if len(lengths_s) == 2 and _FELT_S <= max(lengths_s) * 0.9 <= min(lengths_s)
            else None
        )

    @property
    def true_rate_hz(self) -> float | None:
        """How many samples come a second, if that is steady and far from the declared rate."""
        rates = [samples / seconds for seconds, samples in _steps(self._marks)]
        if len(rates) < 2 or abs(rates[0] / rates[1] - 1) > _STEADY:
            return None
        (first_s, first), _, (last_s, last) = self._marks
        rate_hz = (last - first) / (last_s - first_s)
        return rate_hz if abs(rate_hz / self._rate_hz - 1) > _RATE_ERROR else None


def _steps(points: deque[tuple[float, int]]) -> Iterator[tuple[float, int]]:
    return ((later[0] - earlier[0], later[1] - earlier[1]) for earlier, later in pairwise(points))
