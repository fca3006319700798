"""What the pilot sees of the basket game."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from sessionkit.protocols.scenes import View, mix_points

if TYPE_CHECKING:
    from sessionkit.display.canvas import Canvas


@dataclass(frozen=True)
class BasketView(View):
    goal: int
    """−1 left, 1 right, 0 between trials."""
    ball: tuple[float, float] | None
    """x from −1 to 1, and the fall from 0 (top) to 1."""
    hits: int
    played: int
    trials: int
    hit: bool | None = None
    """Set just after the ball lands."""

    def draw(self, canvas: "Canvas") -> None:
        from sessionkit.paradigms.basket.drawing import draw_basket

        draw_basket(canvas, self)

    def blended(self, earlier: Self, share: float) -> Self:
        """A new ball appears at the top, and does not glide there."""
        was, now = earlier.ball, self.ball
        return replace(self, ball=mix_points(was, now, share)) if was and now and now[1] >= was[1] else self
