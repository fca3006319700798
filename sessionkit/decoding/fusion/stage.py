"""The hybrid pointer: which input points and which clicks, by their qualities.

Plain Python floats and only + − × ÷ √, so that it replays bit for bit like the kernels.
"""

import math

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND, QUALITIES, Block, Reason, Rule
from sessionkit.decoding.fusion.penalties import (
    CLICK_RULES,
    QUALITY_RULES,
    ClickWatch,
    EegWatch,
    JoystickWatch,
)
from sessionkit.decoding.fusion.radar import Radar
from sessionkit.decoding.kernels.preprocessing import run_filter
from sessionkit.decoding.kernels.simd import zeros
from sessionkit.decoding.model import Model
from sessionkit.decoding.stages import Tile
from sessionkit.entries import Action, Event, Gap, Mouse

_LEFT, _RIGHT = 1, 2
_IDLE_RULES = Rule.JOYSTICK_SHORT_PATH | Rule.MOUSE_NO_CLICK | Rule.BRAIN_NO_CLICK
"""These also hold for somebody who is only waiting, so they cost less."""
_NOISE_PX = 12
_NOISE_CLICK_S = 0.5


def inputs_of(mode: int) -> set[str]:
    """The qualities that a mode can lose."""
    return ({"brain", "eeg"} if mode % 2 else {"mouse"}) | ({"joystick"} if mode <= 2 else set())


