"""GDF's event table, which follows the records and can only be found by counting them."""

import struct
from dataclasses import dataclass

import numpy as np

from sessionkit.errors import warn
from sessionkit.formats.gdf.layout import END_FLAG

_EVENT_BYTES = {1: 6, 3: 12, 5: 14, 7: 20}
_OPENVIBE_CODES = range(0x8001, 0x8300)


@dataclass(frozen=True)
class GdfEventTable:
    """Positions count from 0, and like durations are in ticks of `rate_hz`, which is 0 for the signal's."""

    mode: int
    rate_hz: float
    positions: np.ndarray
    codes: np.ndarray
    channels: np.ndarray
    durations: np.ndarray


@dataclass(frozen=True)
class Body:
    """All that follows the header."""

    content: np.ndarray
    version: float
    record_bytes: int
    record_s: float
    rate_hz: float

    def head(self, records: int) -> tuple[int, int, float] | None:
        """The mode, event count and rate of a table after so many records, if one could start there."""
        raw = self.content[records * self.record_bytes :][:8].tobytes()
        if len(raw) < 8 or raw[0] not in _EVENT_BYTES:
            return None
        small = int.from_bytes(raw[1:4], "little")
        (large,) = struct.unpack("<I" if self.version < 1.94 else "<f", raw[4:])
        count, rate_hz = (large, small) if self.version < 1.94 else (small, large)
        return (raw[0], count, rate_hz) if rate_hz == 0 or 1e-3 <= rate_hz <= 1e7 else None

    def spare(self, records: int) -> int | None:
        """The bytes left over after such a table; negative if it is cut short."""
        if (head := self.head(records)) is None:
            return None
        return len(self.content) - records * self.record_bytes - 8 - head[1] * _EVENT_BYTES[head[0]]

    def likely(self, records: int) -> bool:
        """Whether what follows looks like events and not samples: most lie within the recording."""
        if (head := self.head(records)) is None:
            return False
        positions = _column(self.content[records * self.record_bytes + 8 :], min(head[1], 1000), "<u4")
        ticks = records * self.record_s * (head[2] or self.rate_hz)
        return bool(len(positions) and np.mean((positions > 0) & (positions <= 2 * ticks + 1)) > 0.5)


def count_records(body: Body, claimed: int, origin: str) -> tuple[int, bool]:
    """How many records there really are, and whether an event table follows them."""
    present = len(body.content) // body.record_bytes
    if 0 <= claimed <= present:
        rest = body.content[claimed * body.record_bytes :]
        if body.spare(claimed) == 0 or (len(rest) <= 8 and not rest[1:].any()):
            return claimed, body.head(claimed) is not None
    found = _table_that_ends_the_file(body)
    if found is None and 0 < claimed <= present and body.likely(claimed):
        return claimed, True
    if found is None and 0 < claimed <= present and _only_a_scrap_follows(body, claimed):
        warn(f"{origin} was cut short where its events begin. The samples are whole; the markers are lost.")
        return claimed, False
    count = present if found is None else found
    if count:
        lost = " No event table was found, so there are no markers." if found is None else ""
        warn(
            f"{origin} was cut short or never finished: its header counts {claimed} records, and it holds "
            f"{count}. All of those are read.{lost}"
        )
    return count, found is not None


def _only_a_scrap_follows(body: Body, records: int) -> bool:
    rest = body.content[records * body.record_bytes :]
    return len(rest) < 12 and rest[0] in _EVENT_BYTES


def _table_that_ends_the_file(body: Body) -> int | None:
    starts = np.arange(0, len(body.content) - 7, body.record_bytes)
    starts = starts[np.isin(body.content[starts], list(_EVENT_BYTES))]
    count_bytes = (4, 5, 6, 7) if body.version < 1.94 else (1, 2, 3)
    counts = sum(body.content[starts + at].astype(np.int64) << 8 * i for i, at in enumerate(count_bytes))
    sizes = np.array([_EVENT_BYTES.get(mode, 0) for mode in range(8)])[body.content[starts]]
    for records in (starts[starts + 8 + counts * sizes == len(body.content)] // body.record_bytes).tolist():
        head = body.head(records)
        if head and (body.likely(records) or (not head[1] and np.isclose(head[2], body.rate_hz))):
            return records
    return None


def read_table(body: Body, records: int, origin: str) -> GdfEventTable:
    mode, count, rate_hz = body.head(records) or (1, 0, 0.0)
    rest = body.content[records * body.record_bytes + 8 :]
    codes = _column(rest[4 * count :], count, "<u2")
    if (body.spare(records) or 0) < 0:
        warn(f"{origin} was cut short in its event table: {len(codes)} of {count} events could be read.")
    channels, durations = np.zeros((2, len(codes)), np.int64)
    if mode & 2:
        for into, offset, type_ in ((channels, 6, "<u2"), (durations, 8, "<u4")):
            column = _column(rest[offset * count :], len(codes), type_)
            into[: len(column)] = column
    positions = np.maximum(_column(rest, len(codes), "<u4") - 1, 0)
    return GdfEventTable(
        mode, rate_hz, positions, codes, channels, durations if mode & 2 else _spans(positions, codes)
    )


def _column(raw: np.ndarray, count: int, type_: str) -> np.ndarray:
    size = np.dtype(type_).itemsize
    return raw[: min(count, len(raw) // size) * size].view(type_).astype(np.int64)


def _spans(positions: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Durations from end flags. The flags stay events too, since they may be somebody's own codes."""
    durations = np.zeros(len(codes), np.int64)
    begun: dict[int, int] = {}
    for index in np.argsort(positions, kind="stable").tolist():
        code = int(codes[index])
        if code < END_FLAG:
            begun[code] = index
        elif code not in _OPENVIBE_CODES and (start := begun.pop(code - END_FLAG, None)) is not None:
            durations[start] = positions[index] - positions[start]
    return durations
