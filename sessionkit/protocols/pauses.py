"""A paradigm's clock in a stored run. It stands still while the operator pauses."""

from bisect import bisect_right

import numpy as np

from sessionkit.entries import Action
from sessionkit.recording import RunLog


class Pauses:
    def __init__(self, run: RunLog) -> None:
        edges: list[int] = []
        for event in run.events:
            if isinstance(event, Action) and event.name == ("resume" if len(edges) % 2 else "pause"):
                edges.append(event.arrived)
        self._edges = edges + [run.length + 1] * (len(edges) % 2)
        """Where pauses begin and end, in turn."""

    def holds(self, sample: int) -> bool:
        return bisect_right(self._edges, sample) % 2 == 1

    def clock(self, samples: np.ndarray | int) -> np.ndarray:
        clock = np.array(samples)
        for start, end in zip(self._edges[::2], self._edges[1::2], strict=True):
            clock -= np.clip(samples, start, end) - start
        return clock

    def seen(self, decisions: np.ndarray) -> np.ndarray:
        """The decisions as the paradigm got them: those outside the pauses, on its clock."""
        outside: np.ndarray = decisions[np.searchsorted(self._edges, decisions["sample"]) % 2 == 0]
        outside["sample"] = self.clock(outside["sample"])
        return outside
