"""The data records that EDF, BDF and GDF share: each holds so many samples of one channel after another."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from sessionkit.channels import KINDS, MAX_CHANNELS, guess_kind
from sessionkit.entries import Event, Gap
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import Channel, decode_text

PADDING = "BAD_ACQ_SKIP"
"""MNE's name for samples that only fill a pause, or the last record."""
_BLOCK_BYTES = 1 << 20
_MOST_GROWTH = 256


@dataclass(frozen=True)
class RecordSignal:
    channel: Channel
    per_record: int
    type: str
    """As numpy names it, and i3 or u3 for 24 bits."""
    is_text: bool = False
    missing: float | None = None
    """The stored number that stands for a lost sample, if there is one."""

    @property
    def record_bytes(self) -> int:
        return self.per_record * int(self.type[1:])


def damaged(origin: str, what: str) -> SessionkitError:
    return SessionkitError(
        f"{origin} is damaged: {what}. Copy or export it again from where it was recorded."
    )


def check_channel_count(count: int, size: int, origin: str) -> None:
    if not 0 <= count <= MAX_CHANNELS:
        raise damaged(origin, f"its header claims {count} channels, where the limit is {MAX_CHANNELS}")
    if size < 256 * (count + 1):
        raise damaged(origin, f"it ends inside the header of its {count} channels")


def channel_fields(file: BinaryIO, count: int, widths: Mapping[str, int]) -> list[dict[str, bytes]]:
    """Each channel's part of the header, which holds all labels, then all transducers, and so on."""
    fields = {name: [file.read(width) for _ in range(count)] for name, width in widths.items()}
    return [{name: values[index] for name, values in fields.items()} for index in range(count)]


def own_kind(transducer: bytes) -> str | None:
    """Our exports give the channel's kind as its transducer. Any other text there declares nothing."""
    return kind if (kind := decode_text(transducer).casefold()) in KINDS else None


def calibrated(channel: Channel, physical: Sequence[float], digital: Sequence[float], origin: str) -> Channel:
    """`channel` with the gain and offset that take the digital range to the physical one."""
    if tuple(physical) == tuple(digital):
        return channel
    span = digital[1] - digital[0]
    gain = (physical[1] - physical[0]) / span if span else math.nan
    offset = physical[0] - digital[0] * gain
    if gain and math.isfinite(gain) and math.isfinite(offset):
        return replace(channel, gain=gain, offset=offset)
    warn(f"{origin}: channel {channel.name} has no usable range, so its stored numbers are kept unscaled.")
    return channel


def records_present(signals: Sequence[RecordSignal], room: int, origin: str) -> int:
    """How many whole records `room` bytes hold."""
    record_bytes = sum(signal.record_bytes for signal in signals)
    if record_bytes > max(room, 1 << 26):
        raise damaged(origin, f"its header claims records of {record_bytes} bytes, but only {room} follow it")
    return room // record_bytes if record_bytes else 0


def main_per_record(signals: Sequence[RecordSignal]) -> int:
    """The samples per record that most EEG channels have; 0 where no channel has any."""
    sampled = [signal for signal in signals if signal.per_record and not signal.is_text]
    eeg = [signal for signal in sampled if guess_kind(signal.channel.name) == "eeg"]
    counts = Counter(signal.per_record for signal in eeg or sampled)
    return max(counts, key=lambda per_record: (counts[per_record], per_record), default=0)


def channels_of(signals: Sequence[RecordSignal]) -> list[Channel]:
    main = main_per_record(signals)
    return [replace(s.channel, held=s.per_record != main) for s in signals if not s.is_text]


def read_records(
    file: BinaryIO, signals: Sequence[RecordSignal], count: int, origin: str
) -> tuple[np.ndarray, list[list[bytes]]]:
    """The stored numbers as samples × channels at the main rate, and each record's text channels."""
    main = main_per_record(signals)
    record_bytes = sum(signal.record_bytes for signal in signals)
    numeric = [signal for signal in signals if not signal.is_text]
    if count and main * len(numeric) > _MOST_GROWTH * record_bytes:
        raise damaged(origin, "its channels' rates are too far apart to share one")
    types = [s.type.replace("3", "4") if s.per_record else "f8" for s in numeric]
    stored = np.empty((count, main, len(numeric)), np.result_type(*set(types) or "f"))
    ends = np.cumsum([signal.record_bytes for signal in signals])
    texts: list[list[bytes]] = []
    step = max(1, _BLOCK_BYTES // max(record_bytes, 1))
    for first in range(0, count, step):
        block = stored[first : first + step]
        raw = np.frombuffer(file.read(len(block) * record_bytes), np.uint8).reshape(len(block), -1)
        parts = list(zip(signals, np.split(raw, ends[:-1], axis=1), strict=True))
        for column, (signal, part) in enumerate(pair for pair in parts if not pair[0].is_text):
            block[..., column] = _at_rate(numbers(part, signal.type), main) if signal.per_record else np.nan
        texts += map(list, zip(*([row.tobytes() for row in p] for s, p in parts if s.is_text), strict=True))
    return stored.reshape(count * main, len(numeric)), texts


def without_rows(
    stored: np.ndarray, events: Sequence[Event], rows: np.ndarray, reason: str
) -> tuple[np.ndarray, list[Event]]:
    """With gaps in place of the samples at these indices, which were never measured."""
    holes = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    places = {int(hole[0] - np.searchsorted(rows, hole[0])): len(hole) for hole in holes}
    moved: list[Event] = [Gap(sample, missing, reason) for sample, missing in places.items()]
    for event in events:
        before = int(np.searchsorted(rows, event.sample))
        inside = before < len(rows) and rows[before] == event.sample
        if not (isinstance(event, Gap) and event.sample - before in places):
            # One from inside a gap sits just before it, so that the gap spoils its trial.
            moved.append(replace(event, sample=max(0, event.sample - before - int(inside))))
    return np.delete(stored, rows, axis=0), moved


def numbers(raw: np.ndarray, type_: str) -> np.ndarray:
    """Rows of little-endian bytes as rows of numbers."""
    if type_[1] != "3":
        return raw.view(f"<{type_}")
    wide = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
    wide[..., 1:] = raw.reshape(len(raw), -1, 3)
    return wide.view(f"<{type_[0]}4")[..., 0] >> 8


def _at_rate(records: np.ndarray, per_record: int) -> np.ndarray:
    own = records.shape[1]
    return records if own == per_record else records[:, np.arange(per_record) * own // per_record]
