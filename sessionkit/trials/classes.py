"""Which classes the trials of some runs are taken for, and in what order."""

from collections.abc import Iterable, Sequence

from sessionkit.entries import count_cues
from sessionkit.errors import SessionkitError
from sessionkit.labels import TASKS
from sessionkit.recording import RunLog
from sessionkit.times import first_few

MAX_CLASSES = 16


def cued_classes(
    runs: Iterable[RunLog], asked: Sequence[str], origin: str, order: Sequence[str] = ()
) -> tuple[str, ...]:
    """Those asked for, or else all that were cued: in `order`, then in the usual order of tasks.

    `origin` names the runs in a message, as in "the calibration runs of 2026-03-02".
    """
    markers = [marker for run in runs for marker in run.markers]
    cued, present = set(count_cues(markers)), {marker.label for marker in markers}
    listed = first_few(sorted(cued or present), 20) or "none"
    for name in asked:
        if name not in present:
            raise SessionkitError(f"No trials of {name!r} in {origin}. They have: {listed}. Check --classes.")
    if not (asked or cued):
        raise SessionkitError(
            f"There are no cues in {origin}; their markers are: {listed}. Name the ones that are classes with "
            "--classes, or import the files with --label MARKER=CLASS."
        )
    tasks = (task for task in TASKS if task != "rest")
    order = [*order, "left", "right", *tasks, "rest", *sorted(cued)]
    return tuple(dict.fromkeys(asked or sorted(cued, key=order.index)))


def check_class_count(classes: Sequence[str]) -> None:
    if not 2 <= len(classes) <= MAX_CLASSES:
        raise SessionkitError(
            f"A decoder needs 2 to {MAX_CLASSES} classes, and there are {len(classes)} ({first_few(classes, 20)}). "
            "Name them with --classes, or map markers with --label when you import."
        )
