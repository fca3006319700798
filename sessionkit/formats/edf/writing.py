"""Writes EDF+ and BDF+ through edfio."""

import math
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from sessionkit.channels import VOLTAGE_KINDS
from sessionkit.decoding.decisions import stretches
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.annotations import annotations_of, one_line
from sessionkit.formats.common.header_text import ascii_text, channel_labels
from sessionkit.formats.common.raw_file import SIGNATURE
from sessionkit.formats.edf.reading import PADDING
from sessionkit.recording import Recording
from sessionkit.times import start_time

_COARSE_UV = 0.1
_LONGEST_RECORD_S = 100
_HEADER_RANGE = (-9_999_999, 99_999_999)


@dataclass(frozen=True)
class _Records:
    rate_hz: Fraction
    duration_s: float
    length: int
    """Of all records together, in samples."""


def write_edf(recording: Recording, path: Path) -> None:
    """BDF where `path` ends so. Each channel gets the whole of the bits for its own range."""
    import edfio

    wide = path.suffix.casefold() == ".bdf"
    records = _records(recording.rate, len(recording.samples))
    labels = channel_labels(recording.channels, file=path.name)
    signals = [_signal(recording, index, label, records, wide) for index, label in enumerate(labels)]
    _warn_if_coarse(recording, signals, path.name, wide)
    notes = [*annotations_of(recording), *_invented(recording, records.length, path.name)]
    rate_hz = float(records.rate_hz)
    start = start_time(recording.about.started)
    start = start if start and 1985 <= start.year <= 2084 else None
    file: Any = edfio.Bdf if wide else edfio.Edf
    file(
        signals,
        patient=edfio.Patient(code=ascii_text(recording.about.pilot, 60).replace(" ", "_") or "X"),
        recording=edfio.Recording(startdate=start.date() if start else None, equipment_code=SIGNATURE),
        starttime=start.time().replace(microsecond=0) if start else None,
        data_record_duration=records.duration_s,
        annotations=[
            edfio.EdfAnnotation(sample / rate_hz, duration / rate_hz or None, one_line(text))
            for sample, duration, text in notes
        ],
    ).write(path)


def _records(rate_hz: float, length: int) -> _Records:
    """Records of about a second, or shorter ones where that saves padding the last."""
    rate = max(Fraction(rate_hz).limit_denominator(_LONGEST_RECORD_S), Fraction(1, _LONGEST_RECORD_S))
    if not math.isclose(rate, rate_hz, rel_tol=1e-9):
        warn(f"The rate of {rate_hz:.9g} Hz is written as {float(rate):.9g} Hz. GDF would keep it exactly.")
    for parts in (1, 2, 4, 8, 16, 32):
        if rate.numerator % parts == 0 and length % (rate.numerator // parts) == 0:
            return _Records(rate, rate.denominator / parts, length)
    return _Records(rate, rate.denominator, math.ceil(length / rate.numerator) * rate.numerator)


def _signal(recording: Recording, index: int, label: str, records: _Records, wide: bool) -> Any:
    import edfio

    kind, top = recording.layout.kinds[index], 2 ** (23 if wide else 15)
    values = _filled(recording.samples[:, index].astype(np.float64), records.length)
    if kind == "trigger" and np.abs(values - np.rint(values)).max() < 0.25:
        values = np.rint(values)
    if label.casefold() == "status" and not wide and np.ptp(values) >= 2 * top:
        values %= 2 * top  # The trigger lines, without BioSemi's upper byte.
    low, high = values.min(), values.max()
    if low < _HEADER_RANGE[0] or high > _HEADER_RANGE[1]:
        raise SessionkitError(
            f"Channel {label} reaches {max(low, high, key=abs):.3g}, which EDF and BDF cannot hold. "
            "Export to GDF or FIF."
        )
    if high - low < 2 * top and np.array_equal(values, np.rint(values)) and low + 2 * top < _HEADER_RANGE[1]:
        low = -top if -top <= low and high < top else low  # Whole numbers stay whole.
        high = low + 2 * top - 1
    else:
        low, high = math.floor(low), max(math.ceil(high), math.floor(low) + 1)
    signal: Any = edfio.BdfSignal if wide else edfio.EdfSignal
    return signal(
        values,
        records.rate_hz,  # A fraction keeps edfio's test for a whole number of records exact.
        label=label,
        transducer_type=kind.upper(),
        physical_dimension=ascii_text(recording.layout.units[index], 8),
        physical_range=(float(low), float(high)),
    )


def _filled(values: np.ndarray, length: int) -> np.ndarray:
    """With the last number in place of each that is none, and up to `length`."""
    good = np.isfinite(values)
    if not good.any():
        return np.zeros(length)
    if not good.all():
        values = values[np.maximum.accumulate(np.where(good, np.arange(len(values)), np.argmax(good)))]
    return np.pad(values, (0, length - len(values)), "edge")


def _invented(recording: Recording, length: int, name: str) -> list[tuple[int, int, str]]:
    """An annotation for every stretch that `_filled` made up."""
    real = len(recording.samples)
    bad = ~np.isfinite(recording.samples).all(axis=1)
    if bad.any():
        warn(f"{name} cannot hold NaN: {bad.sum()} samples repeat the value before, marked BAD_not_a_number.")
    notes = [(start, end - start, "BAD_not_a_number") for start, end in stretches(bad).tolist()]
    return notes + [(real, length - real, PADDING)] * (length > real)


def _warn_if_coarse(recording: Recording, signals: list[Any], name: str, wide: bool) -> None:
    steps = {
        signal.label: (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
        for signal, kind in zip(signals, recording.layout.kinds, strict=True)
        if kind in VOLTAGE_KINDS
    }
    # A step of exactly 1 was chosen for whole numbers, which lose nothing.
    if coarse := {label: step for label, step in steps.items() if step > _COARSE_UV and step != 1}:
        worst = max(coarse, key=lambda label: coarse[label])
        warn(
            f"{name} has too few bits for the range of {len(coarse)} channels: {worst} moves in steps of "
            f"{coarse[worst]:.2g} µV. Export to {'GDF' if wide else 'BDF or GDF'} to keep the resolution."
        )
