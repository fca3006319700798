"""Where a run's files are in a BIDS dataset."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from sessionkit.formats.bids.edited_files import read_fields
from sessionkit.formats.bids.events import FINGERPRINT_KEY
from sessionkit.formats.bids.names import BidsRun, bids_label
from sessionkit.identity import fingerprint
from sessionkit.recording import Recording


@dataclass(frozen=True)
class Place:
    """Its paths are relative to the dataset."""

    subject: str
    session: str
    task: str
    number: int

    @property
    def _levels(self) -> list[str]:
        return [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]

    @property
    def scans(self) -> Path:
        """The table that lists the session's recordings."""
        return Path(*self._levels, "_".join([*self._levels, "scans.tsv"]))

    def file(self, ending: str) -> Path:
        """The run's file that ends so, such as `events.tsv`."""
        name = "_".join([*self._levels, f"task-{self.task}", f"run-{self.number:02}", ending])
        return Path(*self._levels, "eeg", name)


def eeg_fingerprint(recording: Recording) -> str:
    """By this a run is known again in a dataset."""
    return fingerprint([recording.samples[:, recording.layout.of_kind("eeg")]])


def task_of(recording: Recording) -> str:
    return bids_label(recording.about.protocol.get("name") or recording.about.kind)


def places_of(
    root: Path, run: BidsRun, subject: str, tasks: tuple[str, str], known_as: str
) -> tuple[Place, Place]:
    """Where the run goes, and where an earlier export of it is. With no such export, both are the same.

    `tasks` are the task's label, and the one that it had before it was anonymized. A run keeps the number that
    it has in the dataset. A new one gets its own, or the next that no other recording has.
    """
    number = int(found[0]) if (found := re.match(r"\d{2,3}(?=-)", run.source.name)) else 1
    place = Place(subject, run.session, tasks[0], number)
    if earlier := _exported(root, place, known_as):
        return earlier, earlier
    earlier = _exported(root, replace(place, task=tasks[1]), known_as)
    while any(root.glob(place.file("eeg.*").as_posix())):
        place = replace(place, number=place.number + 1)
    return place, earlier or place


def _exported(root: Path, first: Place, known_as: str) -> Place | None:
    """The place of these samples, at the number of `first` or a later one."""
    names = (path.name for path in (root / first.file("")).parent.glob("*_eeg.json"))
    numbers = {int(found[1]) for name in names if (found := re.search(r"_run-([0-9]+)_eeg", name))}
    places = (replace(first, number=number) for number in sorted(numbers) if number >= first.number)
    return next(
        (
            each
            for each in places
            if read_fields(root / each.file("eeg.json")).get(FINGERPRINT_KEY) == known_as
        ),
        None,
    )
