"""Times when a run stood still: the recorder was frozen, the computer slept, or the source held its samples back.

Cues follow the sample clock, so the pilot's screen stands still with it. When the backlog comes, the run rushes
through all that fell due meanwhile, and those trials never happened.
"""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass

from sessionkit.entries import Event, Gap, is_signal_gap
from sessionkit.times import clock

STALL_S = 1.5
"""Longer than any sender's chunks."""
_CALM_S = 1.0
"""The backlog is in when samples have come no faster than their rate for so long."""
_BURST_S = 0.2


def wall_clock_s() -> float:
    """A clock that goes on while the computer sleeps, which `time.monotonic` does not everywhere."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.time()


@dataclass
class Stall:
    rate_hz: float
    first: int
    """The sample count at which the run stood still."""
    end: int
    """The count when it had caught up."""
    seconds: float
    frozen: bool
    """Whether the recorder itself stood still, and not only its source."""

    @property
    def cause(self) -> str:
        return "the recorder was frozen" if self.frozen else "the signal stalled"

    @property
    def text(self) -> str:
        return f"{self.cause} for {self.seconds:.0f} s at {clock(self.first / self.rate_hz)}"

    @property
    def went_on_alone(self) -> bool:
        """Whether time passed that the pilot could not use. If samples were only lost, a built-in game waited."""
        return self.frozen or self.end - self.first > STALL_S * self.rate_hz

    def unlogged_gap(self, logged: Iterable[Event]) -> Gap | None:
        """A source notices its own silences, but may not notice one that it slept through with the recorder."""
        known = sum(e.missing or math.inf for e in logged if is_signal_gap(e) and e.sample >= self.first)
        missing = self.seconds * self.rate_hz - (self.end - self.first) - known
        if self.frozen and missing > STALL_S * self.rate_hz:
            return Gap(self.first, round(missing), "the computer stood still")
        return None


class StallWatch:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._count = rate_hz, 0
        self.awake_since_s = self._turned_s = self._advanced_s = self._rushed_s = wall_clock_s()
        self._lead_s = 0.0
        self.stall: Stall | None = None
        """The one that is not over yet."""

    def turn(self, count: int) -> Stall | None:
        """To call on every turn of the loop. Returns a stall once, when the run has caught up with it."""
        now_s = wall_clock_s()
        if now_s - self._turned_s > STALL_S:
            self.awake_since_s = now_s
        self._turned_s = now_s
        if count == self._count:
            return None
        lead_s, still_s = count / self._rate_hz - now_s, now_s - self._advanced_s
        if still_s > STALL_S:
            self.stall = self.stall or Stall(self._rate_hz, self._count, count, 0.0, False)
            self.stall.seconds += still_s
            self.stall.frozen |= self.awake_since_s > self._advanced_s
        self._count, self._advanced_s = count, now_s
        if self.stall and (still_s > STALL_S or lead_s > self._lead_s + _BURST_S):
            self.stall.end, self._lead_s, self._rushed_s = count, lead_s, now_s
        return self.finish() if now_s - self._rushed_s > _CALM_S else None

    def finish(self) -> Stall | None:
        stall, self.stall = self.stall, None
        return stall

    def quiet_s(self) -> float:
        """How long the source has sent nothing while the recorder was there to hear it."""
        return wall_clock_s() - max(self._advanced_s, self.awake_since_s)
