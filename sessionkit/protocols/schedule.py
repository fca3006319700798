"""What the paradigms share: shuffled trials, fresh prompts, and markers that fall due."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from random import Random
from typing import TypeVar

import numpy as np

from sessionkit.entries import Marker
from sessionkit.protocols.protocol import LookSettings, Protocol
from sessionkit.protocols.scenario import Progress, Scenario

Item = TypeVar("Item")
_SUBTRAHENDS = (3, 4, 6, 7, 8, 9)


def shuffled(classes: Sequence[Item], each: int, random: Random) -> list[Item]:
    order = list(classes) * each
    random.shuffle(order)
    return order


class Prompts:
    """Letters and sums. None comes again until all the others have been shown."""

    def __init__(self, look: LookSettings, random: Random) -> None:
        self._look, self._random = look, random
        self._decks: dict[str, list[str]] = {"letter": [], "sum": []}

    def draw(self, name: str) -> str:
        """What a trial of this class shows; empty where it needs nothing."""
        kind = self._look.prompts.get(name)
        if kind is None:
            return ""
        if not self._decks[kind]:
            self._decks[kind] = shuffled(self._all(kind), 1, self._random)
        return self._decks[kind].pop()

    def _all(self, kind: str) -> Sequence[str]:
        if kind == "letter":
            return self._look.letters
        return [f"{start} − {step}" for start in range(101, 1000) for step in _SUBTRAHENDS]


class PlannedTrials(Scenario):
    """A scenario whose markers, and whose end, are known before it starts."""

    latest_end: int

    def __init__(
        self, protocol: Protocol, rate_hz: float, markers: Iterable[Marker], changes: Iterable[int], last: int
    ) -> None:
        """`changes` are further samples at which the scene changes, and `last` is where the last trial ends."""
        self.latest_end = last + round(protocol.lead_out_s * rate_hz)
        self.rate_hz, self.now = rate_hz, 0
        self._planned = tuple((name, protocol.trials_per_class) for name in protocol.classes)
        self._markers = sorted(markers, key=lambda marker: marker.sample)
        self._samples = [marker.sample for marker in self._markers]
        self._stops = sorted({*self._samples, *changes, self.latest_end})
        self._given = 0

    def advance(self, now: int, decisions: np.ndarray | None) -> list[Marker]:
        self.now, self.finished = now, now >= self.latest_end
        first, self._given = self._given, bisect_right(self._samples, now, self._given)
        return self._markers[first : self._given]

    def next_due(self) -> int | None:
        index = bisect_right(self._stops, self.now)
        return self._stops[index] if index < len(self._stops) else None

    def progress(self) -> Progress:
        done = min(self.now, self.latest_end)
        return Progress(done / self.latest_end, (self.latest_end - done) / self.rate_hz, self._planned)
