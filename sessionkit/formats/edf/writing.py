"""Writes EDF+ and BDF+.

edfio adds up the records' times as floats, and strict readers refuse the result unless a record lasts 1/2ⁿ s.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sessionkit.channels import VOLTAGE_KINDS
from sessionkit.decoding.decisions import stretches
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.annotations import annotations_of
from sessionkit.formats.common.header_text import ascii_text, channel_labels
from sessionkit.formats.common.raw_file import SIGNATURE
from sessionkit.formats.edf.reading import FIELD_BYTES
from sessionkit.formats.edf.records import Note, Records, plan_records, seconds_text
from sessionkit.recording import Recording
from sessionkit.times import start_time

_COARSE_UV = 0.1
_HEADER_RANGE = (-9_999_999, 99_999_999)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass(frozen=True)
class _Signal:
    label: str
    transducer: str
    unit: str
    physical: tuple[int, int]
    stored: np.ndarray
    """Its bytes, a row for each record."""


def write_edf(recording: Recording, path: Path) -> None:
    """BDF where `path` ends so. Each channel gets the whole of the bits for its own range."""
    wide = path.suffix.casefold() == ".bdf"
    labels = channel_labels(recording.channels, file=path.name)
    notes = [*annotations_of(recording), *_invented(recording, path.name)]
    records = plan_records(recording.rate, len(recording.samples), len(labels) * (2 + wide), notes)
    if not records.keeps(recording.rate):
        warn(
            f"The rate of {recording.rate:.12g} Hz is written as {records.rate_hz:.12g} Hz, which is the nearest "
            f"that {path.name} can hold. GDF would keep it exactly."
        )
    signals = [_signal(recording, index, label, records, wide) for index, label in enumerate(labels)]
    _warn_if_coarse(recording, signals, path.name, wide)
    signals.append(_annotations(records, wide))
    with path.open("wb") as file:
        file.write(_fixed_header(recording, records, wide) + _channel_header(signals, wide))
        file.write(np.hstack([signal.stored for signal in signals]).data)


def _fixed_header(recording: Recording, records: Records, wide: bool) -> bytes:
    start = start_time(recording.about.started)
    start = start if start and 1985 <= start.year <= 2084 else None
    date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}" if start else "X"
    count = len(recording.channels) + 1
    fields = (
        ("\xffBIOSEMI" if wide else "0", 8),
        ((ascii_text(recording.about.pilot, 60).replace(" ", "_") or "X") + " X X X", 80),
        (f"Startdate {date} X X {SIGNATURE}", 80),
        (f"{start:%d.%m.%y%H.%M.%S}" if start else "01.01.8500.00.00", 16),
        (256 * (count + 1), 8),
        ("BDF+C" if wide else "EDF+C", 44),
        (len(records.texts), 8),
        (seconds_text(records.duration_us), 8),
        (count, 4),
    )
    return "".join(str(value).ljust(width) for value, width in fields).encode("latin-1")


def _channel_header(signals: Sequence[_Signal], wide: bool) -> bytes:
    described = [
        {
            "label": signal.label,
            "transducer": signal.transducer,
            "unit": signal.unit,
            "physical minimum": signal.physical[0],
            "physical maximum": signal.physical[1],
            "digital minimum": -_top(wide),
            "digital maximum": _top(wide) - 1,
            "samples per record": signal.stored.shape[1] // (2 + wide),
        }
        for signal in signals
    ]
    fields = FIELD_BYTES.items()
    return "".join(
        str(own.get(name, "")).ljust(width) for name, width in fields for own in described
    ).encode()


def _top(wide: bool) -> int:
    return 1 << (23 if wide else 15)


def _annotations(records: Records, wide: bool) -> _Signal:
    width = records.text_bytes
    stored = np.frombuffer(b"".join(text.ljust(width, b"\0") for text in records.texts), np.uint8)
    label = "BDF Annotations" if wide else "EDF Annotations"
    return _Signal(label, "", "", (-_top(wide), _top(wide) - 1), stored.reshape(-1, width))


def _signal(recording: Recording, index: int, label: str, records: Records, wide: bool) -> _Signal:
    kind, top = recording.layout.kinds[index], _top(wide)
    values = _filled(recording.samples[:, index].astype(np.float64), records.per_record * len(records.texts))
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
    digital = (np.rint((values - low) * ((2 * top - 1) / (high - low))) - top).astype("<i4")
    stored = digital.view(np.uint8).reshape(-1, 4)[:, : 2 + wide].reshape(len(records.texts), -1)
    unit = ascii_text(recording.layout.units[index], 8)
    return _Signal(label, kind.upper(), unit, (int(low), int(high)), stored)


def _filled(values: np.ndarray, length: int) -> np.ndarray:
    """With the last number in place of each that is none, and up to `length`."""
    good = np.isfinite(values)
    if not good.any():
        return np.zeros(length)
    if not good.all():
        values = values[np.maximum.accumulate(np.where(good, np.arange(len(values)), np.argmax(good)))]
    return np.pad(values, (0, length - len(values)), "edge")


def _invented(recording: Recording, name: str) -> list[Note]:
    """An annotation for every stretch of the signal that `_filled` makes up."""
    bad = ~np.isfinite(recording.samples).all(axis=1)
    if bad.any():
        warn(f"{name} cannot hold NaN: {bad.sum()} samples repeat the value before, marked BAD_not_a_number.")
    return [(start, end - start, "BAD_not_a_number") for start, end in stretches(bad).tolist()]


def _warn_if_coarse(recording: Recording, signals: Sequence[_Signal], name: str, wide: bool) -> None:
    steps = {
        signal.label: (signal.physical[1] - signal.physical[0]) / (2 * _top(wide) - 1)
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
