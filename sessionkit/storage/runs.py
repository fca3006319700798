"""A sealed recording: writing one, and reading it a piece at a time. docs/file-formats.md has the layout."""

import json
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from sessionkit.channels import MAX_CHANNELS, MAX_RATE_HZ, Layout, find_channels
from sessionkit.decoding.model import Adaptation, InitialState, Model
from sessionkit.entries import (
    Action,
    Event,
    Marker,
    Samples,
    count_cues,
    is_signal_gap,
)
from sessionkit.errors import SessionkitError, undone_on_error, warn
from sessionkit.recording import About, Recording, RunDetails, RunLog
from sessionkit.storage import hdf
from sessionkit.storage.files import atomic
from sessionkit.storage.hdf import RECORDING, Damage, Reader, as_json, damage_reported, inside
from sessionkit.storage.models import adaptation_from, check_shapes, model_from, start_from
from sessionkit.storage.run_marks import MARKS_FILE, RunMarks, marks_of
from sessionkit.storage.schema import ABOUT, COLUMN_TYPES, EVENT_TABLES, LAYOUT, Values, stored
from sessionkit.version import __version__


@dataclass(frozen=True)
class Header:
    """What is known of a run before its first sample."""

    layout: Layout
    about: About
    dtype: str = "float32"
    stamped: bool = False
    arithmetic: int = 0
    """The version of the engine's arithmetic; 0 where nothing was decoded."""
    versions: Mapping[str, str] | None = None

    def to_json(self) -> str:
        here = {"sessionkit": __version__, "python": platform.python_version(), "numpy": np.__version__}
        parts = {"layout": stored(self.layout, LAYOUT), "about": stored(self.about, ABOUT)}
        versions = {"versions": self.versions or here | {"system": platform.system()}}
        return as_json(parts | stored(self, ("dtype", "stamped", "arithmetic")) | versions)

    @classmethod
    def from_json(cls, text: str) -> Self:
        table = json.loads(text)
        rate_hz, names, kinds, units, bads = (table["layout"][key] for key in LAYOUT)
        layout = Layout(float(rate_hz), tuple(names), tuple(kinds), tuple(units), tuple(bads))
        header = cls(**table | {"layout": layout, "about": About(**table["about"])})
        about, texts = header.about, (*names, *kinds, *units, *bads)
        forms = [
            header.dtype in ("float32", "float64"),
            0 < layout.rate_hz <= MAX_RATE_HZ and 0 < len(names) == len(kinds) == len(units) <= MAX_CHANNELS,
            all(
                isinstance(each, str)
                for each in (*texts, about.kind, about.pilot, about.session, about.started, about.source)
            ),
            isinstance(header.stamped, bool)
            and isinstance(about.protocol, dict)
            and isinstance(about.details, dict),
        ]
        if not all(forms):
            raise ValueError("its header makes no sense")
        return header


class RunWriter:
    """Takes a run's entries in order. Set `header` anew, `decoded_until` and `closing` before it ends."""

    def __init__(self, writer: hdf.Writer, header: Header, decoder: Values) -> None:
        self._writer, self.header, self._decoder = writer, header, decoder
        self._samples = writer.long("samples", (len(header.layout.names),), np.dtype(header.dtype))
        self._stamps = writer.long("stamps", (), np.dtype("<f8")) if header.stamped else None
        self._outputs: dict[str, hdf.LongDataset] = {}
        self.events: list[Event] = []
        self.decoded_until: int | None = None
        self.closing: Values = {}
        self._model = model_in(decoder, "The journal")
        self.decision_dtype = self._model.decision_dtype if self._model else None
        if self.decision_dtype:
            for name in self.decision_dtype.names or ():
                kind = self.decision_dtype[name]
                self._outputs[name] = writer.long(f"outputs/{name}", kind.shape, kind.base)

    @property
    def length(self) -> int:
        return self._samples.length

    def add_samples(self, block: Samples) -> None:
        self._samples.append(block.values)
        if self._stamps:
            self._stamps.append(np.full(len(block.values), np.nan) if block.stamps is None else block.stamps)

    def add_decisions(self, decisions: np.ndarray) -> None:
        for name, dataset in self._outputs.items():
            dataset.append(decisions[name])

    def finish(self) -> None:
        layout = self.header.layout
        values: Values = {"header": self.header.to_json(), "listing": as_json(self._listing())}
        values |= {"rate_hz": np.array(layout.rate_hz), "channels": list(layout.names)}
        if self.decoded_until is not None:
            values["decoded_until"] = np.array(self.decoded_until)
        self._writer.write(values | _event_values(self.events) | self._decoder | self.closing)

    def _listing(self) -> dict[str, object]:
        """What `session.RunInfo` is read from."""
        about, layout = self.header.about, self.header.layout
        return {
            "kind": about.kind,
            "protocol": about.protocol.get("name", ""),
            "calibrates": about.protocol.get("calibrates", about.kind == "calibration"),
            "pipeline": about.protocol.get("pipeline", ""),
            "started": about.started,
            "source": about.source,
            "cut_off": "recovered" in about.details and not about.details["recovered"]["ended"],
            "simulated": about.simulated,
            "rate_hz": layout.rate_hz,
            "channels": len(layout.names),
            "samples": self.length,
            "cues": count_cues(self.events),
            "gaps": sum(map(is_signal_gap, self.events)),
            "results": about.details.get("results", {}),
            "fingerprint": about.details.get("fingerprint", ""),
            "model": self._model.identity if self._model else "",
        }


