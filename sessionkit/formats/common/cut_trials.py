"""Trials that were cut out of a recording before we got them, joined into one signal again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sessionkit.entries import BETWEEN_TRIALS, Event, Gap, Marker
from sessionkit.errors import warn
from sessionkit.formats.common.raw_file import ReadOptions, check_marker_count, no_samples
from sessionkit.labels import labelled
from sessionkit.times import first_few

UNLABELLED = "unlabelled"
"""The marker of a trial whose class the file does not give."""


def join_trials(
    trials: np.ndarray, classes: Sequence[Marker], zero: int | None, origin: str
) -> tuple[np.ndarray, list[Event]]:
    """Trials × samples × channels as samples × channels, with a gap at each seam and a marker for each trial.

    `classes` has each trial's marker, whatever its sample. `zero` is the sample of a trial at which its time is 0,
    if the file says.
    """
    count, length, channels = trials.shape
    if not trials.size:
        raise no_samples(origin)
    check_marker_count(count, origin)
    if zero is None:
        warn(f"{origin} does not say when in a trial the cue came. It is taken to be at the first sample.")
    elif not 0 <= zero < length:
        warn(
            f"The trials of {origin} {'begin after' if zero < 0 else 'end before'} their time 0. Each cue is put "
            "at the trial's first sample, and all times count from there."
        )
    cue = cue_sample(zero, length)
    starts = range(0, count * length, length)
    events: list[Event] = [Gap(start, 0, BETWEEN_TRIALS) for start in starts[1:]]
    events += [
        replace(marker, sample=start + cue, duration=length - cue)
        for start, marker in zip(starts, classes, strict=True)
    ]
    return trials.reshape(-1, channels), events


def cue_sample(zero: int | None, length: int) -> int:
    """Where in a trial its marker stands. Outside the trial, it would mark another trial's signal."""
    return zero if zero is not None and 0 <= zero < length else 0


def warn_of_unknown_classes(names: Mapping[str, str], options: ReadOptions, origin: str) -> None:
    """`names` goes from number to name. Of `left hand` and `feet`, only the second is a cue without `--label`."""
    unknown = [code for code, name in names.items() if not labelled(Marker(0, name, raw=code), {}).cue]
    if not options.labels and any(names[code] != code for code in unknown):
        listed = first_few([f"{code} is {name[:40]!r}" for code, name in names.items()], 20)
        warn(
            f"In {origin}, {listed}. Not all of these are known as classes. Give --label for each class that "
            f"you want, such as --label {unknown[0]}=NAME."
        )
