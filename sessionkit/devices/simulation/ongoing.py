"""All of the signal that no cue can change, made some seconds at a time."""

import math
from dataclasses import dataclass

import numpy as np

from sessionkit.devices.simulation.head import BACKGROUND_SOURCES, SITES, Head
from sessionkit.devices.simulation.settings import SimulationSettings
from sessionkit.devices.simulation.shifts import heart_bpm

_BACKGROUND_UV2 = 20.0
"""The background's power density is this over the frequency."""
_KNEE_HZ, _BAND_HZ = 1.0, (0.1, 100.0)
_SENSOR_UV2_PER_HZ = 0.004
_MU_SD_HZ, _BETA_SD_HZ = 1.2, 3.0
_AROUSAL_HZ, _AROUSAL_SD_HZ = 26.0, 1.5
_BLINK_UV, _BLINK_S = (120.0, 220.0), (0.25, 0.4)
_ECG_UV = 1000.0
_BEAT_S = 0.7
_BEAT_JITTER = 0.02
# The P, Q, R, S and T waves: seconds into the beat, width in seconds, height.
_WAVES = (
    (0.06, 0.02, 0.1),
    (0.175, 0.008, -0.15),
    (0.2, 0.01, 1.0),
    (0.228, 0.009, -0.25),
    (0.42, 0.04, 0.25),
)


@dataclass(frozen=True)
class Stretch:
    scalp: np.ndarray
    """Samples × channels in µV: background, sensor noise, blinks, heartbeat and hum."""
    rhythms: np.ndarray
    """Samples × rhythms, each of unit variance."""
    ecg: np.ndarray


class _ColouredNoise:
    """Endless Gaussian noise of given spectra: random frames, half overlapping under a sine window."""

    def __init__(self, power: np.ndarray, random: np.random.Generator) -> None:
        """`power` is sources × bins of a frame: the variance that each bin carries."""
        self._random, self._frame = random, 2 * (power.shape[1] - 1)
        used = np.flatnonzero(power.max(axis=0) > 1e-9)[-1] + 1
        self._scale = (np.sqrt(power[:, :used]) * self._frame / 2).astype(np.float32)
        self._window = np.sin(np.pi * (np.arange(self._frame) + 0.5) / self._frame).astype(np.float32)
        self._tail = np.zeros((len(power), self._frame // 2), np.float32)
        self.next()

    def next(self) -> np.ndarray:
        """Half a frame, as samples × sources."""
        sources, bins = self._scale.shape
        spectrum = self._random.standard_normal((sources, 2 * bins), np.float32).view(np.complex64)
        frame = np.fft.irfft(spectrum * self._scale, self._frame) * self._window
        half, self._tail = self._tail + frame[:, : self._frame // 2], frame[:, self._frame // 2 :]
        return half.T


class Ongoing:
    def __init__(
        self, settings: SimulationSettings, head: Head, length: int, random: np.random.Generator
    ) -> None:
        """Each stretch is `length` samples, which must hold a whole blink or beat."""
        self._settings, self._head, self._length, self._rate_hz = settings, head, length, settings.rate_hz
        background, rhythms, self._sensors, self._eyes, self._pulse = random.spawn(5)
        hertz = np.fft.rfftfreq(2 * length, 1 / self._rate_hz)
        self._background = _ColouredNoise(
            np.tile(_background_power(hertz), (BACKGROUND_SOURCES, 1)), background
        )
        self._rhythms = _ColouredNoise(_rhythm_power(hertz, head, settings.rebound_hz), rhythms)
        hum_uv = settings.hum_uv if settings.hum_hz < self._rate_hz / 2 else 0.0
        rows = [head.blink, settings.heart_uv * head.heart, hum_uv * head.hum, head.offsets_uv]
        self._patterns = np.vstack([head.background, *rows]).astype(np.float32)
        # Blinks and beats, with room for those that run on into the next stretch.
        self._events = np.zeros((2, 2 * length))
        self._blink_s, self._beat_s = self._blink_interval_s(), self._pulse.random()
        self._first = 0

    def next(self) -> Stretch:
        length, rate_hz = self._length, self._rate_hz
        self._add_blinks()
        self._add_beats()
        blinks, beats = self._events[:, :length]
        hum = np.sin(2 * np.pi * self._settings.hum_hz / rate_hz * (self._first + np.arange(length)))
        sources = np.column_stack([self._background.next(), blinks, beats, hum, np.ones(length)])
        sensor_uv = math.sqrt(_SENSOR_UV2_PER_HZ * rate_hz / 2)
        noise = sensor_uv * self._sensors.standard_normal((length, len(self._head.names) + 1), np.float32)
        scalp = sources.astype(np.float32) @ self._patterns + noise[:, 1:]
        stretch = Stretch(
            scalp, np.ascontiguousarray(self._rhythms.next()), _ECG_UV * beats + 10 * noise[:, 0]
        )
        self._events = np.hstack([self._events[:, length:], np.zeros((2, length))])
        self._first += length
        return stretch

    def _blink_interval_s(self) -> float:
        per_min = self._settings.blinks_per_min
        return _BLINK_S[1] + self._eyes.gamma(3.0, (60 / per_min - _BLINK_S[1]) / 3) if per_min else math.inf

    def _add_blinks(self) -> None:
        while self._blink_s * self._rate_hz < self._first + self._length:
            duration_s = self._eyes.uniform(*_BLINK_S)
            span, times_s = self._span(self._blink_s, duration_s)
            self._events[0, span] += (
                self._eyes.uniform(*_BLINK_UV) * np.sin(np.pi * times_s / duration_s) ** 2
            )
            self._blink_s += self._blink_interval_s()

    def _add_beats(self) -> None:
        while self._beat_s * self._rate_hz < self._first + self._length:
            span, times_s = self._span(self._beat_s, _BEAT_S)
            for at_s, width_s, height in _WAVES:
                self._events[1, span] += height * np.exp(-0.5 * ((times_s - at_s) / width_s) ** 2)
            self._beat_s += 60 / heart_bpm(self._settings, self._beat_s) * self._pulse.normal(1, _BEAT_JITTER)

    def _span(self, start_s: float, duration_s: float) -> tuple[slice, np.ndarray]:
        """Where an event lies among the samples at hand, and their times from its start."""
        first, end = math.ceil(start_s * self._rate_hz), math.ceil((start_s + duration_s) * self._rate_hz)
        return slice(first - self._first, end - self._first), np.arange(first, end) / self._rate_hz - start_s


def _background_power(hertz: np.ndarray) -> np.ndarray:
    low_hz, high_hz = _BAND_HZ
    passed = (hertz >= low_hz) * np.exp(-((hertz / high_hz) ** 6))
    return _BACKGROUND_UV2 / np.hypot(hertz, _KNEE_HZ) * passed * hertz[1]


def _rhythm_power(hertz: np.ndarray, head: Head, rebound_hz: tuple[float, float]) -> np.ndarray:
    def peak(centre_hz: float, sd_hz: float) -> np.ndarray:
        return np.exp(-0.5 * ((hertz - centre_hz) / sd_hz) ** 2)

    rebound = (hertz >= rebound_hz[0]) & (hertz <= rebound_hz[1])
    usual = [peak(head.mu_hz, _MU_SD_HZ)] * len(SITES) + [peak(head.beta_hz, _BETA_SD_HZ)] * len(SITES)
    power = np.array([*usual, rebound, peak(_AROUSAL_HZ, _AROUSAL_SD_HZ)])
    return power / power.sum(axis=1, keepdims=True)
