"""Telling people what markers there are, where their `--label` finds no cues."""

import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence

from sessionkit.entries import Marker
from sessionkit.errors import warn
from sessionkit.formats.meaning.cues import spellings
from sessionkit.labels import marker_key
from sessionkit.times import first_few

_MOST_LISTED = 20


def warn_of_unused_labels(markers: Sequence[Marker], labels: Mapping[str, str], origin: str) -> None:
    texts = {text for marker in markers for text in (marker.raw, marker.label)}
    present = {marker_key(spelling) for text in texts for spelling in (text, *spellings(text))}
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
        return "It has no markers. If a channel holds them, name it with --markers."
    listed = [f"{text[:40]} ({count}×)" for text, count in counts.most_common()]
    return f"Its markers are {first_few(listed, _MOST_LISTED)}."
