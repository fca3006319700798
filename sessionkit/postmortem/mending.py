"""A run as it would have been without a fault, for the what-ifs that no setting can give.

The mends work on the steps from sample to sample, so that no offset jumps where a fault begins.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.channels import Layout
from sessionkit.entries import Event
from sessionkit.postmortem.faults import Fault
from sessionkit.recording import About, Recording, RunLog
from sessionkit.spectra import LARGEST_UV

MENDS = {"gain": "at the usual gain", "swapped": "with the two put back", "hum": "without the hum"}
"""For each kind of fault that can be taken out of the samples, the words for that."""
_BLOCK = 1 << 14
_NOTCH_HZ = 4.0


@dataclass(frozen=True, eq=False)
class Mended(RunLog):
    """`columns` are those that the faults' channels count in, and `second` is the samples of one of their seconds."""

    run: Recording
    faults: Sequence[Fault]
    columns: np.ndarray
    second: int
    layout: Layout
    events: tuple[Event, ...]
    about: About

    @classmethod
    def of(cls, run: Recording, faults: Sequence[Fault], columns: np.ndarray, second: int) -> "Mended":
        return cls(run, faults, columns, second, run.layout, run.events, run.about)

    @property
    def length(self) -> int:
        return self.run.length

    def blocks(self) -> Iterator[np.ndarray]:
        mends = [(fault.seconds, self._mend(fault)) for fault in self.faults]
        last, change = self.run.samples[:1, self.columns], np.zeros(len(self.columns))
        for first in range(0, self.length, _BLOCK):
            block = self.run.samples[first : first + _BLOCK].astype(np.float64)
            steps, last = np.diff(block[:, self.columns], axis=0, prepend=last), block[-1:, self.columns]
            steps[~(np.abs(steps) < LARGEST_UV)] = 0.0
            mended, rows = steps, np.arange(first, first + len(block)) // self.second
            for seconds, mend in mends:
                mended = np.where(seconds.take(rows, mode="clip")[:, None], mend(mended), mended)
            changes = change + np.cumsum(mended - steps, axis=0)
            block[:, self.columns] += changes
            change = changes[-1]
            yield block

    def _mend(self, fault: Fault) -> Callable[[np.ndarray], np.ndarray]:
        if fault.what == "gain":
            return lambda steps: steps / fault.size
        if fault.what == "swapped":
            order = np.arange(len(self.columns))
            order[list(fault.channels)] = fault.channels[::-1]
            return lambda steps: steps[:, order]
        from scipy.signal import iirnotch, lfilter

        notch, state = (
            iirnotch(fault.band_hz[0], fault.band_hz[0] / _NOTCH_HZ, self.run.rate),
            np.zeros((2, len(self.columns))),
        )

        def without_hum(steps: np.ndarray) -> np.ndarray:
            filtered, state[:] = lfilter(*notch, steps, axis=0, zi=state)
            return np.asarray(filtered)

        return without_hum
