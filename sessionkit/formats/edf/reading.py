"""Reads EDF, EDF+C, EDF+D, BDF and BDF+.

The records are GDF's, so they share its code. No library would do alone: pyedflib refuses EDF+D and
unfinished files, and neither edfio nor MNE tells when each record of an EDF+D began.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sessionkit.entries import Event, Gap
from sessionkit.errors import warn
from sessionkit.formats.common import records
from sessionkit.formats.common.annotations import annotation
from sessionkit.formats.common.raw_file import (
    Channel,
    RawFile,
    beside,
    check_marker_count,
    decode_text,
    no_samples,
)
from sessionkit.formats.common.records import PADDING, RecordSignal, damaged
from sessionkit.storage.files import first_bytes
from sessionkit.times import start_time

FIELD_BYTES = {
    "label": 16, "transducer": 80, "unit": 8, "physical minimum": 8, "physical maximum": 8,
    "digital minimum": 8, "digital maximum": 8, "filters": 80, "samples per record": 8, "reserved": 32,
}  # fmt: skip
_EVENT_FILE = re.compile(r"(^|[._ -])(evt|events?|annot|annotations)$", re.IGNORECASE)
_TIMING = re.compile(rb"([+-]\d{1,12}(?:[.,]\d*)?)(?:\x15(\d{1,12}(?:[.,]\d*)?)?)?")


@dataclass(frozen=True)
class _Note:
    onset_s: float
    duration_s: float
    text: str
    source: str = ""


def read_edf(path: Path) -> RawFile:
    head, signals, stored, texts = _contents(path)
    starts_s, notes = _annotations(texts)
    if not stored.size:
        raise no_samples(path.name, len(notes))
    record_s = _number(head[244:252], "record duration", path.name)
    if record_s < 1e-7:
        raise damaged(path.name, f"its records last {record_s:g} s")
    per_record = records.main_per_record(signals)
    rate_hz = float(f"{per_record / record_s:.12g}")
    variant = decode_text(head[192:197]).upper()
    first_s = starts_s[0] if starts_s and starts_s[0] is not None else 0.0
    gaps = _gaps(starts_s, record_s, per_record) if variant.endswith("+D") else []
    for other in _event_files(path):
        notes += _notes_in(other, head)
    check_marker_count(len(notes), path.name)
    length, events = _events(notes, gaps, first_s, rate_hz, len(stored))
    name = ("BDF" if signals[0].type == "i3" else "EDF") + (
        variant[3:] if variant[3:] in ("+C", "+D") else ""
    )
    return RawFile(
        name, rate_hz, records.channels_of(signals), stored[:length], events, _started(head, first_s)
    )


def main_file(path: Path) -> Path | None:
    """The recording whose events this file holds, if it is such a file."""
    if not _EVENT_FILE.search(path.stem):
        return None
    head = first_bytes(path, 256 + 16 * 64)
    count = int(found[0]) if (found := re.search(rb"\d+", head[252:256])) else 0
    if count - head[256 : 256 + 16 * count].lower().count(b"annotations") > 1:  # It has signals of its own.
        return None
    return beside(path, (_EVENT_FILE.sub("", path.stem) or "data") + path.suffix)


def _event_files(path: Path) -> list[Path]:
    """Such as Neuracle's evt.bdf beside its data.bdf."""
    others = (other for other in path.parent.iterdir() if other.suffix.casefold() == path.suffix.casefold())
    return sorted(other for other in others if main_file(other) == path)


def _notes_in(path: Path, main_head: bytes) -> list[_Note]:
    """On the clock of the recording with that header."""
    head, _, _, texts = _contents(path)
    own, main = (start_time(_started(each, 0.0)) for each in (head, main_head))
    later_s = (own - main).total_seconds() if own and main else 0.0
    return [
        replace(note, onset_s=note.onset_s + later_s, source=path.name) for note in _annotations(texts)[1]
    ]


def _contents(path: Path) -> tuple[bytes, list[RecordSignal], np.ndarray, list[list[bytes]]]:
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        if len(head) < 256:
            raise damaged(path.name, "it ends inside its header")
        signals = _signals(file, head, size, path.name)
        count = _record_count(head, signals, size - file.tell(), path.name)
        return head, signals, *records.read_records(file, signals, count, path.name)


def _number(raw: bytes, what: str, origin: str) -> float:
    text = decode_text(raw)
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e100:
        raise damaged(origin, f"its header gives {text!r} as {what}")
    return value


def _signals(file: BinaryIO, head: bytes, size: int, origin: str) -> list[RecordSignal]:
    count = int(_number(head[252:256], "number of channels", origin))
    records.check_channel_count(count, size, origin)
    described = records.channel_fields(file, count, FIELD_BYTES)
    type_ = _sample_type(head, described, size - file.tell(), origin)
    return [_signal(fields, type_, origin) for fields in described]


