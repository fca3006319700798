"""Reads GDF 1.x and 2.x."""

import json
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from sessionkit.channels import guess_kind
from sessionkit.entries import Event, Gap, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common import records
from sessionkit.formats.common.codes import NEW_SEGMENT, SPARSE_SAMPLE
from sessionkit.formats.common.raw_file import (
    SIGNATURE,
    Channel,
    RawFile,
    check_marker_count,
    decode_text,
    no_samples,
)
from sessionkit.formats.common.records import RecordSignal, damaged
from sessionkit.formats.gdf import layout as gdf
from sessionkit.formats.gdf.events import Body, GdfEventTable, count_records, read_table
from sessionkit.text_files import decoded


@dataclass(frozen=True)
class _Header:
    version: float
    length: int
    channels: int
    records: int
    record_s: float
    started: str
    ours: bool


@dataclass(frozen=True)
class _Meanings:
    """What event codes stand for and, beside our own files, the channels' whole names and units."""

    markers: dict[int, Marker] = field(default_factory=dict)
    channels: list[tuple[str, str]] = field(default_factory=list)


def read_gdf(path: Path) -> RawFile:
    origin, size = path.name, path.stat().st_size
    with path.open("rb") as file, np.errstate(invalid="ignore"):
        header = _header(file.read(256), size, origin)
        widths = gdf.CHANNEL_FIELDS_1 if header.version < 1.9 else gdf.CHANNEL_FIELDS
        fields = records.channel_fields(file, header.channels, widths)
        signals = [_signal(own, header.version, origin) for own in fields]
        meanings = _Meanings(_descriptions(file.read(header.length - file.tell())))
        count, table = _extent(path, header, signals)
        stored, _ = records.read_records(file, signals, count, origin)
    channels = records.channels_of(signals)
    if header.ours:
        meanings = _listed_beside(path)
        if len(meanings.channels) == len(channels):
            named = zip(channels, meanings.channels, strict=True)
            channels = [replace(channel, name=name, unit=unit) for channel, (name, unit) in named]
    rate_hz = _rate(header, signals)
    events: list[Event] = []
    if table:
        check_marker_count(int(np.sum(table.codes != SPARSE_SAMPLE)), origin)
        per_tick = rate_hz / (table.rate_hz or rate_hz)
        _fill_sparse(stored, signals, table, per_tick)
        events = _events(table, per_tick, meanings, header.ours)
    stored, events = _without_missing(stored, events, signals)
    known = bool(meanings.channels)
    return RawFile(
        f"GDF {header.version:.2f}", rate_hz, channels, stored, events, header.started, cues_known=known
    )


def _header(raw: bytes, size: int, origin: str) -> _Header:
    if len(raw) < 256:
        raise damaged(origin, "it ends inside its header")
    if not re.match(rb"GDF [012]\.\d\d", raw):
        raise SessionkitError(
            f"{origin} is {decode_text(raw[:8])!r}. Convert it to GDF 1 or 2 with save2gdf."
        )
    version = float(raw[4:8])
    fixed = np.frombuffer(raw, gdf.FIXED_HEADER)[0]
    old = version < 1.9
    channels = struct.unpack_from("<I", raw, 252)[0] if old else int(fixed["channels"])
    records.check_channel_count(channels, size, origin)
    length = struct.unpack_from("<q", raw, 184)[0] if old else 256 * int(fixed["blocks"])
    if not 256 * (channels + 1) <= length <= size:
        raise damaged(origin, f"its header claims to be {length} bytes long, in a file of {size}")
    over, under = fixed["duration"].tolist()
    record_s = struct.unpack_from("<d", raw, 244)[0] if version >= 2.21 else over / under if under else 0.0
    started = _start_in_digits(raw[168:184]) if old else _start_in_days(int(fixed["start"]))
    ours = fixed["recording"].startswith(SIGNATURE.encode())
    return _Header(version, length, channels, int(fixed["records"]), record_s, started, ours)


def _start_in_digits(raw: bytes) -> str:
    try:
        start = datetime.strptime(raw[:14].decode(), "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return ""
    hundredths = int(raw[14:]) if raw[14:].isdigit() else 0
    return start.replace(microsecond=hundredths * 10_000).isoformat() if start.year > 1900 else ""


def _start_in_days(fixed_point: int) -> str:
    seconds = (fixed_point / 2**32 - gdf.DAYS_BEFORE_1970) * 86400
    if not -2e9 < seconds < 1e10:
        return ""
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(seconds, 3))).isoformat()


def _signal(fields: dict[str, bytes], version: float, origin: str) -> RecordSignal:
    label = decode_text(fields["label"])
    unit_code, per_record, type_code = (
        int.from_bytes(fields[name], "little") for name in ("unit code", "samples per record", "type")
    )
    if type_code not in gdf.TYPES and per_record:
        raise damaged(origin, f"channel {label} has the unknown sample type {type_code}")
    unit = (
        gdf.UNITS.get(unit_code) or decode_text(fields["unit"]) or (f"code {unit_code}" if unit_code else "")
    )
    physical = struct.unpack("<dd", fields["physical minimum"] + fields["physical maximum"])
    digital = struct.unpack(
        "<qq" if version < 1.9 else "<dd", fields["digital minimum"] + fields["digital maximum"]
    )
    channel = Channel(label, unit, records.own_kind(fields["transducer"]))
    return RecordSignal(
        records.calibrated(channel, physical, digital, origin),
        per_record,
        gdf.TYPES.get(type_code, "u4"),
        missing=digital[0],
    )


