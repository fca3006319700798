"""The basket game: a ball falls, and the decoder's `control` steers it. The first class is the left basket.

A trial's cue is the moment when the goal is shown; the ball starts `ready_s` later.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from random import Random

import numpy as np

from sessionkit.entries import Marker
from sessionkit.labels import HIT, MISS, TRIAL_END
from sessionkit.paradigms.basket.settings import BasketProtocol, BasketSettings
from sessionkit.paradigms.basket.statistics import FALL, score_landings
from sessionkit.paradigms.basket.view import BasketView
from sessionkit.protocols.scenes import Scene
from sessionkit.protocols.schedule import PlannedTrials, shuffled


@dataclass(frozen=True)
class _PlannedBall:
    """One trial, in samples."""

    label: str
    goal: int
    cue: int
    fall: int
    landing: int
    end: int


class BasketGame(PlannedTrials):
    def __init__(self, protocol: BasketProtocol, rate_hz: float, seed: int) -> None:
        self._protocol, self._times = protocol, protocol.basket
        self._trials = list(_plan(protocol, rate_hz, Random(seed)))
        self._cues = [trial.cue for trial in self._trials]
        markers = (marker for trial in self._trials for marker in self._markers_of(trial))
        super().__init__(
            protocol, rate_hz, markers, (trial.landing for trial in self._trials), self._trials[-1].end
        )
        self._landings: list[float] = []
        self._hits = 0
        self._x = 0.0

    def _markers_of(self, trial: _PlannedBall) -> Iterator[Marker]:
        yield self._protocol.marker(trial.cue, trial.label, cue=True, duration=trial.landing - trial.cue)
        yield self._protocol.marker(trial.fall, FALL)
        yield self._protocol.marker(trial.end, TRIAL_END)

    def advance(self, now: int, decisions: np.ndarray | None) -> list[Marker]:
        markers = []
        while len(self._landings) < len(self._trials):
            trial = self._trials[len(self._landings)]
            if trial.landing > now:
                break
            self._landings.append(self._place(decisions, trial.landing))
            if self._times.show_ball:
                hit = self._landings[-1] * trial.goal > 0
                self._hits += hit
                markers.append(self._protocol.marker(trial.landing, HIT if hit else MISS))
        self._x = self._place(decisions, now)
        return sorted(markers + super().advance(now, decisions), key=lambda marker: marker.sample)

    def _place(self, decisions: np.ndarray | None, sample: int) -> float:
        """The ball's place by the last decision up to a sample."""
        if decisions is None or not (seen := int(np.searchsorted(decisions["sample"], sample, "right"))):
            return self._x
        control = float(decisions["control"][seen - 1])
        return min(1.0, max(-1.0, control)) if math.isfinite(control) else 0.0

    def scene(self) -> Scene:
        now, begun = self.now, bisect_right(self._cues, self.now)
        score = (self._hits, len(self._landings), len(self._trials))
        trial = self._trials[begun - 1]
        if not begun or now >= trial.end:
            return Scene(BasketView(0, None, *score))
        if not self._times.show_ball:
            active = now < trial.landing
            return Scene(BasketView(trial.goal * active, None, *score), trial.label if active else "")
        if now >= trial.landing:
            x = self._landings[-1]
            return Scene(BasketView(trial.goal, (x, 1.0), *score, hit=x * trial.goal > 0))
        ball = (
            (self._x, (now - trial.fall) / (trial.landing - trial.fall)) if now >= trial.fall else (0.0, 0.0)
        )
        return Scene(BasketView(trial.goal, ball, *score), trial.label)

    def results(self) -> Mapping[str, object]:
        """The rates count the fall alone as a trial's time, except for the one that says otherwise."""
        times, goals = self._times, [trial.goal for trial in self._trials[: len(self._landings)]]
        if not (times.show_ball and goals):
            return {}
        score = score_landings(times.fall_s, np.array(goals), np.array(self._landings))
        return {
            "hits": score.hits,
            "played": score.played,
            "fall_s": times.fall_s,
            "bits_per_min": round(score.bits_per_min(), 2),
            "bits_per_min_with_pauses": round(score.bits_per_min(times.pause_s), 2),
            "mutual_bits_per_min": round(score.mutual_bits_per_min, 2),
            "next_fall_s": next_fall_s(score.hit_rate, times),
        }


def next_fall_s(hit_rate: float, times: BasketSettings) -> float:
    """A step shorter after a good run and a step longer after a poor one, up to the ends of the range."""
    shortest_s, longest_s = times.fall_range_s
    if hit_rate >= times.shorten_from and times.fall_s > shortest_s:
        return round(max(shortest_s, times.fall_s - times.fall_step_s), 3)
    if hit_rate < times.lengthen_below and times.fall_s < longest_s:
        return round(min(longest_s, times.fall_s + times.fall_step_s), 3)
    return times.fall_s


def _plan(protocol: BasketProtocol, rate_hz: float, random: Random) -> Iterator[_PlannedBall]:
    times, cue = protocol.basket, round(protocol.lead_in_s * rate_hz)
    for label in shuffled(protocol.classes, protocol.trials_per_class, random):
        fall = cue + round(times.ready_s * rate_hz)
        landing = fall + max(1, round(times.fall_s * rate_hz))
        end = landing + round(times.result_s * rate_hz)
        yield _PlannedBall(label, -1 if label == protocol.classes[0] else 1, cue, fall, landing, end)
        cue = end + round(random.uniform(*times.between_s) * rate_hz)
