"""What the operator's keys mean."""

import math
import time

from sessionkit.decoding.decisions import QUALITIES
from sessionkit.display.phrases import is_hybrid, thresholds
from sessionkit.entries import Action
from sessionkit.running.views import Status

_STEPS = {"left": -0.01, "right": 0.01, "-": -0.05, "+": 0.05, "=": 0.05}
_INPUTS = {name[0]: name for name in QUALITIES}
_INPUT_CHOICES = "j joystick, m mouse, b brain, e eeg"
_LONGEST_NOTE = 500
_TRUST_S = 1.0
"""For this long, what a key set counts for more than the status, which may not show it yet."""


class Keys:
    """Turns keys into actions. Some keys ask a question first, which Escape takes back."""

    def __init__(self, watching: bool = False) -> None:
        self.watching = watching
        """In a playback only pause and stop work."""
        self.chosen = 0
        """The class whose threshold the keys move."""
        self.noisy: set[str] = set()
        self._asking = self._target = self._typed = ""
        self._set: dict[str, tuple[float, float]] = {}

    def press(self, key: str, status: Status) -> Action | None:
        if status.waiting:
            return None if key == "escape" else Action("stop" if key.lower() == "q" else "resume")
        if key == "escape":
            self._asking = ""
            return None
        if self._asking:
            return self._answer(key)
        key = key.lower()
        if key == "q":
            return Action("stop")
        if key in (" ", "p"):
            return Action("pause" if self._toggled("pause", status.paused) else "resume")
        if self.watching:
            return None
        if key == "b":
            return Action("bad-trial")
        if key == "n":
            self._ask("note")
        return self._decoder_key(key, status) or self._hybrid_key(key, status)

    def question(self) -> tuple[str, str] | None:
        """The open question, and what has been typed in answer."""
        questions = {
            "note": "Note (Enter keeps it, Esc drops it):",
            "mode": "Mode: 1 joystick+brain, 2 joystick+mouse, 3 radar+brain, 4 radar+mouse",
            "noise": f"Noise on or off for: {_INPUT_CHOICES}",
            "input": f"Set the quality of: {_INPUT_CHOICES}",
            "quality": f"Quality of {self._target}, 0 to 100, then Enter:",
        }
        return (questions[self._asking], self._typed) if self._asking else None

    def offered(self, status: Status) -> list[tuple[str, str]]:
        """The keys that do something now, and what."""
        if status.waiting:
            return [("any key", "start"), ("q", "leave")]
        keys = [("space", "resume" if status.paused else "pause"), ("q", "stop")]
        if self.watching:
            return keys
        keys += [("b", "bad trial"), ("n", "note")]
        if len(thresholds(status)) > 1:
            keys.append(("↑↓", "class"))
        if thresholds(status):
            keys.append(("←→ -+", "threshold"))
        if status.adapting is not None:
            keys += [("f", "freeze" if status.adapting else "unfreeze"), ("r", "reset")]
        if is_hybrid(status):
            keys += [("m", "mode"), ("s", "set quality"), ("h", "hold/release"), ("x", "noise")]
        return keys

    def chosen_class(self, status: Status) -> str:
        names = list(thresholds(status))
        return names[self.chosen % len(names)] if names else ""

    def _decoder_key(self, key: str, status: Status) -> Action | None:
        if key in ("up", "down"):
            self.chosen += 1 if key == "down" else -1
        elif key in _STEPS and thresholds(status):
            return self._move_threshold(_STEPS[key], status)
        elif key == "f" and status.adapting is not None:
            return Action("freeze" if self._toggled("freeze", not status.adapting) else "unfreeze")
        elif key == "r" and status.adapting is not None:
            return Action("reset")
        return None

    def _move_threshold(self, step: float, status: Status) -> Action:
        name = self.chosen_class(status)
        now = self._current(f"threshold {name}", thresholds(status)[name])
        # A switch's threshold is on the classifier's linear output, which has no limits and spans more.
        value = (
            round(now + 10 * step, 2)
            if status.kind.thresholds_on == "control"
            else min(max(round(now + step, 2), 0.01), 1.0)
        )
        self._set[f"threshold {name}"] = value, time.monotonic()
        return Action("threshold", name, value)

    def _hybrid_key(self, key: str, status: Status) -> Action | None:
        if status.decision is None or not is_hybrid(status):
            return None
        if key == "h":
            return Action("hold" if self._toggled("hold", bool(status.decision["held"])) else "release")
        if question := {"m": "mode", "s": "input", "x": "noise"}.get(key):
            self._ask(question)
        return None

    def _ask(self, question: str, target: str = "") -> None:
        self._asking, self._target, self._typed = question, target, ""

    def _answer(self, key: str) -> Action | None:
        if self._asking in ("note", "quality"):
            return self._type(key)
        question, name = self._asking, _INPUTS.get(key.lower())
        self._asking = ""
        if question == "mode" and key in ("1", "2", "3", "4"):
            return Action("mode", value=float(key))
        if question == "noise" and name:
            self.noisy ^= {name}
            return Action("noise", name, float(name in self.noisy))
        if question == "input" and name:
            self._ask("quality", name)
        return None

    def _type(self, key: str) -> Action | None:
        question, text = self._asking, self._typed.strip()
        if key == "enter":
            self._asking = ""
            if text:
                return (
                    Action("note", text)
                    if question == "note"
                    else Action("quality", self._target, float(text))
                )
        elif key == "backspace":
            self._typed = self._typed[:-1]
        elif len(key) == 1 and key.isprintable() and len(self._typed) < _LONGEST_NOTE:
            typed = self._typed + key
            if question == "note" or (typed.isdecimal() and int(typed) <= 100):
                self._typed = typed
        return None

    def _current(self, name: str, reported: float) -> float:
        value, moment_s = self._set.get(name, (reported, -math.inf))
        return value if time.monotonic() - moment_s < _TRUST_S else reported

    def _toggled(self, name: str, reported: bool) -> bool:
        value = not self._current(name, reported)
        self._set[name] = value, time.monotonic()
        return value
