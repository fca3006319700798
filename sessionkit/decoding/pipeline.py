"""A pipeline's settings. The files in protocols/pipelines give the shipped ones, and docs/decoders.md
says what each means. Models store every setting, so a changed default never alters an old model."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from sessionkit.decoding.kinds import KIND_OF_RULE, ModelKind
from sessionkit.errors import SessionkitError, warn
from sessionkit.settings import Settings, rising
from sessionkit.text_files import split_names

Seconds = Annotated[float, Field(gt=0, le=60)]
Pause = Annotated[float, Field(ge=0, le=600)]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Percent = Annotated[float, Field(ge=0, le=100)]
Rate = Annotated[float, Field(ge=0, le=1000)]
Count = Annotated[int, Field(ge=1, le=1000)]
TrialTime = Annotated[float, Field(ge=-10, le=30)]
TrialSpan = Annotated[tuple[TrialTime, TrialTime], rising(0.25, "s")]
Band = Annotated[tuple[Positive, Positive], rising()]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: split_names(v) if isinstance(v, str) else v)]

PACE_NAMES = {"race": "dwell", "accumulation": "accumulation"}
"""For each rule of commands, the time by which it trades speed against errors. Its setting is that with `_s`."""
_RULE_OF_SETTING = {
    "decision.dwell_s": "race",
    "decision.smoothing_s": "race",
    "decision.accumulation_s": "accumulation",
    "decision.rejection": "accumulation",
}
DIRECTIONS = ("left", "right", "forward", "back")
DEVICES = ("wheelchair", "arm", "cursor")
"""Those of the Cybathlon 2024, in the order of the game's numbers."""


