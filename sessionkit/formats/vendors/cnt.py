"""Neuroscan's .cnt, and ANT Neuro's, which shares only the name."""

import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import FileFormat, RawFile, ReadOptions, no_samples
from sessionkit.formats.common.records import damaged
from sessionkit.formats.vendors.opening import mended_copy, read_with, wall_clock
from sessionkit.processes import crashes
from sessionkit.storage.files import first_bytes
from sessionkit.times import start_time

_SETUP_BYTES, _CHANNEL_BYTES = 900, 75
_CHANNELS_AT, _SAMPLES_AT, _TABLE_AT = 370, 864, 886
_TABLE_HEAD = struct.Struct("<BII")
"""The type of the events, their bytes, and a zero."""
_EVENT_BYTES = {1: 8, 2: 19, 3: 19}
_EYE_CHANNELS = re.compile(r"[HV]EO[LRUD]?", re.IGNORECASE)


def read_cnt(path: Path, options: ReadOptions) -> RawFile:
    if first_bytes(path) in (b"RIFF", b"RF64"):
        return _read_ant(path)
    found = _read_neuroscan(path)
    channels = [replace(c, kind="eog") if _EYE_CHANNELS.fullmatch(c.name) else c for c in found.channels]
    # The file does not say whether the day or the month comes first.
    start = start_time(wall_clock(found.started))
    started = start.isoformat() if start and (start.day > 12 or start.day == start.month) else ""
    return replace(found, channels=channels, started=started)


def _read_ant(path: Path) -> RawFile:
    # antio can crash the interpreter, also on a sound file that names no patient, so another process tries it first.
    if crashes("import sys, mne; mne.io.read_raw_ant(sys.argv[1], preload=True)", path):
        raise SessionkitError(
            f"{path.name} makes antio crash, which MNE reads it with. Export it from eego as BrainVision or EDF."
        )
    return read_with("read_raw_ant", path, "ANT Neuro")


def _read_neuroscan(path: Path) -> RawFile:
    origin, size = path.name, path.stat().st_size
    setup = first_bytes(path, _SETUP_BYTES).ljust(_SETUP_BYTES, b"\0")
    (channels,) = struct.unpack_from("<H", setup, _CHANNELS_AT)
    claimed, table = (struct.unpack_from("<I", setup, at)[0] for at in (_SAMPLES_AT, _TABLE_AT))
    start = _SETUP_BYTES + _CHANNEL_BYTES * channels
    if not channels or size < start:
        raise damaged(origin, "it does not begin with a whole Neuroscan header")
    if size >= 2e9:
        raise SessionkitError(
            f"{origin} is over 2 GB, where a .cnt cannot say where it ends. Export it in parts."
        )
    end = table if start < table <= size else size
    if end - start < 4 * channels:
        raise no_samples(origin)
    by_header = next((width for width in (2, 4) if table - start == claimed * channels * width > 0), None)
    width = _sample_bytes(by_header, _width_by_signal(path, start, end, channels), origin)
    count = (end - start) // (channels * width)
    # The old layout has the mark of a bad channel where the new one has the fifth letter of its name.
    arguments = {"data_format": f"int{8 * width}", "header": "new"}
    if _has_whole_table(path, end):
        if count == claimed:
            return read_with("read_raw_cnt", path, "Neuroscan", **arguments)
        end, changes = size, {}
    else:
        warn(
            f"{origin} was cut short or never finished. Its whole samples are read, but its markers are lost."
        )
        end = start + count * channels * width
        changes = {_TABLE_AT: struct.pack("<I", end), end: _TABLE_HEAD.pack(1, 0, 0)}
    with mended_copy(path, end, changes | {_SAMPLES_AT: struct.pack("<I", count)}) as copy:
        return read_with("read_raw_cnt", copy, "Neuroscan", **arguments)


def _has_whole_table(path: Path, position: int) -> bool:
    with path.open("rb") as file:
        file.seek(position)
        type_, length, _ = _TABLE_HEAD.unpack(file.read(_TABLE_HEAD.size).ljust(_TABLE_HEAD.size, b"\0"))
    return type_ in _EVENT_BYTES and position + _TABLE_HEAD.size + length <= path.stat().st_size


def _width_by_signal(path: Path, start: int, end: int, channels: int) -> int | None:
    """The upper half of a number of 32 bits hardly moves. In a file of 16 bits, both halves are channels."""
    rows = min((end - start) // (4 * channels), 20_000)
    halves = np.fromfile(path, "<i2", rows * channels * 2, offset=start).reshape(rows, channels, 2)
    lower, upper = np.median(np.abs(np.diff(halves.astype(np.int32), axis=0)).sum(axis=0), axis=0)
    if rows < 16 or not lower:
        return None
    return 4 if upper < 0.1 * lower else 2 if upper > 0.3 * lower else None


def _sample_bytes(by_header: int | None, by_signal: int | None, origin: str) -> int:
    """No field gives it, and the header's number of samples, from which it would follow, is often wrong."""
    if by_signal and by_signal != by_header:
        warn(
            f"{origin} does not say rightly whether its numbers have 16 or 32 bits. They look like a signal "
            f"only with {8 * by_signal}, so that is taken."
        )
    if width := by_signal or by_header:
        return width
    raise SessionkitError(
        f"Neither the header nor the signal of {origin} tells whether its numbers have 16 or 32 bits. "
        "Export it as EDF from the program that recorded it."
    )


def _fits(path: Path) -> bool:
    """Neuroscan's epochs and averages begin in the same way."""
    suffix = path.suffix.casefold()
    return suffix == ".cnt" or (suffix not in (".eeg", ".avg") and first_bytes(path, 12) == b"Version 3.0\0")


FORMAT = FileFormat("Neuroscan and ANT Neuro (.cnt)", (".cnt",), read_cnt, fits=_fits)
