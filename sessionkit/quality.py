"""Whether a channel is bad, and in what way. Private.

There is one measure: a channel's power in a band, second by second, beside that of a typical channel. There is
also one vocabulary, in `ADVICE`. Uses that must differ do so by their `ChannelLimits`. The engine's repair of
channels has rules of its own, because they decide the bits of stored runs.
"""

from dataclasses import dataclass

import numpy as np

from sessionkit.channels import VOLTAGE_KINDS, Layout
from sessionkit.recording import Recording
from sessionkit.spectra import second_spectra

ADVICE = {
    "flat": "check that the electrode is plugged in",
    "weak": "check the contact, and look for a bridge of gel to the reference",
    "railed": "check the contact, then the reference and the ground",
    "noisy": "add gel, fix the cable, and let the pilot relax",
    "hum": "add gel, check the ground, and move power cables away",
}
MAINS_HZ = (50, 60)
LIVE_SPAN_S = 2.0
"""How much of the newest signal the console and the viewer judge."""

_FLAT_UV = 0.1
_FEWEST_SAMPLES = 16
_RAIL_UV = 3000.0
"""No amplifier's range ends below this, so a channel that stands still beyond it is at its limit."""
_CLIPPED_SHARE, _CLIPPED_UV = 0.1, 200.0
_NOTCH_HZ = 3.0
_HUM_UV, _HUM_TIMES_BAND = 15.0, 1.5
_JUDGED_SECONDS, _STILL_SHARE = 120, 0.25


@dataclass(frozen=True)
class ChannelLimits:
    """The ratios are of power, to that of the typical channel."""

    band_hz: tuple[int, int]
    weak_ratio: float = 1e-3
    noisy_ratio: float = 30.0
    noisy_uv: tuple[float, float] = (0.0, np.inf)
    """A channel under the first amplitude is never noisy, and one over the second always is."""
    silent_uv: float = 0.0
    """A channel at or under this amplitude is flat, even if all the others are too."""

    def band_power(self, power: np.ndarray) -> np.ndarray:
        """Seconds × channels in µV², from seconds × frequencies (0, 1, 2, … Hz) × channels."""
        return power[:, self.band_hz[0] : self.band_hz[1] + 1].sum(axis=1)

    def verdicts(self, power: np.ndarray, typical: np.ndarray | float) -> np.ndarray:
        """For each band power, one of flat, weak, noisy and ok."""
        weak = self.weak_ratio * typical
        flat = np.maximum(self.silent_uv**2, np.minimum(weak, _FLAT_UV**2))
        noisy = np.clip(self.noisy_ratio * typical, *np.square(self.noisy_uv))
        return np.select([power <= flat, power < weak, power > noisy], ["flat", "weak", "noisy"], "ok")


LIVE_LIMITS = ChannelLimits((4, 250), noisy_ratio=16.0, noisy_uv=(25.0, 60.0))
"""Strict, because a warning costs little while there is still time to mend the contact."""
TRAINING_LIMITS = ChannelLimits((8, 30))
"""Lenient, and only in the decoder's band, because a bad channel is lost to the model."""
POSTMORTEM_LIMITS = ChannelLimits((4, 40), weak_ratio=10**-2.5, noisy_ratio=10**1.5, silent_uv=1e-3)
"""Between the two. The post-mortem judges each second, and asks how long a fault lasted."""


@dataclass(frozen=True)
class ChannelCheck:
    name: str
    kind: str
    quality: str
    """A word of `ADVICE`, or ok."""
    amplitude_uv: float
    """Without drift and mains hum."""
    hum_uv: float