class SignalSettings(Settings):
    derivation: Literal["none", "bipolar", "laplacian"] = "none"
    sites: tuple[str, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()
    neighbours: tuple[str, ...] = ()
    bands_hz: tuple[Band, ...] = Field(default=((8.0, 16.0), (16.0, 30.0)), min_length=1, max_length=16)
    filter_order: int = Field(default=4, ge=1, le=10)
    zero_phase: bool = False
    rest_scaling: bool = True
    window_s: Seconds = 1.0
    decisions_per_s: float = Field(default=16.0, ge=0, le=10_000)
    max_step_uv: Positive = 20_000.0
    drop: tuple[str, ...] = ()


class AdaptationSettings(Settings):
    recentre: bool = False
    memory_s: float = Field(default=50.0, ge=2, le=3600)
    first_memory_s: float = Field(default=10.0, ge=1, le=3600)
    shrinkage: float = Field(default=0.003, ge=1e-6, le=1)
    artifact_ratio: float = Field(default=3.0, ge=1)
    step_s: int = Field(default=5, ge=2, le=60)
    gain_ratio: float = Field(default=1.5, gt=1)
    channel_ratio: float = Field(default=6.0, gt=1)
    learn: bool = False
    learning_sd: float = Field(default=0.5, gt=0, le=100)


class TrainingSettings(Settings):
    method: Literal["csp", "tangent", "band-power", "search"] = "csp"
    carried_trials: int = Field(default=30, ge=0, le=10_000)
    weigh_carried: bool = False
    epoch_s: TrialSpan = (1.0, 3.0)
    feature_times_s: tuple[TrialTime, ...] = Field(default=(3.0,), min_length=1, max_length=64)
    filters: int = Field(default=4, ge=2, le=64)
    band_coupling: float = Field(default=0.0, ge=0, le=0.99)
    max_trial_ratio: float = Field(default=0.0, ge=0)
    calibrate: bool = False
    folds: int = Field(default=5, ge=2, le=20)
    repeats: int = Field(default=5, ge=1, le=50)


class SearchSettings(Settings):
    range_hz: tuple[Positive, Positive] = (6.0, 40.0)
    width_hz: float = Field(default=2.0, ge=0.5)
    step_hz: float = Field(default=1.0, ge=0.25)
    rises_only: bool = True
    threshold_sd: float = 2.0
    threshold_from: Literal["peak", "cell"] = "peak"


class OutlierSettings(Settings):
    amplitude_uv: Positive = 100.0
    outlier_sd: Positive = 4.0
    max_share: Share = 0.2


class DecisionSettings(Settings):
    rule: Literal["race", "accumulation", "basket", "switch"] = "race"
    smoothing_s: Pause = 1.0
    dwell_s: Pause = 0.25
    refractory_s: Pause = 1.0
    max_delay_s: Seconds = 0.5
    threshold: dict[str, float] = Field(default_factory=dict)
    gain: dict[str, float] = Field(default_factory=dict)
    silent: tuple[str, ...] = ("rest",)
    accumulation_s: Seconds = 1.5625
    """At 16 decisions a second this gives the published α of 0.96, as 1 − α is a hop's share of it."""
    rejection: float = Field(default=0.6, ge=0.5, lt=1)
    pair: str = ""
    pair_s: Seconds = 3.0
    cycle: Names = Field(default=(), max_length=32)

    @property
    def pace(self) -> str:
        """The key of the rule's own time."""
        return f"{PACE_NAMES.get(self.rule, 'dwell')}_s"


class ControlSettings(Settings):
    """Two axes and a button. Classes that are not named are chosen by `controls_of`."""

    left: str = ""
    right: str = ""
    forward: str = ""
    back: str = ""
    button: Names = Field(default=(), max_length=2)
    smoothing_s: Pause = 0.5
    dead_zone: float = Field(default=0.3, ge=0, lt=1)
    gain: float = Field(default=1.0, gt=0, le=100)
    max_change_per_s: float = Field(default=4.0, gt=0, le=10_000)
    cruise: Share = 0.5
    press_strength: float = Field(default=1.0, gt=0, le=100)
    hold_s: Pause | None = None
    press_s: Seconds = 0.5

    @property
    def held_s(self) -> float:
        """By default a pair must outlast the swings of steering, which are longest where no class goes forward."""
        if self.hold_s is not None:
            return self.hold_s
        return 0.5 if len(self.button) < 2 else 1.0 if self.forward else 2.0


class SteeringSettings(ControlSettings):
    """Each device's table holds the settings that differ while the game gives the pilot that device."""

    enabled: bool = False
    wheelchair: dict[str, object] = Field(default_factory=dict)
    arm: dict[str, object] = Field(default_factory=dict)
    cursor: dict[str, object] = Field(default_factory=dict)

    def of_device(self, device: str) -> ControlSettings:
        common = self.model_dump(include=set(ControlSettings.model_fields))
        return ControlSettings.checked(common | (getattr(self, device) if device in DEVICES else {}), device)

    @model_validator(mode="after")
    def _devices_fit(self) -> Self:
        try:
            for device in DEVICES:
                self.of_device(device)
        except SessionkitError as error:
            raise ValueError(str(error).rstrip(".")) from None
        return self


class GuardSettings(Settings):
    enabled: bool = True
    blink_channel: str = "AFz"
    blink_band_hz: Band = (1.0, 10.0)
    blink_sd: Positive = 3.0
    eog_uv: float = Field(default=0.0, ge=0)
    ar_order: int = Field(default=10, ge=1, le=32)
    deviation_sd: Positive = 3.0
    rms_window_s: Seconds = 0.25
    follow_s: float = Field(default=60.0, ge=1, le=3600)
    patience_s: Seconds = 8.0


class FusionSettings(Settings):
    """The hybrid pointer. Penalties are in points of quality: a second for a state, each for a click."""

    fuse: bool = False
    screen_px: tuple[Annotated[int, Field(ge=100)], Annotated[int, Field(ge=100)]] = (1280, 720)
    start_mode: int = Field(default=1, ge=1, le=4)
    start_held: bool = False
    start_noise: tuple[Literal["joystick", "mouse", "brain", "eeg"], ...] = ()
    low_percent: Percent = 20.0
    high_percent: Percent = 50.0
    recovery_per_s: Rate = 1.0
    state_penalty_per_s: Rate = 10.0
    idle_penalty_per_s: Rate = 3.0
    click_penalty: Percent = 15.0
    path_window_s: Seconds = 2.0
    path_divisor: Positive = 40.0
    turns: Count = 5
    turns_window_s: Seconds = 3.0
    moving_s: Seconds = 0.25
    mouse_clicks: Count = 3
    mouse_clicks_window_s: Seconds = 5.0
    right_clicks: Count = 3
    mouse_idle_s: Pause = 10.0
    brain_clicks: Count = 3
    brain_clicks_window_s: Seconds = 10.0
    brain_idle_s: Pause = 20.0
    eeg_window_s: Seconds = 3.0
    power_range: Annotated[tuple[float, float], rising()] = (-6.0, 8.0)
    power_change_share: Share = 0.1
    max_amplitude_uv: Positive = 100.0
    mean_amplitude_share: Share = 0.8
    radar_turn_s: Seconds = 16.0
    radar_px_per_s: Positive = 80.0
    mode_press_s: Seconds = 2.0

    @field_validator("screen_px", "start_noise", "power_range", mode="before")
    @classmethod
    def _listed(cls, value: object) -> object:
        """A protocol's `[decoder]` table passes `--set start_noise=brain,eeg` on as it was typed."""
        return value.strip("[]").replace(",", " ").split() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _limits_rise(self) -> Self:
        if self.low_percent >= self.high_percent:
            raise ValueError("low_percent must be under high_percent, or the mode would flutter")
        return self


class Pipeline(Settings):
    name: str = "custom"
    signal: SignalSettings = Field(default_factory=SignalSettings)
    adaptation: AdaptationSettings = Field(default_factory=AdaptationSettings)
    training: TrainingSettings = Field(default_factory=TrainingSettings)
    search: SearchSettings = Field(default_factory=SearchSettings)
    outliers: OutlierSettings = Field(default_factory=OutlierSettings)
    decision: DecisionSettings = Field(default_factory=DecisionSettings)
    steering: SteeringSettings = Field(default_factory=SteeringSettings)
    guard: GuardSettings = Field(default_factory=GuardSettings)
    fusion: FusionSettings = Field(default_factory=FusionSettings)

    @property
    def kind(self) -> ModelKind:
        """The kind of model that it trains."""
        return KIND_OF_RULE[self.decision.rule]

    def changed(self, changes: Mapping[str, object]) -> Self:
        """A setting that only one rule of commands has also chooses that rule, so it is never without effect."""
        new, keys = super().changed(changes), [self.full_key(key) for key in changes]
        rules = {rule: key for key, rule in _RULE_OF_SETTING.items() if key in keys}
        if new.decision.rule not in PACE_NAMES or not (rules.keys() - {new.decision.rule}):
            return new
        other = next(rule for rule in rules if rule != new.decision.rule)
        if len(rules) > 1 or "decision.rule" in keys:
            warn(
                f"{rules[other]} belongs to the rule {other}, so it has no effect under {new.decision.rule}."
            )
            return new
        return new.changed({"decision.rule": other})

    def senders(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        """Those of a model's classes that make a command leave."""
        silent = () if self.kind.clicks else self.decision.silent
        return tuple(name for name in self.kind.thresholded(classes) if name not in silent)
