"""BCI2000's .dat. MNE's reader leaves the numbers unscaled, and knows only some of the states."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from urllib.parse import unquote_to_bytes

import numpy as np

from sessionkit.channels import MAX_CHANNELS, MICROVOLT, describe
from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import (
    Channel,
    FileFormat,
    RawFile,
    ReadOptions,
    check_marker_count,
    decode_text,
    no_samples,
)
from sessionkit.formats.common.records import damaged
from sessionkit.formats.meaning.cues import is_called
from sessionkit.formats.meaning.triggers import TriggerChannels
from sessionkit.storage.files import first_bytes
from sessionkit.times import start_time

_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_RATE_UNITS = {"": 1, "hz": 1, "khz": 1000}
_QUANTITY = re.compile(r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)([^0-9]*)")
_STATE = re.compile(r"(\S+)\s+([0-9]{1,2})\s+\S+\s+([0-9]{1,9})\s+([0-9]{1,9})")
_MEASURES = re.compile(r"(Time|Timestamp|Counter|Pos[XYZ]?|[XYZ]pos)$|^__")
"""Such as SourceTime and CursorPosX. BCI2000 fills the state vector up with __pad0 and so on."""
_MOST_CODES = 32

_Parameters = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class _State:
    name: str
    first_bit: int
    bits: int


def read_bci2000(path: Path, options: ReadOptions) -> RawFile:
    origin, size = path.name, path.stat().st_size
    header_bytes, sample = _first_line(first_bytes(path, 256), size, origin)
    states, parameters = _definitions(first_bytes(path, header_bytes), 8 * sample["states"].itemsize, origin)
    rate_hz, channels = _rate(parameters, origin), _channels(parameters, sample["signal"].shape[0], origin)
    count, rest = divmod(size - header_bytes, sample.itemsize)
    if not count:
        raise no_samples(origin)
    if rest:
        warn(f"{origin} was cut short. All the whole samples in it are read.")
    samples = np.fromfile(path, sample, count, offset=header_bytes)
    markers = _markers(states, samples["states"], rate_hz, options, origin)
    return RawFile("BCI2000", rate_hz, channels, samples["signal"], markers, _started(parameters))


def _first_line(head: bytes, size: int, origin: str) -> tuple[int, np.dtype]:
    """The length of the header, and the layout of one sample."""
    fields = dict(re.findall(r"(\w+)=\s*(\S+)", decode_text(head.splitlines()[0]).casefold()))
    fields.setdefault("statevectorlen", fields.get("statevectorlength", ""))
    numbers = [fields.get(key, "") for key in ("headerlen", "sourcech", "statevectorlen")]
    if not all(re.fullmatch(r"[0-9]{1,9}", number) for number in numbers):
        raise damaged(origin, "its first line lacks HeaderLen, SourceCh or StatevectorLen")
    header_bytes, channels, state_bytes = map(int, numbers)
    if not 0 < channels <= MAX_CHANNELS:
        raise damaged(origin, f"its header claims {channels} channels, where the limit is {MAX_CHANNELS}")
    if header_bytes > size:
        raise damaged(origin, "it ends inside its header")
    if (type_ := fields.get("dataformat", "int16")) not in _TYPES:
        raise damaged(origin, f"it gives {type_!r} as DataFormat, which is none of {', '.join(_TYPES)}")
    return header_bytes, np.dtype([("signal", _TYPES[type_], (channels,)), ("states", "u1", (state_bytes,))])


def _definitions(header: bytes, state_bits: int, origin: str) -> tuple[list[_State], _Parameters]:
    """The states, and the words after each parameter's name."""
    if not header.endswith((b"\n", b"\r", b"\0")):
        raise damaged(origin, "its header does not end where HeaderLen says")
    states, parameters = [], {}
    for line in map(decode_text, header.splitlines()[1:]):
        words = line.partition(" //")[0].split()
        if len(words) > 2 and words[2].endswith("="):
            parameters[words[2][:-1].casefold()] = words[3:]
        elif found := _STATE.fullmatch(line):
            state = _State(found[1], 8 * int(found[3]) + int(found[4]), int(found[2]))
            if state.first_bit + state.bits > state_bits:
                raise damaged(origin, f"its state {state.name} lies outside the state vector")
            states.append(state)
    return states, parameters


