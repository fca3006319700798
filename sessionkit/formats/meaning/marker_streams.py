"""What an LSL stream says of itself and what its markers are, which is the same live and in an XDF file."""

import math
import re
from collections.abc import Collection
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from sessionkit.formats.common.raw_file import Channel, decode_text
from sessionkit.formats.meaning.channel_kinds import declared_kind
from sessionkit.formats.meaning.triggers import TriggerLine

COULD_BE_EEG = ("exg", "data", "signal", "")
"""The types of stream that are taken for the EEG if none has the type EEG."""
_LONGEST = 4096
_HELD_S = 0.05
_POWERS = {"-3": "mV", "-6": "µV", "-9": "nV"}
_A_TIME = re.compile("time|stamp|latency|onset|duration", re.IGNORECASE)
_A_VALUE = re.compile("value|code", re.IGNORECASE)
_UNIX_TIME = 1e9


def is_marker_type(type_: str) -> bool:
    return declared_kind(type_) == "trigger" or type_.strip().casefold() == "annotations"


def stream_title(header: Element) -> str:
    """Its name and its type, as the table of known devices looks for them."""
    return f"{_text(header, 'name')} {_text(header, 'type')}"


def described_channels(header: Element, width: int) -> list[Channel]:
    described = (header.findall("desc/channels/channel") or header.findall("desc/channel"))[:width]
    described += [Element("channel")] * (width - len(described))
    channels = []
    for element in described:
        # MNE-LSL gives the power of ten of a volt. From others, 0 may as well mean that there is no unit.
        powers = _POWERS | ({"0": "V"} if element.find("coil_type") is not None else {})
        unit, kind = _text(element, "unit"), _text(element, "type") or declared_kind(_text(header, "type"))
        name = element.findtext("label") or element.findtext("name") or ""
        channels.append(Channel(name, powers.get(unit, unit), kind, _gain(_text(element, "scaling_factor"))))
    return channels


class StreamMarker(NamedTuple):
    row: int
    text: str
    duration_s: float = 0.0


class MarkerStream:
    """Turns a stream's samples into markers. `first` and `stamps` are all of them, or what came before the start.

    A stream of numbers that does come at its declared rate is a trigger line. In any other, each sample is a marker,
    and 0 is one like the rest.
    """

    def __init__(
        self,
        header: Element,
        width: int,
        rate_hz: float,
        first: Any,
        stamps: np.ndarray,
        labels: Collection[str],
    ) -> None:
        self._channels = described_channels(header, width)
        self._one_hot = _text(header, "type").casefold() == "annotations"
        self._held_s = min(_HELD_S, 1.5 / rate_hz) if rate_hz else 0.0
        self._last = ("", -math.inf)
        numeric = isinstance(first, np.ndarray) and first.dtype.kind in "fiu"
        regular = numeric and rate_hz and len(stamps) > 2 and np.ptp(stamps) < 4 * len(stamps) / rate_hz
        self._lines = (
            [TriggerLine(c, first[:, i] * c.gain, labels) for i, c in enumerate(self._channels)]
            if regular
            else []
        )

    def read(self, rows: Any, stamps: np.ndarray) -> list[StreamMarker]:
        if self._lines:
            columns = zip(self._lines, self._channels, rows.T, strict=True)
            return [
                StreamMarker(*found)
                for line, channel, own in columns
                for found in line.read(own * channel.gain)
            ]
        markers = []
        for index, (row, stamp) in enumerate(zip(rows, stamps.tolist(), strict=True)):
            if not len(row) or isinstance(row[0], str | bytes):
                markers += self._unless_held(
                    index, " ".join(filter(None, map(_words, row)))[:_LONGEST], stamp
                )
            elif (
                self._one_hot
            ):  # MNE-LSL has a column for each label, which holds the duration, or −1 for none.
                named = zip(self._channels, row.tolist(), strict=True)
                markers += [
                    StreamMarker(index, c.name, value if 0 < value < 1e9 else 0)
                    for c, value in named
                    if value
                ]
            else:
                markers += self._unless_held(index, self._number(row), stamp)
        return [marker for marker in markers if marker.text]

    def _unless_held(self, index: int, text: str, stamp: float) -> list[StreamMarker]:
        """A stream that repeats its state at its declared rate must not give a marker for every sample."""
        held = text == self._last[0] and 0 <= stamp - self._last[1] < self._held_s
        self._last = (text, stamp)
        return [] if held else [StreamMarker(index, text)]

    def _number(self, row: np.ndarray) -> str:
        """Columns that hold a time are no part of the marker."""
        cells = list(zip((channel.name for channel in self._channels), row, strict=True))
        kept = [
            (name, value) for name, value in cells if not (_A_TIME.search(name) or abs(value) > _UNIX_TIME)
        ] or cells
        kept = [(name, value) for name, value in kept if _A_VALUE.search(name)] or kept
        return " ".join(str(value).removesuffix(".0") for _, value in kept)


def _words(value: str | bytes) -> str:
    return decode_text(value.replace(b"\0", b"")) if isinstance(value, bytes) else value.replace("\0", "")


def _text(element: Element, name: str) -> str:
    return (element.findtext(name) or "").strip()


def _gain(text: str) -> float:
    try:
        gain = float(text.replace(",", "."))
    except ValueError:
        return 1.0
    return gain if 1e-30 < abs(gain) < 1e30 else 1.0
