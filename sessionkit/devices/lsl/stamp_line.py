"""Time stamps while they are still coming in, by the line that `formats.common.stamps` fits.

A rise of the lag is a loss only if it lasts. So the verdict on a sample waits for a second of later ones, or for
up to five where the stamps have been swinging.
"""

from collections import deque

import numpy as np

from sessionkit.entries import Gap
from sessionkit.formats.common.stamps import (
    LOST_BY_STAMPS,
    floor_under,
    period_by_floor,
    period_by_steps,
)

LASTING_S = 1.0
_HISTORY_S = 15.0
_LASTING_SWINGS, _MOST_LASTING_S = 20, 5.0
_TOLERANCE_S = (0.05, 0.9)
"""The smallest loss that shows, where stamps jitter a little or a lot. Exact ones show any."""
_JITTER_S = 0.02
_HUMP_S = 0.1
_CREEP = 0.005
_WINDOW_S, _TRUSTED_S, _MOST_RATE_ERROR = 0.5, 8.5, 0.1
"""The period of inexact stamps is fitted in short windows, so that a wrong rate is soon learnt."""


class StampLine:
    """The stamps of one stretch in which the sender's clock runs on, starting at sample `first`."""

    def __init__(self, rate_hz: float, first: int) -> None:
        self.end = first
        self.period_s = self._nominal_s = 1 / rate_hz
        self.measured = False
        """Whether there have been enough stamps to trust `period_s`."""
        self._blocks: deque[np.ndarray] = deque()
        self._judged = first + 1
        self._excess_s = 0.0
        self._rise_s = 0.0
        self._wait_s = 0.0
        self._lasting_s = LASTING_S
        self._steepest = (0.0, 0)

    @property
    def newest(self) -> float:
        return float(self._blocks[-1][-1])

    def add(self, stamps: np.ndarray) -> None:
        self._blocks.append(stamps)
        self.end += len(stamps)

    def losses(self, through: int | None = None) -> list[Gap]:
        """Those not yet told. `through` asks for the verdict on that sample now, however young it is."""
        stamps = self._stamps()
        start = self.end - len(stamps)
        if len(stamps) < 3:
            return []
        exact = self._measure(stamps)
        lag = stamps - np.arange(len(stamps)) * self.period_s
        floor = floor_under(lag)
        swing_s = float((lag - floor).max())
        self._lasting_s = min(max(LASTING_S, _LASTING_SWINGS * swing_s), _MOST_LASTING_S)
        if through is None:
            through = start + int(np.searchsorted(floor_under(stamps), stamps[-1] - self._lasting_s)) - 1
        tolerance_s = self.period_s / 2 if exact else max(self.period_s, np.clip(2 * swing_s, *_TOLERANCE_S))
        begin, self._judged = self._judged, max(self._judged, through + 1)
        young = slice(begin - start - 1, self._judged - start)
        waits_s = (lag - floor)[young]
        # What has been made up since the last verdict was not lost after all.
        made_up_s = max(0.0, waits_s[0] - self._wait_s)
        self._wait_s, self._rise_s = float(waits_s[-1]), self._rise_s - made_up_s
        self._drain(made_up_s)
        gaps = self._add_up(np.diff(floor[young]), begin, tolerance_s)
        self._forget(stamps)
        return gaps

    def last_losses(self) -> list[Gap]:
        """For when no more stamps will come. Only exact ones prove a loss in their last second."""
        stamps = self._stamps()
        return self.losses(self.end - 1 if len(stamps) > 2 and self._measure(stamps) else None)

    def place(self, stamp: float, wait: bool) -> int | None:
        """The sample taken at `stamp`; inside a gap, the one before it. None while it is too early to say."""
        if stamp > self.newest + self.period_s / 2:
            return None if wait else self._ahead(stamp)
        stamps = self._stamps()
        ordered = floor_under(stamps)
        low, high = np.searchsorted(ordered, [stamp - LASTING_S, stamp + LASTING_S])
        low = max(0, low - 1)
        near = stamps[low : high + 1]
        if np.abs(np.diff(near) - self.period_s).max(initial=0) > _JITTER_S:
            even = np.arange(len(stamps)) * self.period_s
            floor = floor_under(stamps - even)
            near = (even + floor)[low:]
            # While the lag is above what it was, the link may still make up for it.
            before, here = np.searchsorted(ordered, [stamp - self._lasting_s, stamp]).clip(max=len(floor) - 1)
            patience_s = self._lasting_s if floor[here] - floor[before] > _HUMP_S else LASTING_S
            if wait and self.newest < stamp + patience_s:
                return None
        times = floor_under(near)
        index = int(np.abs(times - stamp).argmin())
        if times[index] - stamp > max(self.period_s, _JITTER_S):
            index -= 1
        return max(0, int(self.end - len(stamps) + low + index))

    def _ahead(self, stamp: float) -> int:
        """The sample that will be taken at `stamp`, going by the least delayed of the last second."""
        recent = self._stamps()[-max(1, round(LASTING_S / self.period_s)) :]
        recent = recent[recent > self.newest - LASTING_S]
        newest_s = (recent + np.arange(len(recent))[::-1] * self.period_s).min()
        return self.end - 1 + round((stamp - newest_s) / self.period_s)

    def _stamps(self) -> np.ndarray:
        if len(self._blocks) > 1:
            self._blocks = deque([np.concatenate(self._blocks)])
        return self._blocks[0] if self._blocks else np.zeros(0)

    def _forget(self, stamps: np.ndarray) -> None:
        keep = max(round(_HISTORY_S / self._nominal_s), self.end - self._judged + 1)
        self._blocks = deque([stamps[-keep:]])

    def _measure(self, stamps: np.ndarray) -> bool:
        """Updates the period. Returns whether the stamps are exact, which is whole numbers of periods apart."""
        rate_hz = 1 / self._nominal_s
        period_s = period_by_steps(stamps, rate_hz) or self._nominal_s
        periods = np.diff(stamps) / period_s
        exact = bool(periods.min() > 0.9 and np.abs(periods - np.rint(periods)).max() < 0.1)
        self.period_s = period_s if exact else period_by_floor(stamps, rate_hz, _WINDOW_S, _MOST_RATE_ERROR)
        self.measured = len(stamps) * self.period_s > (LASTING_S if exact else _TRUSTED_S)
        return exact

    def _add_up(self, rises_s: np.ndarray, begin: int, tolerance_s: float) -> list[Gap]:
        """Rises count toward a loss for as long as they outrun the creep of two clocks against each other."""
        gaps = []
        creep_s = _CREEP * self.period_s
        previous = -1
        for index in np.flatnonzero(rises_s > creep_s).tolist():
            self._drain((index - previous) * creep_s)
            previous, rise_s = index, float(rises_s[index])
            self._excess_s += rise_s
            self._rise_s += rise_s
            self._steepest = max(self._steepest, (rise_s, begin + index))
            if self._excess_s > tolerance_s:
                missing = max(1, round(self._rise_s / self.period_s))
                gaps.append(Gap(self._steepest[1], missing, LOST_BY_STAMPS))
                self._drain(self._excess_s)
        self._drain((len(rises_s) - 1 - previous) * creep_s)
        return gaps

    def _drain(self, seconds: float) -> None:
        self._excess_s -= seconds
        if self._excess_s <= 0:
            self._excess_s, self._rise_s, self._steepest = 0.0, 0.0, (0.0, 0)
