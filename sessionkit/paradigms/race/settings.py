"""The table `[race]` of a protocol."""

from pydantic import Field

from sessionkit.protocols.protocol import Duration, Protocol, Wait
from sessionkit.settings import Settings


class RaceSettings(Settings):
    """The track and its rules. A pad's times are the seconds that it takes to cross."""

    pads_per_class: int = Field(default=4, ge=1, le=100)
    wait_s: Wait = 5.0
    steer: bool = True
    task_s: Wait = 0.0
    opponents_s: tuple[Duration, ...] = Field(default=(105.0, 130.0, 155.0), max_length=3)
    boost_s: Duration = 2.0
    action_s: tuple[Duration, Duration] = (11.0, 19.0)
    silent_s: tuple[Duration, Duration] = (5.5, 19.0)
    start_s: tuple[Duration, Duration] = (5.0, 13.0)
    finish_s: tuple[Duration, Duration] = (3.0, 10.0)
    penalty_s: Duration = 4.0
    limit_s: Wait = 240.0


class RaceProtocol(Protocol):
    race: RaceSettings = Field(default_factory=RaceSettings)
