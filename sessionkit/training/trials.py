"""Cutting a run into trials, and why one may not count."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass

from sessionkit.labels import without_echoes
from sessionkit.recording import Recording

MAX_LOST_SHARE = 0.1


@dataclass(frozen=True)
class Trial:
    sample: int
    """The cue's."""
    label: str
    span: int
    """Samples until the next cue, or the end of the run."""
    rejected: str = ""
    """The reason, if it is."""


def cue_trials(recording: Recording, classes: Sequence[str], window_s: tuple[float, float]) -> list[Trial]:
    """One for each marker of `classes`, in order. Those that cannot give `window_s` say so in `rejected`."""
    length, rate = len(recording.samples), recording.rate
    cues = without_echoes([m for m in recording.markers if m.cue or m.label in classes], rate)
    starts = [cue.sample for cue in cues]
    spoiled = {
        bisect.bisect(starts, action.sample) - 1 for action in recording.actions if action.name == "bad-trial"
    }
    pauses = sorted(action.sample for action in recording.actions if action.name == "pause")
    gaps = sorted((gap.sample, gap.missing) for gap in recording.gaps)
    before, after = round(window_s[0] * rate), round(window_s[1] * rate)
    trials = []
    for index, cue in enumerate(cues):
        if cue.label not in classes:
            continue
        first, end = cue.sample + before, cue.sample + after
        # Loss between the cue and the window shifts the window just the same.
        since = min(first, cue.sample)
        lost = gaps[bisect.bisect_left(gaps, (since + 1, -1)) : bisect.bisect_left(gaps, (end, -1))]
        reasons = {
            "marked bad": index in spoiled,
            "outside the run": first < 0 or end > length,
            "paused": bisect.bisect_left(pauses, since) < bisect.bisect_left(pauses, end),
            "lost samples": sum(missing or length for _, missing in lost) > MAX_LOST_SHARE * (end - first),
        }
        later = bisect.bisect(starts, cue.sample)
        span = min(starts[later] if later < len(starts) else length, length) - cue.sample
        trials.append(
            Trial(cue.sample, cue.label, span, next((why for why, so in reasons.items() if so), ""))
        )
    return trials
