"""EGI's simple binary files, and its .mff folders."""

import struct
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sessionkit.channels import MICROVOLT
from sessionkit.entries import Event, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import FileFormat, RawFile, ReadOptions, no_samples
from sessionkit.formats.common.records import damaged
from sessionkit.formats.vendors.opening import mended_copy, read_with, wall_clock
from sessionkit.storage.files import first_bytes

_HEADER = struct.Struct(">I18xH2xHHIH")
"""The version, the channels, the converter's bits and range, the samples and the kinds of event."""
_SAMPLES_AT = 30
_MAGIC = rb"\0\0\0[\2-\7][\7\x08].\0[\1-\x0c]\0[\1-\x1f]"
"""The version and the date."""


def read_egi(path: Path, options: ReadOptions) -> RawFile:
    return _read(path) if path.is_dir() else _read_simple_binary(path)


def _read(path: Path) -> RawFile:
    """MNE gives each kind of event as a channel too, which adds nothing to the markers."""
    found = read_with("read_raw_egi", path, "EGI", exclude=[])
    kept = [index for index, channel in enumerate(found.channels) if channel.kind != "stim"]
    return replace(found, channels=[found.channels[index] for index in kept], stored=found.stored[:, kept])


def _read_simple_binary(path: Path) -> RawFile:
    if len(head := first_bytes(path, _HEADER.size)) < _HEADER.size:
        raise damaged(path.name, "it ends inside its header")
    version, channels, bits, range_uv, claimed, kinds = _HEADER.unpack(head)
    if version % 2:
        raise SessionkitError(
            f"{path.name} is cut into segments. Export the continuous recording, and read that."
        )
    start, sample_bytes = _HEADER.size + 4 * kinds, (channels + kinds) * 2 ** (version // 2)
    if not channels or (count := (path.stat().st_size - start) // sample_bytes) < 1:
        raise no_samples(path.name)
    if count == claimed:
        found = _read(path)
    else:
        warn(
            f"{path.name} was cut short or never finished: its header counts {claimed} samples, "
            f"and it holds {count}. All of those are read."
        )
        with mended_copy(path, start + count * sample_bytes, {_SAMPLES_AT: struct.pack(">I", count)}) as copy:
            found = _read(copy)
    if bits and range_uv:  # MNE then gives µV, and calls them volts.
        found = replace(found, channels=[replace(channel, unit=MICROVOLT) for channel in found.channels])
    return replace(found, events=_joined(found.events), started=wall_clock(found.started))


def _joined(events: Sequence[Event]) -> list[Event]:
    """MNE gives an event once for each sample that it lasts."""
    held = {(event.sample, event.label) for event in events if isinstance(event, Marker)}
    markers: list[Event] = []
    for sample, label in sorted(held):
        if (sample - 1, label) not in held:
            length = next(n for n in range(1, len(held) + 1) if (sample + n, label) not in held)
            markers.append(Marker(sample, label, duration=length if length > 1 else 0))
    return markers


FORMAT = FileFormat("EGI (.raw, .mff)", (".raw", ".mff"), read_egi, _MAGIC, folders=(".mff",))
