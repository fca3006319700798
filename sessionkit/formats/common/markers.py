"""The markers of other programs' files: found in trigger channels, mapped to classes, and explained."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sessionkit.channels import Layout
from sessionkit.entries import Event, Marker
from sessionkit.errors import warn
from sessionkit.formats.common.codes import FURTHER_CLASSES
from sessionkit.labels import labelled, marker_key
from sessionkit.times import first_few

_BRAINVISION = re.compile(r"(?:Stimulus|Response|Comment)/(.+)")
_STIMULUS = re.compile(r"(?:Stimulus/)?S\s*(\d+)")
_NAMELESS_CUES = frozenset(map(str, FURTHER_CLASSES))
_EARLIEST_CUE_S = -0.25
_MOST_LISTED = 20


def trigger_markers(samples: np.ndarray, layout: Layout, known: Iterable[Event]) -> list[Marker]:
    """A marker wherever a trigger channel takes a new code, unless the file has one there already."""
    taken = {event.sample for event in known if isinstance(event, Marker)}
    columns = layout.of_kind("trigger")
    # Neuromag-style files carry each bit as a channel too, beside their sum.
    columns = [i for i in columns if layout.names[i].replace(" ", "") in ("STI014", "STI101")] or columns
    return [
        Marker(sample, str(code))
        for column in columns
        for sample, code in code_onsets(samples[:, column], layout.names[column])
        if sample not in taken
    ]


def code_onsets(values: np.ndarray, name: str) -> list[tuple[int, int]]:
    """(sample, code) for each change to a code other than 0. An analogue signal has none."""
    values = np.where(np.abs(values) < 2**53, values, 0)
    codes = np.rint(values).astype(np.int64)
    if np.abs(values - codes).max() > 0.25:
        return []
    if name.casefold() == "status":
        codes &= 0xFFFF  # BioSemi's upper byte tells of the battery and the speed mode.
    onsets = np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0))
    if len(onsets) > max(100, len(codes) // 4):
        return []
    if np.count_nonzero(codes) > len(codes) // 2:
        onsets = onsets[onsets > 0]  # Lines that idle high were high before the recording began.
    return list(zip(onsets.tolist(), codes[onsets].tolist(), strict=True))


def with_cues(events: Iterable[Event], labels: Mapping[str, str], rate_hz: float) -> list[Event]:
    """`events` with cues named. A cue from before the signal stays a marker: its trial was not recorded."""
    keyed = {marker_key(str(marker)): name for marker, name in labels.items()}
    return [
        _cue(event, keyed)
        if isinstance(event, Marker) and event.sample >= _EARLIEST_CUE_S * rate_hz
        else event
        for event in events
    ]


def _cue(marker: Marker, labels: Mapping[str, str]) -> Marker:
    if (mapped := labelled(marker, labels)) is not marker:
        return mapped
    if not labels and marker.label in _NAMELESS_CUES:
        return replace(marker, cue=True)
    for spelling in _short_spellings(marker.label):
        if (mapped := labelled(Marker(0, spelling), labels)).cue:
            return replace(marker, label=mapped.label, cue=True, raw=marker.label)
    return marker


def _short_spellings(text: str) -> list[str]:
    """BrainVision's `Stimulus/S  2` is also `S  2`, `S2` and `2`."""
    spellings = [found[1]] if (found := _BRAINVISION.fullmatch(text)) else []
    if found := _STIMULUS.fullmatch(text):
        spellings += [f"S{found[1]}", found[1]]
    return spellings


def warn_of_unused_labels(markers: Sequence[Marker], labels: Mapping[str, str], origin: str) -> None:
    texts = {text for marker in markers for text in (marker.raw, marker.label)}
    present = {marker_key(spelling) for text in texts for spelling in (text, *_short_spellings(text))}
    if unused := [f"{key}={name}" for key, name in labels.items() if marker_key(str(key)) not in present]:
        warn(f"--label {', '.join(unused)} matches no marker in {origin}. {_listing(markers)}")


def how_to_map(markers: Sequence[Marker], origin: str) -> str:
    """For a file that has no cues: what it has instead, and what to do."""
    if not markers:
        return f"{origin} has no markers, so no trials. If it is a rest run, import it with --kind rest."
    counts = _counts(markers)
    if len(counts) == 1:
        return (
            f"{origin} has no cues, so no trials. {_listing(markers)} "
            "If it is a rest run, import it with --kind rest; otherwise give --label MARKER=CLASS."
        )
    # The classes' markers tend to be equally frequent, and rarer than the one that starts every trial.
    alike = Counter(counts.values())
    likely = max(counts, key=lambda text: (counts[text] > 2, alike[counts[text]], -counts[text]))
    example = shlex.quote(f"{likely[:40]}=left")
    return (
        f"{origin} has no cues, so no trials. {_listing(markers)} "
        f"Name each class's marker with --label MARKER=CLASS, such as --label {example}."
    )


def _counts(markers: Sequence[Marker]) -> Counter[str]:
    texts = (marker.raw or marker.label for marker in markers)
    return Counter(marker_key(text) if re.fullmatch(r"[\d.]+", text) else text for text in texts)


def _listing(markers: Sequence[Marker]) -> str:
    counts = _counts(markers)
    if not counts:
        return "It has no markers."
    listed = [f"{text[:40]} ({count}×)" for text, count in counts.most_common()]
    return f"Its markers are {first_few(listed, _MOST_LISTED)}."
