"""The simulated user's mouth mouse: it steers to the enabled button, and clicks in the modes that let it."""

import math
from random import Random

from sessionkit.entries import Event, Mouse
from sessionkit.paradigms.hybrid.buttons import crossing_px, middle, turns_to_go
from sessionkit.paradigms.hybrid.view import ButtonsView
from sessionkit.protocols.scenes import Scene

_SCREENS_PER_S = 0.16
_NEAR_SHARE = 0.2
_REACTION_S, _SETTLE_S = (0.4, 0.7), (0.45, 0.7)
_PRESS_S = 0.1
_RADAR_SLACK_TURNS = 0.012


class SimulatedMouse:
    def __init__(self, rate_hz: float, seed: int) -> None:
        self._rate_hz, self._random = rate_hz, Random(seed)
        self._polled_at = self._acts_at = self._clicks_at = 0
        self._release_at: int | None = None
        self._situation: tuple[int, int] | None = None
        self._aim = self._seen = (0.0, 0.0)

    def poll(self, now: int, scene: Scene) -> list[Event]:
        view, passed_s, self._polled_at = scene.view, (now - self._polled_at) / self._rate_hz, now
        if self._release_at is not None:
            if now < self._release_at:
                return []
            self._release_at = None
            return [Mouse(now)]
        if not isinstance(view, ButtonsView):
            return []
        if self._situation != (view.enabled, view.mode):
            self._notice(now, view)
        if view.radar is None and view.pointer != self._seen:
            self._seen, self._clicks_at = view.pointer, self._after(now, _SETTLE_S)
        if now < self._acts_at:
            return []
        if view.radar is None and (move := self._move(view, passed_s)):
            return [Mouse(now, *move)]
        if view.mode % 2 or now < self._clicks_at or (view.radar and not _radar_is_there(view, *view.radar)):
            return []
        self._release_at, self._clicks_at = (
            self._after(now, (_PRESS_S, _PRESS_S)),
            self._after(now, _SETTLE_S),
        )
        return [Mouse(now, buttons=1)]

    def close(self) -> None:
        """There is no device to give back."""

    def _notice(self, now: int, view: ButtonsView) -> None:
        button = view.buttons[view.enabled]
        x, y = middle(button)
        near_px = _NEAR_SHARE * min(button.box[2:])
        self._aim = x + self._random.uniform(-near_px, near_px), y + self._random.uniform(-near_px, near_px)
        self._situation, self._acts_at = (view.enabled, view.mode), self._after(now, _REACTION_S)

    def _move(self, view: ButtonsView, passed_s: float) -> tuple[int, int] | None:
        dx, dy = self._aim[0] - view.pointer[0], self._aim[1] - view.pointer[1]
        distance = math.hypot(dx, dy)
        if distance <= _NEAR_SHARE * min(view.buttons[view.enabled].box[2:]):
            return None
        step = max(1.0, _SCREENS_PER_S * view.size[0] * passed_s * self._random.uniform(0.7, 1.3))
        share = min(1.0, step / distance)
        return round(share * dx), round(share * dy)

    def _after(self, now: int, range_s: tuple[float, float]) -> int:
        return now + round(self._random.uniform(*range_s) * self._rate_hz)


def _radar_is_there(view: ButtonsView, turns: float, distance: float) -> bool:
    crossing = crossing_px(view, turns)
    if crossing is None:
        return False
    if distance < 0:
        return not _RADAR_SLACK_TURNS < turns_to_go(view, turns) < 0.5
    near, far = crossing
    return near + (far - near) / 3 <= distance < far
