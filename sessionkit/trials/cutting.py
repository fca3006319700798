"""Cutting a run into trials, and saying which of them count. Training, replay and reports all ask here."""

import bisect
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError
from sessionkit.labels import same_cues, without_echoes
from sessionkit.recording import RunLog
from sessionkit.trials.marks import marked_bad

MAX_LOST_SHARE = 0.1
_AT_ONCE_S = 0.5
"""Nobody can follow a cue that another replaces as soon."""
MIN_TRIALS = 5
"""Of each class, to train on."""


@dataclass(frozen=True)
class Trial:
    sample: int
    """The cue's."""
    label: str
    span: int
    """Samples until the next cue, or the end of the run."""
    rejected: str = ""
    """Why it does not count, or an empty string."""
    piece: tuple[int, int] = (-sys.maxsize, sys.maxsize)
    """In a run with seams, the first sample and the end of the piece that it lies in. Nothing beyond is its own."""


def cue_trials(
    recording: RunLog, classes: Sequence[str], window_s: tuple[float, float], least_s: float | None = None
) -> list[Trial]:
    """One trial for each marker of `classes`, in order. Those that do not count say why in `rejected`.

    `window_s` is the time from the cue that will be read. The run, or the piece of it between two seams, must
    last to its end, or to `least_s`.
    """
    length, rate = recording.length, recording.rate
    cues = starting_cues(recording, classes)
    starts = [cue.sample for cue in cues]
    pauses = sorted(action.sample for action in recording.actions if action.name == "pause")
    gaps = sorted((gap.sample, gap.missing) for gap in recording.losses)
    edges = [0, *recording.seams, length] if recording.seams else [-sys.maxsize, sys.maxsize]
    before, after = round(window_s[0] * rate), round(window_s[1] * rate)
    spoiled, near = marked_bad(recording, cues, (before, after)), _AT_ONCE_S * rate
    clashes = {c.sample for pair in pairwise(cues) for c in pair if _clash(*pair, near)}
    trials = []
    for cue in cues:
        if cue.label not in classes:
            continue
        first, end = cue.sample + before, cue.sample + after
        # Loss between the cue and the window shifts the window just the same.
        since = min(first, cue.sample)
        lost = gaps[bisect.bisect_left(gaps, (since + 1, -1)) : bisect.bisect_left(gaps, (end, -1))]
        at = bisect.bisect(edges, cue.sample, 1, len(edges) - 1)
        piece, needed = (
            (edges[at - 1], edges[at]),
            end if least_s is None else cue.sample + round(least_s * rate),
        )
        reasons = {
            "two classes at once": cue.sample in clashes,
            "outside the run": first < 0 or needed > length,
            "cut too short": first < piece[0] or needed > piece[1],
            "paused": bisect.bisect_left(pauses, since) < bisect.bisect_left(pauses, end),
            "lost samples": sum(missing or length for _, missing in lost) > MAX_LOST_SHARE * (end - first),
        }
        later = bisect.bisect(starts, cue.sample)
        span = min(starts[later] if later < len(starts) else length, length) - cue.sample
        reason = spoiled.get(cue.sample) or next((why for why, so in reasons.items() if so), "")
        trials.append(Trial(cue.sample, cue.label, span, reason, piece))
    return trials


def starting_cues(run: RunLog, classes: Sequence[str]) -> list[Marker]:
    """The markers that start a trial, of any class, in order."""
    return without_echoes(_starting_trials(run, classes), run.rate)


def _starting_trials(run: RunLog, classes: Sequence[str]) -> list[Marker]:
    """The cues, and the markers that `--classes` names. Those too must come from the source of the cues."""
    markers = [marker for marker in run.markers if marker.cue or marker.label in classes]
    sources = {marker.source for marker in markers if marker.cue} | (
        {""} if run.about.details.get("own_cues") else set()
    )
    if sources:
        return [marker for marker in markers if marker.source in sources]
    by_source = {
        source: [m for m in markers if m.source == source]
        for source in dict.fromkeys(m.source for m in markers)
    }
    first = next(iter(by_source.values()), [])
    if not all(same_cues(first, other, run.rate) for other in by_source.values()):
        raise SessionkitError(
            f"A run has different markers of these classes from {' and '.join(map(repr, by_source))}. "
            "Import it with --label and --markers, to say which are the cues."
        )
    return first


def _clash(one: Marker, other: Marker, near: float) -> bool:
    return one.label != other.label and other.sample - one.sample <= near


def require_trials(trials: Sequence[Trial], classes: Sequence[str]) -> None:
    """Refuse to go on with a class of which too few trials count."""
    for name in classes:
        reasons = Counter(trial.rejected for trial in trials if trial.label == name)
        if (usable := reasons.pop("", 0)) < MIN_TRIALS:
            why = f" (rejected: {', '.join(f'{n} {reason}' for reason, n in reasons.items())})" * bool(
                reasons
            )
            raise SessionkitError(
                f"Too few trials of {name}: {usable} usable{why}, and {MIN_TRIALS} are the least. Record another "
                "calibration run, or leave the class out with --classes."
            )
