"""The layout of BNCI Horizon 2020: `data` is a struct, or one for each run."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sessionkit.entries import BETWEEN_RUNS, Event, Gap, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.codes import REJECTED
from sessionkit.formats.common.columns import needs_rate
from sessionkit.formats.common.cut_trials import UNLABELLED, warn_of_unknown_classes
from sessionkit.formats.common.raw_file import Channel, RawFile, ReadOptions
from sessionkit.formats.matlab.variables import (
    as_rate,
    class_labels,
    dotted,
    is_array,
    markers_at,
    numbers,
    texts,
)

_Run = Mapping[str, Any]


def read_bnci(content: Mapping[str, Any], options: ReadOptions, origin: str) -> RawFile | None:
    """None if the file has another layout, or if `--stream` names something else in it."""
    if not (runs := _chosen(_runs(content.get("data")), options.stream, origin)):
        return None
    shapes = {(as_rate(run.get("fs")), run["X"].shape[1]) for run in runs}
    if len(shapes) > 1:
        raise SessionkitError(
            f"The runs of {origin} differ in their rate or their channels. Choose one, such as --stream 1."
        )
    if not (rate_hz := as_rate(runs[0].get("fs")) or options.rate_hz):
        raise needs_rate(origin)
    events: list[Event] = []
    start = 0
    for run in runs:
        events += [Gap(start, 0, BETWEEN_RUNS)] if start else []
        events += [replace(m, sample=start + m.sample) for m in trial_markers(run, rate_hz, options, origin)]
        start += len(run["X"])
    count, names = runs[0]["X"].shape[1], texts(runs[0].get("channels"))
    _advise(events, len(names) == count, options, origin)
    channels = [Channel(name, "µV") for name in (names if len(names) == count else [""] * count)]
    return RawFile("MATLAB (BNCI)", rate_hz, channels, np.concatenate([run["X"] for run in runs]), events)


def _runs(data: Any) -> list[_Run]:
    """A cell array of structs arrives as a list of dicts, and an array of structs as a dict of lists."""
    if isinstance(data, dict) and isinstance(data.get("X"), list):
        count = len(data["X"])
        fields = {
            name: value for name, value in data.items() if isinstance(value, list) and len(value) == count
        }
        data = [{name: value[index] for name, value in fields.items()} for index in range(count)]
    runs = data if isinstance(data, list) else [data]
    return runs if all(map(_is_run, runs)) else []


def _is_run(run: Any) -> bool:
    if not (isinstance(run, dict) and run.keys() >= {"X", "trial", "y"} and is_array(run["X"])):
        return False
    # The sets of P300 spellers have a `y` for every sample.
    return run["X"].ndim == 2 and len(run["X"]) > run["X"].shape[1] and len(numbers(run["y"])) < len(run["X"])


def _chosen(runs: list[_Run], stream: str | None, origin: str) -> list[_Run]:
    found = re.fullmatch(r"(?:data)?(?:\.X)?\.?([0-9]{1,9})?(?:\.X)?", dotted(stream or ""), re.IGNORECASE)
    if not (runs and found and found[1]):
        return runs if found else []
    if not 1 <= int(found[1]) <= len(runs):
        raise SessionkitError(
            f"--stream: {origin} has no run {found[1]}. Give a number from 1 to {len(runs)}."
        )
    return [runs[int(found[1]) - 1]]


def trial_markers(
    run: _Run, rate_hz: float, options: ReadOptions, origin: str, source: str = "y"
) -> list[Marker]:
    if not len(starts := numbers(run["trial"])):
        return []
    labels = class_labels(run["y"], len(starts)) if len(numbers(run["y"])) else [UNLABELLED] * len(starts)
    if not labels:
        raise SessionkitError(f"{origin}: `trial` and `y` of a run differ in length. Correct that in MATLAB.")
    delay_s = cue_delay_s(options)
    source = source if delay_s is None else (options.markers or "").strip()
    classes = {str(number): name for number, name in enumerate(texts(run.get("classes")), 1)}
    cues = markers_at(starts + round((delay_s or 0) * rate_hz), labels, classes, source, origin)
    inside = [cue for cue in cues if 0 <= cue.sample < len(run["X"])]
    if len(inside) < len(cues):
        warn(f"{origin}: trials that lie outside their run ({len(cues) - len(inside)}) are left out.")
    spoiled = {cue.sample for cue, flag in zip(cues, numbers(run.get("artifacts")), strict=False) if flag > 0}
    return inside + [
        Marker(cue.sample, str(REJECTED), source=source) for cue in inside if cue.sample in spoiled
    ]


def cue_delay_s(options: ReadOptions) -> float | None:
    """What `--markers trial+2` says. The files give where a trial starts, and not where its cue came."""
    found = re.fullmatch(r"\s*trial(?:\+([0-9]{1,3}(?:\.[0-9]+)?))?\s*", options.markers or "")
    return float(found[1] or 0) if found else None


def _advise(events: list[Event], is_named: bool, options: ReadOptions, origin: str) -> None:
    markers = [event for event in events if isinstance(event, Marker)]
    warn_of_unknown_classes(dict(sorted((m.raw, m.label) for m in markers if m.raw)), options, origin)
    if markers and cue_delay_s(options) is None:
        warn(
            f"{origin} says when each trial starts, and the cue is taken to be there. In most BNCI sets it comes "
            "later. Give --markers trial+2 for set 001-2014, where it comes after 2 s, and --markers trial+3 "
            "for 002-2014 and 004-2014."
        )
    if not (is_named or options.channels or options.kinds or options.columns):
        warn(
            f"{origin} does not name its channels. In the BNCI sets 001-2014 and 004-2014 the last three are EOG. "
            "Name them with --channels, or leave them out with --columns."
        )
