"""What a reader found in another program's file, and the one way in which that becomes a `Recording`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sessionkit.channels import VOLTAGE_KINDS, Layout, describe
from sessionkit.entries import Event, Gap, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.markers import trigger_markers, with_cues
from sessionkit.identity import fingerprint
from sessionkit.recording import About, Recording, RunDetails
from sessionkit.text_files import decoded
from sessionkit.times import first_few
from sessionkit.units import microvolts_per, parse_unit_option, settle_scale

SIGNATURE = "sessionkit"
"""In the header of every file that we export."""

_BLOCK_VALUES = 1 << 16
_ROUNDING_UV = 0.01


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a signal that comes in."""

    labels: Mapping[str, str] = field(default_factory=dict)
    """From marker to class."""
    channels: tuple[str, ...] = ()
    """Names for the first channels, or for all."""
    unit: str | None = None
    stream: str | None = None

    def __post_init__(self) -> None:
        if self.unit:
            parse_unit_option(self.unit)


@dataclass(frozen=True)
class Channel:
    """A stored number means `number * gain + offset` of `unit`."""

    name: str
    unit: str = ""
    kind: str | None = None
    gain: float = 1.0
    offset: float = 0.0
    held: bool = False
    """Stored at another rate than the EEG, or now and then: each value stands until the next."""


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


def decode_text(raw: bytes) -> str:
    """A header field or an annotation, which ends at a zero byte."""
    return decoded(raw.partition(b"\0")[0])[0].strip()


def to_recording(raw_file: RawFile, options: ReadOptions, origin: str) -> Recording:
    if not raw_file.stored.size:
        raise no_samples(origin, sum(isinstance(event, Marker) for event in raw_file.events))
    layout = layout_of(raw_file.rate_hz, raw_file.channels, options.channels, origin)
    factors = microvolt_factors(raw_file, layout, options.unit, origin)
    with np.errstate(all="ignore"):
        # The fingerprint is taken before the unit, so that another `--unit` does not make it another file.
        samples, known_as = _scaled(raw_file, factors), fingerprint(_in_declared_units(raw_file))
    events = [*raw_file.events, *trigger_markers(samples, layout, raw_file.events)]
    if options.labels or not raw_file.cues_known:
        events = with_cues(events, options.labels, layout.rate_hz)
    details: RunDetails = {**raw_file.details, "format": raw_file.format, "fingerprint": known_as}
    return Recording(
        samples,
        _without_held(layout, raw_file.channels, origin),
        _in_order(events, len(samples), origin),
        About(started=raw_file.started, source=f"file:{origin}", details=details),
        raw_file.stamps,
    )


def no_samples(origin: str, markers: int = 0) -> SessionkitError:
    held = f"only annotations ({markers}) and no samples" if markers else "no samples"
    return SessionkitError(f"{origin} holds {held}. Choose the file that has the signal.")


def renamed(names: Sequence[str], given: Sequence[str], origin: str) -> list[str]:
    """`names` with `--channels` in place of the first."""
    if len(given) > len(names):
        raise SessionkitError(
            f"--channels names {len(given)} channels, but {origin} has {len(names)}. Give one name for each."
        )
    if 0 < len(given) < len(names):
        warn(f"--channels names the first {len(given)} of the {len(names)} channels of {origin}.")
    return [*given, *names[len(given) :]]


def layout_of(rate_hz: float, channels: Sequence[Channel], given: Sequence[str], origin: str) -> Layout:
    names = renamed([channel.name for channel in channels], given, origin)
    units = [channel.unit for channel in channels]
    try:
        layout = describe(rate_hz, names, [channel.kind for channel in channels], units)
    except SessionkitError as error:
        raise SessionkitError(f"{origin}: {error}") from None
    if not any(microvolts_per(unit) for unit in units):
        return layout
    # Beside channels in volts, one in % or °C is not EEG, whatever it is called.
    kinds = [
        "misc" if kind == "eeg" and _is_other_quantity(unit) else kind
        for kind, unit in zip(layout.kinds, units, strict=True)
    ]
    return describe(rate_hz, names, kinds, units)


def _is_other_quantity(unit: str) -> bool:
    return not microvolts_per(unit) and unit.casefold() not in ("", "?", "n/a", "na", "none", "unknown")


