"""Where a board lost samples: by its counter, and by the stamps for what the counter cannot show.

BrainFlow stamps a sample when it reaches the computer, so the stamps come in bursts. What the counter has shown is
taken out of them, and a lasting step in the rest is whole turns of the counter, or a board that stood still.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.devices.lsl.stamp_line import StampLine
from sessionkit.entries import Gap
from sessionkit.formats.common.counters import PacketCounter

_LEAP_S = 0.75
"""Longer than the bursts of a Cyton's dongle, and shorter than a turn of its counter."""
_LEAST_SHARE_OF_TURN = 0.75
_JITTER_S = 0.045
_LONG_TURN_S = 60.0


@dataclass(frozen=True)
class CounterRule:
    modulus: int | None
    step: int = 1
    packet: int = 1
    """How many samples share a count."""
    spread: bool = False
    """Whether a packet's stamps are spread over the time since the last one, so that only its last is true."""

    def fits(self, counts: np.ndarray) -> bool:
        with np.errstate(invalid="ignore"):
            rises = np.diff(counts) % self.modulus if self.modulus else np.diff(counts)
        moves = np.flatnonzero(rises)
        return len(moves) > 1 and (np.median(rises[moves]), np.median(np.diff(moves))) == (
            self.step,
            self.packet,
        )


_BYTE, _EVEN_BYTE = CounterRule(256), CounterRule(256, step=2)
_RULES = {
    ("synthetic", "cyton", "cyton_wifi"): [_BYTE],
    ("cyton_daisy",): [_EVEN_BYTE],
    # BrainFlow's source has it step by 1, and the OpenBCI GUI's by 2.
    ("cyton_daisy_wifi",): [_BYTE, _EVEN_BYTE],
    # It counts 0 to 99 or 100 to 199. Older firmware counts 1 to 100 or 101 to 200, with a single sample 0 between.
    ("ganglion", "ganglion_native"): [CounterRule(100, packet=2)],
    ("unicorn",): [CounterRule(None)],
    ("muse_2016", "muse_2", "muse_s", "muse_2016_bled", "muse_2_bled", "muse_s_bled"): [
        CounterRule(1 << 16, packet=12, spread=True)
    ],
}


def counter_rule(board: str, first_counts: np.ndarray) -> CounterRule | None:
    """How the board counts, if that is known and its first samples bear it out."""
    rules = next((rules for boards, rules in _RULES.items() if board in boards), [])
    return next((rule for rule in rules if rule.fits(first_counts)), None)


class LossFinder:
    """For one stretch in which counter and clock run on, starting at sample `first`."""

    def __init__(self, rule: CounterRule | None, rate_hz: float, first: int) -> None:
        self._rule, self._rate_hz = rule, rate_hz
        self._counter = PacketCounter(rule.modulus, rule.step, rule.packet) if rule else None
        self._turn = rule.modulus // rule.step * rule.packet if rule and rule.modulus else math.inf
        """The samples in a turn of the counter."""
        self._least = min(_LEAP_S * rate_hz, _LEAST_SHARE_OF_TURN * self._turn)
        """Where there is a counter, a smaller step in the stamps is no loss."""
        self._line = StampLine(rate_hz, first)
        self._newest = math.nan
        self._counted = 0
        self._unstamped: list[Gap] = []

    def add(self, counts: np.ndarray, stamps: np.ndarray) -> tuple[list[Gap], int | None]:
        """The gaps that the counter shows, and the last sample before which much more may be missing."""
        first = self._line.end
        gaps = self._counter.gaps(counts, first) if self._counter else []
        least_s = np.full(len(stamps), _LEAP_S)
        least_s[[gap.sample - first for gap in gaps]] = self._least / self._rate_hz
        rest = stamps - self._counted_before(gaps, first, len(stamps)) / self._rate_hz
        leaps = np.flatnonzero(np.diff(rest, prepend=self._newest) > least_s)
        self._newest = float(rest[-1])
        self._line.add(rest)
        # Where no turn can hide in a leap, a backlog is on its way, and may take its time.
        doubtful = len(leaps) and (not self._rule or self._turn < _LONG_TURN_S * self._rate_hz)
        return gaps, first + int(leaps[-1]) if doubtful else None

    def _counted_before(self, gaps: list[Gap], first: int, length: int) -> np.ndarray:
        """For each sample, how many of those that the counter missed have gone into its stamp."""
        late = self._rule.packet - 1 if self._rule and self._rule.spread else 0
        counted, gaps = np.full(length, self._counted), [*self._unstamped, *gaps]
        for gap in gaps:
            counted[gap.sample + late - first :] += gap.missing
        self._unstamped = [gap for gap in gaps if gap.sample + late >= first + length]
        self._counted = int(counted[-1])
        return counted

    def by_stamps(self, through: int | None = None) -> list[Gap]:
        """The further gaps that are sure by now. `through` asks for the verdict on that sample, however young."""
        return self._beyond_counter(self._line.losses(through))

    def last(self) -> list[Gap]:
        return self._beyond_counter(self._line.last_losses())

    def _beyond_counter(self, gaps: list[Gap]) -> list[Gap]:
        if not self._rule:
            return gaps
        return [
            replace(gap, missing=self._in_turns(gap.missing)) for gap in gaps if gap.missing >= self._least
        ]

    def _in_turns(self, missing: int) -> int:
        off = math.remainder(missing, self._turn)
        return missing - round(off) if abs(off) <= _JITTER_S * self._rate_hz else missing
