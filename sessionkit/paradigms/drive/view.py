"""What the pilot sees of the drive."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

from sessionkit.paradigms.drive.rules import Pose
from sessionkit.protocols.scenes import Point, View, mix

if TYPE_CHECKING:
    from sessionkit.display.canvas import Canvas

BUTTON = "button"


class LegendLine(NamedTuple):
    """A line of the legend."""

    role: str
    """A direction, or `BUTTON`."""
    names: tuple[str, ...]
    """The class that works it. The button may take two in succession, and a chair that cruises takes none."""
    symbols: tuple[str, ...]
    colours: tuple[str, ...]


@dataclass(frozen=True)
class DriveView(View):
    controls: tuple[LegendLine, ...]
    distance_m: float
    """How far away a new target is."""
    radius_m: float
    targets: int
    number: int = 0
    """Of the target, from 1. It is 0 before the start."""
    target: Point | None = None
    pose: Pose = Pose()  # noqa: RUF009
    parked: bool = False
    result: str = ""
    time_left: float = 1.0
    """The share of this target's time."""
    hits: int = 0
    false_presses: int = 0
    note: str = ""

    def draw(self, canvas: "Canvas") -> None:
        from sessionkit.paradigms.drive.drawing import draw_drive

        draw_drive(canvas, self)

    def blended(self, earlier: Self, share: float) -> Self:
        """A new target has a new map, so nothing glides to it."""
        if earlier.number != self.number:
            return self
        pairs = zip(earlier.pose, self.pose, strict=True)
        return replace(self, pose=Pose(*(mix(was, now, share) for was, now in pairs)))
