"""A quick verdict on each channel of a second or two of signal: ok, flat, railed, noisy or hum."""

import numpy as np

from sessionkit.channels import VOLTAGE_KINDS, Layout

ADVICE = {
    "flat": "check that the electrode is plugged in",
    "railed": "check the contact, then the reference and the ground",
    "noisy": "add gel, fix the cable, and let the pilot relax",
    "hum": "add gel, check the ground, and move power cables away",
}

_FEWEST_SAMPLES = 16
_FLAT_UV = 0.1
_RAIL_UV = 3000.0
"""No amplifier's range ends below this, so a channel that stands still beyond it is at its limit."""
_CLIPPED_SHARE = 0.1
_CLIPPED_UV = 200.0
_BAND_HZ = (4.0, 250.0)
_NOISY_UV = 75.0
_ODD_UV, _ODD_TIMES_MEDIAN = 25.0, 4.0
_MAINS_HZ = (50.0, 60.0)
_NOTCH_HZ = 3.0
_HUM_UV, _HUM_TIMES_BAND = 15.0, 1.5
_SD_PER_MEDIAN = 1.4826


def judge_channels(values: np.ndarray, layout: Layout) -> tuple[str, ...]:
    """One word for each column of `values` (samples × channels, µV).

    Only EEG can be noisy or hum, and channels that are no voltage are always ok.
    """
    if len(values) < _FEWEST_SAMPLES:
        return ("ok",) * len(layout.names)
    signal = _numbers(values)
    eeg = np.array([kind == "eeg" for kind in layout.kinds])
    still = signal.std(axis=0) < _FLAT_UV
    band_uv, hum_uv = measure_channels(signal, layout.rate_hz)
    others = band_uv[eeg & ~still]
    usual_uv = np.median(others) if len(others) else 0.0
    tests = [
        ("ok", np.array([kind not in VOLTAGE_KINDS for kind in layout.kinds])),
        ("railed", still & (np.abs(signal[0]) > _RAIL_UV)),
        ("flat", still),
        ("noisy", ~np.isfinite(values).all(axis=0)),
        ("railed", _clipped(signal)),
        ("ok", ~eeg),
        ("hum", hum_uv > np.maximum(_HUM_UV, _HUM_TIMES_BAND * band_uv)),
        ("noisy", band_uv > min(_NOISY_UV, max(_ODD_UV, _ODD_TIMES_MEDIAN * usual_uv))),
    ]
    return tuple(np.select([met for _, met in tests], [word for word, _ in tests], "ok").tolist())


def _clipped(signal: np.ndarray) -> np.ndarray:
    low, high = signal.min(axis=0), signal.max(axis=0)
    at_limit = ((signal == low) | (signal == high)).sum(axis=0) - 2
    # A quiet channel of a coarse converter also repeats its extremes, but it spans little.
    return (at_limit > _CLIPPED_SHARE * len(signal)) & (high - low > _CLIPPED_UV)


def _numbers(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0).astype(np.float64).clip(-1e12, 1e12)


def measure_channels(values: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The amplitude without drift and mains, by a median that a blink does not move, and the mains' RMS."""
    signal, count = _numbers(values), len(values)
    ramp = np.linspace(-1, 1, count)[:, None]
    level = signal - signal.mean(axis=0) - ramp * (ramp * signal).sum(axis=0) / (ramp**2).sum()
    hz = np.fft.rfftfreq(count, 1 / rate_hz)
    spectrum = np.fft.rfft(level, axis=0)
    spectrum[(hz < _BAND_HZ[0]) | (hz > _BAND_HZ[1])] = 0
    for mains in _MAINS_HZ:
        spectrum[np.abs(hz - mains * np.rint(hz / mains)) < _NOTCH_HZ] = 0
    band_uv = _SD_PER_MEDIAN * np.median(np.abs(np.fft.irfft(spectrum, count, axis=0)), axis=0)
    window = np.hanning(count)[:, None]
    power = 2 * np.abs(np.fft.rfft(level * window, axis=0)) ** 2 / (count * (window**2).sum())
    width_hz = max(1.0, 2 * rate_hz / count)
    hum = [power[np.abs(hz - mains) <= width_hz].sum(axis=0) for mains in _MAINS_HZ]
    return band_uv, np.sqrt(np.max(hum, axis=0))
