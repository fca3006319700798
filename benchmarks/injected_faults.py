"""Faults of random size, place and time, added to a recording."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import butter, sosfilt

from sessionkit.channels import find_channels

KINDS = {
    "gain": "gain",
    "noisy": "bad-channel",
    "flat": "bad-channel",
    "swapped": "bad-channel",
    "hum": "line-noise",
    "rhythm": "shift",
}


@dataclass(frozen=True)
class Injected:
    what: str
    onset_s: float
    channels: tuple
    size: str

    def found_in(self, findings):
        """The right kind, the right channels and an onset within 10 s."""
        return any(
            finding.kind == KINDS[self.what]
            and abs(finding.onset_s - self.onset_s) <= 10
            and self._placed(finding.channels)
            for finding in findings
        )

    def _placed(self, channels):
        if self.what == "rhythm":
            return bool(channels) and channels[0] in self.channels
        return not self.channels or set(channels) == set(self.channels)


def with_fault(recording, what, names, random, from_start=False, on_and_off=False):
    """The recording with one fault among the channels `names`, from some time to its end, and what it is.

    One that is `on_and_off` is there for 15 to 30 s at a time, and away for 5 to 15 s.
    """
    samples, rate = recording.samples.astype(np.float64), recording.rate
    onset_s = 0.0 if from_start else random.uniform(0.2, 0.75) * len(samples) / rate
    columns = np.array(find_channels(names, recording.channels))
    chosen = random.choice(
        columns, {"swapped": 2, "rhythm": random.integers(1, 4)}.get(what, 1), replace=False
    )
    usual_uv = (
        np.median(np.abs(_band_passed(samples[:, columns] - samples[0, columns], 8, 30, rate))) / 0.6745
    )
    size = _spoil(samples[round(onset_s * rate) :], what, columns, chosen, rate, usual_uv, random)
    if on_and_off:
        turns_s = onset_s + np.cumsum(random.uniform((15, 5), (30, 15), (100, 2)))
        away = np.searchsorted(turns_s, np.arange(1, len(samples)) / rate) % 2 == 1
        steps = np.where(
            away[:, None], np.diff(recording.samples.astype(np.float64), axis=0), np.diff(samples, axis=0)
        )
        samples[1:] = samples[0] + np.cumsum(steps, axis=0)
    channels = () if what in ("gain", "hum") else tuple(recording.channels[column] for column in chosen)
    return replace(recording, samples=samples), Injected(what, onset_s, channels, size)


def with_poor_contact(recording, name, louder, random):
    """For a calibration run: a channel that is nearly flat, or noisy, but not so much that training sets it aside."""
    samples, (column,) = recording.samples.astype(np.float64), find_channels([name], recording.channels)
    own_uv = (
        np.median(np.abs(_band_passed(samples[:, column] - samples[0, column], 8, 30, recording.rate)))
        / 0.6745
    )
    noise = random.standard_normal(len(samples)) * np.sqrt(recording.rate / 44) * own_uv
    samples[:, column] = samples[:, column] + 4 * noise if louder else samples[0, column] + 0.08 * noise
    return replace(recording, samples=samples)


def _spoil(part, what, columns, chosen, rate, usual_uv, random):
    """`usual_uv` is the typical channel's RMS from 8 to 30 Hz."""
    times = np.arange(len(part)) / rate
    if what == "gain":
        factor = random.uniform(1.5, 4) ** random.choice([-1, 1])
        part[:, columns] = part[0, columns] + factor * (part[:, columns] - part[0, columns])
        return f"×{factor:.2f}"
    if what == "noisy":
        times_usual = random.uniform(3, 12)
        part[:, chosen[0]] += times_usual * usual_uv * random.standard_normal(len(part))
        return f"{times_usual:.1f}× usual"
    if what == "flat":
        floor_uv = random.choice([0, 0.3])
        part[:, chosen[0]] = part[0, chosen[0]] + floor_uv * random.standard_normal(len(part))
        return f"{floor_uv} µV left"
    if what == "swapped":
        part[:, chosen] = part[:, chosen[::-1]]
        return ""
    if what == "hum":
        hz, peak_uv = random.choice([50, 60]), random.uniform(15, 100)
        wave = np.sin(2 * np.pi * (hz * times + random.random()))
        part[:, columns] += np.outer(wave, peak_uv * random.uniform(0.5, 1.5, len(columns)))
        return f"{peak_uv:.0f} µV at {hz} Hz"
    hz, width_hz, times_usual = random.uniform(10, 26), random.choice([1, 4]), random.uniform(1, 3)
    wave = _band_passed(random.standard_normal(len(part)), hz - width_hz / 2, hz + width_hz / 2, rate)
    part[:, chosen] += np.outer(
        wave / wave.std(), times_usual * usual_uv * random.uniform(0.7, 1, len(chosen))
    )
    return f"{times_usual:.1f}× usual, {width_hz} Hz wide at {hz:.0f} Hz"


def _band_passed(values, low_hz, high_hz, rate):
    return sosfilt(butter(3, [low_hz, high_hz], "bandpass", fs=rate, output="sos"), values, axis=0)