def _sample_type(head: bytes, described: Sequence[dict[str, bytes]], room: int, origin: str) -> str:
    """BDF has three bytes to a sample and EDF two. Where the version field is odd, the file's size tells which."""
    if head.startswith(b"\xffBIOSEMI"):
        return "i3"
    with suppress(ValueError):
        values = int(head[236:244].strip(b" \0")) * sum(
            int(own["samples per record"].strip(b" \0")) for own in described
        )
        if values > 0 and room == 3 * values:
            # An EDF whose header counts two thirds of its records is as long, and is what it says.
            return (
                "i2"
                if head[:1] == b"0" and origin.casefold().endswith(".edf") and not _is_wide(described)
                else "i3"
            )
        if values > 0 and room == 2 * values:
            return "i2"
    says_bdf = (
        head[0] == 0xFF
        or b"BIOSEMI" in head[:8].upper()
        or head[192:197].upper().startswith((b"24BIT", b"BDF"))
    )
    return "i3" if says_bdf or (head[:1] != b"0" and _is_wide(described)) else "i2"


def _is_wide(described: Sequence[dict[str, bytes]]) -> bool:
    return any(re.match(rb" *\d{6}", own["digital maximum"]) for own in described)


def _signal(fields: dict[str, bytes], type_: str, origin: str) -> RecordSignal:
    def number(name: str) -> float:
        return _number(fields[name], f"{name} of channel {label}", origin)

    label = decode_text(fields["label"])
    per_record = int(number("samples per record"))
    if per_record < 0:
        raise damaged(origin, f"channel {label} has {per_record} samples per record")
    if label.casefold() in ("edf annotations", "bdf annotations"):
        return RecordSignal(Channel(label), per_record, type_, is_text=True)
    channel = Channel(label, decode_text(fields["unit"]), records.own_kind(fields["transducer"]))
    if type_ == "i3" and label.casefold() == "status" and channel.kind != "trigger":
        return RecordSignal(channel, per_record, type_)  # BioSemi's bits, whatever range it gives them.
    physical = number("physical minimum"), number("physical maximum")
    digital = number("digital minimum"), number("digital maximum")
    return RecordSignal(records.calibrated(channel, physical, digital, origin), per_record, type_)


def _record_count(head: bytes, signals: Sequence[RecordSignal], room: int, origin: str) -> int:
    """The file's size decides: a recorder that crashed never corrected its header."""
    present = records.records_present(signals, room, origin)
    claimed = decode_text(head[236:244])
    if present and not (claimed.isdecimal() and int(claimed) == present):
        warn(
            f"{origin} was cut short or never finished: its header counts {claimed or 'no'} records, "
            f"and it holds {present}. All of those are read."
        )
    return present


def _annotations(texts: Sequence[Sequence[bytes]]) -> tuple[list[float | None], list[_Note]]:
    """When each record began, and the annotations."""
    starts_s: list[float | None] = []
    notes = []
    for record in texts:
        starts_s.append(None)
        for position, entry in enumerate(
            filter(None, b"\0".join(t.rstrip(b"\0") for t in record).split(b"\0"))
        ):
            timing, *words = entry.split(b"\x14")
            if not (found := _TIMING.fullmatch(timing)):
                continue
            onset_s, duration_s = (float(part.replace(b",", b".")) for part in found.groups(b"0"))
            if position == 0 and words[:1] == [b""]:
                starts_s[-1] = onset_s
            notes += [_Note(onset_s, duration_s, decode_text(word)) for word in words if word]
    return starts_s, notes


def _gaps(starts_s: Sequence[float | None], record_s: float, per_record: int) -> list[Gap]:
    timed = [(index, start_s) for index, start_s in enumerate(starts_s) if start_s is not None]
    gaps, lost = [], 0
    for index, start_s in timed:
        behind = ((start_s - timed[0][1]) / record_s - (index - timed[0][0])) * per_record - lost
        if behind > 0.75:
            gaps.append(Gap(index * per_record, round(behind), "a break between records"))
            lost += round(behind)
    return gaps


def _events(
    notes: Sequence[_Note], gaps: Sequence[Gap], first_s: float, rate_hz: float, length: int
) -> tuple[int, list[Event]]:
    """The length without marked padding, and the events. A note from inside a gap goes just before it."""
    lost = np.cumsum([0, *(gap.missing for gap in gaps)], dtype=float)
    resumes = np.array([gap.sample for gap in gaps]) + lost[1:]
    events: list[Event] = [*gaps]
    for note in notes:
        tick, duration = round((note.onset_s - first_s) * rate_hz), round(note.duration_s * rate_hz)
        passed = int(np.searchsorted(resumes, tick, side="right"))
        sample = tick - int(lost[passed])
        if passed < len(gaps):
            sample = min(sample, gaps[passed].sample - 1)
        if note.text == PADDING and 0 < sample < length <= sample + duration + 1:
            length = sample
        else:
            events.append(annotation(sample, note.text, duration, note.source))
    return length, events


def _started(head: bytes, first_s: float) -> str:
    """Empty where the date is hidden or makes no sense."""
    parts = re.findall(rb"\d\d?", head[168:184])
    if len(parts) != 6 or head[88:100] == b"Startdate X ":
        return ""
    day, month, year, hour, minute, second = map(int, parts)
    try:
        start = datetime(year + (1900 if year >= 85 else 2000), month, day, hour, minute, second)
        return (start + timedelta(seconds=first_s)).isoformat()
    except (ValueError, OverflowError):
        return ""
