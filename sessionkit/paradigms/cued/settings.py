"""The table `[trial]` of a protocol."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sessionkit.protocols.protocol import Duration, Protocol, Span, Wait
from sessionkit.settings import Settings

Before = Annotated[float, Field(ge=-600, le=0)]


class TrialSettings(Settings):
    """The cued trial. Times are seconds from the cue."""

    cross_s: Before = -3.0
    beep: bool = True
    beep_s: Before = -1.0
    cue_s: Duration = 1.25
    imagery_s: Duration = 5.0
    brisk_s: Wait = 0.0
    pause_s: Span = (2.0, 3.0)
    bar: bool = False
    bar_s: Span = (1.0, 4.0)
    bar_window_s: Duration = 1.0

    @model_validator(mode="after")
    def _beep_follows_cross(self) -> Self:
        if self.beep and self.beep_s < self.cross_s:
            raise ValueError("beep_s comes before cross_s, which starts the trial")
        return self


class CuedProtocol(Protocol):
    trial: TrialSettings = Field(default_factory=TrialSettings)
