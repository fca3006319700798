"""The event number that stands for each marker in GDF and BIDS."""

from collections.abc import Mapping, Sequence
from itertools import chain

from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError
from sessionkit.labels import CUE_CODES, marker_key

# These have a meaning of their own in BioSig's tables.
FURTHER_CLASSES = range(0x306, 0x30D)
"""Graz's cues for classes 6 to 12, which name no task."""
REJECTED, NEW_SEGMENT, SPARSE_SAMPLE = 0x3FF, 0x7FFE, 0x7FFF

_CUES = {**CUE_CODES, "hand": CUE_CODES["right"]}
_EVENTS = {
    "trial-start": 0x300, "feedback": 0x30D, "beep": 0x311, "cross": 0x312, "hit": 0x381, "miss": 0x382,
    "bad-trial": REJECTED,
}  # fmt: skip
_FREE = (range(0x4000, NEW_SEGMENT), range(0x9000, 0x10000))
"""BioSig's tables give these no meaning."""
FREE_IN_GDF = (range(0xFF, 0, -1), *reversed(_FREE))
"""GDF leaves 1 to 255 to the user, whose own codes tend to be the low ones. BioSig warns of 0x4000 and the like."""

Meaning = tuple[str, bool]
"""A marker's label, and whether it is a cue."""


def assign_codes(
    markers: Sequence[Marker], protocol_codes: Mapping[str, int], spare: Sequence[range] = _FREE
) -> dict[Meaning, int]:
    """One code for each meaning: the protocol's, else Graz's, else its own number, else a free one."""
    first = {(marker.label, marker.cue): marker for marker in reversed(markers)}
    # Sorted, so that runs with the same markers get the same codes. `right` comes before `hand`.
    meanings = sorted(first, key=lambda meaning: (not meaning[1], meaning[0] == "hand", meaning[0]))
    wishes = (
        {meaning: protocol_codes.get(meaning[0]) for meaning in meanings},
        {(label, cue): (_CUES if cue else _EVENTS).get(label) for label, cue in meanings},
        {meaning: _own_number(first[meaning]) for meaning in meanings},
    )
    codes: dict[Meaning, int] = {}
    taken = {NEW_SEGMENT, SPARSE_SAMPLE}
    for meaning, code in chain.from_iterable(wish.items() for wish in wishes):
        if code is not None and meaning not in codes and code not in taken:
            codes[meaning] = code
            taken.add(code)
    free = (code for code in chain(*spare) if code not in taken)
    classes = (code for code in FURTHER_CLASSES if code not in taken)
    for meaning in (meaning for meaning in meanings if meaning not in codes):
        if (code := next(chain(classes, free) if meaning[1] else free, None)) is None:
            raise SessionkitError(f"{len(meanings)} different markers are too many to number. Export to FIF.")
        codes[meaning] = code
    return codes


def _own_number(marker: Marker) -> int | None:
    key = marker_key(marker.raw or marker.label)
    return int(key) if key.isascii() and key.isdigit() and len(key) < 6 and int(key) <= 0xFFFF else None
