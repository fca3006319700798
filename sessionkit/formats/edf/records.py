"""How a signal and its annotations are shared out among the records of an EDF file that we write."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.formats.common.annotations import one_line
from sessionkit.formats.common.records import PADDING

MOST_RECORD_BYTES = 61_440
"""As the specification recommends."""
_LONGEST_RECORD_S = 10
_NOTES_IN_A_RECORD = 8
_EXACT = 1e-12

Note = tuple[int, int, str]
"""Its sample, its duration in samples, and its text."""


@dataclass(frozen=True)
class Records:
    per_record: int
    duration_us: int
    texts: Sequence[bytes]
    """The annotations of each record."""

    @property
    def rate_hz(self) -> float:
        return self.per_record * 1e6 / self.duration_us

    @property
    def text_bytes(self) -> int:
        """A whole number of samples, both of two bytes and of three."""
        return 6 * math.ceil(max(map(len, self.texts)) / 6)

    def keeps(self, rate_hz: float) -> bool:
        return math.isclose(self.rate_hz, rate_hz, rel_tol=_EXACT)


def plan_records(rate_hz: float, length: int, sample_bytes: int, notes: Sequence[Note]) -> Records:
    """`sample_bytes` is for all channels together. Records get shorter until their annotations fit too."""
    most = MOST_RECORD_BYTES // sample_bytes
    while True:
        per_record, duration_us = _size(rate_hz, length, most)
        records = Records(per_record, duration_us, _texts(notes, length, per_record, duration_us))
        room = (MOST_RECORD_BYTES - records.text_bytes) // sample_bytes
        if per_record <= max(room, 1):
            return records
        most = max(room, per_record // 2)


def seconds_text(microseconds: int) -> str:
    return f"{microseconds // 10**6}.{microseconds % 10**6:06}".rstrip("0").rstrip(".")


def _size(rate_hz: float, length: int, most: int) -> tuple[int, int]:
    """The samples and microseconds of a record. The header gives no rate, but only these, in eight characters."""
    counts = np.arange(1, max(1, min(most, int(_LONGEST_RECORD_S * rate_hz))) + 1)
    ideal_us = np.minimum(counts / rate_hz * 1e6, 9e13)
    step_us = 10 ** np.maximum(np.floor(np.log10(ideal_us)) - 6, 0)
    durations_us = np.rint(ideal_us / step_us) * step_us
    errors = np.abs(durations_us / ideal_us - 1)
    sizes = {
        int(counts[index]): int(durations_us[index])
        for index in np.flatnonzero(errors <= max(errors.min(), _EXACT))
    }
    # Whole seconds or whole parts of one come first, and then what is nearest to a second.
    best = min(
        sizes, key=lambda n: (bool(sizes[n] % 10**6 and 10**6 % sizes[n]), abs(math.log(sizes[n] / 1e6)))
    )
    parts = (best // part for part in (1, 2, 4, 8, 16, 32) if best % part == 0)
    chosen = next((count for count in parts if count in sizes and length % count == 0), best)
    return chosen, sizes[chosen]


def _texts(notes: Sequence[Note], length: int, per_record: int, duration_us: int) -> list[bytes]:
    """An annotation is in the record of its time. A crowd is spread, since every record gets room for the fullest."""
    count, sample_s = math.ceil(length / per_record), duration_us / 1e6 / per_record
    padding = count * per_record - length
    ordered = sorted([*notes, *[(length, padding, PADDING)] * bool(padding)])
    most = max(_NOTES_IN_A_RECORD if per_record > _NOTES_IN_A_RECORD else 1, math.ceil(len(ordered) / count))
    texts = [[f"+{seconds_text(index * duration_us)}\x14\x14\0"] for index in range(count)]
    places: list[int] = []
    for index, (sample, duration, text) in enumerate(ordered):
        earliest = places[index - most] + 1 if index >= most else 0
        latest = count - 1 - (len(ordered) - 1 - index) // most
        places.append(min(max(sample // per_record, earliest), latest))
        onset, lasting = (seconds_text(round(abs(each) * sample_s * 1e6)) for each in (sample, duration))
        timing = ("-" if sample < 0 else "+") + onset + (f"\x15{lasting}" if duration else "")
        texts[places[-1]].append(f"{timing}\x14{one_line(text)}\x14\0")
    return ["".join(own).encode() for own in texts]
