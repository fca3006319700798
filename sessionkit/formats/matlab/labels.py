"""The labels of a continuous array: one for each sample, or one for each of a list of positions."""

import re
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np

from sessionkit.entries import BETWEEN_RUNS, BETWEEN_TRIALS, Event, Gap, Marker
from sessionkit.errors import warn
from sessionkit.formats.common.cut_trials import UNLABELLED
from sessionkit.formats.common.raw_file import RawFile, ReadOptions, check_marker_count
from sessionkit.formats.common.stamps import CLOCK_RESET
from sessionkit.formats.matlab.timing import positions_at
from sessionkit.formats.matlab.variables import (
    Variables,
    bare_name,
    class_labels,
    is_array,
    markers_at,
    number_text,
    numbers,
    shape_of,
)
from sessionkit.formats.meaning.label_columns import Changes, LabelledRows, class_markers, column_markers
from sessionkit.labels import marker_key

MARKERS = r"markers?|trig(?:gers?)?|events?|stim|type?"
_POSITIONS = r"(cue|event|marker)?(pos|positions?|latency|latencies|onsets?)|trials?|(cue|event|marker)times?"
_SAVE_POSITIONS = "Save the sample number of each label, counted from 1, in a variable named pos."


def with_labels(
    found: RawFile, variables: Variables, signal: str, source: str, options: ReadOptions
) -> RawFile:
    labels, length = variables[source], len(found.stored)
    if are_mne_events(labels):
        return replace(found, events=[*found.events, *_mne_markers(variables, source, length, options)])
    if changes := _changes(labels, length):
        return replace(found, events=_of_each_sample(changes, found, variables, signal, source, options))
    return replace(found, events=[*found.events, *_at_positions(found, variables, signal, source, options)])


def are_mne_events(value: Any) -> TypeGuard[np.ndarray]:
    """A row for each event: its sample, the code before it, which is mostly 0, and its code."""
    if not (is_array(value) and value.shape[1:] == (3,) and len(value) and (value == value.round()).all()):
        return False
    samples, before, codes = value.astype(float).T
    is_chain = ((before == 0) | (before == np.roll(codes, 1)))[1:].all()
    return bool(
        is_chain and codes.all() and (np.diff(samples) >= 0).all() and np.ptp(samples) > 2 * len(value)
    )


def unusable(variables: Variables, problem: str, remedy: str, options: ReadOptions) -> None:
    """An error if the user asked for these labels, or else a warning."""
    if variables.called(options.markers):
        raise variables.refusal(problem, remedy)
    warn(f"{variables.origin} {problem}, so it is not used. {remedy}")


def _mne_markers(variables: Variables, source: str, length: int, options: ReadOptions) -> list[Marker]:
    samples, _, codes = variables[source].astype(float).T
    if samples[-1] >= length:
        problem = f"has a table of MNE's events in {source} that reaches past the end of the signal"
        unusable(
            variables, problem, "Subtract raw.first_samp from its first column, and save it again.", options
        )
        return []
    warn(
        f"{variables.origin}: {source} is taken as MNE's events, with the signal's first sample as 0. "
        "If raw.first_samp was not 0, subtract it before you save."
    )
    return markers_at(samples + 1, list(map(number_text, codes)), {}, source, variables.origin)


def _changes(value: Any, length: int) -> Changes:
    """Empty unless there is a label for each sample. What changes all the time is a signal."""
    line = numbers(value)
    line = np.where(np.isfinite(line), line, np.inf) if len(line) else np.array(class_labels(value, length))
    if len(line) != length:
        return []
    starts = np.flatnonzero(np.append(True, line[1:] != line[:-1]))
    if len(starts) > max(100, length // 3):
        return []
    names = (text if isinstance(text, str) else number_text(text) for text in line[starts].tolist())
    return [(at, "" if name == UNLABELLED else name) for at, name in zip(starts.tolist(), names, strict=True)]


def _of_each_sample(
    changes: Changes, found: RawFile, variables: Variables, signal: str, source: str, options: ReadOptions
) -> list[Event]:
    """As in a table, a variable may number each sample's trial or run."""
    length, gaps = len(found.stored), {gap.sample: gap for gap in found.events if isinstance(gap, Gap)}
    check_marker_count(len(changes) // 2, variables.origin)

    def starts(pattern: str) -> set[int]:
        names = variables.near(signal, f"({pattern})s?(id|index|idx|num|number|no|nr)?")
        return {at for name in names for at, _ in _changes(variables[name], length)[1:]}

    trials, runs = starts("trial|epoch"), starts("run|session")
    gaps |= {at: Gap(at, 0, BETWEEN_TRIALS) for at in trials if found.stamps is None}
    gaps |= {at: Gap(at, 0, BETWEEN_RUNS) for at in runs}
    sure = {*trials, *runs, *(at for at, gap in gaps.items() if gap.reason == CLOCK_RESET)}
    timeline = LabelledRows(
        variables.origin, length, found.rate_hz, [*gaps.values()], sorted(sure), bool(trials)
    )
    find = column_markers if re.fullmatch(MARKERS, bare_name(source)) else class_markers
    return [
        *gaps.values(),
        *find(changes, timeline, source, {marker_key(str(key)) for key in options.labels}),
    ]


def _at_positions(
    found: RawFile, variables: Variables, signal: str, source: str, options: ReadOptions
) -> list[Marker]:
    labels, origin, names = variables[source], variables.origin, variables.near(signal, _POSITIONS)
    problem = f"does not say at which sample of {signal} each label in {source} ({shape_of(labels)}) stands"
    remedy = f"{_SAVE_POSITIONS} Or save a list with a label for each sample."
    if source in names:
        problem, remedy = (
            f"has positions in {source}, not classes",
            "Give --markers the variable with the classes.",
        )
    for name in names if source not in names else []:
        values = numbers(variables[name])
        if not (classes := class_labels(labels, len(values))):
            continue
        if _are_seconds(values, found):
            warn(f"{origin}: {name} is taken as the time of each of {source}, in seconds.")
            return markers_at(positions_at(values, found), classes, {}, source, origin)
        if _are_samples(values, found):
            warn(f"{origin}: {name} is taken as the sample of each of {source}, counted from 1.")
            return markers_at(values, classes, {}, source, origin)
        problem = (
            f"has a list of positions in {name} that fits {signal} neither as sample numbers nor as seconds"
        )
        unusable(variables, problem, _SAVE_POSITIONS, options)
        return []
    if len(line := numbers(labels)) == found.stored.shape[1] > len(set(line)):
        raise variables.refusal(
            f"has a label for each row or column of {signal}, so these are trials and not channels",
            "Save the signal as trials × channels × samples, with two channels or more.",
        )
    unusable(variables, problem, remedy, options)
    return []


def _are_seconds(values: np.ndarray, found: RawFile) -> bool:
    """They lie inside the signal and spread over most of it, which they would in no other unit."""
    first, last = (0, len(found.stored) / found.rate_hz) if found.stamps is None else found.stamps[[0, -1]]
    return bool(first <= values.min() and values.max() <= last and np.ptp(values) > (last - first) / 2)


def _are_samples(values: np.ndarray, found: RawFile) -> bool:
    """Seconds would lie much closer together, and milliseconds would mostly reach far past the end."""
    if len(values) < 2 or not np.isfinite(values).all() or (values != values.round()).any():
        return False
    is_inside = np.mean(values <= len(found.stored)) > 0.65
    return bool(is_inside and np.ptp(values) / (len(values) - 1) > found.rate_hz / 4)
