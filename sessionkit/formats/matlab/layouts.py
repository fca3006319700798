"""The layouts of the Berlin competitions and of OpenViBE's converter. Each gives None for any other file."""

from dataclasses import replace

import numpy as np

from sessionkit.entries import Marker
from sessionkit.formats.common.cut_trials import UNLABELLED, warn_of_unknown_classes
from sessionkit.formats.common.raw_file import Channel, RawFile, ReadOptions
from sessionkit.formats.matlab.timing import positions_at, rate_and_clock, with_clock
from sessionkit.formats.matlab.variables import (
    Variables,
    class_labels,
    is_array,
    markers_at,
    number_text,
    numbers,
    texts,
)


def read_berlin(variables: Variables, options: ReadOptions) -> RawFile | None:
    if not (names := _names_of("cnt", "nfo.clab", variables, options)):
        return None
    stored = variables["cnt"].reshape(-1, len(names))
    # The competitions count in steps of 0.1 µV. Somebody has already scaled a file that holds fractions.
    unit, gain = ("µV", 0.1) if np.array_equal(stored[:1000], np.trunc(stored[:1000] * 1.0)) else ("", 1.0)
    channels = [Channel(name, unit, gain=gain) for name in names]
    markers = _berlin_cues(variables, options) if any(name.startswith("mrk.") for name in variables) else []
    return RawFile("MATLAB (Berlin)", variables.rate_hz("cnt", options), channels, stored, markers)


def _berlin_cues(variables: Variables, options: ReadOptions) -> list[Marker]:
    """The trials that a competition kept for its test have NaN as their class."""
    positions, source = numbers(variables.get("mrk.pos")), variables.called(options.markers) or "mrk.y"
    labels = class_labels(variables.get(source), len(positions))
    if "mrk.pos" not in variables or len(labels) != len(positions):
        raise variables.refusal(
            f"lacks a class in {source} for each position in mrk.pos", "Name the classes with --markers NAME."
        )
    names = texts(variables.get("mrk.className")) or texts(variables.get("nfo.classes"))
    classes = dict(zip(_class_codes(set(labels) - {UNLABELLED}, len(names)), names, strict=False))
    warn_of_unknown_classes(classes, options, variables.origin)
    return markers_at(positions, labels, classes, source, variables.origin)


def _class_codes(used: set[str], count: int) -> list[str]:
    """Two classes are −1 and 1, or they count from 1. None where `used` does not show which."""
    numberings = (["-1", "1"], [str(number) for number in range(1, count + 1)])
    fitting = [codes for codes in numberings if used <= set(codes) and len(codes) == count]
    return fitting[0] if len(fitting) == 1 else []


def read_openvibe(variables: Variables, options: ReadOptions) -> RawFile | None:
    if "stims" not in variables or not (names := _names_of("samples", "channelNames", variables, options)):
        return None
    stored, stims = variables["samples"].reshape(-1, len(names)), variables["stims"]
    rate_hz, clock = rate_and_clock(variables, "samples", len(stored), options)
    found = with_clock(
        RawFile("MATLAB (OpenViBE)", rate_hz, [Channel(name) for name in names], stored), clock
    )
    if not is_array(stims) or (stims.size and (stims.shape[-1:] != (3,) or not (abs(stims) < 1e12).all())):
        raise variables.refusal(
            "has no time, code and duration in each row of stims", "Convert the .ov file again, or open that."
        )
    times_s, codes, durations_s = stims.reshape(-1, 3).astype(float).T
    first_s = next(iter(numbers(variables.get("sampleTime"))), 0.0)
    positions = positions_at(times_s, found) if found.events else (times_s - first_s) * rate_hz + 1
    markers = markers_at(positions, list(map(number_text, codes)), {}, "stims", variables.origin)
    durations = np.rint(durations_s.clip(0) * rate_hz).astype(int).tolist()
    markers = [
        replace(marker, duration=duration) for marker, duration in zip(markers, durations, strict=True)
    ]
    return replace(found, events=[*found.events, *markers])


def _names_of(signal: str, names: str, variables: Variables, options: ReadOptions) -> list[str]:
    """The channels' names, if `signal` has a column for each and `--stream` names no other variable."""
    stored, found = variables.get(signal), texts(variables.get(names))
    if not is_array(stored) or (options.stream and variables.called(options.stream) != signal):
        return []
    return found if (stored.shape[1:] or (1,)) == (len(found),) else []
