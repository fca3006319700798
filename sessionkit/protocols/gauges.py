"""The decoder's continuous output and its thresholds, as the pilot sees them along the foot of any scene."""

from dataclasses import dataclass, replace
from typing import Any, Self

from sessionkit.labels import TASKS
from sessionkit.protocols.scenes import (
    ARROWS,
    BAD,
    FAINT,
    GOLD,
    MUTED,
    NIGHT,
    PANEL,
    WATCH_THE_GAME,
    WHITE,
    Message,
    Point,
    View,
    mix,
    mix_points,
)

"""Beside this message the gauges are all that the screen has to tell, so they are large."""
_HEIGHT, _LARGE_HEIGHT = 116, 340
_WIDTH, _WIDEST_GAUGE, _MARGIN = 1232, 440, 10
_IN_A_LINE = 4


@dataclass(frozen=True)
class Gauge:
    name: str
    colour: str
    symbol: str
    level: float
    """The smoothed probability or the accumulated evidence, from 0 to 1."""
    threshold: float
    role: str = ""
    """What the class does, where its name does not say: a direction, `button`, or the next command of a cycle."""


@dataclass(frozen=True)
class Gauged(View):
    """Another view, which shrinks so that the gauges fit under it and cover nothing."""

    view: View
    gauges: tuple[Gauge, ...]
    blocked: bool = False
    axes: Point | None = None
    """x and y from −1 to 1, where the model steers."""
    button: bool = False

    def draw(self, canvas: Any) -> None:
        large = isinstance(self.view, Message) and self.view.text == WATCH_THE_GAME
        height = _LARGE_HEIGHT if large else _HEIGHT
        top = canvas.bottom - height
        self.view.draw(canvas.above(top))
        canvas.box((canvas.left, top), (2 * canvas.right, height), PANEL)
        # The sign of the guard has a place of its own at the left, and the joystick at the right.
        pad = min(height - 2 * _MARGIN, 220)
        sign, joystick = 100, 1.8 * pad if self.axes else 100 * large
        self._draw_gauges(
            canvas,
            (sign - _WIDTH / 2, top + _MARGIN),
            (_WIDTH - sign - joystick, height - 2 * _MARGIN),
            large,
        )
        if self.blocked:
            _draw_block(canvas, (40 - _WIDTH / 2, top + height / 2))
        if self.axes:
            _draw_joystick(canvas, (_WIDTH / 2 - 1.25 * pad, top + height / 2), pad, self.axes, self.button)

    def _draw_gauges(self, canvas: Any, corner: Point, size: Point, large: bool) -> None:
        """Side by side, or one above the other if they are large. More than four take two lines."""
        lines = -(-len(self.gauges) // _IN_A_LINE) or 1
        in_a_line = -(-len(self.gauges) // lines) or 1
        columns, rows = (lines, in_a_line) if large else (in_a_line, lines)
        width = size[0] / columns if large else min(size[0] / columns, _WIDEST_GAUGE)
        height = min(size[1] / rows, 130 if large else 76)
        left, top = corner[0] + (size[0] - columns * width) / 2, corner[1] + (size[1] - rows * height) / 2
        for index, gauge in enumerate(self.gauges):
            at = (left + index % columns * width, top + index // columns * height)
            _draw_gauge(canvas, gauge, at, (width - 24, height), self.blocked)

    def blended(self, earlier: Self, share: float) -> Self:
        """The gauges are matched by name, because each of a game's devices may have others."""
        same = type(earlier.view) is type(self.view)
        was = {gauge.name: gauge.level for gauge in earlier.gauges}
        return replace(
            self,
            view=self.view.blended(earlier.view, share) if same else self.view,
            gauges=tuple(
                replace(new, level=mix(was.get(new.name, new.level), new.level, share)) for new in self.gauges
            ),
            axes=mix_points(earlier.axes, self.axes, share) if earlier.axes and self.axes else self.axes,
        )


def short_name(name: str, most: int) -> str:
    """Both ends are kept, since long names often differ only at the end."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-((most - 1) // 2) :]}"


def short_symbol(symbol: str) -> str:
    """For a place that is only as wide as an icon."""
    return symbol if symbol in TASKS or symbol in ARROWS else symbol[:2]


def _draw_gauge(canvas: Any, gauge: Gauge, corner: Point, size: Point, blocked: bool) -> None:
    (x, y), (width, height) = corner, size
    icon = min(0.8 * height, 0.25 * width)
    canvas.symbol(short_symbol(gauge.symbol), (x + icon / 2, y + height / 2), icon, gauge.colour)
    left, length, top, thickness = x + icon + 10, width - icon - 10, y + 0.54 * height, 0.32 * height
    letters = min(10 + 0.2 * height, 32)
    role = f": {short_name(gauge.role, 15)}" * (gauge.role not in ("", gauge.name))
    words = short_name(gauge.name, max(7, int(length / letters * 2) - len(role))) + role
    canvas.text(words, (left, y + 0.24 * height), letters, WHITE, "midleft", length)
    canvas.box((left, top), (length, thickness), NIGHT, 5)
    canvas.box((left, top), (length * _share(gauge.level), thickness), FAINT if blocked else gauge.colour, 5)
    mark = left + length * _share(gauge.threshold)
    canvas.box((mark - 4, top - 3), (8, thickness + 6), NIGHT)
    canvas.box((mark - 2, top - 0.07 * height), (4, thickness + 0.14 * height), WHITE)


def _share(value: float) -> float:
    """From 0 to 1, and 0 for what is not a number."""
    return min(value, 1.0) if value > 0 else 0.0


def _draw_block(canvas: Any, at: Point) -> None:
    canvas.disc((at[0], at[1] - 14), 26, BAD)
    canvas.box((at[0] - 17, at[1] - 19), (34, 10), WHITE, 2)
    canvas.text("Blocked", (at[0], at[1] + 30), 20, BAD, width=92, bold=True)


def _draw_joystick(canvas: Any, at: Point, size: float, axes: Point, button: bool) -> None:
    (x, y), half = at, size / 2
    canvas.box((x - half, y - half), (size, size), NIGHT, size / 8)
    canvas.box((x - half, y - 1), (size, 2), FAINT)
    canvas.box((x - 1, y - half), (2, size), FAINT)
    right, ahead = (2 * _share((value + 1) / 2) - 1 for value in axes)
    canvas.disc((x + 0.8 * half * right, y - 0.8 * half * ahead), size / 10, WHITE)
    middle = (x + 0.95 * size, y - 12)
    canvas.disc(middle, size / 4, GOLD if button else MUTED)
    canvas.disc(middle, size / 4 - 3, GOLD if button else NIGHT)
    canvas.text("Button", (middle[0], y + size / 4 + 6), 20, GOLD if button else MUTED, width=0.75 * size)
