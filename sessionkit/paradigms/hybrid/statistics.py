"""What happened in a run of the hybrid pointer: its changes of mode and their causes, and its clicks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sessionkit.decoding.decisions import MODES, QUALITIES, Reason, Rule
from sessionkit.decoding.fusion.penalties import CLICK_RULES, QUALITY_RULES
from sessionkit.decoding.fusion.stage import inputs_of
from sessionkit.decoding.model import Model
from sessionkit.entries import Action, Event, Gap, Marker, Mouse
from sessionkit.paradigms.hybrid.buttons import HIT_PREFIX, STRAY

QUALITY_NAMES = {"joystick": "joystick", "mouse": "mouse click", "brain": "brain click", "eeg": "EEG"}
RULE_NAMES = {
    Rule.JOYSTICK_SHORT_PATH: "hardly moving",
    Rule.JOYSTICK_TREMOR: "changing direction too often",
    Rule.JOYSTICK_AT_EDGE: "staying at the edge",
    Rule.MOUSE_CLICK_WHILE_MOVING: "clicks while moving",
    Rule.MOUSE_TOO_MANY_CLICKS: "too many clicks",
    Rule.MOUSE_RIGHT_CLICKS: "right clicks in a row",
    Rule.MOUSE_NO_CLICK: "no click for long",
    Rule.BRAIN_CLICK_WHILE_MOVING: "clicks while moving",
    Rule.BRAIN_TOO_MANY_CLICKS: "too many clicks",
    Rule.BRAIN_NO_CLICK: "no click for long",
    Rule.EEG_POWER_STILL: "band power standing still",
    Rule.EEG_POWER_OUT_OF_RANGE: "band power out of range",
    Rule.EEG_AMPLITUDE: "amplitude over its maximum",
    Rule.EEG_MEAN_AMPLITUDE: "mean amplitude too high",
}


@dataclass(frozen=True)
class ModeChange:
    time_s: float
    before: int
    after: int
    by: str
    """quality, operator or user."""
    why: str


@dataclass(frozen=True)
class Click:
    time_s: float
    x: float
    y: float
    mode: int
    button: str | None
    """None where it met none that was enabled."""
    took_s: float | None
    """Since the button before."""


@dataclass(frozen=True)
class ModeUse:
    mode: int
    time_s: float
    clicks: int
    buttons: int
    mean_button_s: float | None

    @classmethod
    def of(cls, mode: int, time_s: float, clicks: Sequence[Click]) -> Self:
        own = [click for click in clicks if click.mode == mode]
        took_s = [click.took_s for click in own if click.took_s is not None]
        buttons = sum(click.button is not None for click in own)
        return cls(mode, time_s, len(own), buttons, float(np.mean(took_s)) if took_s else None)


@dataclass(frozen=True)
class Cost:
    quality: str
    rule: str
    clicks: int | None
    time_s: float | None
    """A rule holds either for single clicks or for a time."""


@dataclass(frozen=True, eq=False)
class HybridRun:
    model: Model
    decisions: np.ndarray
    events: Sequence[Event]

    @property
    def times_s(self) -> np.ndarray:
        return self.decisions["sample"] / self.model.rate

    @property
    def modes_before(self) -> np.ndarray:
        """For each decision, the mode that the one before it left."""
        return np.append(self.model.pipeline.fusion.start_mode, self.decisions["mode"][:-1])

    def changes(self) -> list[ModeChange]:
        before, times_s = self.modes_before, self.times_s
        return [
            self._change(int(row), float(times_s[row]), int(before[row]))
            for row in np.flatnonzero(self.decisions["mode"] != before)
        ]

    def clicks(self) -> list[Click]:
        """A click counts for the mode in which it was aimed, though it may be what ends that mode."""
        marks = [e for e in self.events if isinstance(e, Marker) and e.label.startswith((HIT_PREFIX, STRAY))]
        labels = {marker.sample: marker.label for marker in marks}
        clicks, before = [], self.modes_before
        last_s: float | None = None
        for index in np.flatnonzero(self.decisions["click"]):
            row = self.decisions[index]
            time_s, label = float(row["sample"] / self.model.rate), labels.get(int(row["sample"]), STRAY)
            button = None if label == STRAY else label.removeprefix(HIT_PREFIX).capitalize()
            took_s = time_s - last_s if button and last_s is not None else None
            last_s = time_s if button else last_s
            mode = row["mode"] if row["reason"] == Reason.OPERATOR else before[index]
            x, y = row["pointer"].round().tolist()
            clicks.append(Click(time_s, x, y, int(mode), button, took_s))
        return clicks

    def mode_uses(self) -> list[ModeUse]:
        modes, hop_s, clicks = self.decisions["mode"], self.model.grid.hop_s, self.clicks()
        return [ModeUse.of(mode, float(np.sum(modes == mode) * hop_s), clicks) for mode in MODES]

    def costs(self, rows: slice = slice(None), qualities: Sequence[str] = QUALITIES) -> list[Cost]:
        """The rules that held."""
        bits, hop_s = self.decisions["rules"][rows], self.model.grid.hop_s
        return [
            Cost(
                quality, RULE_NAMES[rule], *((count, None) if rule in CLICK_RULES else (None, count * hop_s))
            )
            for quality in qualities
            for rule in QUALITY_RULES[quality]
            if (count := int(np.count_nonzero(bits & int(rule))))
        ]

    def _change(self, row: int, time_s: float, before: int) -> ModeChange:
        after, reason = int(self.decisions["mode"][row]), self.decisions["reason"][row]
        if reason == Reason.OPERATOR:
            return ModeChange(time_s, before, after, "operator", "The operator set it.")
        if reason == Reason.USER:
            return ModeChange(time_s, before, after, "user", "The user held the right button.")
        levels = dict(zip(QUALITIES, self.decisions["qualities"][row].tolist(), strict=True))
        given_up, low = inputs_of(before) - inputs_of(after), self.model.pipeline.fusion.low_percent
        causes = [self._fall(row, name) for name in QUALITIES if name in given_up and levels[name] < low]
        if before > 2 >= after:
            causes.append(f"The joystick quality had recovered to {levels['joystick']:.0f}%.")
        return ModeChange(time_s, before, after, "quality", " ".join(causes))

    def _fall(self, row: int, quality: str) -> str:
        """What happened since this quality last stood high."""
        settings, sample = self.model.pipeline.fusion, self.decisions["sample"]
        levels = self.decisions["qualities"][: row + 1, QUALITIES.index(quality)]
        since = int(np.max(np.flatnonzero(levels > settings.high_percent), initial=0))
        causes = [cost.rule for cost in self.costs(slice(since, row + 1), [quality])]
        earlier = [e for e in self.events if e.arrived < sample[row]]
        actions = [e for e in earlier if isinstance(e, Action) and e.target == quality]
        noise = [quality in settings.start_noise, *(a.value for a in actions if a.name == "noise")]
        mouse = [
            None,
            *(e for e in earlier if isinstance(e, Mouse) or (isinstance(e, Gap) and e.input == "mouse")),
        ]
        notes = {
            "the operator set it": any(a.name == "quality" and a.arrived >= sample[since] for a in actions),
            "noise was being injected": noise[-1],
            "the mouse was unplugged": quality in ("joystick", "mouse") and isinstance(mouse[-1], Gap),
        }
        causes += [note for note, so in notes.items() if so]
        fell = f"The {QUALITY_NAMES[quality]} quality fell under {settings.low_percent:g}%"
        return f"{fell}: {'; '.join(causes)}." if causes else f"{fell}."