def _text(word: str) -> str:
    return "" if word == "%" else decode_text(unquote_to_bytes(word.replace("%%", "%25")))


def _listed(parameters: _Parameters, name: str) -> list[str]:
    """The values of a list. Before them is their number, or a label in brackets for each."""
    words = " ".join(parameters.get(name.casefold(), ()))
    if found := re.fullmatch(r"([0-9]{1,9})( .*)?|[{\[(<]([^}\])>]*)[}\])>](.*)", words):
        count = int(found[1]) if found[1] else len(found[3].split())
        return [_text(word) for word in (found[2] or found[4] or "").split()[:count]]
    return []


def _quantity(text: str) -> tuple[float, str]:
    """Such as 256Hz or 0.1muV. The number is NaN if there is none."""
    found = _QUANTITY.fullmatch(text)
    return (float(found[1]), found[2].strip()) if found else (math.nan, "")


def _rate(parameters: _Parameters, origin: str) -> float:
    text = _text(next(iter(parameters.get("samplingrate", ())), ""))
    number, unit = _quantity(text)
    if not number > 0 or unit.casefold() not in _RATE_UNITS:
        raise damaged(origin, f"it gives {text[:40]!r} as SamplingRate")
    return number * _RATE_UNITS[unit.casefold()]


def _channels(parameters: _Parameters, count: int, origin: str) -> list[Channel]:
    names, gains, offsets = (
        [*_listed(parameters, name), *[""] * count][:count]
        for name in ("ChannelNames", "SourceChGain", "SourceChOffset")
    )
    channels, unscaled = [], 0
    for name, (gain, unit), (offset, _) in zip(
        names, map(_quantity, gains), map(_quantity, offsets), strict=True
    ):
        offset = offset if math.isfinite(offset) else 0.0
        if gain and math.isfinite(gain * offset):
            unit = unit.replace("muV", MICROVOLT) or MICROVOLT
            channels.append(Channel(name, unit, gain=gain, offset=-offset * gain))
        else:
            channels.append(Channel(name))
            unscaled += 1
    if unscaled:
        warn(
            f"{origin} has no usable SourceChGain for {unscaled} of its channels, so those are kept unscaled."
        )
    return channels


def _markers(
    states: Sequence[_State], vectors: np.ndarray, rate_hz: float, options: ReadOptions, origin: str
) -> list[Marker]:
    """Each state that holds codes is a trigger line, and so is the one that `--markers` names."""
    markers: list[Marker] = []
    for state in states:
        chosen = is_called(state.name, options.markers)
        if not chosen and _MEASURES.search(state.name):
            continue
        values = _values(state, vectors)
        if chosen or _holds_codes(values):
            try:
                layout = describe(rate_hz, [state.name], ["trigger"])
            except SessionkitError as error:
                raise SessionkitError(f"{origin}: {error}") from None
            line = RawFile("", rate_hz, [Channel(state.name)], values[:, None])
            markers += TriggerChannels(line, layout, options).in_source()
            check_marker_count(len(markers), origin)
    return markers


def _values(state: _State, vectors: np.ndarray) -> np.ndarray:
    first, shift = divmod(state.first_bit, 8)
    own = vectors[:, first : first + min(8, math.ceil((shift + state.bits) / 8))]
    wide = np.zeros((len(vectors), 8), np.uint8)
    wide[:, : own.shape[1]] = own
    return (wide.view("<u8")[:, 0] >> shift) & (2 ** min(state.bits, 64) - 1)


def _holds_codes(values: np.ndarray) -> bool:
    """A code takes few values, or goes back to 0 between them. A clock or a position does neither."""
    taken = values[1:][values[1:] != values[:-1]]
    return len(taken) > 0 and (len(np.unique(taken)) <= _MOST_CODES or bool(np.mean(taken == 0) > 0.25))


def _started(parameters: _Parameters) -> str:
    text = _text(next(iter(parameters.get("storagetime", ())), ""))
    with suppress(ValueError):  # As versions before 3 write it.
        return datetime.strptime(text, "%a %b %d %H:%M:%S %Y").isoformat()
    return start.isoformat() if (start := start_time(text)) else ""


FORMAT = FileFormat("BCI2000 (.dat)", (".dat",), read_bci2000, rb"(BCI2000V= *\S+ +)?HeaderLen=")
