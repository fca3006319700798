"""From a journal to a sealed recording: the same way after a run and after a crash."""

import bisect
import errno
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from sessionkit.entries import Gap, Samples
from sessionkit.errors import SessionkitError
from sessionkit.recording import RunDetails
from sessionkit.storage.files import remove_partials
from sessionkit.storage.frames import Frame, Kind, sound_frames, unpack_values
from sessionkit.storage.hdf import damage_reported, find_damage
from sessionkit.storage.journal import locked
from sessionkit.storage.runs import Header, RunFile, RunWriter, sealing
from sessionkit.storage.schema import EVENT_TABLES, FORMAT_VERSION, Values
from sessionkit.storage.upgrades import upgraded

_SPARE_BYTES = 1 << 20


class EmptyJournalError(SessionkitError):
    pass


@dataclass(frozen=True)
class Sealed:
    path: Path
    samples: int
    ended: bool
    """Whether the run had ended in good order."""
    losses: tuple[str, ...] = ()
    """What damage took out of the middle, in words."""


def recover(journal: Path) -> Sealed | None:
    """Seal what a crash left. None if a recorder is still at work on it."""
    with locked(journal) as free:
        if not (free and journal.exists()):
            return None
        try:
            return seal(journal)
        except EmptyJournalError as error:
            if journal.suffix != ".journal":
                raise SessionkitError(
                    f"{journal} is not a journal. Give a .journal file, or a workspace."
                ) from None
            journal.replace(journal.with_suffix(".damaged"))
            raise SessionkitError(f"{error} It is kept as {journal.stem}.damaged.") from None


def seal(journal: Path) -> Sealed:
    """Seal the journal, whose lock the caller holds, and remove it. A damaged one is kept under another name."""
    sealed = seal_copy(journal, journal.with_suffix(".h5"))
    with suppress(PermissionError):  # on Windows, a virus scanner may hold it; `recover` removes it later
        if sealed.losses:
            journal.replace(journal.with_suffix(".damaged"))
        else:
            journal.unlink()
    return sealed


def seal_copy(journal: Path, target: Path) -> Sealed:
    """Write what the journal holds to `target`, and leave the journal as it is."""
    with journal.open("rb") as file:
        header, decoder, frames = _opening(journal, sound_frames(file))
        remove_partials(target)
        if target.exists():
            return _already_sealed(journal, target, header, frames)
        _require_room(target, int(journal.stat().st_size * 1.05) + _SPARE_BYTES)
        with sealing(target, header, decoder) as run:
            reading = _Reading(run)
            for frame in frames:
                reading.take(frame)
            if not run.length:
                raise EmptyJournalError(f"{journal} holds no samples, so there is nothing to seal.")
            reading.finish()
        return Sealed(target, run.length, reading.ended, tuple(reading.losses))


def _opening(journal: Path, frames: Iterator[Frame]) -> tuple[Header, Values, Iterator[Frame]]:
    opening: dict[int, bytes] = {}
    for frame in frames:
        if frame.version > FORMAT_VERSION:
            raise SessionkitError(f"{journal} is from a newer sessionkit. Upgrade sessionkit.")
        if frame.number:
            frames = chain([frame], frames)
            break
        opening[frame.kind] = frame.payload
    else:
        raise EmptyJournalError(f"{journal} holds no samples, so there is nothing to seal.")
    if Kind.HEADER not in opening:
        raise SessionkitError(
            f"{journal} has lost both copies of its header, and cannot be read. Use a backup copy."
        )
    with damage_reported(journal):
        decoder = unpack_values(opening[Kind.DECODER]) if Kind.DECODER in opening else {}
        values = upgraded(decoder | {"header": opening[Kind.HEADER].decode()}, frame.version)
        return Header.from_json(str(values.pop("header"))), values, frames


