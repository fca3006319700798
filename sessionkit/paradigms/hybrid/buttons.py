"""The 22-button test of the hybrid pointer: Start, 1 to 20 and End, to be clicked in that order.

Each click is a marker, `button-7` or `stray-click`, whose `raw` text is its place: `412,300`.
"""

import math
from collections.abc import Mapping

import numpy as np

from sessionkit.entries import Marker
from sessionkit.paradigms.hybrid.view import Button, ButtonsView
from sessionkit.protocols.scenario import Progress, Scenario
from sessionkit.protocols.scenes import Message, Scene

LABELS = ("Start", *map(str, range(1, 21)), "End")
HIT_PREFIX, STRAY = "button-", "stray-click"

_COLUMNS, _ROWS = 6, 4
_MARGIN, _FILL = 0.04, 0.92
_LEAD_OUT_S = 1.0
_TASK = "feet"
_REBOUND_DELAY_S = 2.2
"""From the wish to click to the brain switch's click."""
_ATTEMPT_S = 1.0
_SETTLE_S = 0.1


def lay_out(screen_px: tuple[int, int]) -> tuple[Button, ...]:
    """In reading order, in six columns."""
    width, height = screen_px
    margin = _MARGIN * height
    wide, high = (width - 2 * margin) / _COLUMNS, (height - 2 * margin) / _ROWS
    inset = (1 - _FILL) / 2

    def box(row: int, column: int) -> tuple[int, int, int, int]:
        left, top = margin + (column + inset) * wide, margin + (row + inset) * high
        return round(left), round(top), round(_FILL * wide), round(_FILL * high)

    return tuple(Button(label, box(*divmod(index, _COLUMNS))) for index, label in enumerate(LABELS))


def covers(button: Button, place: tuple[float, float]) -> bool:
    left, top, width, height = button.box
    return left <= place[0] < left + width and top <= place[1] < top + height


def middle(button: Button) -> tuple[float, float]:
    left, top, width, height = button.box
    return left + width / 2, top + height / 2


def turns_to_go(view: ButtonsView, turns: float) -> float:
    """Until a radar line at this angle points at the middle of the enabled button."""
    x, y = middle(view.buttons[view.enabled])
    return (math.atan2(x - view.size[0] / 2, view.size[1] / 2 - y) / math.tau - turns) % 1


def crossing_px(view: ButtonsView, turns: float) -> tuple[float, float] | None:
    """How far from the centre a radar line at this angle enters the enabled button, and leaves it."""
    left, top, width, height = view.buttons[view.enabled].box
    near, far = 0.0, math.inf
    for low, length, step in (
        (left - view.size[0] / 2, width, math.sin(turns * math.tau)),
        (top - view.size[1] / 2, height, -math.cos(turns * math.tau)),
    ):
        ends = sorted(edge / (step or 1e-12) for edge in (low, low + length))
        near, far = max(near, ends[0]), min(far, ends[1])
    return (near, far) if near < far else None


class ButtonTest(Scenario):
    def __init__(self, screen_px: tuple[int, int], rate_hz: float) -> None:
        self._size, self._rate_hz, self._buttons = screen_px, rate_hz, lay_out(screen_px)
        self._hits: list[int] = []
        self._clicks = self._mode_changes = self._now = self._moved_at = 0
        self._last: tuple[int, ButtonsView] | None = None
        self._turns_per_s = self._px_per_s = 0.0

    @property
    def _done(self) -> bool:
        return len(self._hits) == len(self._buttons)

    def advance(self, now: int, decisions: np.ndarray | None) -> list[Marker]:
        markers = []
        if decisions is not None and "click" in (decisions.dtype.names or ()):
            columns = (decisions[name].tolist() for name in ("sample", "mode", "pointer", "radar", "click"))
            for sample, mode, (x, y), (turns, distance), click in zip(*columns, strict=True):
                if click and not self._done:
                    markers.append(self._click(sample, (x, y)))
                radar = (turns, distance) if mode > 2 else None
                self._see(
                    sample, ButtonsView(self._size, self._buttons, len(self._hits), (x, y), mode, radar)
                )
        self._now = now
        self.finished = self._done and now >= self._hits[-1] + _LEAD_OUT_S * self._rate_hz
        return markers

    def _click(self, sample: int, place: tuple[float, float]) -> Marker:
        button, where = self._buttons[len(self._hits)], f"{place[0]:.0f},{place[1]:.0f}"
        self._clicks += 1
        if not covers(button, place):
            return Marker(sample, STRAY, raw=where)
        self._hits.append(sample)
        return Marker(sample, HIT_PREFIX + button.label.lower(), raw=where)

    def _see(self, sample: int, view: ButtonsView) -> None:
        """Learns the radar's speeds by watching it, as its user does."""
        (then, before), self._last = self._last or (0, view), (sample, view)
        self._mode_changes += view.mode != before.mode
        if view.pointer != before.pointer:
            self._moved_at = sample
        if view.radar and before.radar and sample > then:
            per_s = self._rate_hz / (sample - then)
            if view.radar[0] > before.radar[0]:
                self._turns_per_s = (view.radar[0] - before.radar[0]) * per_s
            if view.radar[1] > before.radar[1] >= 0:
                self._px_per_s = (view.radar[1] - before.radar[1]) * per_s

    def scene(self) -> Scene:
        if self._done:
            return Scene(Message("Done", f"{self._clicks} clicks"))
        if self._last is None:
            return Scene(Message())
        view = self._last[1]
        return Scene(view, _TASK if view.mode % 2 and self._time_to_imagine(view) else "", brisk=True)

    def _time_to_imagine(self, view: ButtonsView) -> bool:
        """For the simulated pilot. With the radar, the movement must begin well before the click is due."""
        if view.radar is None:
            settled = self._now - self._moved_at >= _SETTLE_S * self._rate_hz
            return settled and covers(view.buttons[view.enabled], view.pointer)
        turns, distance = view.radar
        if distance < 0:
            early = _REBOUND_DELAY_S * self._turns_per_s - turns_to_go(view, turns)
            return 0 <= early < _ATTEMPT_S * self._turns_per_s
        crossing = crossing_px(view, turns)
        return (
            crossing is not None
            and 0 < distance < crossing[1]
            and (sum(crossing) / 2 - distance <= _REBOUND_DELAY_S * self._px_per_s)
        )

    def progress(self) -> Progress:
        return Progress(len(self._hits) / len(self._buttons))

    def results(self) -> Mapping[str, object]:
        """A button's time runs from the click on the one before; the test's from Start to End."""
        hits_s = np.array(self._hits) / self._rate_hz
        return {
            "finished": self._done,
            "buttons": len(self._hits),
            "clicks": self._clicks,
            "test_time_s": round(float(hits_s[-1] - hits_s[0]), 3) if self._done else None,
            "button_times_s": np.diff(hits_s, prepend=0).round(3).tolist(),
            "mode_changes": self._mode_changes,
        }
