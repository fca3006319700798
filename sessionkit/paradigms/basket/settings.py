"""The table `[basket]` of a protocol."""

from typing import Annotated

from pydantic import Field

from sessionkit.protocols.protocol import Duration, Protocol, Span
from sessionkit.settings import Settings, rising


class BasketSettings(Settings):
    ready_s: Duration = 1.0
    fall_s: Duration = 4.0
    result_s: Duration = 1.0
    between_s: Span = (1.0, 2.0)
    show_ball: bool = True
    fall_step_s: Duration = 0.5
    fall_range_s: Annotated[tuple[Duration, Duration], rising(0)] = (1.0, 5.0)
    shorten_from: float = Field(default=0.8, ge=0, le=1)
    lengthen_below: float = Field(default=0.65, ge=0, le=1)

    @property
    def pause_s(self) -> float:
        """What a trial takes on average, besides the fall."""
        return self.ready_s + self.result_s + sum(self.between_s) / 2


class BasketProtocol(Protocol):
    basket: BasketSettings = Field(default_factory=BasketSettings)
