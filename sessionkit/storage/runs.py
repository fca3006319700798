"""A sealed recording: writing one, and reading it a piece at a time. docs/file-formats.md has the layout."""

import json
import platform
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sessionkit.channels import Layout
from sessionkit.decoding.decisions import decision_dtype
from sessionkit.entries import Action, ClockOffset, Event, Gap, Marker, Mouse, Samples
from sessionkit.errors import SessionkitError
from sessionkit.recording import About, Recording
from sessionkit.storage import hdf
from sessionkit.storage.files import atomic
from sessionkit.storage.hdf import RECORDING, Damage, Reader, Values, as_json, damage_reported, inside, under
from sessionkit.version import __version__

if TYPE_CHECKING:
    from sessionkit.decoding.model import Adaptation, Model, Start

EVENT_TABLES: dict[str, type[Event]] = {
    "markers": Marker, "gaps": Gap, "mouse": Mouse, "actions": Action, "clock_offsets": ClockOffset,
}  # fmt: skip
_COLUMN_TYPES: dict[Any, str] = {int: "<i8", float: "<f8", bool: "u1"}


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
        return as_json(asdict(self) | {"versions": self.versions or here | {"system": platform.system()}})

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        table = json.loads(text)
        shape = table["layout"]
        layout = Layout(
            float(shape["rate_hz"]), tuple(shape["names"]), tuple(shape["kinds"]), tuple(shape["units"])
        )
        return cls(**table | {"layout": layout, "about": About(**table["about"])})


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
        self.decision_dtype = _decision_dtype(decoder) if decoder else None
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

    def _listing(self) -> dict[str, Any]:
        about, layout = self.header.about, self.header.layout
        model = json.loads(str(self._decoder["model/header"])) if self._decoder else {}
        return {
            "kind": about.kind,
            "protocol": about.protocol.get("name", ""),
            "calibrates": about.protocol.get("calibrates", about.kind == "calibration"),
            "pipeline": about.protocol.get("pipeline", ""),
            "started": about.started,
            "source": about.source,
            "cut_off": not about.details.get("recovered", {}).get("ended", True),
            "simulated": about.simulated,
            "rate_hz": layout.rate_hz,
            "channels": len(layout.names),
            "samples": self.length,
            "cues": Counter(e.label for e in self.events if isinstance(e, Marker) and e.cue),
            "gaps": sum(isinstance(e, Gap) and e.input == "eeg" for e in self.events),
            "results": about.details.get("results", {}),
            "fingerprint": about.details.get("fingerprint", ""),
            "model": model.get("identity", ""),
        }


@contextmanager
def sealing(path: Path, header: Header, decoder: Values) -> Iterator[RunWriter]:
    """Write under a temporary name, read it all back, and only then give it its own."""
    with atomic(path, replace=False) as temporary:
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


class RunFile:
    """An open recording. Whatever is read is checked: a strict one raises on damage, another lists it."""

    def __init__(self, path: Path, strict: bool = True) -> None:
        self.path, self._strict = path, strict
        self._reader = Reader(path, RECORDING)
        try:
            self._check()
            with damage_reported(path):
                self.header = Header.from_json(self._reader.values["header"])
                self.length, columns = self._reader.long["samples"].shape
                if columns != len(self.header.layout.names):
                    raise ValueError("the samples do not fit the channels")
                until = self._reader.values.get("decoded_until")
                self.decoded_until = None if until is None else int(until)
                """Where a crash, damage or a failed decoder cut the live outputs short."""
        except BaseException:
            self.close()
            raise
        self.layout, self.about = self.header.layout, self.header.about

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

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """In the order of the log."""
        with damage_reported(self.path):
            return _events_from(self._reader.values)

    @cached_property
    def model(self) -> "Model | None":
        """As it ran live, with the run's own settings."""
        if "model/header" not in self._reader.values:
            return None
        from sessionkit.storage.models import model_from

        with damage_reported(self.path):
            return model_from(inside("model", self._reader.values), str(self.path))

    @cached_property
    def start(self) -> "Start | None":
        if self.model is None:
            return None
        from sessionkit.storage.models import check_shapes, start_from

        with damage_reported(self.path):
            start = start_from(inside("start", self._reader.values))
            check_shapes(self.model, start)
        return start

    @property
    def final_adaptation(self) -> "Adaptation | None":
        from sessionkit.storage.models import adaptation_from

        return adaptation_from(inside("end/adaptation", self._reader.values))

    def blocks(self) -> Iterator[np.ndarray]:
        """The samples, about a megabyte at a time."""
        for block in self._reader.pieces("samples"):
            self._check()
            yield block

    def check_stamps(self) -> None:
        for _ in self._reader.pieces("stamps") if "stamps" in self._reader.long else ():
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
        with damage_reported(self.path):
            decisions = np.zeros(end - first, _decision_dtype(self._reader.values))
            for name in decisions.dtype.names or ():
                decisions[name] = self._reader.rows(f"outputs/{name}", first, end)
        self._check()
        return decisions

    def _check(self) -> None:
        if self._strict:
            self._reader.require_sound()


def open_run(path: Path, strict: bool = True) -> RunFile:
    return RunFile(path, strict)


def read_run(path: Path) -> Recording:
    with open_run(path) as run:
        return run.recording()


def _decision_dtype(values: Mapping[str, Any]) -> np.dtype:
    model = json.loads(values["model/header"])
    return decision_dtype(len(model["classes"]), model["pipeline"]["fusion"]["fuse"])


def _event_values(events: Sequence[Event]) -> Values:
    values: Values = {}
    for table, kind in EVENT_TABLES.items():
        order = [index for index, event in enumerate(events) if isinstance(event, kind)]
        if not order:
            continue
        columns: Values = {"order": np.array(order, "<i8")}
        for field in fields(kind):
            column = [getattr(events[index], field.name) for index in order]
            columns[field.name] = column if field.type is str else np.array(column, _COLUMN_TYPES[field.type])
        values |= under(table, columns)
    return values


def _events_from(values: Mapping[str, Any]) -> tuple[Event, ...]:
    numbered: list[tuple[int, Event]] = []
    for table, kind in EVENT_TABLES.items():
        if columns := inside(table, values):
            plain = [
                columns[field.name] if field.type is str else columns[field.name].astype(field.type).tolist()
                for field in fields(kind)
            ]
            numbered += zip(columns["order"].tolist(), map(kind, *plain), strict=True)
    return tuple(event for _, event in sorted(numbered, key=lambda pair: pair[0]))
