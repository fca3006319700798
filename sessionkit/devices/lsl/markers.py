"""The samples of an LSL marker stream as text."""

import math
from collections.abc import Iterator

import numpy as np

from sessionkit.devices.lsl.streams import LslStream
from sessionkit.formats.common.raw_file import decode_text
from sessionkit.formats.xdf.reading import marker_text

_LONGEST = 4096
_HELD_S = 0.05


class MarkerReader:
    def __init__(self, stream: LslStream) -> None:
        self._is_line = stream.sampled
        self._held_s = min(_HELD_S, 1.5 / stream.rate_hz) if stream.sampled else 0.0
        self._last = ("", -math.inf)

    def read(self, values: np.ndarray, stamps: np.ndarray) -> Iterator[tuple[str, float]]:
        """Text and stamp of each marker. A trigger line that is sampled all the time marks its changes."""
        for row, stamp in zip(values, stamps.tolist(), strict=True):
            text = "" if self._is_line and not row.any() else " ".join(filter(None, map(_text, row)))
            held = self._is_line and text == self._last[0] and stamp - self._last[1] < self._held_s
            self._last = (text, stamp)
            if text and not held:
                yield text[:_LONGEST], stamp


def _text(value: object) -> str:
    return marker_text(decode_text(value.replace(b"\0", b"")) if isinstance(value, bytes) else value)