@contextmanager
def sealing(path: Path, header: Header, decoder: Values) -> Iterator[RunWriter]:
    """Write under a temporary name, read it all back, and only then give it its own."""
    with atomic(path) as temporary:
        with hdf.writing(temporary, RECORDING) as writer:
            run = RunWriter(writer, header, decoder)
            yield run
            run.finish()
        if hdf.find_damage(temporary):
            raise SessionkitError(
                f"{path} did not read back as it was written. Check the disk, or use another."
            )


def write_run(path: Path, recording: Recording) -> None:
    """Seal a recording that is already in memory, such as an import."""
    dtype = "float32" if recording.samples.dtype == np.float32 else "float64"
    with sealing(
        path, Header(recording.layout, recording.about, dtype, recording.stamps is not None), {}
    ) as run:
        run.add_samples(Samples(recording.samples, recording.stamps))
        run.events += recording.events


class RunFile(RunLog):
    """An open recording. Whatever is read is checked: a strict one raises on damage, another lists it.

    Unless it is opened `as_sealed`, its marks show in its events, its layout and its pilot. None changes a decision.
    """

    def __init__(self, path: Path, strict: bool = True, as_sealed: bool = False) -> None:
        self.path, self._strict = path, strict
        self._reader = Reader(path, RECORDING)
        with undone_on_error(self.close), damage_reported(path):
            self._check()
            self.header = Header.from_json(self._reader.values["header"])
            if self._reader.long["samples"].shape[1:] != (len(self.header.layout.names),):
                raise ValueError("the samples do not fit the channels")
            self.events = events_from(self._reader.values)
            until = self._reader.values.get("decoded_until")
            self.decoded_until = None if until is None else int(until)
            """Where a crash, damage or a failed decoder cut the live outputs short."""
            self.marks = RunMarks() if as_sealed else marks_of(path, self._reader.content_id)
            self.layout, self.about = self.header.layout, self.header.about
            if self.marks != RunMarks():
                self._show_marks()

    def _show_marks(self) -> None:
        marks, layout, about = self.marks, self.layout, self.about
        cues = sorted(event.sample for event in self.events if isinstance(event, Marker) and event.cue)
        bads = find_channels(marks.bad_channels, layout.names)
        if None in bads or max(marks.bad_trials, default=0) > len(cues):
            warn(f"{self.path.name} lacks a trial or a channel that {MARKS_FILE} calls bad. Check that file.")
        said = [
            Action("bad-trial", sample=cues[number - 1]) for number in marks.bad_trials if number <= len(cues)
        ]
        said += [Action("note", note) for note in marks.notes]
        self.events = (*self.events, *(replace(action, arrived=self.length) for action in said))
        self.layout = replace(
            layout,
            bads=tuple(name for i, name in enumerate(layout.names) if i in bads or name in layout.bads),
        )
        if marks.pilot:
            details: RunDetails = {**about.details, "sealed_for": about.pilot}
            self.about = replace(
                about, pilot=marks.pilot, session=marks.session or about.session, details=details
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._reader.close()

    @property
    def damage(self) -> list[Damage]:
        """The mismatches in what has been read so far."""
        return self._reader.damage

    @property
    def length(self) -> int:
        return len(self._reader.long["samples"])

    @cached_property
    def model(self) -> Model | None:
        """The model as it ran live, with the run's own settings."""
        with damage_reported(self.path):
            return model_in(self._reader.values, str(self.path))

    @cached_property
    def start(self) -> InitialState | None:
        if self.model is None:
            return None

        with damage_reported(self.path):
            check_shapes(self._reader.values)
            return start_from(inside("start", self._reader.values))

    @property
    def final_adaptation(self) -> Adaptation | None:

        return adaptation_from(inside("end/adaptation", self._reader.values))

    def blocks(self) -> Iterator[np.ndarray]:
        """The samples, about a megabyte at a time."""
        for block in self._reader.pieces("samples"):
            self._check()
            yield block

    def samples(self, first: int, end: int) -> np.ndarray:
        """Any stretch, read against its checksums. Damage that is met again is listed once."""
        start, stop = first - first % hdf.CHECKED_ROWS, end + -end % hdf.CHECKED_ROWS
        rows = self._reader.rows("samples", start, stop)
        self.damage[:] = dict.fromkeys(self.damage)
        self._check()
        return rows[first - start : end - start]

    def check(self, names: Iterable[str]) -> None:
        """Read those of these long datasets that the run has against their checksums."""
        self._reader.check(names)
        self._check()

    def decision_blocks(self) -> Iterator[np.ndarray]:
        """The live outputs, some thousands at a time."""
        count, step = self._decision_count(), 16 * hdf.CHECKED_ROWS
        for first in range(0, count, step):
            yield self._decisions(first, min(first + step, count))

    def decisions(self) -> np.ndarray | None:
        """All the live outputs; None where nothing was decoded."""
        return self._decisions(0, self._decision_count()) if self.model else None

    def recording(self) -> Recording:
        samples = self._reader.rows("samples", 0, self.length)
        stamps = self._reader.rows("stamps", 0, self.length) if "stamps" in self._reader.long else None
        self._check()
        return Recording(samples, self.layout, self.events, self.about, stamps)

    def _decision_count(self) -> int:
        return len(self._reader.long.get("outputs/sample", ()))

    def _decisions(self, first: int, end: int) -> np.ndarray:
        assert self.model
        with damage_reported(self.path):
            decisions = np.zeros(end - first, self.model.decision_dtype)
            for name in decisions.dtype.names or ():
                decisions[name] = self._reader.rows(f"outputs/{name}", first, end)
        self._check()
        return decisions

    def _check(self) -> None:
        if self._strict:
            self._reader.require_sound()


class LiveOutputs(NamedTuple):
    """What the decoder put out while a run was recorded."""

    run: RunLog
    """Its file is closed, so its samples cannot be read."""
    model: Model
    decisions: np.ndarray


def live_outputs(path: Path) -> LiveOutputs | None:
    """None where nothing was decoded."""
    with RunFile(path) as run:
        decisions = run.decisions()
        return LiveOutputs(run, run.model, decisions) if run.model and decisions is not None else None


def read_run(path: Path, as_sealed: bool = False) -> Recording:
    with RunFile(path, as_sealed=as_sealed) as run:
        return run.recording()


def model_in(values: Values, origin: str) -> Model | None:
    return model_from(inside("model", values), origin) if "model/header" in values else None


def _event_values(events: Sequence[Event]) -> Values:
    values: Values = {}
    for table, (kind, columns) in EVENT_TABLES.items():
        if order := [index for index, event in enumerate(events) if isinstance(event, kind)]:
            values[f"{table}/order"] = np.array(order, "<i8")
            for name, type_ in columns.items():
                column = [getattr(events[index], name) for index in order]
                values[f"{table}/{name}"] = column if type_ is str else np.array(column, COLUMN_TYPES[type_])
    return values


def events_from(values: Mapping[str, Any]) -> tuple[Event, ...]:
    """In the order of the log."""
    numbered: list[tuple[int, Event]] = []
    for table, (kind, types) in EVENT_TABLES.items():
        if found := inside(table, values):
            columns = {name: _column(found[name], type_) for name, type_ in types.items() if name in found}
            events = (
                kind(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)
            )
            numbered += zip(found["order"].tolist(), events, strict=True)
    return tuple(event for _, event in sorted(numbered, key=lambda pair: pair[0]))


def _column(stored: Any, type_: type) -> list[Any]:
    if type_ is tuple:
        return [tuple(row) for row in stored.astype(float).tolist()]
    return list(stored) if type_ is str else list(stored.astype(type_).tolist())
