"""The hybrid pointer's rules: what costs each input its quality. Each watch is stepped once a decision."""

import math
from collections import deque

from sessionkit.decoding.decisions import QUALITIES, Rule
from sessionkit.decoding.model import Grid
from sessionkit.decoding.pipeline import FusionSettings

QUALITY_RULES = {
    name: Rule(sum(rule for rule in Rule if str(rule.name).startswith(name.upper()))) for name in QUALITIES
}
CLICK_RULES = (
    Rule.MOUSE_CLICK_WHILE_MOVING
    | Rule.MOUSE_TOO_MANY_CLICKS
    | Rule.MOUSE_RIGHT_CLICKS
    | Rule.BRAIN_CLICK_WHILE_MOVING
    | Rule.BRAIN_TOO_MANY_CLICKS
)
"""Those that cost once for each click, rather than by the second."""


def _holding(*conditions: tuple[Rule, bool]) -> Rule:
    return Rule(sum(rule for rule, holds in conditions if holds))


class JoystickWatch:
    def __init__(self, settings: FusionSettings, grid: Grid) -> None:
        self._settings = settings
        self._path: deque[float] = deque(maxlen=grid.hops(settings.path_window_s))
        self._turns: list[deque[bool]] = [deque(maxlen=grid.hops(settings.turns_window_s)) for _ in "xy"]
        self._directions = [0, 0]
        self._moving_hops = self._still_for = grid.hops(settings.moving_s)
        self._was_at_edge = False

    @property
    def moving(self) -> bool:
        return self._still_for < self._moving_hops

    def step(self, dx: int, dy: int, pointer: tuple[float, float]) -> Rule:
        settings = self._settings
        self._still_for = 0 if dx or dy else self._still_for + 1
        self._path.append(math.sqrt(dx * dx + dy * dy))
        for axis, move in enumerate((dx, dy)):
            self._turns[axis].append(move * self._directions[axis] < 0)
            self._directions[axis] = move or self._directions[axis]
        at_edge = any(
            not 0 < place < size - 1 for place, size in zip(pointer, settings.screen_px, strict=True)
        )
        stays, self._was_at_edge = at_edge and self._was_at_edge, at_edge
        short = math.fsum(self._path) < max(settings.screen_px) / settings.path_divisor
        return _holding(
            (Rule.JOYSTICK_SHORT_PATH, short and len(self._path) == self._path.maxlen),
            (Rule.JOYSTICK_TREMOR, max(map(sum, self._turns)) > settings.turns),
            (Rule.JOYSTICK_AT_EDGE, stays),
        )


class ClickWatch:
    """For the mouse's clicks, or the brain switch's."""

    def __init__(self, settings: FusionSettings, grid: Grid, mouse: bool) -> None:
        if mouse:
            self._most, window_s, idle_s = (
                settings.mouse_clicks,
                settings.mouse_clicks_window_s,
                settings.mouse_idle_s,
            )
            self._rules = (Rule.MOUSE_CLICK_WHILE_MOVING, Rule.MOUSE_TOO_MANY_CLICKS, Rule.MOUSE_NO_CLICK)
        else:
            self._most, window_s, idle_s = (
                settings.brain_clicks,
                settings.brain_clicks_window_s,
                settings.brain_idle_s,
            )
            self._rules = (Rule.BRAIN_CLICK_WHILE_MOVING, Rule.BRAIN_TOO_MANY_CLICKS, Rule.BRAIN_NO_CLICK)
        self._recent: deque[int] = deque(maxlen=grid.hops(window_s))
        self._idle_hops, self._idle_for = grid.hops(idle_s), 0
        self._right_limit, self._rights = settings.right_clicks, 0

    def step(self, left: int, right: int, moving: bool) -> Rule:
        clicked = left + right > 0
        self._recent.append(left + right)
        self._idle_for = 0 if clicked else self._idle_for + 1
        self._rights = 0 if left else self._rights + right
        while_moving, too_many, idle = self._rules
        return _holding(
            (while_moving, clicked and moving),
            (too_many, clicked and sum(self._recent) > self._most),
            (Rule.MOUSE_RIGHT_CLICKS, right > 0 and self._rights >= self._right_limit),
            (idle, self._idle_for >= self._idle_hops),
        )


class EegWatch:
    def __init__(self, settings: FusionSettings, grid: Grid) -> None:
        self._settings = settings
        self._changes: deque[float] = deque(maxlen=grid.hops(settings.eeg_window_s))
        self._sizes: deque[float] = deque(maxlen=self._changes.maxlen)
        self._power: float | None = None

    def step(self, log_power: float, peak_uv: float, mean_uv: float) -> Rule:
        settings, (low, high) = self._settings, self._settings.power_range
        self._changes.append(0.0 if self._power is None else abs(log_power - self._power))
        self._sizes.append(mean_uv)
        self._power, full = log_power, len(self._sizes) == self._sizes.maxlen
        most_mean_uv = settings.mean_amplitude_share * settings.max_amplitude_uv
        return _holding(
            (
                Rule.EEG_POWER_STILL,
                full and math.fsum(self._changes) < settings.power_change_share * (high - low),
            ),
            (Rule.EEG_POWER_OUT_OF_RANGE, not low <= log_power <= high),
            (Rule.EEG_AMPLITUDE, peak_uv > settings.max_amplitude_uv),
            (Rule.EEG_MEAN_AMPLITUDE, full and math.fsum(self._sizes) / len(self._sizes) > most_mean_uv),
        )
