"""The markers in a table's column of classes or markers, given as the samples at which its text changes."""

from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from sessionkit.entries import Marker
from sessionkit.formats.common.raw_file import Channel
from sessionkit.formats.meaning.triggers import TriggerLine
from sessionkit.labels import marker_key

Changes = Sequence[tuple[int, str]]
"""Each text stands from its sample until the next. An empty one is no marker."""


def class_markers(
    changes: Changes, length: int, source: str, labels: Collection[str], trial_starts: Sequence[int] = ()
) -> list[Marker]:
    """A marker for each block of rows, which lasts as long as the block. A new trial begins a new block.

    0 is a class too, unless it only fills the rows between single marks.
    """
    texts = dict(changes)
    starts = sorted({*texts, *trial_starts})
    blocks, text = [], ""
    for start, end in pairwise([*starts, length]):
        if text := texts.get(start, text):
            blocks.append(Marker(start, text, duration=end - start if end - start > 1 else 0, source=source))
    others = [block for block in blocks if block.label != "0"]
    is_filler = all(texts.values()) and others and not np.median([block.duration for block in others])
    return others if is_filler and "0" not in labels else blocks


def column_markers(
    changes: Changes, length: int, source: str, labels: Collection[str], trial_starts: Sequence[int] = ()
) -> list[Marker]:
    """For a column that is named as markers. One of numbers that rests at 0 is a trigger line."""
    texts = {text for _, text in changes}
    if "0" not in texts or "" in texts or "0" in labels:
        return class_markers(changes, length, source, labels, trial_starts)
    if all(text.isascii() and text.isdigit() and len(text) < 16 for text in texts):
        lengths = np.diff([start for start, _ in changes], append=length)
        values = np.repeat([float(text) for _, text in changes], lengths)
        line = TriggerLine(Channel(source), values, labels)
        if not line.is_analogue:
            return [Marker(at, text, source=source) for at, text in line.read(values)]
    return [Marker(at, text, source=source) for at, text in changes if marker_key(text) != "0"]