def _already_sealed(journal: Path, target: Path, header: Header, frames: Iterator[Frame]) -> Sealed:
    """After a crash between the renaming and the journal's removal."""
    with RunFile(target) as run:
        same = (run.about.started, run.about.source) == (header.about.started, header.about.source)
        # The file may also come from a partial copy of this journal, and then holds less.
        held = max((frame.samples_before + (frame.kind == Kind.SAMPLES) for frame in frames), default=0)
        if not same or held > run.length or find_damage(target):
            raise SessionkitError(
                f"{target} is in the way of sealing {journal.name}. Rename the journal, and try again."
            )
        return Sealed(target, run.length, not run.about.details.get("recovered"))


def _require_room(target: Path, size: int) -> None:
    """HDF5 does not recover from a failed write, so find out first, from the disk and from any size limit."""
    if shutil.disk_usage(target.parent).free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(target))
    if sys.platform != "win32":  # which has no such limit, and would write all the zeros
        with tempfile.TemporaryFile(dir=target.parent) as probe:
            probe.truncate(size)


class _Reading:
    """Hands frames to the writer. Lost samples become a gap, and later indices close up behind it."""

    def __init__(self, run: RunWriter) -> None:
        self._run = run
        self._number, self._decided = 0, 0
        self._holes: list[tuple[int, int]] = []
        self.losses: list[str] = []
        self.ended = False

    def take(self, frame: Frame) -> None:
        run = self._run
        if frame.number <= self._number:
            return
        if frame.number > self._number + 1:
            self._note_loss(frame)
        self._number = frame.number
        if frame.kind == Kind.SAMPLES:
            run.add_samples(self._samples(frame.payload))
        elif frame.kind == Kind.EVENT:
            table, columns = json.loads(frame.payload)
            event = EVENT_TABLES[table][0](**columns)
            run.events.append(replace(event, sample=self._index(event.sample), arrived=run.length))
        elif frame.kind == Kind.DECISIONS and run.decision_dtype:
            decisions = np.frombuffer(frame.payload, run.decision_dtype).copy()
            if self._holes:
                decisions["sample"] = [self._index(sample) for sample in decisions["sample"].tolist()]
            run.add_decisions(decisions)
            self._decided = int(decisions["sample"][-1])
        elif frame.kind == Kind.END:
            run.closing = upgraded(unpack_values(frame.payload), frame.version)
            ending = json.loads(str(run.closing.pop("ending")))
            self._add_details(ending["details"])
            self.ended = True
            if not ending["decoded_to_the_end"]:
                self._cut_outputs()

    def finish(self) -> None:
        if self.losses or not self.ended:
            self._cut_outputs()
            self._add_details({"recovered": {"ended": self.ended, "losses": self.losses}})

    def _samples(self, payload: bytes) -> Samples:
        header = self._run.header
        channels = len(header.layout.names)
        rows = len(payload) // (channels * np.dtype(header.dtype).itemsize + 8 * header.stamped)
        values = np.frombuffer(payload, header.dtype, rows * channels).reshape(rows, channels)
        return Samples(
            values, np.frombuffer(payload, "<f8", offset=values.nbytes) if header.stamped else None
        )

    def _note_loss(self, frame: Frame) -> None:
        run = self._run
        missing = frame.samples_before - run.length - sum(size for _, size in self._holes)
        entries, at_s = frame.number - self._number - 1, run.length / run.header.layout.rate_hz
        self.losses.append(f"at {at_s:.2f} s, damaged entries: {entries}, samples lost with them: {missing}")
        self._cut_outputs()
        if missing:
            self._holes.append((frame.samples_before - missing, missing))
            run.events.append(Gap(run.length, missing, "damaged journal", arrived=run.length))

    def _index(self, sample: int) -> int:
        before = self._holes[: bisect.bisect(self._holes, (sample, 0))]
        return sample - sum(min(size, sample - start) for start, size in before)

    def _cut_outputs(self) -> None:
        if self._run.decision_dtype and self._run.decoded_until is None:
            self._run.decoded_until = self._decided

    def _add_details(self, details: RunDetails) -> None:
        header = self._run.header
        self._run.header = replace(
            header, about=replace(header.about, details=header.about.details | details)
        )
