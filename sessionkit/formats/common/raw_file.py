"""What a reader found in another program's file, and what the user says about it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sessionkit.channels import KINDS, MAX_RATE_HZ
from sessionkit.entries import Event
from sessionkit.errors import SessionkitError
from sessionkit.recording import Recording, RunDetails
from sessionkit.text_files import decoded
from sessionkit.units import parse_unit_option

SIGNATURE = "sessionkit"
"""In the header of every file that we export."""
MAX_MARKERS = 250_000
ANNOTATIONS = "annotations"
"""The source of the markers that a file holds in its own table of events."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a signal that comes in."""

    labels: Mapping[str, str] = field(default_factory=dict)
    """From marker to class."""
    channels: tuple[str, ...] = ()
    """Names for the first channels, or for all. An item such as `X1=eog` moves to `kinds`."""
    unit: str | None = None
    stream: str | None = None
    markers: str | None = None
    """The source of markers that holds the cues."""
    rate_hz: float | None = None
    """For a table or an array that does not say."""
    columns: tuple[str, ...] = ()
    """The signal's columns in a table or an array, each a name, a number from 1 or a range such as `2-9`."""
    kinds: Mapping[str, str] = field(default_factory=dict)
    """From a channel's name to its kind, or to `bad`."""
    without_cues: bool = False
    """For a look at a file whose cues are unclear."""
    only_if_unnamed: bool = False
    """Whether `channels` and `kinds` are a saved default, which is for some other amplifier if it does not fit."""

    def __post_init__(self) -> None:
        if self.unit:
            parse_unit_option(self.unit)
        if self.rate_hz is not None and not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise SessionkitError(
                f"--rate is the number of samples per second, above 0 and up to {MAX_RATE_HZ:g}, not {self.rate_hz:g}."
            )
        pairs = [[part.strip() for part in item.rsplit("=", 1)] for item in self.channels if "=" in item]
        if wrong := [kind for _, kind in pairs if kind.casefold() not in (*KINDS, "bad")]:
            raise SessionkitError(f"--channels NAME=KIND takes {', '.join(KINDS)} or bad, not {wrong[0]!r}.")
        object.__setattr__(self, "kinds", {**self.kinds, **{name: kind.casefold() for name, kind in pairs}})
        object.__setattr__(self, "channels", tuple(item for item in self.channels if "=" not in item))


@dataclass(frozen=True)
class Channel:
    """A stored number means `number * gain + offset` of `unit`."""

    name: str
    unit: str = ""
    kind: str | None = None
    """The type that the source declares, in its own words."""
    gain: float = 1.0
    offset: float = 0.0
    held: bool = False
    """Stored at another rate than the EEG, or now and then: each value stands until the next."""
    bad: bool = False
    curated: bool = False
    """Whether somebody has described it in a sidecar, which then counts for more than its name."""


@dataclass(frozen=True)
class RawFile:
    format: str
    rate_hz: float
    channels: Sequence[Channel]
    stored: np.ndarray
    """Samples × channels, in the file's own number type."""
    events: Sequence[Event] = ()
    started: str = ""
    stamps: np.ndarray | None = None
    details: RunDetails = field(default_factory=lambda: RunDetails())
    cues_known: bool = False
    """The file says which of its markers are cues, so no others are taken for one unasked."""
    stream: str = ""
    """The name and the type of the LSL stream that it was."""
    unplaced: Mapping[str, str] = field(default_factory=dict)
    """For each source of markers whose times cannot be put on the signal's, why not."""


def decode_text(raw: bytes) -> str:
    """A header field or an annotation, which ends at a zero byte."""
    return decoded(raw.partition(b"\0")[0])[0].strip()


def check_marker_count(count: int, origin: str) -> None:
    if count > MAX_MARKERS:
        raise SessionkitError(
            f"{origin} has {count:,} markers, and the limit is {MAX_MARKERS:,}. Remove those that you do not need, "
            "such as one for every sample, or split the recording."
        )


def no_samples(origin: str, markers: int = 0) -> SessionkitError:
    held = f"only annotations ({markers}) and no samples" if markers else "no samples"
    return SessionkitError(f"{origin} holds {held}. Choose the file that has the signal.")


@dataclass(frozen=True)
class FileFormat:
    """What a format's module gives to the table of formats."""

    name: str
    suffixes: tuple[str, ...]
    """How the names of its files end, in lower case."""
    read: Callable[[Path, ReadOptions], RawFile]
    magic: bytes = b""
    """A pattern for its first bytes, if they tell it. It then counts instead of the name."""
    compressed: tuple[str, ...] = ()
    """Those of `suffixes` whose files do not begin with `magic`."""
    companions: tuple[str, ...] = ()
    """The suffixes of the files that belong to a file with the first of `suffixes`."""
    main_file: Callable[[Path], Path | None] | None = None
    """For a file of this format that holds only the events of another, that other."""
    write: Callable[[Recording, Path], None] | None = None
    """It writes the format that the path's suffix names."""
    signatures: Mapping[str, bytes] = field(default_factory=dict)
    """For the suffix of each file that `write` makes, a pattern for the first bytes of one that it made."""
    fits: Callable[[Path], bool] | None = None
    """Whether a quick look into the file finds a signal of this format. It is for suffixes that any file may have."""
    takes_columns: bool = False
    """Whether `read` minds `ReadOptions.columns`."""
    folders: tuple[str, ...] = ()
    """Those of `suffixes` whose recordings are folders."""


def beside(path: Path, name: str) -> Path | None:
    """The file of that name, in any letter case, in the folder of `path`."""
    files = sorted(file for file in path.parent.iterdir() if file.name.casefold() == name.casefold())
    return next((file for file in files if file.name == name), next(iter(files), None))