def check_channels(values: np.ndarray, layout: Layout) -> list[ChannelCheck]:
    """Each channel of a few seconds of live signal, as samples × channels in µV.

    Only EEG can be weak, noisy or hum. A channel that is no voltage is always ok.
    """
    if len(values) < _FEWEST_SAMPLES:
        return [
            ChannelCheck(*channel, "ok", 0.0, 0.0) for channel in zip(layout.names, layout.kinds, strict=True)
        ]
    signal = np.where(np.isfinite(values), values, 0).astype(np.float64).clip(-1e8, 1e8)
    eeg, still = np.equal(layout.kinds, "eeg"), signal.std(axis=0) < _FLAT_UV
    power, hum = _power_and_hum(signal, layout.rate_hz)
    tests = [
        ("ok", ~np.isin(layout.kinds, VOLTAGE_KINDS)),
        ("railed", still & (np.abs(signal[0]) > _RAIL_UV)),
        ("flat", still),
        ("noisy", ~np.isfinite(values).all(axis=0)),
        ("railed", _clipped(signal)),
        ("ok", ~eeg),
        ("hum", hum > np.maximum(_HUM_UV**2, _HUM_TIMES_BAND**2 * power)),
    ]
    by_power = LIVE_LIMITS.verdicts(power, _typical(power[eeg & ~still]))
    words = np.select([met for _, met in tests], [word for word, _ in tests], by_power)
    figures = (column.tolist() for column in (words, np.sqrt(power), np.sqrt(hum)))
    return [ChannelCheck(*row) for row in zip(layout.names, layout.kinds, *figures, strict=True)]


def bad_channels(run: Recording) -> dict[int, str]:
    """The EEG channels that are too bad to train on for much of a run, by their index, each with its word."""
    eeg, second = run.layout.of_kind("eeg"), round(run.rate)
    count = run.length // second
    if not count or not eeg:
        return {}
    every = -(-count // _JUDGED_SECONDS)
    spectra = second_spectra(run.samples, run.rate, np.array(eeg), every)
    whole = np.isfinite(run.samples[: count * second].reshape(count, second, -1)[::every, :, eeg]).all(axis=1)
    powers = TRAINING_LIMITS.band_power(np.square(np.abs(spectra), dtype=np.float64)) * whole
    dropouts = ~powers.any(axis=1)  # They spoil their trials, and say nothing of any one channel.
    powers = powers if dropouts.all() else powers[~dropouts]
    power = np.where((powers == 0).mean(axis=0) > _STILL_SHARE, 0.0, np.median(powers, axis=0))
    words = TRAINING_LIMITS.verdicts(power, _typical(power[power > 0])).tolist()
    return {index: word for index, word in zip(eeg, words, strict=True) if word != "ok"}


def _typical(power: np.ndarray) -> float:
    return float(np.median(power)) if len(power) else 0.0


def _power_and_hum(signal: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's power without the mains, and that of the mains, in the median second.

    Of two seconds the quieter counts, so that a blink does not. Less than a second is taken as one.
    """
    length, (low_hz, high_hz) = min(len(signal), round(rate_hz)), LIVE_LIMITS.band_hz
    spectra = second_spectra(signal, length, np.arange(signal.shape[1]), top_hz=high_hz)
    power, step_hz = np.square(np.abs(spectra), dtype=np.float64), rate_hz / length
    hz, mains = np.arange(power.shape[1]) * step_hz, np.array(MAINS_HZ)[:, None]
    harmonic = (np.abs(hz - mains * np.rint(hz / mains)) < max(_NOTCH_HZ, 2 * step_hz)).any(axis=0)
    bands = np.vstack([(hz >= low_hz) & (hz <= high_hz) & ~harmonic, np.abs(hz - mains) <= 2 * step_hz])
    usual = np.quantile(bands @ power, 0.5, axis=0, method="lower")
    return usual[0], usual[1:].max(axis=0)


def _clipped(signal: np.ndarray) -> np.ndarray:
    low, high = signal.min(axis=0), signal.max(axis=0)
    at_limit = ((signal == low) | (signal == high)).sum(axis=0) - 2
    # A quiet channel of a coarse converter also repeats its extremes, but it spans little.
    return (at_limit > _CLIPPED_SHARE * len(signal)) & (high - low > _CLIPPED_UV)