class Fusion:
    def __init__(self, model: Model, tile_samples: int) -> None:
        self._settings = settings = model.pipeline.fusion
        self._grid = model.grid
        self._high_pass = np.array(model.preprocessing.high_pass)
        signals = len(model.preprocessing.signals)
        self._filter_state, self._level = (
            zeros(len(self._high_pass), 2, signals),
            zeros(tile_samples, signals),
        )
        self._radar_on, self._mouse_clicks = settings.start_mode > 2, settings.start_mode % 2 == 0
        self._qualities = dict.fromkeys(QUALITIES, 100.0)
        self._held, self._reason, self._tick, self._last_mode = settings.start_held, 0, 0, self.mode
        self._noisy: set[str] = set(settings.start_noise)
        self._pointer = (settings.screen_px[0] / 2, settings.screen_px[1] / 2)
        self._move, self._buttons, self._presses = (0, 0), 0, list[int]()
        self._pressed_for = 0
        # A radar that somebody chose stays until a release, however well the idle joystick scores.
        self._radar_chosen = self._radar_on
        self._watch_pointer()
        self._watch_clicks()

    @property
    def mode(self) -> int:
        return 1 + self._mouse_clicks + 2 * self._radar_on

    def handle(self, event: Event) -> None:
        if isinstance(event, Mouse):
            self._move = (self._move[0] + event.dx, self._move[1] + event.dy)
            self._presses += [button for button in (_LEFT, _RIGHT) if event.buttons & ~self._buttons & button]
            self._buttons = event.buttons
        elif isinstance(event, Gap) and event.input == "mouse":
            self._buttons = 0
        elif isinstance(event, Action):
            self._obey(event)

    def _obey(self, action: Action) -> None:
        if action.name == "mode" and action.value in (1, 2, 3, 4):
            self._set_mode(action.value > 2, action.value % 2 == 0, Reason.OPERATOR)
        elif action.name == "quality" and action.target in QUALITIES:
            self._qualities[action.target] = min(100.0, max(0.0, action.value))
        elif action.name in ("hold", "release"):
            self._held = action.name == "hold"
            self._radar_chosen &= self._held
        elif action.name == "noise":
            (self._noisy.add if action.value else self._noisy.discard)(action.target)

    def run(self, tile: Tile, features: np.ndarray, decisions: np.ndarray) -> None:
        """Fill in the hybrid's fields. `command` holds the brain switch's clicks."""
        run_filter(tile.signals, self._high_pass, self._filter_state, self._level)
        sizes = np.abs(self._level[: len(tile.signals), 0]).reshape(len(decisions), -1).tolist()
        for row, power, size in zip(decisions, features[:, 0].tolist(), sizes, strict=True):
            self._tick += 1
            rules, click = Rule(0), False
            if not row["blocked"] & Block.PAUSED:
                rules, click = self._step(
                    row["command"] != NO_COMMAND, power, size, bool(row["blocked"] & Block.WINDOW)
                )
            self._move, self._presses = (0, 0), []
            row["mode"], row["held"], row["rules"] = self.mode, self._held, rules
            row["reason"] = self._reason if self.mode != self._last_mode else 0
            row["qualities"] = list(self._qualities.values())
            row["pointer"], row["click"] = self._pointer, click
            row["radar"] = (self._radar.turns, self._radar.distance)
            self._last_mode = self.mode

    def _step(self, brain_click: bool, power: float, size: list[float], filling: bool) -> tuple[Rule, bool]:
        noise_click = self._tick % self._grid.hops(_NOISE_CLICK_S) == 0
        rules, moving = self._point()
        if self._mouse_clicks:
            presses = self._presses + [_LEFT] * (noise_click and "mouse" in self._noisy)
            rules |= self._clicks.step(presses.count(_LEFT), presses.count(_RIGHT), moving)
            click = _LEFT in presses
        else:
            click = brain_click or (noise_click and "brain" in self._noisy)
            rules |= self._clicks.step(int(click), 0, moving)
            if "eeg" in self._noisy:
                size = [value + 2 * self._settings.max_amplitude_uv for value in size]
            if not filling:
                rules |= self._eeg.step(power, max(size), math.fsum(size) / len(size))
        click = click and not moving
        if self._radar_on:
            click = self._radar.step(click)
            self._pointer = self._radar.place
        self._pressed_for = self._pressed_for + 1 if self._buttons & _RIGHT else 0
        if not self._held:
            self._charge(rules)
            if self._pressed_for == self._grid.hops(self._settings.mode_press_s):
                self._next_mode()
            else:
                self._switch()
        return rules, click

    def _point(self) -> tuple[Rule, bool]:
        if self._radar_on:
            return Rule(0), False
        shake = (_NOISE_PX if self._tick % 2 else -_NOISE_PX) * ("joystick" in self._noisy)
        (x, y), (width, height) = self._pointer, self._settings.screen_px
        dx, dy = self._move[0] + shake, self._move[1] + shake
        self._pointer = (min(max(x + dx, 0.0), width - 1.0), min(max(y + dy, 0.0), height - 1.0))
        return self._joystick.step(dx, dy, self._pointer), self._joystick.moving

    def _charge(self, rules: Rule) -> None:
        settings, hop_s = self._settings, self._grid.hop_s
        for name, quality in self._qualities.items():
            change = 0.0 if rules & QUALITY_RULES[name] else settings.recovery_per_s * hop_s
            for rule in rules & QUALITY_RULES[name]:
                per_s = settings.idle_penalty_per_s if rule in _IDLE_RULES else settings.state_penalty_per_s
                change -= settings.click_penalty if rule in CLICK_RULES else per_s * hop_s
            self._qualities[name] = min(100.0, max(0.0, quality + change))

    def _switch(self) -> None:
        low, high, qualities = self._settings.low_percent, self._settings.high_percent, self._qualities
        brain, mouse = min(qualities["brain"], qualities["eeg"]), qualities["mouse"]
        own, other = (mouse, brain) if self._mouse_clicks else (brain, mouse)
        mouse_clicks = self._mouse_clicks != (own < low and other > high)
        if self._radar_on:
            radar_on = self._radar_chosen or qualities["joystick"] <= high
        else:
            radar_on = qualities["joystick"] < low
        self._set_mode(radar_on, mouse_clicks, Reason.QUALITY)

    def _next_mode(self) -> None:
        """The user's own change. It passes over modes that would take up an input which has not recovered."""
        for mode in ((self.mode + step) % 4 + 1 for step in range(3)):
            taken_up = inputs_of(mode) - inputs_of(self.mode)
            if all(self._qualities[name] > self._settings.high_percent for name in taken_up):
                self._set_mode(mode > 2, mode % 2 == 0, Reason.USER)
                return

    def _set_mode(self, radar_on: bool, mouse_clicks: bool, reason: Reason) -> None:
        if mouse_clicks != self._mouse_clicks:
            self._mouse_clicks, self._reason = mouse_clicks, reason
            self._watch_clicks()
        if radar_on != self._radar_on:
            self._radar_on, self._reason = radar_on, reason
            self._watch_pointer()
        if reason != Reason.QUALITY:
            self._radar_chosen = radar_on

    def _watch_pointer(self) -> None:
        self._joystick, self._radar = (
            JoystickWatch(self._settings, self._grid),
            Radar(self._settings, self._grid),
        )

    def _watch_clicks(self) -> None:
        self._clicks = ClickWatch(self._settings, self._grid, self._mouse_clicks)
        self._eeg = EegWatch(self._settings, self._grid)
