"""The table `[drive]` of a protocol."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sessionkit.protocols.protocol import Duration, Protocol
from sessionkit.settings import Settings, rising

Degrees = Annotated[float, Field(ge=0, le=180)]


class DriveSettings(Settings):
    targets: int = Field(default=8, ge=1, le=100)
    distance_m: float = Field(default=6.0, ge=1, le=100)
    radius_m: float = Field(default=1.0, ge=0.2, le=50)
    bearing_deg: Annotated[tuple[Degrees, Degrees], rising(0)] = (30.0, 90.0)
    limit_s: Duration = 60.0
    between_s: Duration = 3.0
    speed_m_per_s: float = Field(default=0.8, gt=0, le=3)
    roll_m_per_s: float = Field(default=0.3, ge=0, le=3)
    turn_deg_per_s: float = Field(default=20.0, gt=0, le=360)

    @model_validator(mode="after")
    def _starts_outside(self) -> Self:
        if self.radius_m >= self.distance_m:
            raise ValueError("radius_m must be less than distance_m, or the chair starts inside the target")
        return self


class DriveProtocol(Protocol):
    drive: DriveSettings = Field(default_factory=DriveSettings)
