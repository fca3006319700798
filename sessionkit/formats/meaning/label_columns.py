"""The markers in a column of classes or markers, given as the samples at which its text changes."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sessionkit.entries import Gap, Marker
from sessionkit.errors import warn
from sessionkit.formats.common.raw_file import Channel
from sessionkit.formats.meaning.triggers import TriggerLine
from sessionkit.labels import marker_key
from sessionkit.times import counted

Changes = Sequence[tuple[int, str]]
"""Each text stands from its sample until the next. An empty one is no marker."""
_LEAST_PAUSE_S, _SHORTEST_TRIAL_S, _LONGEST_TRIAL_S = 0.5, 1.0, 30.0


@dataclass(frozen=True)
class LabelledRows:
    """The rows that a column of labels stands beside."""

    origin: str
    length: int
    rate_hz: float
    gaps: Sequence[Gap] = ()
    starts: Sequence[int] = ()
    """Where a new trial surely begins."""
    is_numbered: bool = False
    """Whether the file numbers its trials, so that `starts` has them all."""


def class_markers(
    changes: Changes, timeline: LabelledRows, source: str, labels: Collection[str]
) -> list[Marker]:
    """A marker for each block of rows, which lasts as long as the block. A new trial begins a new block.

    0 is a class too, unless it only fills the rows between single marks.
    """
    blocks = _trial_blocks(changes, timeline, source)
    others = [block for block in blocks if block.label != "0"]
    is_filler = all(text for _, text in changes) and others and not np.median([b.duration for b in others])
    return others if is_filler and "0" not in labels else blocks


def column_markers(
    changes: Changes, timeline: LabelledRows, source: str, labels: Collection[str]
) -> list[Marker]:
    """For a column that is named as markers. One of numbers that rests at 0 is a trigger line."""
    texts = {text for _, text in changes}
    if "0" not in texts or "" in texts or "0" in labels:
        return class_markers(changes, timeline, source, labels)
    found = [(at, text) for at, text in changes if marker_key(text) != "0"]
    firsts = {at for at, _ in changes}
    held = _trial_blocks([(at, "" if text == "0" else text) for at, text in changes], timeline, source)
    again = [
        (block.sample, block.label)
        for before, block in pairwise(held)
        if block.sample not in firsts
        and min(before.duration, block.duration) >= _SHORTEST_TRIAL_S * timeline.rate_hz
    ]
    if all(text.isascii() and text.isdigit() and len(text) < 16 for text in texts):
        lengths = np.diff([start for start, _ in changes], append=timeline.length)
        values = np.repeat([float(text) for _, text in changes], lengths)
        line = TriggerLine(Channel(source), values, labels)
        found = found if line.is_analogue else line.read(values)
    return [Marker(at, text, source=source) for at, text in sorted([*found, *again])]


def _trial_blocks(changes: Changes, timeline: LabelledRows, source: str) -> list[Marker]:
    if timeline.is_numbered:
        return _blocks(changes, timeline.starts, timeline.length, source)
    if pauses := _parting_pauses(changes, timeline):
        warn(
            f"{timeline.origin}: in {source}, the class is the same before and after {counted(len(pauses), 'pause')}. "
            "A new trial is taken to begin there."
        )
    blocks = _blocks(changes, [*timeline.starts, *pauses], timeline.length, source)
    _warn_of_joined_trials(blocks, timeline, source)
    return blocks


def _blocks(changes: Changes, starts: Collection[int], length: int, source: str) -> list[Marker]:
    texts, blocks, text = dict(changes), [], ""
    for start, end in pairwise([*sorted({*texts, *starts}), length]):
        if text := texts.get(start, text):
            blocks.append(Marker(start, text, duration=end - start if end - start > 1 else 0, source=source))
    return blocks


def _parting_pauses(changes: Changes, timeline: LabelledRows) -> list[int]:
    """The long gaps inside a block. One that fits into a usual trial, with the rows on both sides, is only a loss."""
    known = {*timeline.starts, *(at for at, _ in changes)}
    least = _LEAST_PAUSE_S * timeline.rate_hz
    pauses = {
        gap.sample: gap.missing for gap in timeline.gaps if gap.missing >= least and gap.sample not in known
    }
    if not pauses or not (pieces := _blocks(changes, [*known, *pauses], timeline.length, "")):
        return []
    overall = np.percentile([piece.duration for piece in pieces], 75)  # Losses make some pieces short.
    usual = {label: max(overall, np.median(own)) for label, own in _lengths_by_class(pieces).items()}
    return [
        piece.sample
        for before, piece in pairwise(pieces)
        if piece.sample in pauses
        and before.duration + pauses[piece.sample] + piece.duration > 1.5 * usual[piece.label]
    ]


def _warn_of_joined_trials(blocks: Sequence[Marker], timeline: LabelledRows, source: str) -> None:
    """Trials of one class that follow each other look like one. Only the lengths of the blocks hint at it."""
    lengths = _lengths_by_class(blocks)
    # The rest between the trials may have any length.
    tasks = {label: own for label, own in lengths.items() if marker_key(label) not in ("0", "rest")}
    lengths = tasks if len(tasks) > 1 else lengths
    every = np.array([length for own in lengths.values() for length in own])
    if len(every) < 2:
        return
    unit, rate_hz = int(np.gcd.reduce(every)), timeline.rate_hz
    if unit < _SHORTEST_TRIAL_S * rate_hz:
        unit = max(1, round(np.median(every[every <= 1.1 * np.percentile(every, 20)])))
    counts = np.rint(every / unit)
    varies = any(len(own) == 1 or max(own) - min(own) > 0.9 * unit for own in lengths.values())
    are_multiples = (
        unit >= _SHORTEST_TRIAL_S * rate_hz and np.mean(np.abs(every / unit - counts) < 0.05) >= 0.9
    )
    if are_multiples and varies and counts.max() > 1:
        hint = f"are whole multiples of {unit / rate_hz:.3g} s, so they may be {counts.sum():.0f} trials"
    elif len(lengths) > 1 and every.min() > _LONGEST_TRIAL_S * rate_hz:
        hint = f"last {every.min() / rate_hz:.0f} s or more, so each may be several trials"
    else:
        return
    warn(
        f"{timeline.origin}: the blocks of one class in {source} {hint}. Each block is read as one trial. "
        "To part them, number the trials in a column or variable named trial."
    )


def _lengths_by_class(blocks: Sequence[Marker]) -> dict[str, list[int]]:
    lengths = defaultdict(list)
    for block in blocks:
        lengths[block.label].append(block.duration)
    return lengths
