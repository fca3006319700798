"""A plain array of samples or of trials, with the rate, names and labels that stand beside it."""

import re
from dataclasses import replace

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.entries import Marker
from sessionkit.errors import warn
from sessionkit.formats.common.cut_trials import UNLABELLED, join_trials
from sessionkit.formats.common.raw_file import Channel, RawFile, ReadOptions
from sessionkit.formats.matlab.axes import axes_of
from sessionkit.formats.matlab.variables import (
    Variables,
    bare_name,
    class_labels,
    is_array,
    markers_at,
    numbers,
    shape_of,
    texts,
)
from sessionkit.times import first_few

SIGNAL_NAMES = r"x|s|cnt|(raw)?(eeg)?(data|signals?|samples|eeg)|raw|trials|epochs"
_LABELS = r"(?:class|trial)?labels?|class(?:es)?|targets?|markers?|trig(?:gers?)?|events?|stim|type?|y"
_TIMES = r"t|times?|timestamps?"
_POSITIONS = r"pos|positions?|latency|onsets?|trials?"
_LEAST_SAMPLES = 100
_HOW_TO_CHOOSE = "Name the signal with --stream NAME, and its labels with --markers NAME."


def could_be_signal(name: str, shape: tuple[int, ...]) -> bool:
    """A lone vector is more often a list of times or labels, so it must have a signal's name."""
    axes = sum(length > 1 for length in shape)
    if re.fullmatch(SIGNAL_NAMES, bare_name(name)):
        return axes in (2, 3) or (axes == 1 and max(shape) >= _LEAST_SAMPLES)
    is_other = re.fullmatch(f"{_LABELS}|{_TIMES}", bare_name(name))
    return axes in (2, 3) and max(shape) >= _LEAST_SAMPLES and not is_other


def read_array(variables: Variables, options: ReadOptions) -> RawFile:
    signal = _signal(variables, options)
    array, names = variables[signal], variables.channel_names(signal)
    array = array.reshape(len(array), -1) if array.ndim == 1 else array
    array = array.astype(np.uint8) if array.dtype == bool else array
    rate_hz, source = variables.rate_hz(signal, options), _labels(variables, signal, names, options)
    labels = variables.get(source)
    trials = next((n for n in array.shape if class_labels(labels, n)), 0) if array.ndim == 3 else 0
    what = f"{variables.origin}: {signal}"
    if array.shape[1:] != (1,):
        array = array.transpose(axes_of(array.shape, trials, len(names), len(options.channels), what))
    channels = [Channel(name) for name in names or [""] * array.shape[-1]]
    found = RawFile("MATLAB", rate_hz, channels, array)
    if array.ndim == 2:
        return _with_labels(found, variables, signal, source, options) if source else found
    if source and not trials:
        _unfitting(variables, signal, source, options)
    classes = class_labels(labels, len(array)) or [UNLABELLED] * len(array)
    markers = [Marker(0, label, source=source) for label in classes]
    stored, events = join_trials(array, markers, _zero(variables, signal, array, rate_hz), variables.origin)
    return replace(found, stored=stored, events=events)


def _candidates(variables: Variables) -> list[str]:
    return [
        name for name, value in variables.items() if is_array(value) and could_be_signal(name, value.shape)
    ]


def _signal(variables: Variables, options: ReadOptions) -> str:
    candidates = _candidates(variables)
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


def _with_labels(
    found: RawFile, variables: Variables, signal: str, source: str, options: ReadOptions
) -> RawFile:
    """A continuous signal has a label for each sample, or one for each of a list of positions."""
    labels, (length, count) = variables[source], found.stored.shape
    if len(line := numbers(labels)) == length:
        channels = [*found.channels, Channel(source, kind="trigger")]
        return replace(found, channels=channels, stored=np.column_stack([found.stored, line]))
    for name in variables.near(signal, _POSITIONS):
        positions = numbers(variables[name])
        if _are_samples(positions, found.rate_hz) and (classes := class_labels(labels, len(positions))):
            warn(f"{variables.origin}: {name} is taken as the sample of each of {source}, counted from 1.")
            return replace(found, events=markers_at(positions, classes, {}, source, variables.origin))
    if len(line) == count and len(set(line)) < count:
        raise variables.refusal(
            f"has a label for each row or column of {signal}, so these are trials and not channels",
            "Save the signal as trials × channels × samples, with two channels or more.",
        )
    _unfitting(variables, signal, source, options)
    return found


def _are_samples(positions: np.ndarray, rate_hz: float) -> bool:
    """Times in seconds would lie much closer together."""
    whole = len(positions) > 1 and np.isfinite(positions).all() and (positions == positions.round()).all()
    return bool(whole and np.ptp(positions) / (len(positions) - 1) > rate_hz / 4)


def _unfitting(variables: Variables, signal: str, source: str, options: ReadOptions) -> None:
    problem = f"has no label in {source} ({shape_of(variables[source])}) for each trial or sample of {signal}"
    if variables.called(options.markers):
        raise variables.refusal(problem, "Name the labels with --markers NAME.")
    warn(f"{variables.origin} {problem}, so it is not used. Name the labels with --markers NAME.")


def _zero(variables: Variables, signal: str, trials: np.ndarray, rate_hz: float) -> int | None:
    """The sample of a trial's time 0, where a variable gives the time of each sample in s or ms."""
    for name in variables.near(signal, _TIMES):
        times = numbers(variables[name])
        if len(times) == trials.shape[1] > 1 and np.isfinite(times).all() and times[0] < 0 < times[-1]:
            step = np.ptp(times) / (len(times) - 1)
            if np.isclose(step * rate_hz, (1, 1000), rtol=0.01).any():
                warn(f"{variables.origin}: the cue of each trial is taken to be where {name} is 0.")
                return int(np.abs(times).argmin())
    return None
