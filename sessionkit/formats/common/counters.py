"""Where samples were lost, by the number that an amplifier gives to each."""

import numpy as np

from sessionkit.entries import Gap

LOST_BY_COUNTER, COUNTER_RESET = "the packet counter skipped", "the packet counter began again"
"""The reasons of gaps."""


class PacketCounter:
    """A counter that rises by `step` with each sample, and wraps to 0 at `modulus` if it has one.

    A count that repeats or is no number shows no loss. Nor can whole turns of a counter that wraps be seen in it.
    """

    def __init__(self, modulus: int | None, step: int = 1, packet: int = 1) -> None:
        """`packet` samples in a row share one count."""
        self.modulus, self.step, self._packet = modulus, step, packet
        self._last: tuple[int, float] | None = None
        """The last sample that had a count, and that count."""

    def gaps(self, counts: np.ndarray, first_sample: int) -> list[Gap]:
        """The gaps before and among the next samples. A whole file gives the same as its blocks in turn."""
        known = np.flatnonzero(np.abs(counts) < 2**53)
        if not len(known):
            return []
        samples, values = known + first_sample, np.asarray(counts, np.float64)[known]
        before = self._last or (samples[0], values[0])
        self._last = int(samples[-1]), float(values[-1])
        rises = np.diff(values, prepend=before[1])
        if self.modulus:
            rises %= self.modulus
        missing = np.ceil(rises / self.step) - np.diff(samples, prepend=before[0])
        return [
            Gap(int(samples[at]), 0, COUNTER_RESET)
            if rises[at] < 0
            else Gap(int(samples[at]), int(missing[at]) * self._packet, LOST_BY_COUNTER)
            for at in np.flatnonzero((missing > 0) | (rises < 0))
        ]
