"""Which markers are cues, and of what class. Private."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError

TASKS = ("hand", "feet", "word", "sub", "aud", "spatnav", "rot", "rest", "left", "right", "hands", "tongue")
CUE_CODES = {"left": 0x301, "right": 0x302, "feet": 0x303, "tongue": 0x304, "hands": 0x305, "rest": 0x30F}
"""The Graz and CNBI event codes that name a class."""
_ECHO_S = 0.2


def marker_key(text: str) -> str:
    """One spelling for a marker: `2`, `2.000` and `0x02` agree, and so do `T1` and ` t1`."""
    bare = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    with suppress(ValueError):
        return str(int(bare, 16 if bare.startswith("0x") else 10))
    with suppress(ValueError):
        number = float(bare)
        return str(int(number)) if number.is_integer() else repr(number)
    return bare


def parse_labels(pairs: Iterable[str]) -> dict[str, str]:
    """`--label MARKER=CLASS` options as a table from marker key to class."""
    labels: dict[str, str] = {}
    for pair in pairs:
        marker, _, name = (part.strip() for part in pair.rpartition("="))
        if not (marker and name):
            raise SessionkitError(f"--label takes MARKER=CLASS, such as T1=left, not {pair!r}.")
        if labels.setdefault(marker_key(marker), name) != name:
            raise SessionkitError(f"--label gives the marker {marker!r} two classes. Keep one.")
    return labels


_KNOWN = {str(code): name for name, code in CUE_CODES.items()} | {name: name for name in TASKS}


def labelled(marker: Marker, labels: Mapping[str, str]) -> Marker:
    """`marker` as a cue, if `labels` name its class. With no labels, standard codes and task names do."""
    raw = marker.raw or marker.label
    table = labels or ({} if marker.cue else _KNOWN)
    name = table.get(marker_key(raw)) or table.get(marker_key(marker.label))
    if name is None:
        return marker
    return replace(marker, label=name, cue=True, raw="" if raw == name else raw)


def without_echoes(cues: Iterable[Marker], rate_hz: float) -> list[Marker]:
    """Cues in time order, less those that only repeat one: it came by a marker stream and a trigger, say."""
    kept, last = [], dict[str, int]()
    for cue in sorted(cues, key=lambda cue: cue.sample):
        if cue.sample - last.get(cue.label, -math.inf) > _ECHO_S * rate_hz:
            kept.append(cue)
            last[cue.label] = cue.sample
    return kept
