"""What a simulated pilot does when asked for a task: each rhythm's amplitude over time."""

import math
from bisect import insort

import numpy as np

from sessionkit.devices.simulation.head import REBOUND, RHYTHMS, SITES, generator
from sessionkit.devices.simulation.settings import SimulationSettings

QUICKEST_S = 0.25
"""No reaction is quicker, so the signal can be made this far ahead of the cues."""

# For each site, the change in the log amplitude of its mu and of its beta rhythm.
_RIGHT_HAND = {"C3": (-1.0, -0.8)}
_LEFT_HAND = {"C4": (-1.0, -0.8)}
_TASKS: dict[str, dict[str, tuple[float, float]]] = {
    "": {},
    "rest": {},
    "hand": _RIGHT_HAND,
    "right": _RIGHT_HAND,
    "left": _LEFT_HAND,
    "hands": _LEFT_HAND | _RIGHT_HAND,
    "feet": {"Cz": (-0.6, -0.9), "C3": (0.25, 0.0), "C4": (0.25, 0.0)},
    "tongue": {"FC5": (0.4, 0.4), "FC6": (0.4, 0.4), "C3": (0.3, 0.0), "C4": (0.3, 0.0)},
    "word": {"FC5": (-0.9, -0.9)},
    "sub": {"P3": (-1.0, -0.6), "F3": (0.0, -0.5)},
    "aud": {"CP5": (-0.7, -0.6), "CP6": (-0.7, -0.6)},
    "spatnav": {"POz": (-1.0, -0.8)},
    "rot": {"P4": (-1.0, -0.8)},
}
_SCREENED = ("hand", "feet", "word", "sub", "aud", "spatnav", "rot")
_DEPTH = 0.63
_EFFORT_SD = 0.45
_POOR_DEPTH, _SLIP_SHARE = 0.4, 0.5
_FOLLOW_S = 0.2
_ATTEMPT_S = 5.5
_SLOWER_S = 0.1
_BRISK_S, _LONGEST_BRISK_S, _REPEAT_S = 0.9, 1.5, 4.0
_REBOUND_S, _REBOUND_DEPTH = 1.0, 1.5


def task_pattern(task: str) -> np.ndarray:
    """The usual change in each rhythm's log amplitude. An unknown task takes two sites by its name."""
    sites = _TASKS.get(task)
    if sites is None:
        sites = {SITES[i]: (-0.7, -0.6) for i in generator("task", task).choice(len(SITES), 2, replace=False)}
    pattern = np.zeros(RHYTHMS)
    for site, changes in sites.items():
        pattern[[SITES.index(site), len(SITES) + SITES.index(site)]] = changes
    return _DEPTH * pattern


class Imagery:
    def __init__(self, settings: SimulationSettings, random: np.random.Generator) -> None:
        self._settings, self._random, self._rate_hz = settings, random, settings.rate_hz
        self.ahead = int(QUICKEST_S * self._rate_hz)
        self._decay = np.exp(-np.arange(1, self.ahead + 1) / (_FOLLOW_S * self._rate_hz))[:, None]
        self._level, self._target = np.zeros(RHYTHMS), np.zeros(RHYTHMS)
        self._changes: list[tuple[int, np.ndarray]] = []
        self._task, self._brisk = "", False
        self._asked_at = 0
        self._again_at = math.inf

    def ask(self, sample: int, task: str, brisk: bool) -> None:
        """From `sample` on, the pilot sees this task. A brisk one is done in a moment, again and again."""
        if task == self._task:
            return
        start = sample + self.ahead + self._samples(self._random.gamma(2.0, _SLOWER_S / 2))
        if not self._brisk:
            self._changes = [change for change in self._changes if change[0] < start]
            if self._task == "feet" and sample - self._asked_at <= self._samples(_LONGEST_BRISK_S):
                start = self._rebound(start)
        self._task, self._brisk, self._asked_at = task, brisk and task == "feet", sample
        self._again_at = max(start, self._changes[-1][0]) if self._changes else start

    def log_amplitudes(self, first: int) -> np.ndarray:
        """Samples × rhythms for the next stretch, which starts at `first` and is `ahead` samples long."""
        end = first + self.ahead
        while self._again_at < end:
            self._attempt(int(self._again_at))
        pieces, at = [], first
        while at < end:
            while self._changes and self._changes[0][0] <= at:
                self._target = self._changes.pop(0)[1]
            stop = min(end, self._changes[0][0]) if self._changes else end
            pieces.append(self._target + (self._level - self._target) * self._decay[: stop - at])
            self._level, at = pieces[-1][-1], stop
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _attempt(self, sample: int) -> None:
        """Each attempt turns out differently, and a pilot who is kept at a task tries afresh."""
        self._change(sample, self._effort() * self._pattern())
        if self._brisk:
            self._rebound(sample + self._samples(_BRISK_S))
        self._again_at = sample + self._samples(_REPEAT_S if self._brisk else _ATTEMPT_S)

    def _pattern(self) -> np.ndarray:
        """A task that does not suit the pilot is faint, and often slips into one that does."""
        best = self._settings.best
        if self._task not in _SCREENED or self._task in best or not best:
            return task_pattern(self._task)
        easier = [task for task in best if task != "rest"]
        if easier and self._random.random() < _SLIP_SHARE:
            return task_pattern(easier[self._random.integers(len(easier))])
        return _POOR_DEPTH * task_pattern(self._task)

    def _rebound(self, sample: int) -> int:
        """Returns the sample at which it is over."""
        pattern, end = np.zeros(RHYTHMS), sample + self._samples(_REBOUND_S)
        pattern[REBOUND] = _REBOUND_DEPTH * min(1.5, self._effort(_EFFORT_SD / 3))
        self._change(sample, pattern)
        self._change(end, np.zeros(RHYTHMS))
        return end

    def _effort(self, spread: float = _EFFORT_SD) -> float:
        return self._settings.skill * max(0.0, self._random.normal(1.0, spread))

    def _change(self, sample: int, target: np.ndarray) -> None:
        insort(self._changes, (sample, target), key=lambda change: change[0])

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._rate_hz)
