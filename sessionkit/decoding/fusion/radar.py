"""The pointer that needs only clicks: a line turns, a click stops it, a point runs out, a click lands."""

import math

from sessionkit.decoding.model import Grid
from sessionkit.decoding.pipeline import FusionSettings

TURNING = -1.0


class Radar:
    def __init__(self, settings: FusionSettings, grid: Grid) -> None:
        self._size = settings.screen_px
        self._turn_hops, self._step_px = (
            grid.hops(settings.radar_turn_s),
            settings.radar_px_per_s * grid.hop_s,
        )
        self._angle_hops, self.distance = 0, TURNING
        self.place = (self._size[0] / 2, self._size[1] / 2)

    @property
    def turns(self) -> float:
        """The line's angle, clockwise from straight up."""
        return self._angle_hops / self._turn_hops

    def step(self, click: bool) -> bool:
        """Move on by one decision. Returns whether a click lands, at `place`."""
        if self.distance == TURNING:
            if click:
                self.distance = 0.0
            else:
                self._angle_hops = (self._angle_hops + 1) % self._turn_hops
            return False
        if click:
            self.distance = TURNING
            return True
        self.distance += self._step_px
        (width, height), (sine, cosine) = self._size, _sine_cosine(self.turns)
        x, y = width / 2 + self.distance * sine, height / 2 - self.distance * cosine
        if 0 <= x < width and 0 <= y < height:
            self.place = (x, y)
        else:
            self.distance = TURNING
        return False


def _sine_cosine(turns: float) -> tuple[float, float]:
    """By their series: the C library's differ between systems."""
    angle = (turns - round(turns)) * math.tau
    sine = cosine = 1.0
    for term in range(28, 0, -2):
        sine = 1.0 - sine * angle * angle / (term * (term + 1))
        cosine = 1.0 - cosine * angle * angle / (term * (term - 1))
    return sine * angle, cosine
