"""What the pilot should see now: plain values that a screen draws and the simulated pilot reads.

Colours are `#rrggbb`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Message:
    """A calm line or two of text; blank where both are empty."""

    text: str = ""
    detail: str = ""


@dataclass(frozen=True)
class Trial:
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


@dataclass(frozen=True)
class Pad:
    task: str
    """Empty on the start and the finish pad."""
    colour: str
    symbol: str = ""


@dataclass(frozen=True)
class Runner:
    name: str
    position: float
    """In pads from the start of the track."""
    mode: str = "base"
    """base, boost or penalty."""
    finish_s: float | None = None


@dataclass(frozen=True)
class Race:
    pads: tuple[Pad, ...]
    runners: tuple[Runner, ...]
    """The pilot first."""
    time_s: float
    """Negative before the start."""
    note: str = ""
    """A word for the pilot, such as "Relax", or the letter or sum that the pad's task needs."""


@dataclass(frozen=True)
class Basket:
    goal: int
    """−1 left, 1 right, 0 between trials."""
    ball: tuple[float, float] | None
    """x from −1 to 1, and the fall from 0 (top) to 1."""
    hits: int
    played: int
    trials: int
    hit: bool | None = None
    """Set just after the ball lands."""


@dataclass(frozen=True)
class Button:
    label: str
    box: tuple[int, int, int, int]
    """Left, top, width and height in pixels."""


@dataclass(frozen=True)
class Buttons:
    size: tuple[int, int]
    buttons: tuple[Button, ...]
    enabled: int
    """The index of the one to click next."""
    pointer: tuple[float, float]
    mode: int
    radar: tuple[float, float] | None = None
    """As the decision's field, in modes 3 and 4."""


View = Message | Trial | Race | Basket | Buttons


@dataclass(frozen=True)
class Scene:
    view: View
    task: str = ""
    """What the pilot is asked to imagine now; empty for nothing."""
    beeps: int = 0
    """How many beeps have been due so far. A screen beeps when it rises."""
