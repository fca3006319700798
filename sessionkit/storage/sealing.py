"""From a journal to a sealed recording: the same way after a run and after a crash."""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from sessionkit.entries import Event, Samples
from sessionkit.errors import SessionkitError
from sessionkit.recording import Recovery, RunDetails
from sessionkit.storage.files import free_name, remove_partials
from sessionkit.storage.frames import Frame, Kind, damaged_bytes_after, sound_frames, unpack_values
from sessionkit.storage.hdf import MALFORMED, damage_reported, find_damage
from sessionkit.storage.journal import locked
from sessionkit.storage.models import check_shapes
from sessionkit.storage.piecing import PiecedRun
from sessionkit.storage.runs import Header, RunFile, RunWriter, model_in, sealing
from sessionkit.storage.schema import ADAPTATION, EVENT_TABLES, FORMAT_VERSION, Values
from sessionkit.storage.upgrades import upgraded

_LARGEST = 2**53
_CLOSING = [f"end/adaptation/{name}" for name in ADAPTATION]


class EmptyJournalError(SessionkitError):
    pass


@dataclass(frozen=True)
class Sealed:
    path: Path
    samples: int
    ended: bool
    """Whether the run had ended in good order."""
    losses: tuple[str, ...] = ()
    """What damage took, in words."""
    kept: Path | None = None
    """Where the damaged file is now."""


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
            raise SessionkitError(f"{error} It is kept as {_set_aside(journal).name}.") from None


def seal(journal: Path) -> Sealed:
    """Seal the journal, whose lock the caller holds, and remove it. A damaged one is kept under another name."""
    sealed = seal_copy(journal, journal.with_suffix(".h5"))
    with suppress(PermissionError):  # on Windows, a virus scanner may hold it; `recover` removes it later
        if sealed.losses:
            return replace(sealed, kept=_set_aside(journal))
        journal.unlink(missing_ok=True)
    return sealed


def _set_aside(journal: Path) -> Path:
    if journal.suffix == ".damaged":
        return journal
    return journal.rename(free_name(journal.with_suffix(".damaged")))


def seal_copy(journal: Path, target: Path) -> Sealed:
    """Write what the journal holds to `target`, and leave the journal as it is."""
    with journal.open("rb") as file:
        header, decoder, frames = _opening(journal, sound_frames(file))
        remove_partials(target)
        if target.exists():
            return _already_sealed(journal, target, header, frames)
        with sealing(target, header, decoder) as run:
            reading = _Reading(run)
            for frame in frames:
                reading.take(frame)
            if not run.length:
                raise EmptyJournalError(f"{journal} holds no samples, so there is nothing to seal.")
            reading.finish(file)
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
        model_in(values, str(journal))
        check_shapes(values)
        return Header.from_json(str(values.pop("header"))), values, frames


def _already_sealed(journal: Path, target: Path, header: Header, frames: Iterator[Frame]) -> Sealed:
    """After a crash between the renaming and the journal's removal."""
    with RunFile(target, as_sealed=True) as run:
        same = (run.about.started, run.about.source) == (header.about.started, header.about.source)
        # The file may also come from a partial copy of this journal, and then holds less.
        held = max((frame.samples_before + (frame.kind == Kind.SAMPLES) for frame in frames), default=0)
        if not same or held > run.length or find_damage(target):
            raise SessionkitError(
                f"{target} is in the way of sealing {journal.name}. Rename the journal, and try again."
            )
        recovery = run.about.details.get("recovered") or Recovery(ended=True, losses=[])
        return Sealed(target, run.length, recovery["ended"], tuple(recovery["losses"]))


class _Reading(PiecedRun):
    """Hands a journal's frames to the writer."""

    def __init__(self, run: RunWriter) -> None:
        super().__init__(run)
        self._number, self._end = 0, 0
        self.ended = False
        if run.header.arithmetic and not run.decision_dtype:
            self.losses.append(
                "at its start: both copies of the model are lost, and with them the live outputs"
            )

    def take(self, frame: Frame) -> None:
        """A frame that makes no sense counts as lost, like one whose checksum fails."""
        try:
            act = self._decoded(frame)
        except MALFORMED:
            return
        self._end = frame.end
        if frame.number <= self._number:
            return
        if frame.number > self._number + 1:
            missing, entries = frame.samples_before - self.old_length, frame.number - self._number - 1
            self.losses.append(f"{self._now}, damaged entries: {entries}, samples lost with them: {missing}")
            self.lose_samples(missing, "damaged journal")
        self._number = frame.number
        act()

    def _decoded(self, frame: Frame) -> Callable[[], None]:
        """What is to be done with the frame. Nothing is written yet, so that a full disk is not taken for damage."""
        if frame.samples_before > _LARGEST:
            raise ValueError
        if frame.kind == Kind.SAMPLES:
            return partial(self.run.add_samples, self._samples(frame.payload))
        if frame.kind == Kind.EVENT:
            event = _event(self.run.decision_dtype, *json.loads(frame.payload))
            return lambda: self.add_event(event, self.old_length)
        if frame.kind == Kind.DECISIONS and self.run.decision_dtype:
            return partial(self.add_decisions, np.frombuffer(frame.payload, self.run.decision_dtype).copy())
        if frame.kind == Kind.END:
            closing = upgraded(unpack_values(frame.payload), frame.version)
            ending = json.loads(str(closing.pop("ending")))
            details = cast(
                RunDetails, {key: value for key, value in ending["details"].items() if key != "recovered"}
            )
            closing = {
                name: value
                for name, value in closing.items()
                if name in _CLOSING and isinstance(value, np.ndarray)
            }
            return partial(self._end_run, closing, details, bool(ending["decoded_to_the_end"]))
        return lambda: None

    def _end_run(self, closing: Values, details: RunDetails, decoded_to_the_end: bool) -> None:
        self.run.closing, self.ended = closing, True
        self.add_details(details)
        if not decoded_to_the_end:
            self.cut_outputs()

    def finish(self, file: BinaryIO) -> None:
        if not self.ended and (count := damaged_bytes_after(file, self._end)):
            self.losses.append(f"{self._now}: its last {count} bytes cannot be read, so the run ends there")
        if self.losses or not self.ended:
            self.cut_outputs()
            self.add_details({"recovered": {"ended": self.ended, "losses": self.losses}})

    @property
    def _now(self) -> str:
        return f"at {self.run.length / self.run.header.layout.rate_hz:.2f} s"

    def _samples(self, payload: bytes) -> Samples:
        header = self.run.header
        channels = len(header.layout.names)
        rows = len(payload) // (channels * np.dtype(header.dtype).itemsize + 8 * header.stamped)
        values = np.frombuffer(payload, header.dtype, rows * channels).reshape(rows, channels)
        if len(payload) != values.nbytes + 8 * rows * header.stamped:
            raise ValueError
        return Samples(
            values, np.frombuffer(payload, "<f8", offset=values.nbytes) if header.stamped else None
        )


def _event(decision: np.dtype | None, table: str, columns: dict[str, Any]) -> Event:
    kind, types = EVENT_TABLES[table]
    for name, value in columns.items():
        if isinstance(value, str) != (types[name] is str) or (
            types[name] is int and not abs(value) <= _LARGEST
        ):
            raise ValueError
        if types[name] is tuple:
            classes = decision["probabilities"].shape if decision else None
            columns[name] = np.array(value, float).reshape(classes or (0,)).tolist()
    return kind(**{name: types[name](value) for name, value in columns.items()})
