"""Sixty frames a second from the sixteen or so scenes that arrive."""

import math
from dataclasses import replace

from sessionkit.paradigms.scenes import Basket, Buttons, Message, Race, Trial, View

_SLACK = 1.3
"""A glide lasts this many scene intervals, so that a scene that is a little late brings no stutter."""
_LONGEST_INTERVAL_S = 0.25


class Glide:
    """Moves what is on show toward the newest view. Only places glide: a cue or a boost shows at once."""

    def __init__(self) -> None:
        self._start: View = Message()
        self._goal: View = Message()
        self._since_s = -math.inf
        self._interval_s = 1 / 16

    def aim(self, view: View, now_s: float) -> None:
        self._start, self._goal = self.at(now_s), view
        if now_s - self._since_s < _LONGEST_INTERVAL_S:
            self._interval_s += 0.1 * (max(now_s - self._since_s, 0.001) - self._interval_s)
        self._since_s = now_s

    def at(self, now_s: float) -> View:
        share = (now_s - self._since_s) / (_SLACK * self._interval_s)
        return self._goal if share >= 1 else blend(self._start, self._goal, max(0.0, share))


def blend(old: View, new: View, share: float) -> View:
    """`new`, with whatever moves only `share` of the way there from `old`."""

    def mix(start: float, end: float) -> float:
        return start + (end - start) * share

    def mix_point(start: tuple[float, float], end: tuple[float, float]) -> tuple[float, float]:
        return mix(start[0], end[0]), mix(start[1], end[1])

    match old, new:
        case Trial(bar=float(start)), Trial(bar=float(end)) as trial:
            return replace(trial, bar=mix(start, end))
        case Race() as before, Race() as race if len(before.runners) == len(race.runners):
            pairs = zip(before.runners, race.runners, strict=True)
            runners = tuple(replace(now, position=mix(was.position, now.position)) for was, now in pairs)
            return replace(race, runners=runners)
        case Basket(ball=tuple(was)), Basket(ball=tuple(now)) as basket if now[1] >= was[1]:
            return replace(basket, ball=mix_point(was, now))
        case Buttons(radar=None) as earlier, Buttons(radar=None) as buttons:
            return replace(buttons, pointer=mix_point(earlier.pointer, buttons.pointer))
        case Buttons(radar=tuple(was)), Buttons(radar=tuple(now)) as buttons if now[1] >= was[1]:
            turn = (now[0] - was[0] + 0.5) % 1 - 0.5
            distance = now[1] if was[1] < 0 else mix(was[1], now[1])
            return replace(buttons, radar=((was[0] + turn * share) % 1, distance))
    return new
