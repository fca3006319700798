"""What the user sees of the button test."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from sessionkit.protocols.scenes import View, mix, mix_points

if TYPE_CHECKING:
    from sessionkit.display.canvas import Canvas


@dataclass(frozen=True)
class Button:
    label: str
    box: tuple[int, int, int, int]
    """Left, top, width and height in pixels."""


@dataclass(frozen=True)
class ButtonsView(View):
    size: tuple[int, int]
    buttons: tuple[Button, ...]
    enabled: int
    """The index of the one to click next."""
    pointer: tuple[float, float]
    mode: int
    radar: tuple[float, float] | None = None
    """As the decision's field, in modes 3 and 4."""

    def draw(self, canvas: "Canvas") -> None:
        from sessionkit.paradigms.hybrid.drawing import draw_buttons

        draw_buttons(canvas, self)

    def blended(self, earlier: Self, share: float) -> Self:
        was, now = earlier.radar, self.radar
        if was is now is None:
            return replace(self, pointer=mix_points(earlier.pointer, self.pointer, share))
        if not (was and now and now[1] >= was[1]):
            return self
        turn = (now[0] - was[0] + 0.5) % 1 - 0.5
        distance = now[1] if was[1] < 0 else mix(was[1], now[1], share)
        return replace(self, radar=((was[0] + turn * share) % 1, distance))
