"""The decoder's continuous output and its thresholds, as the pilot sees them along the foot of any scene."""

from dataclasses import dataclass, replace
from typing import Any, Self

from sessionkit.protocols.scenes import Point, View, mix, mix_points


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
    """Another view, with the gauges over it."""

    view: View
    gauges: tuple[Gauge, ...]
    blocked: bool = False
    axes: Point | None = None
    """x and y from −1 to 1, where the model steers."""
    button: bool = False

    def draw(self, canvas: Any) -> None:
        self.view.draw(canvas)

    def blended(self, earlier: Self, share: float) -> Self:
        same = type(earlier.view) is type(self.view)
        pairs = zip(earlier.gauges, self.gauges, strict=True)
        return replace(
            self,
            view=self.view.blended(earlier.view, share) if same else self.view,
            gauges=tuple(replace(new, level=mix(old.level, new.level, share)) for old, new in pairs),
            axes=earlier.axes and self.axes and mix_points(earlier.axes, self.axes, share),
        )
