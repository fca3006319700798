"""Which subject of a dataset a run belongs to. Two people never share one."""

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

import xxhash

from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.bids.edited_files import bare, read_fields, read_table
from sessionkit.formats.bids.events import FINGERPRINT_KEY
from sessionkit.formats.bids.names import NAMELESS, BidsRun, bids_label, runs_in
from sessionkit.formats.bids.places import eeg_fingerprint
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from sessionkit.storage.workspace import FIRST_PILOT
from sessionkit.times import first_few

PILOT_KEY = "SessionkitPilot"
"""The sidecar's field that tells pilots apart whose labels are alike. An anonymous run has none."""


class Subjects:
    """Chooses the subjects for the runs of one export."""

    def __init__(self, root: Path, runs: Sequence[BidsRun], anonymize: bool, options: ReadOptions) -> None:
        self.root = root
        self._runs, self._anonymize, self._options = runs, anonymize, options
        self._chosen: dict[object, str] = {}
        self._fingerprints: dict[Path, str] = {}
        self._numbered: list[str] = []

    def choose(self, run: BidsRun, known_as: str) -> tuple[str, dict[str, str]]:
        """The subject's label, and the fields by which the run's sidecar says whose it is."""
        self._fingerprints[run.source] = known_as
        named = not self._anonymize and bool(run.pilot) and run.subject == bids_label(run.pilot)
        person = _person(run)
        if person not in self._chosen:
            self._chosen[person] = self._named(run) if named else self._unnamed(run)
        return self._chosen[person], {PILOT_KEY: _pilot_code(run.pilot)} if named else {}

    def warn_of_numbered(self) -> None:
        if self._numbered:
            warn(
                f"Runs that are not known to be of one person were kept apart, as {first_few(self._numbered)}. "
                "To get one subject for one person's files, export them in one command, with --pilot."
            )

    def _named(self, run: BidsRun) -> str:
        if not (folder := self._folder(run.subject)):
            return run.subject
        owners = self._owners(folder)
        codes = set(owners.values()) - {""}
        remedy = ""
        if not owners:
            cause = "another program wrote it"
        elif folder.name != f"sub-{run.subject}":
            cause = f"it differs from sub-{run.subject} only in letter case"
        elif codes - {_pilot_code(run.pilot)}:
            cause = "it holds the runs of a pilot with a similar name"
        elif (codes and run.pilot != FIRST_PILOT) or self._has_run_among(run, set(owners)):
            return run.subject
        elif run.pilot_given and run.pilot == run.subject:
            warn(
                f"{folder.name} does not say whose runs it holds. It is taken as {run.pilot}'s, as --pilot says."
            )
            return run.subject
        else:
            cause, remedy = "none of its runs is known as this pilot's", f"--pilot {run.subject}"
        raise SessionkitError(
            f"{folder} may be another person than {run.pilot}: {cause}. Give this pilot another name in the dataset: "
            f'sessionkit export "{run.home or run.source}" --bids DIR --pilot NAME.'
            + (
                f" If it is the same person, give {remedy or 'the name as it was spelled then'}."
                if owners
                else ""
            )
        )

    def _unnamed(self, run: BidsRun) -> str:
        """The subject that has one of this person's runs already, or else a new one."""
        if run.subject != NAMELESS and not self._is_taken(run.subject):
            return run.subject
        for folder in [self.root / f"sub-{run.subject}", *sorted(self.root.glob("sub-[0-9][0-9]*/"))]:
            label = folder.name.removeprefix("sub-")
            if label == run.subject or (label.isdigit() and len(label) < 6):
                unnamed = {known_as for known_as, code in self._owners(folder).items() if not code}
                if self._has_run_among(run, unnamed):
                    return label
        listed = {
            bare(row["participant_id"])
            for row in read_table(self.root / "participants.tsv", "participant_id").rows
        }
        labels = (f"{number:02}" for number in count(1))
        label = next(label for label in labels if f"sub-{label}" not in listed and not self._is_taken(label))
        self._numbered += [f"sub-{label}"] * (label != NAMELESS)
        return label

    def _is_taken(self, label: str) -> bool:
        return label in self._chosen.values() or self._folder(label) is not None

    def _folder(self, label: str) -> Path | None:
        """The subject's folder, if it holds any data. Windows and macOS ignore letter case."""
        alike = [path for path in self.root.iterdir() if path.name.casefold() == f"sub-{label}".casefold()]
        alike.sort(key=lambda path: path.name != f"sub-{label}")
        return next((path for path in alike if any(map(_is_data, path.rglob("*")))), None)

    def _owners(self, folder: Path) -> dict[str, str]:
        """For the fingerprint of each run that sessionkit wrote there, its pilot's code if it has one."""
        sidecars = (read_fields(path) for path in folder.rglob("sub-*_eeg.json"))
        return {
            str(each[FINGERPRINT_KEY]): str(each.get(PILOT_KEY, ""))
            for each in sidecars
            if FINGERPRINT_KEY in each
        }

    def _has_run_among(self, run: BidsRun, fingerprints: set[str]) -> bool:
        return bool(fingerprints) and any(each in fingerprints for each in self._fingerprints_of(run))

    def _fingerprints_of(self, run: BidsRun) -> Iterator[str]:
        """Of all runs that are known to be of the same person. They are only read as far as needed."""
        together = [other.source for other in self._runs if _person(other) == _person(run)]
        for path in [run.source, *together, *(runs_in(run.home) if run.home else [])]:
            if path not in self._fingerprints:
                self._fingerprints[path] = ""
                with suppress(SessionkitError, OSError):
                    self._fingerprints[path] = eeg_fingerprint(read(path, self._options))
            yield self._fingerprints[path]


def _person(run: BidsRun) -> object:
    """Equal for runs that are known to be of one person."""
    return (run.home, run.pilot, run.subject) if run.pilot else run.source


def _is_data(path: Path) -> bool:
    """Hidden files, and tables that only describe a recording, can be left of one that is gone."""
    describes = path.name.endswith(("_scans.tsv", "_channels.tsv", "_events.tsv", "_events.json"))
    return not (path.is_dir() or path.name.startswith(".") or describes)


def _pilot_code(name: str) -> str:
    return xxhash.xxh3_64_hexdigest(unicodedata.normalize("NFC", name).encode(errors="backslashreplace"))
