"""What `--set sim.KEY=` reaches."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from sessionkit.settings import Settings, rising
from sessionkit.text_files import split_names

MAX_CHANNELS = 256
Microvolts = Annotated[float, Field(ge=0, le=10_000)]
Beats = Annotated[float, Field(ge=30, le=220)]
Hertz = Annotated[float, Field(ge=2, le=45)]
Shift = Literal["gain", "noisy", "flat", "hum", "arousal", "heart"]


class SimulationSettings(Settings):
    channels: int | tuple[str, ...] = 32
    rate_hz: float = Field(default=512.0, ge=100, le=8192)
    ecg: bool = False

    skill: float = Field(default=1.0, ge=0, le=5)
    best: tuple[str, ...] = ("hand", "feet", "sub", "rest")
    rebound_hz: Annotated[tuple[Hertz, Hertz], rising(0.5, "Hz")] = (22.0, 26.0)
    day_change: float = Field(default=1.0, ge=0, le=5)

    blinks_per_min: float = Field(default=2.0, ge=0, le=60)
    heart_bpm: Beats = 72.0
    heart_uv: Microvolts = 35.0
    hum_hz: float = Field(default=50.0, ge=1, le=400)
    hum_uv: Microvolts = 1.0

    shift: tuple[Shift, ...] = ()
    shift_at_s: float = Field(default=60.0, ge=0)
    shift_ramp_s: float = Field(default=0.0, ge=0)
    shift_size: float = Field(default=1.0, ge=-5, le=5)
    shift_channel: str = "C3"
    toward: str = "feet"
    aroused_bpm: tuple[Beats, Beats] = (97.0, 132.0)

    @field_validator("channels", mode="before")
    @classmethod
    def _count_or_names(cls, value: Any) -> Any:
        if isinstance(value, str):
            value = list(split_names(value.strip("[]")))
        if isinstance(value, list) and len(value) == 1 and str(value[0]).isdecimal():
            value = int(value[0])
        count = len(value) if isinstance(value, list | tuple) else value
        if type(count) is not int or not 1 <= count <= MAX_CHANNELS:
            raise ValueError(f"give a count from 1 to {MAX_CHANNELS}, or names such as C3,Cz,C4")
        return value
