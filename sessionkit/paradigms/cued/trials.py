"""The cued (Graz) trial: cross, beep, cue, imagery and pause, with or without the feedback bar."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

import numpy as np

from sessionkit.entries import Marker
from sessionkit.labels import BEEP, TRIAL_END, TRIAL_START
from sessionkit.paradigms.cued.settings import CuedProtocol
from sessionkit.protocols.scenes import CueView, Message, Scene
from sessionkit.protocols.schedule import PlannedTrials, Prompts, shuffled


@dataclass(frozen=True)
class _PlannedTrial:
    """One trial, in samples."""

    label: str
    prompt: str
    cross: int
    beep: int
    cue: int
    cue_end: int
    task_end: int
    end: int


class CuedTrials(PlannedTrials):
    def __init__(self, protocol: CuedProtocol, rate_hz: float, seed: int) -> None:
        self._protocol = protocol
        self._trials = list(_plan(protocol, rate_hz, Random(seed)))
        self._crosses = [trial.cross for trial in self._trials]
        self._beeps = [trial.beep for trial in self._trials] if protocol.trial.beep else []
        self._colours = {name: protocol.colour(name) for name in protocol.classes}
        markers = (marker for trial in self._trials for marker in self._markers_of(trial))
        changes = (at for trial in self._trials for at in (trial.cue_end, trial.task_end))
        super().__init__(protocol, rate_hz, markers, changes, self._trials[-1].end)
        self._leaders: deque[tuple[int, int]] = deque()

    def _markers_of(self, trial: _PlannedTrial) -> Iterator[Marker]:
        marker = self._protocol.marker
        yield marker(trial.cross, TRIAL_START)
        if self._protocol.trial.beep:
            yield marker(trial.beep, BEEP)
        yield marker(trial.cue, trial.label, cue=True, duration=trial.end - trial.cue)
        yield marker(trial.end, TRIAL_END)

    def advance(self, now: int, decisions: np.ndarray | None) -> list[Marker]:
        if self._protocol.trial.bar and decisions is not None:
            leaders = decisions["probabilities"].argmax(axis=1).tolist()
            self._leaders.extend(zip(decisions["sample"].tolist(), leaders, strict=True))
            oldest = now - self._protocol.trial.bar_window_s * self.rate_hz
            while self._leaders and self._leaders[0][0] <= oldest:
                self._leaders.popleft()
        return super().advance(now, decisions)

    def scene(self) -> Scene:
        now, look = self.now, self._protocol.look
        beeps = bisect_right(self._beeps, now)
        begun = bisect_right(self._crosses, now)
        if not begun:
            return Scene(Message(look.words.ready, look.instruction))
        trial = self._trials[begun - 1]
        if now >= trial.end:
            return Scene(Message(look.words.done if begun == len(self._trials) else ""), beeps=beeps)
        if now < trial.cue:
            return Scene(CueView(cross_colour=look.cross_colour), beeps=beeps)
        shown = now < trial.cue_end
        view = CueView(
            cue=trial.label if shown else "",
            symbol=self._protocol.symbol(trial.label) if shown else "",
            colour=self._colours[trial.label],
            prompt=trial.prompt,
            bar=self._bar(trial),
            cross_colour=look.cross_colour,
        )
        return Scene(view, trial.label if now < trial.task_end else "", beeps)

    def _bar(self, trial: _PlannedTrial) -> float | None:
        """The share of the last decisions that named the cued class."""
        first_s, last_s = self._protocol.trial.bar_s
        if not (self._leaders and first_s <= (self.now - trial.cue) / self.rate_hz < last_s):
            return None
        wanted = self._protocol.classes.index(trial.label)
        return sum(leader == wanted for _, leader in self._leaders) / len(self._leaders)


def _plan(protocol: CuedProtocol, rate_hz: float, random: Random) -> Iterator[_PlannedTrial]:
    times, prompts = protocol.trial, Prompts(protocol.look, random)
    task_s = min(times.brisk_s or times.imagery_s, times.imagery_s)
    offsets_s = (times.cross_s, times.beep_s, 0.0, min(times.cue_s, times.imagery_s), task_s, times.imagery_s)
    start_s = protocol.lead_in_s
    for label in shuffled(protocol.classes, protocol.trials_per_class, random):
        cue_s = start_s - times.cross_s
        cue = round(cue_s * rate_hz)
        samples = (max(0, cue + round(offset_s * rate_hz)) for offset_s in offsets_s)
        yield _PlannedTrial(label, prompts.draw(label), *samples)
        start_s = cue_s + times.imagery_s + random.uniform(*times.pause_s)
