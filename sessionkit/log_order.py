"""Reading a stored run in the order in which it was logged. Private."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from sessionkit.entries import Event


class LogReader:
    """Each event comes after the samples that had arrived before it. `count` says how many are read."""

    def __init__(self, blocks: Iterable[np.ndarray], events: Iterable[Event]) -> None:
        self.count = 0
        self._blocks, self._block = filter(len, blocks), np.empty(0)
        self._events = deque(sorted(events, key=lambda event: event.arrived))

    def until(self, end: int, most: int | None = None) -> Iterator[np.ndarray | Event]:
        """The entries up to sample `end`, in blocks of at most `most`. At the run's end all events follow."""
        while True:
            if not len(self._block):
                self._block = next(self._blocks, self._block)
            while self._events and (self._events[0].arrived <= self.count or not len(self._block)):
                yield self._events.popleft()
            stop = min(end, self._events[0].arrived) if self._events else end
            if (take := min(stop - self.count, len(self._block), most or end)) <= 0:
                return
            values, self._block, self.count = self._block[:take], self._block[take:], self.count + take
            yield values