def _without_held(layout: Layout, channels: Sequence[Channel], origin: str) -> Layout:
    """A staircase of held values must not be decoded as EEG."""
    held = [index for index, channel in enumerate(channels) if channel.held]
    if not held:
        return layout
    warn(
        f"{origin}: not stored at {layout.rate_hz:g} Hz, so each value stands until the next, and is not "
        f"decoded: {first_few([layout.names[index] for index in held])}."
    )
    kinds = ["misc" if kind == "eeg" and i in held else kind for i, kind in enumerate(layout.kinds)]
    return replace(layout, kinds=tuple(kinds))


def microvolt_factors(raw_file: RawFile, layout: Layout, override: str | None, origin: str) -> np.ndarray:
    """Microvolts per unit for the channels that are voltages, and 1 for the others."""
    factors = np.ones(len(layout.names))
    voltages = [index for index, kind in enumerate(layout.kinds) if kind in VOLTAGE_KINDS]
    eeg = layout.of_kind("eeg")
    if eeg:
        gains = np.array([raw_file.channels[index].gain for index in eeg])
        units = [raw_file.channels[index].unit for index in eeg]
        with np.errstate(all="ignore"):
            factors[eeg] = settle_scale(_excerpt(raw_file.stored)[:, eeg] * gains, units, override, origin)
    usual = np.sort(factors[eeg])[len(eeg) // 2] if eeg else microvolts_per(override) or 1.0
    for index in set(voltages) - set(eeg):
        own = raw_file.channels[index].unit
        like_eeg = bool(eeg) and own == raw_file.channels[eeg[0]].unit
        factors[index] = usual if like_eeg else microvolts_per(own) or usual
    return factors


def _excerpt(stored: np.ndarray, pieces: int = 32, length: int = 256) -> np.ndarray:
    if len(stored) <= pieces * length:
        return stored
    starts = np.linspace(0, len(stored) - length, pieces).astype(int)
    return np.concatenate([stored[start : start + length] for start in starts])


def _scaled(raw_file: RawFile, factors: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """The samples, in float64 only if float32 would round them visibly."""
    samples: np.ndarray = np.empty(raw_file.stored.shape, dtype)
    start = 0
    for exact in _in_declared_units(raw_file):
        exact *= factors
        rows, start = slice(start, start + len(exact)), start + len(exact)
        samples[rows] = exact
        if dtype is np.float32 and (np.abs(exact - samples[rows]) > _ROUNDING_UV).any():
            del samples
            return _scaled(raw_file, factors, np.float64)
    return samples


def _in_declared_units(raw_file: RawFile) -> Iterator[np.ndarray]:
    """The file's numbers after each channel's gain and offset, a block at a time."""
    gains, offsets = np.array([(channel.gain, channel.offset) for channel in raw_file.channels]).T
    step = max(1, _BLOCK_VALUES // len(gains))
    for start in range(0, len(raw_file.stored), step):
        exact = raw_file.stored[start : start + step] * gains
        yield np.add(exact, offsets, out=exact, where=offsets != 0)


def _in_order(events: Sequence[Event], length: int, origin: str) -> tuple[Event, ...]:
    """Each event arrives at its own sample. One past the end keeps its place, and arrives last."""
    markers = [event for event in events if isinstance(event, Marker)]
    if early := sum(marker.sample < 0 for marker in markers):
        warn(f"{origin}: markers before the first sample ({early}) are kept at sample 0.")
    if late := sum(marker.sample > length for marker in markers):
        warn(f"{origin}: markers past the end of the signal ({late}) are kept, but start no trial.")
    ordered = sorted(events, key=lambda event: (event.sample, not isinstance(event, Gap)))
    return tuple(replace(e, sample=max(e.sample, 0), arrived=min(max(e.sample, 0), length)) for e in ordered)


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
    write: Callable[[Recording, Path], None] | None = None
    """It writes the format that the path's suffix names."""
    signatures: Mapping[str, bytes] = field(default_factory=dict)
    """For the suffix of each file that `write` makes, a pattern for the first bytes of one that it made."""


def beside(path: Path, name: str) -> Path | None:
    """The file of that name, in any letter case, in the folder of `path`."""
    files = sorted(file for file in path.parent.iterdir() if file.name.casefold() == name.casefold())
    return next((file for file in files if file.name == name), next(iter(files), None))
