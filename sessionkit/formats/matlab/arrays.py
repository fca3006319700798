"""A plain array of samples or of trials, with the rate, names and labels that stand beside it."""

import re

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.entries import Marker
from sessionkit.errors import warn
from sessionkit.formats.common.cut_trials import UNLABELLED, join_trials
from sessionkit.formats.common.raw_file import Channel, RawFile, ReadOptions
from sessionkit.formats.common.records import damaged
from sessionkit.formats.matlab.axes import axes_of
from sessionkit.formats.matlab.labels import MARKERS, are_mne_events, unusable, with_labels
from sessionkit.formats.matlab.timing import TIMES, rate_and_clock, time_zero, with_clock
from sessionkit.formats.matlab.variables import (
    Variables,
    bare_name,
    class_labels,
    is_array,
    shape_of,
    texts,
)
from sessionkit.times import first_few

SIGNAL_NAMES = r"x|s|cnt|(raw)?(eeg)?(data|signals?|samples|eeg)|raw|trials|epochs"
_LABELS = f"(?:class|trial)?labels?|class(?:es)?|targets?|y|{MARKERS}"
_LEAST_SAMPLES = 100
_HOW_TO_CHOOSE = "Name the signal with --stream NAME, and its labels with --markers NAME."


def could_be_signal(name: str, shape: tuple[int, ...]) -> bool:
    """A lone vector is more often a list of times or labels, so it must have a signal's name."""
    axes = sum(length > 1 for length in shape)
    if re.fullmatch(SIGNAL_NAMES, bare_name(name)):
        return axes in (2, 3) or (axes == 1 and max(shape) >= _LEAST_SAMPLES)
    is_other = re.fullmatch(f"{_LABELS}|{TIMES}|stims", bare_name(name))
    return axes in (2, 3) and max(shape) >= _LEAST_SAMPLES and not is_other


def read_array(variables: Variables, options: ReadOptions) -> RawFile:
    signal = signal_name(variables, options)
    source = _labels(variables, signal, variables.channel_names(signal), options)
    if variables[signal].ndim == 3:
        return _trials(variables, signal, source, options)
    found = continuous(variables, signal, options)
    return with_labels(found, variables, signal, source, options) if source else found


def continuous(variables: Variables, signal: str, options: ReadOptions) -> RawFile:
    """Without its labels."""
    array, channels = _arranged(variables, signal, 0, options)
    rate_hz, clock = rate_and_clock(variables, signal, len(array), options)
    return with_clock(RawFile("MATLAB", rate_hz, channels, array), clock)


def _trials(variables: Variables, signal: str, source: str, options: ReadOptions) -> RawFile:
    labels = variables.get(source)
    labels = labels[:, 2] if are_mne_events(labels) else labels
    count = next((n for n in variables[signal].shape if class_labels(labels, n)), 0)
    array, channels = _arranged(variables, signal, count, options)
    rate_hz, clock = rate_and_clock(variables, signal, array.shape[1], options)
    if source and not count:
        problem = f"has no label in {source} ({shape_of(variables[source])}) for each trial of {signal}"
        unusable(
            variables, problem, "Save one for each trial, or name another variable with --markers.", options
        )
    classes = class_labels(labels, len(array)) or [UNLABELLED] * len(array)
    markers = [Marker(0, label, source=source) for label in classes]
    stored, events = join_trials(array, markers, time_zero(clock, variables.origin), variables.origin)
    return RawFile("MATLAB", rate_hz, channels, stored, events)


def _arranged(
    variables: Variables, signal: str, trials: int, options: ReadOptions
) -> tuple[np.ndarray, list[Channel]]:
    """With the samples and the channels as its last two axes."""
    array, names = variables[signal], variables.channel_names(signal)
    array = array.reshape(len(array), -1) if array.ndim == 1 else array
    array = array.astype(np.uint8) if array.dtype == bool else array
    if array.shape[1:] != (1,):
        what = f"{variables.origin}: {signal}"
        array = array.transpose(axes_of(array.shape, trials, len(names), len(options.channels), what))
    return array, [Channel(name) for name in names or [""] * array.shape[-1]]


def _candidates(variables: Variables) -> list[str]:
    return [
        name for name, value in variables.items() if is_array(value) and could_be_signal(name, value.shape)
    ]


def signal_name(variables: Variables, options: ReadOptions) -> str:
    candidates = _candidates(variables)
    if variables.is_cut and not candidates and not variables.called(options.stream):
        raise damaged(variables.origin, "it was cut short, and the signal is in the part that was lost")
    if options.stream:
        name = variables.called(options.stream) or ""
        if is_array(value := variables.get(name)) and value.ndim in (1, 2, 3):
            return name
        fields = [name for name in candidates if name.startswith(f"{options.stream}.")]
        if len(fields) != 1:
            raise variables.refusal(f"has no array of samples called {options.stream!r}", _HOW_TO_CHOOSE)
        return fields[0]
    if len(candidates) == 1:
        return candidates[0]
    usual = [name for name in candidates if re.fullmatch(SIGNAL_NAMES, bare_name(name))]
    if len(usual) != 1 or any(variables[name].size > variables[usual[0]].size for name in candidates):
        problem = (
            "has several arrays that could be the signal" if candidates else "has no signal that is known"
        )
        raise variables.refusal(problem, _HOW_TO_CHOOSE)
    others = first_few([name for name in candidates if name not in usual])
    warn(
        f"{variables.origin}: {usual[0]} is taken as the signal, and not {others}. --stream NAME changes that."
    )
    return usual[0]


def _labels(variables: Variables, signal: str, names: list[str], options: ReadOptions) -> str:
    """The variable with the classes, if there is one. Neither `y_train` nor `y` belongs to `x_test`."""
    if chosen := variables.called(options.markers):
        return chosen
    if options.markers:
        numbered = [f"Ch{number}" for number in range(1, min(variables[signal].shape) + 1)]
        if find_channels([options.markers], [*names, *options.channels, *numbered]) == [None]:
            raise variables.refusal(f"has no variable or channel {options.markers!r}", _HOW_TO_CHOOSE)
    own = re.sub(r"^(x|data|eeg)|(x|data|eeg)$", "", bare_name(signal))
    rivals = set(variables.near(signal, ".*")) & set(_candidates(variables))
    part = f"({re.escape(own)})" + ("" if rivals else "?")
    found = [
        name
        for name in variables.near(signal, f"({_LABELS}){part}|{part}({_LABELS})")
        if max(_lengths(variables[name]), default=0) > 1 and not (names and texts(variables[name]) == names)
    ]
    # Beside the labels there is often a short list of the classes that occur.
    found = [name for name in found if _lengths(variables[name]) & set(variables[signal].shape)] or found
    if len(found) > 1 and not options.markers:
        raise variables.refusal(
            f"could have its labels in {' or '.join(found)}", "Choose with --markers NAME."
        )
    return found[0] if len(found) == 1 else ""


def _lengths(value: object) -> set[int]:
    return {len(value)} if isinstance(value, list) else set(getattr(value, "shape", ()))