def _rate(header: _Header, signals: Sequence[RecordSignal]) -> float:
    return float(f"{records.main_per_record(signals) / header.record_s:.12g}")


def _extent(path: Path, header: _Header, signals: Sequence[RecordSignal]) -> tuple[int, GdfEventTable | None]:
    """The number of records, and the event table."""
    content = np.asarray(np.memmap(path, np.uint8, "r"))[header.length :]
    record_bytes = sum(signal.record_bytes for signal in signals)
    if not records.records_present(signals, len(content), path.name):
        head = Body(content, header.version, 0, 0.0, 0.0).head(0)
        raise no_samples(path.name, head[1] if head and (header.records < 1 or not record_bytes) else 0)
    if not 1e-9 < header.record_s < 1e9:
        raise damaged(path.name, f"its records last {header.record_s:g} s")
    body = Body(content, header.version, record_bytes, header.record_s, _rate(header, signals))
    count, has_table = count_records(body, header.records, path.name)
    return count, read_table(body, count, path.name) if has_table else None


def _descriptions(header_3: bytes) -> dict[int, Marker]:
    """Header 3 is a list of tagged values, and tag 1 has a text for each of the codes 0, 1, 2, …"""
    position = 0
    while position + 4 <= len(header_3) and header_3[position]:
        end = position + 4 + int.from_bytes(header_3[position + 1 : position + 4], "little")
        if header_3[position] == 1:
            texts = map(decode_text, header_3[position + 4 : end].split(b"\0", 256)[:256])
            return {code: Marker(0, text, raw=str(code)) for code, text in enumerate(texts) if text}
        position = end
    return {}


def _listed_beside(path: Path) -> _Meanings:
    beside = gdf.codes_path(path)
    try:
        listed = json.loads(decoded(beside.read_bytes())[0])
        markers = {
            int(item["code"]): Marker(0, str(item["label"]), bool(item["cue"]), str(item["code"]))
            for item in listed["events"]
        }
        return _Meanings(markers, [(str(item["name"]), str(item["unit"])) for item in listed["channels"]])
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError):
        warn(f"{beside.name} is missing or unreadable, so the markers of {path.name} are their codes.")
        return _Meanings()


def _without_missing(
    stored: np.ndarray, events: list[Event], signals: Sequence[RecordSignal]
) -> tuple[np.ndarray, list[Event]]:
    """Whole numbers have no NaN, so a lost sample is stored as the digital minimum in every channel. It is a gap."""
    main = records.main_per_record(signals)
    columns = [
        i for i, own in enumerate(signals) if own.per_record == main and guess_kind(own.channel.name) == "eeg"
    ]
    rows = np.arange(len(stored))
    for column in columns:
        with np.errstate(over="ignore"):  # A damaged scale can give more than the type holds.
            rows = rows[stored[rows, column] == signals[column].missing]
    # One channel alone may as well be at its limit, and zeros are what a flat signal is stored as.
    if len(columns) < 2 or not 0 < len(rows) < len(stored) or not all(signals[i].missing for i in columns):
        return stored, events
    return records.without_rows(stored, events, rows, "stored as missing")


def _fill_sparse(
    stored: np.ndarray, signals: Sequence[RecordSignal], table: GdfEventTable, per_tick: float
) -> None:
    """A sparse channel's samples are events, with the value in place of the duration."""
    for column, signal in enumerate(signals):
        width = int(signal.type[1:])
        if signal.per_record or width > 4:
            continue
        own = np.flatnonzero((table.codes == SPARSE_SAMPLE) & (table.channels == column + 1))
        if len(own):
            own = own[np.argsort(table.positions[own], kind="stable")]
            raw = table.durations[own].astype("<u4").view(np.uint8).reshape(-1, 4)[:, :width]
            values = np.append(np.nan, records.numbers(np.ascontiguousarray(raw), signal.type))
            onsets = np.rint(table.positions[own] * per_tick)
            stored[:, column] = values[np.searchsorted(onsets, np.arange(len(stored)), side="right")]


def _events(table: GdfEventTable, per_tick: float, meanings: _Meanings, ours: bool) -> list[Event]:
    events: list[Event] = []
    columns = (table.positions, table.codes, table.durations, table.channels)
    for position, code, ticks, channel in zip(*(column.tolist() for column in columns), strict=True):
        sample, duration = (min(round(count * per_tick), 1 << 53) for count in (position, ticks))
        if code == SPARSE_SAMPLE and channel:
            continue
        if code == NEW_SEGMENT and (ours or sample > 1):
            events.append(Gap(sample, duration if ours else 0, "marked in the file"))
        if code != NEW_SEGMENT or not ours:
            meant = meanings.markers.get(code) or Marker(0, str(code))
            raw = "" if meant.raw == meant.label else meant.raw
            events.append(Marker(sample, meant.label, meant.cue, raw, duration))
    return events
