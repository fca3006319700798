"""What goes wrong at a set time: in the pilot, at an electrode or in the amplifier."""

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.devices.simulation.head import AROUSAL, RHYTHMS, Head
from sessionkit.devices.simulation.imagery import task_pattern
from sessionkit.devices.simulation.settings import SimulationSettings
from sessionkit.errors import SessionkitError

_GAIN = 2.0
_NOISE_UV = 60.0
_HUM_UV = 30.0
_AROUSAL_DEPTH = 1.75
_USUAL_TASKS = ("hand", "feet", "sub")


def shift_share(settings: SimulationSettings, times_s: np.ndarray) -> np.ndarray:
    """How far the shift has come, from 0 to 1."""
    since_s = times_s - settings.shift_at_s
    return np.clip(since_s / settings.shift_ramp_s, 0, 1) if settings.shift_ramp_s else 1.0 * (since_s >= 0)


def heart_bpm(settings: SimulationSettings, time_s: float) -> float:
    if not {"arousal", "heart"} & set(settings.shift):
        return settings.heart_bpm
    first, last = settings.aroused_bpm
    return first + (last - first) * float(shift_share(settings, np.array(time_s)))


class Shifts:
    def __init__(self, settings: SimulationSettings, head: Head, random: np.random.Generator) -> None:
        self._settings, self._head, self._random = settings, head, random
        self._channel = find_channels([settings.shift_channel], head.names)[0]
        if self._channel is None and {"noisy", "flat"} & set(settings.shift):
            raise SessionkitError(
                f"The simulated pilot has no channel {settings.shift_channel!r}. "
                f"Set sim.shift_channel to one of: {', '.join(head.names)}."
            )
        if "hum" in settings.shift and settings.hum_hz >= settings.rate_hz / 2:
            raise SessionkitError(f"Hum at {settings.hum_hz:g} Hz needs a sim.rate_hz of over twice that.")
        toward = task_pattern(settings.toward)
        if not toward.any():
            toward = -np.sum([task_pattern(task) for task in _USUAL_TASKS], axis=0) / 2
        self._bias = _AROUSAL_DEPTH * settings.shift_size * toward

    def rhythm_gains(self, times_s: np.ndarray) -> np.ndarray:
        """Samples × rhythms. Arousal starts a rhythm of its own, and moves the others as its class would.

        It scales them and adds nothing to them, so each task still changes them by the same ratio.
        """
        if "arousal" not in self._settings.shift:
            return (np.arange(RHYTHMS) != AROUSAL)[None]
        share = shift_share(self._settings, times_s)
        gains = np.exp(share[:, None] * self._bias)
        gains[:, AROUSAL] = share * self._settings.shift_size
        return gains

    def spoil(self, eeg: np.ndarray, times_s: np.ndarray) -> None:
        """Changes samples × channels in place."""
        settings, size = self._settings, self._settings.shift_size
        if not settings.shift or times_s[-1] < settings.shift_at_s:
            return
        share = shift_share(settings, times_s)
        if "hum" in settings.shift:
            eeg += np.outer(
                size * _HUM_UV * share * np.sin(2 * np.pi * settings.hum_hz * times_s), self._head.hum
            )
        if "noisy" in settings.shift:
            eeg[:, self._channel] += size * _NOISE_UV * share * self._random.standard_normal(len(eeg))
        if "flat" in settings.shift:
            eeg[:, self._channel] *= 1 - share
        if "gain" in settings.shift:
            eeg *= (_GAIN ** (size * share))[:, None]
