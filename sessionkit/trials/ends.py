"""Where each trial ends. The first of these that a trial has decides, and no trial outlasts the next cue.

1. A hit or a miss; or else the end of the feedback, or a marker that says that the trial is over.
2. The cue's duration, unless that is only the time for which the cue was shown.
3. The end of a race's pad, or of the trial's own start marker.
4. A marker of unknown meaning that follows nearly every cue, and never comes before the first. That is a guess.
5. Four seconds. That is a guess too.
"""

import bisect
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import NamedTuple

from sessionkit.entries import Marker
from sessionkit.labels import HIT, MISS, PAD_END, RACE_FINISH, TRIAL_END, marker_key
from sessionkit.recording import RunLog
from sessionkit.trials.marks import TRIAL_STARTS
from sessionkit.trials.scoring import SCORED_S

_HITS, _MISSES = {HIT, "897", "ovtk_gdf_correct"}, {MISS, "898", "ovtk_gdf_incorrect"}
_FEEDBACK = {"feedback", "781", "ovtk_gdf_feedback_continuous"}
_ENDS = {"800", "33536", "33549"}
"""OpenViBE's end of a trial, and GDF's flags for the end of a trial and of its feedback."""
_SAYS_END = re.compile(r"(end|stop)([ _-]?of)?[ _-]?trial$|trial[ _-]?(end|ends|ended|stop)$")
_SHOWN_S = 1.5
"""Graz and CNBI give a cue the duration for which it is on the screen, which is 1.25 s or 1 s."""
_SOONEST_S = 0.25
"""A marker that comes sooner after a cue ends the trial before it."""
_GUESS_TRIALS, _GUESS_SHARE, _GUESS_SOONEST_S = 5, 0.8, 2.5


class TrialEnds(NamedTuple):
    samples: list[int]
    """For each cue. The last may lie past the end of the run."""
    guess: str = ""
    """A sentence, if the recording does not say where some of them are."""


def trial_ends(run: RunLog, cues: Sequence[Marker]) -> TrialEnds:
    """`cues` are all that start a trial, in order."""
    others, rate = _following(run, cues), run.rate
    said = [_said_end(run, cue, own) for cue, own in zip(cues, others, strict=True)]
    open_ended = [(cue, own) for cue, own, end in zip(cues, others, said, strict=True) if end is None]
    label, ends = _likely_end(run, cues, open_ended), []
    for index, (cue, own, end) in enumerate(zip(cues, others, said, strict=True)):
        if end is None:
            end = next((m.sample for m in own if m.label == label), cue.sample + round(SCORED_S[1] * rate))
        ends.append(min(end, cues[index + 1].sample) if index + 1 < len(cues) else end)
    # A run that was stopped lacks the end of its last trial.
    if not open_ended or (len(cues) > 1 and None not in said[:-1]):
        return TrialEnds([*ends[:-1], run.length + 1] if open_ended else ends)
    taken = (
        f"each is taken to end at the marker {marker_key(label)[:30]}"
        if label
        else f"each is taken to last {SCORED_S[1]:g} s"
    )
    return TrialEnds(
        ends,
        f"The recording does not say when a trial ends, so {taken}. To say it: --label MARKER={TRIAL_END}",
    )


def recorded_hits(run: RunLog, cues: Sequence[Marker]) -> list[bool]:
    """For each trial that the recording's own system judged, whether it was a hit."""
    hits = [bool(_keys(own[0]) & _HITS) for own in map(_verdicts, _following(run, cues)) if own]
    # Where most trials have no verdict, the codes mean something else, such as a key that was pressed.
    return hits if 2 * len(hits) > len(cues) else []


def _following(run: RunLog, cues: Sequence[Marker]) -> list[list[Marker]]:
    """For each cue, the other markers from it to the next."""
    starting = set(cues)
    others = [marker for marker in run.markers if not (marker.cue or marker in starting)]
    samples, soonest = [marker.sample for marker in others], round(_SOONEST_S * run.rate)
    edges = [bisect.bisect(samples, cue.sample + soonest) for cue in cues]
    return [others[first:end] for first, end in zip(edges, [*edges[1:], len(others)], strict=False)]


def _keys(marker: Marker) -> set[str]:
    return {marker_key(marker.label), marker_key(marker.raw)}


def _verdicts(markers: Sequence[Marker]) -> list[Marker]:
    return [marker for marker in markers if _keys(marker) & (_HITS | _MISSES)]


def _said_end(run: RunLog, cue: Marker, following: Sequence[Marker]) -> int | None:
    if marked := [marker.sample for marker in _verdicts(following)] or list(_marked_ends(following)):
        return min(marked)
    own = run.about.protocol
    if cue.duration > (0 if own and not cue.source else _SHOWN_S * run.rate):
        return cue.sample + cue.duration
    if own.get("paradigm") == "race" and (task_s := own["race"].get("task_s")):
        return cue.sample + round(task_s * run.rate)
    if pad_ends := [marker.sample for marker in following if marker.label in (PAD_END, RACE_FINISH)]:
        return pad_ends[0]
    if run.about.kind == "game":
        return run.length + 1
    # GDF can give the whole trial as the duration of its start.
    at = bisect.bisect(run.markers, cue.sample, key=lambda marker: marker.sample)
    starts = (m for m in run.markers[max(0, at - 8) : at] if not m.cue and _keys(m) & set(TRIAL_STARTS))
    return next(
        (m.sample + m.duration for m in starts if m.sample + m.duration > cue.sample + run.rate), None
    )


def _marked_ends(following: Sequence[Marker]) -> Iterator[int]:
    for marker in following:
        keys = _keys(marker)
        if keys & _ENDS or any(map(_SAYS_END.search, keys)):
            yield marker.sample
        elif marker.duration and keys & _FEEDBACK:
            yield marker.sample + marker.duration


def _likely_end(run: RunLog, cues: Sequence[Marker], trials: Sequence[tuple[Marker, list[Marker]]]) -> str:
    """The label of the earliest marker that behaves like the end of these trials, if there is one."""
    delays: Mapping[str, list[int]] = defaultdict(list)
    for cue, following in trials:
        for label, sample in {marker.label: marker.sample for marker in reversed(following)}.items():
            delays[label].append(sample - cue.sample)
    early = {marker.label for marker in run.markers if cues and marker.sample <= cues[0].sample}
    likely = {
        label: median(own)
        for label, own in delays.items()
        if label not in early
        and len(own) >= max(_GUESS_TRIALS, _GUESS_SHARE * len(trials))
        and median(own) >= _GUESS_SOONEST_S * run.rate
    }
    return min(likely, key=likely.__getitem__, default="")
