"""Trials that somebody has marked as bad: the operator, the recorder, or the program that wrote a file."""

import bisect
import re
from collections.abc import Sequence

from sessionkit.entries import Marker
from sessionkit.labels import TRIAL_START, marker_key
from sessionkit.recording import RunLog

_BAD_TEXT = re.compile(r"(Comment/)?(BAD|[Bb]ad(?![a-z]))")
"""How MNE and BrainVision mark a stretch that is not to be used."""
_REJECTED = ("1023", "ovtk_gdf_rejection_of_whole_trial")
TRIAL_STARTS = ("768", TRIAL_START, "ovtk_gdf_start_of_trial")
_BY_SOURCE = "marked bad by the source"


def marked_bad(run: RunLog, cues: Sequence[Marker], window: tuple[int, int]) -> dict[int, str]:
    """For the sample of each of `cues` whose trial is marked, the reason.

    `cues` are in order, and `window` is the samples from a cue that will be read.
    """
    starts, reasons = [cue.sample for cue in cues], dict[int, str]()

    def spoil(first: int, end: int, reason: str) -> None:
        reasons.update(dict.fromkeys(starts[max(first, 0) : end], reason))

    others = [marker for marker in run.markers if not marker.cue]
    keys = {text: marker_key(text) for text in {text for m in others for text in (m.label, m.raw)}}
    trial_starts = [m.sample for m in others if keys[m.label] in TRIAL_STARTS or keys[m.raw] in TRIAL_STARTS]
    for marker in others:
        later = bisect.bisect(starts, marker.sample)
        if marker.label == "bad-trial":  # Our own mark, as an export holds it.
            spoil(later - 1, later, "marked bad")
        elif keys[marker.label] in _REJECTED or keys[marker.raw] in _REJECTED:
            index = later - _belongs_to_last(marker, starts[:later][-1:], trial_starts, window[1])
            spoil(index, index + 1, _BY_SOURCE)
        elif _BAD_TEXT.match(marker.label):
            last = marker.sample + max(marker.duration, 1) - min(window[0], 0)
            spoil(
                bisect.bisect(starts, marker.sample - window[1]), bisect.bisect_left(starts, last), _BY_SOURCE
            )
    for action in run.actions:
        if action.name == "bad-trial":
            later = bisect.bisect(starts, action.sample)
            spoil(later - 1, later, action.target or "marked bad")
    return reasons


def _belongs_to_last(code: Marker, last_cue: Sequence[int], trial_starts: Sequence[int], length: int) -> bool:
    """Graz's code for a rejected trial often stands at the start of that trial, which is before its cue."""
    if not last_cue or last_cue[0] == code.sample:
        return bool(last_cue)
    if trial_starts:
        # The two codes of one moment may be a sample apart.
        return bisect.bisect(trial_starts, last_cue[0]) == bisect.bisect(trial_starts, code.sample + 1)
    return not code.duration or code.sample - last_cue[0] < length


def spoiled_by_us(run: RunLog) -> dict[str, list[int]]:
    """For each reason that the recorder or a recovery gave, the samples of the trials that it spoiled."""
    reasons: dict[str, list[int]] = {}
    for action in run.actions:
        if action.name == "bad-trial" and action.target:
            reasons.setdefault(action.target, []).append(action.sample)
    return reasons
