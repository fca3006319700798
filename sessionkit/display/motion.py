"""Sixty frames a second from the sixteen or so scenes that arrive."""

import math

from sessionkit.protocols.scenes import Message, View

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
        glides = share < 1 and type(self._start) is type(self._goal)
        return self._goal.blended(self._start, max(0.0, share)) if glides else self._goal
