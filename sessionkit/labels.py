"""Which markers are cues, and of what class. Private."""

import math
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError

TASKS = ("hand", "feet", "word", "sub", "aud", "spatnav", "rot", "rest", "left", "right", "hands", "tongue")
CUE_CODES = {"left": 0x301, "right": 0x302, "feet": 0x303, "tongue": 0x304, "hands": 0x305, "rest": 0x30F}
"""The Graz and CNBI event codes that name a class."""
TRIAL_START, BEEP, TRIAL_END = "trial-start", "beep", "trial-end"
RACE_START, PAD_END, RACE_FINISH = "race-start", "pad-end", "race-finish"
HIT, MISS = "hit", "miss"
_ECHO_S = 0.2


@lru_cache(maxsize=4096)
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


def labelled(marker: Marker, labels: Mapping[str, str], texts: Container[str] = ()) -> Marker:
    """`marker` as a cue, if `labels` name its class. With no labels, standard codes and task names do.

    One that `labels` call `trial-end` gets that name, and is no cue.

    Where a marker has a text and a code, the text wins. So a code counts for nothing if it is one of `texts`, the
    keys of all the texts of its source.
    """
    raw, table = marker.raw or marker.label, labels or ({} if marker.cue else _KNOWN)
    by_text, by_raw = table.get(marker_key(marker.label)), table.get(marker_key(raw))
    if not marker.cue and (by_text or marker_key(raw) in texts):
        raw, by_raw = marker.label if by_text != marker.label and by_text != by_raw else raw, None
    if (name := by_raw or by_text) is None:
        return marker
    return replace(marker, label=name, cue=name != TRIAL_END, raw="" if raw == name else raw)


def as_plain(marker: Marker) -> Marker:
    """No cue any more, under the text that its source gave it."""
    return replace(marker, label=marker.raw or marker.label, cue=False, raw="") if marker.cue else marker


def same_cues(one: Iterable[Marker], other: Iterable[Marker], rate_hz: float) -> bool:
    """Whether two sources tell of the same trials."""
    mine, theirs = without_echoes(one, rate_hz), without_echoes(other, rate_hz)
    pairs = zip(mine, theirs, strict=False)
    return len(mine) == len(theirs) and all(is_echo(a, b, rate_hz) for a, b in pairs)


def is_echo(one: Marker, other: Marker, rate_hz: float) -> bool:
    return one.label == other.label and abs(one.sample - other.sample) <= _ECHO_S * rate_hz


def in_one_list(markers: Sequence[Marker], own_cues: bool) -> list[Marker]:
    """For a file or a stream that cannot say where each came from.

    One that could be taken for a cue, but is not from the source of the cues, gets its source's name in front.
    """
    cues = [marker for marker in markers if marker.cue]
    sources = {cue.source for cue in cues} | ({""} if own_cues else set())
    taken = {marker_key(text) for cue in cues for text in (cue.label, cue.raw) if text} | _KNOWN.keys()
    return [
        replace(m, label=f"{m.source}: {m.label}", raw="")
        if sources and m.source and m.source not in sources and marker_key(m.label) in taken
        else m
        for m in markers
    ]


def without_echoes(cues: Iterable[Marker], rate_hz: float) -> list[Marker]:
    """Cues in time order, less those that only repeat one."""
    kept, last = [], dict[str, int]()
    for cue in sorted(cues, key=lambda cue: cue.sample):
        if cue.sample - last.get(cue.label, -math.inf) > _ECHO_S * rate_hz:
            kept.append(cue)
            last[cue.label] = cue.sample
    return kept
