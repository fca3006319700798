"""A run in memory. Private, but for `Recording`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from sessionkit.channels import KINDS, VOLTAGE_KINDS, Layout, describe
from sessionkit.entries import Action, Event, Gap, Marker, is_seam, is_signal_gap

if TYPE_CHECKING:
    from mne.io import BaseRaw


_PAIRS_LOOKED_AT, _STILL_SHARE = 10_000, 0.05


class Recovery(TypedDict):
    ended: bool
    """Whether the run had ended in good order."""
    losses: list[str]


class RunDetails(TypedDict, total=False):
    """What else is kept of a run, as JSON. A source or a file format may add keys of its own."""

    seed: int
    results: Mapping[str, object]
    """What the paradigm reported at the end."""
    failures: list[str]
    recovered: Recovery
    format: str
    fingerprint: str
    """Of the numbers in the file that the run was read from."""
    stream: str
    """An LSL stream's description, as XML."""
    marker_streams: list[str]
    signals: Sequence[object]
    """What a TiA server said that it sends."""
    simulation: Mapping[str, object]
    not_eeg: Mapping[str, str]
    """For the name of each channel that was not taken as EEG, or that is bad, the reason."""
    model: str
    """The path of the model that ran, as it was then."""
    sealed_for: str
    """The pilot that a moved run was recorded under."""
    played: bool
    """Whether its samples came from a file, also by way of `sessionkit stream`."""
    own_cues: bool
    """Whether the protocol showed the cues, so that no other program's marker is one."""


@dataclass(frozen=True)
class About:
    """Where a run came from."""

    kind: str = "free"
    """The protocol's kind, or what `import --kind` said."""
    pilot: str = ""
    session: str = ""
    started: str = ""
    """ISO 8601; empty where unknown."""
    source: str = ""
    simulated: bool = False
    protocol: dict[str, Any] = field(default_factory=dict)
    """The protocol as it ran, with every setting; empty for an import."""
    details: RunDetails = field(default_factory=lambda: RunDetails())

    @property
    def rehearsal(self) -> bool:
        """Whether it was recorded from a file, with no pilot there. Older runs say so only by their source."""
        return bool(self.details.get("played") or (self.protocol and self.source.startswith("file:")))


class RunLog:
    """All of a run but its samples. A `Recording` has those in memory, and a stored run reads them in blocks."""

    layout: Layout
    events: tuple[Event, ...]
    about: About

    @property
    def length(self) -> int:
        """The number of samples."""
        raise NotImplementedError

    def blocks(self) -> Iterator[np.ndarray]:
        """The samples, in order, as one or more arrays of samples × channels."""
        raise NotImplementedError

    @property
    def rate(self) -> float:
        """Samples per second."""
        return self.layout.rate_hz

    @property
    def channels(self) -> list[str]:
        return list(self.layout.names)

    @cached_property
    def markers(self) -> list[Marker]:
        """In order of the sample that they refer to."""
        return sorted((e for e in self.events if isinstance(e, Marker)), key=lambda marker: marker.sample)

    @cached_property
    def gaps(self) -> list[Gap]:
        """Where samples were lost."""
        return [e for e in self.events if is_signal_gap(e)]

    @cached_property
    def seams(self) -> list[int]:
        """The samples of those gaps at which trials or runs meet that came already cut."""
        return sorted(gap.sample for gap in self.gaps if is_seam(gap))

    @cached_property
    def losses(self) -> list[Gap]:
        """The other gaps."""
        return [gap for gap in self.gaps if not is_seam(gap)]

    @cached_property
    def actions(self) -> list[Action]:
        """What the operator did."""
        return [e for e in self.events if isinstance(e, Action)]


@dataclass(frozen=True, eq=False, repr=False)
class Recording(RunLog):
    """One run: `samples` is samples × channels, with EEG in µV."""

    samples: np.ndarray
    layout: Layout
    events: tuple[Event, ...] = ()
    about: About = field(default_factory=About)
    stamps: np.ndarray | None = None

    def __repr__(self) -> str:
        return (
            f"<Recording: {len(self.channels)} channels, {self.rate:g} Hz, "
            f"{len(self.samples) / self.rate:.1f} s, {len(self.markers)} markers>"
        )

    @property
    def length(self) -> int:
        return len(self.samples)

    def blocks(self) -> Iterator[np.ndarray]:
        yield self.samples

    @cached_property
    def _dead(self) -> list[int]:
        step = self.length // _PAIRS_LOOKED_AT + 1
        eeg = np.array(self.layout.of_kind("eeg"), int)
        moves = (self.samples[1::step][:, eeg] != self.samples[:-1:step][:, eeg]).sum(axis=0)
        return eeg[moves < _STILL_SHARE * moves.max(initial=0)].tolist()

    def to_mne(self) -> "BaseRaw":
        """An MNE `Raw` in volts. Markers become annotations, and each gap one called BAD_gap.

        Its bad channels are those that were declared so, and the EEG channels that stand still beside others.
        """
        import mne

        kinds: Any = ["stim" if kind == "trigger" else kind for kind in self.layout.kinds]
        info = mne.create_info(self.channels, self.rate, kinds)
        info["bads"] = [
            name for i, name in enumerate(self.channels) if name in self.layout.bads or i in self._dead
        ]
        raw = mne.io.RawArray((self.samples / _per_volt(self.layout.kinds)).T, info, verbose="error")
        notes = [(m.sample, m.duration, m.label) for m in self.markers]
        notes += [(gap.sample, 0, "BAD_gap") for gap in self.gaps]
        annotations = mne.Annotations(
            [sample / self.rate for sample, _, _ in notes],
            [duration / self.rate for _, duration, _ in notes],
            [label for _, _, label in notes],
        )
        raw.set_annotations(annotations, verbose="error")
        return raw

    @classmethod
    def from_mne(cls, raw: "BaseRaw") -> "Recording":
        """From an MNE `Raw`. Annotations become markers."""
        types = ["trigger" if kind == "stim" else kind for kind in raw.get_channel_types()]
        # MNE calls every channel EEG unless it is told otherwise, so then a telling name counts for more.
        told = bool(set(types) - {"eeg", "trigger"})
        kinds = [None if kind == "eeg" and not told else kind if kind in KINDS else "misc" for kind in types]
        layout = describe(raw.info["sfreq"], raw.ch_names, kinds)
        named = zip(layout.names, raw.ch_names, strict=True)
        layout = replace(layout, bads=tuple(name for name, own in named if own in raw.info["bads"]))
        values = np.ascontiguousarray(raw.get_data().T * _per_volt(types), dtype=np.float32)
        events: list[Event] = []
        for note in raw.annotations:
            sample = max(0, round((note["onset"] - raw.first_time) * layout.rate_hz))
            label, duration = str(note["description"]), round(note["duration"] * layout.rate_hz)
            events.append(
                Gap(sample, 0, "of unknown length", arrived=sample)
                if label == "BAD_gap" and not duration
                else Marker(sample, label, duration=duration, arrived=sample)
            )
        started = raw.info["meas_date"]
        return cls(values, layout, tuple(events), About(started=started.isoformat() if started else ""))


def _per_volt(kinds: Sequence[str]) -> np.ndarray:
    return np.array([1e6 if kind in VOLTAGE_KINDS else 1.0 for kind in kinds])
