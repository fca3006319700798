"""What the pilot sees of the race."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from sessionkit.protocols.scenes import View, mix

if TYPE_CHECKING:
    from sessionkit.display.canvas import Canvas

RELAX = "Relax"


@dataclass(frozen=True)
class PadView:
    task: str
    """Empty on the start and the finish pad."""
    colour: str
    symbol: str = ""


@dataclass(frozen=True)
class RunnerView:
    name: str
    position: float
    """In pads from the start of the track."""
    mode: str = "base"
    """base, boost or penalty."""
    finish_s: float | None = None


@dataclass(frozen=True)
class RaceView(View):
    pads: tuple[PadView, ...]
    runners: tuple[RunnerView, ...]
    """The pilot first."""
    time_s: float
    """Negative before the start."""
    note: str = ""
    """A word for the pilot, such as "Relax", or the letter or sum that the pad's task needs."""

    def draw(self, canvas: "Canvas") -> None:
        from sessionkit.paradigms.race.drawing import draw_race

        draw_race(canvas, self)

    def blended(self, earlier: Self, share: float) -> Self:
        if len(earlier.runners) != len(self.runners):
            return self
        pairs = zip(earlier.runners, self.runners, strict=True)
        return replace(
            self,
            runners=tuple(
                replace(now, position=mix(was.position, now.position, share)) for was, now in pairs
            ),
        )
