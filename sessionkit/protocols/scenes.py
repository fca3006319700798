"""What the pilot should see now: plain values, which a screen draws and the simulated pilot reads.

Colours are written `#rrggbb`. A screen measures at least 1280 × 720 units, with (0, 0) in its middle.
"""

import textwrap
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

NIGHT, PANEL, FAINT, MUTED, WHITE = "#0d1117", "#1b2330", "#334055", "#9aa8bd", "#f2f5fa"
GOOD, BAD, GOLD = "#4ade80", "#ff6b5a", "#ffd166"
ARROWS = {"arrow-left": (-1, 0), "arrow-right": (1, 0), "arrow-up": (0, -1), "arrow-down": (0, 1)}

WATCH_THE_GAME = "Watch the game"

Point = tuple[float, float]

_BAR_WIDTH = 560


class Sheet(Protocol):
    """The part of `display.canvas.Canvas` that the two views of this module draw with."""

    def box(self, corner: Point, size: Point, colour: str, radius: float = 0) -> None: ...

    def text(self, text: str, at: Point, size: float, colour: str = WHITE, *, bold: bool = False) -> None: ...

    def symbol(self, name: str, at: Point, size: float, colour: str, width: float = 0) -> None: ...


class View:
    """A picture. Each is a frozen dataclass, which is sent to the screen's process and draws itself there."""

    def draw(self, canvas: Any) -> None:
        """Draw on a `display.canvas.Canvas` that has been cleared. Import pygame only from here."""
        raise NotImplementedError

    def blended(self, earlier: Self, share: float) -> Self:
        """This view, with whatever moves only `share` of the way here from `earlier`."""
        return self


def mix(start: float, end: float, share: float) -> float:
    return start + (end - start) * share


def mix_points(start: Point, end: Point, share: float) -> Point:
    return mix(start[0], end[0], share), mix(start[1], end[1], share)


@dataclass(frozen=True)
class Message(View):
    """A calm line or two of text. The screen is blank where both are empty."""

    text: str = ""
    detail: str = ""

    def draw(self, canvas: Sheet) -> None:
        heading, detail = textwrap.wrap(self.text, 32), textwrap.wrap(self.detail, 58)
        top = -(80 * len(heading) + 48 * len(detail)) / 2
        for row, line in enumerate(heading):
            canvas.text(line, (0, top + 80 * row + 36), 62)
        for row, line in enumerate(detail):
            canvas.text(line, (0, top + 80 * len(heading) + 48 * row + 32), 34, MUTED)


@dataclass(frozen=True)
class CueView(View):
    """The fixation cross, with whatever of cue, prompt and feedback bar is due."""

    cue: str = ""
    """The class shown, or empty for the bare cross."""
    symbol: str = ""
    """`arrow-left`, `arrow-right`, `arrow-up`, `arrow-down`, or a task with an icon; else shown as a word."""
    colour: str = "#ffffff"
    prompt: str = ""
    """The letter or the sum."""
    bar: float | None = None
    """0 to 1."""
    cross_colour: str = "#ffffff"

    def draw(self, canvas: Sheet) -> None:
        symbol = self.symbol or self.cue
        # An icon takes the cross's place, so that the eyes need not move.
        if not symbol or symbol in ARROWS:
            canvas.box((-80, -4), (160, 8), self.cross_colour, 4)
            canvas.box((-4, -80), (8, 160), self.cross_colour, 4)
        if symbol in ARROWS:
            dx, dy = ARROWS[symbol]
            canvas.symbol(symbol, (dx * 205, dy * 170), 220 if dx else 170, self.colour)
        elif symbol:
            canvas.symbol(symbol, (0, 0), 300, self.colour, width=1100)
        canvas.text(self.prompt, (0, -300 if symbol == "arrow-up" else -225), 84, bold=True)
        if self.bar is not None:
            corner = (-_BAR_WIDTH / 2, 275 if symbol == "arrow-down" else 190)
            canvas.box(corner, (_BAR_WIDTH, 44), PANEL, 12)
            if self.bar > 0:
                canvas.box(corner, (_BAR_WIDTH * min(self.bar, 1), 44), self.colour, 12)

    def blended(self, earlier: Self, share: float) -> Self:
        return (
            self
            if earlier.bar is None or self.bar is None
            else replace(self, bar=mix(earlier.bar, self.bar, share))
        )


@dataclass(frozen=True)
class Scene:
    view: View
    task: str = ""
    """What the pilot is asked to imagine now; empty for nothing."""
    beeps: int = 0
    """How many beeps have been due so far. A screen beeps when it rises."""
    brisk: bool = False
    """Whether the task is one short movement, which the simulated pilot repeats for as long as it is asked."""
