"""A run's markers and gaps as the text annotations of EDF, FIF and BIDS."""

import re

from sessionkit.entries import BETWEEN_RUNS, BETWEEN_TRIALS, Gap, Marker, is_seam
from sessionkit.recording import Recording

_GAP_TEXT = re.compile(rf"BAD_gap(?: (\d{{1,15}}) samples lost| ({BETWEEN_TRIALS}|{BETWEEN_RUNS}))?")


def annotations_of(recording: Recording) -> list[tuple[int, int, str]]:
    """(sample, duration in samples, text). MNE leaves out epochs that touch one that starts with BAD."""
    gaps = [
        (
            g.sample,
            0,
            f"BAD_gap {g.missing} samples lost" if g.missing else "BAD_gap" + f" {g.reason}" * is_seam(g),
        )
        for g in recording.gaps
    ]
    return gaps + [(marker.sample, marker.duration, marker.label) for marker in recording.markers]


def annotation(sample: int, text: str, duration: int = 0, source: str = "") -> Marker | Gap:
    """The event that an annotation stands for."""
    if found := _GAP_TEXT.fullmatch(text):
        return Gap(sample, int(found[1] or 0), found[2] or "marked in the file")
    return Marker(sample, text, duration=duration, source=source)


def one_line(text: str) -> str:
    """Without the control characters that part annotations and table cells, and never empty."""
    return re.sub(r"[\x00-\x1f\x85\u2028\u2029\ud800-\udfff]", " ", text).strip() or "(empty)"
