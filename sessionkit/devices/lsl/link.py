"""One LSL stream, received on a thread of its own and rejoined when its sender comes back.

An inlet drops the samples that it holds when the sender ends, unless liblsl's own recovery is on. But that recovery
says nothing, and would join a stream with another rate, or another computer's. So it is on, and never allowed to act:
a second inlet without it, whose samples are thrown away, tells at once that the sender has gone.
"""

import time
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from sessionkit.devices.live import SILENCE_S, Inbox
from sessionkit.devices.lsl.streams import LslStream, library, parse_header
from sessionkit.errors import SessionkitError
from sessionkit.formats.meaning.marker_streams import described_channels

CONNECT_S = 3.0
_PULL_S = 0.1
_OFFSET_EVERY_S = 5.0
_MOST_SAMPLES = 1024


@dataclass(frozen=True)
class Joined:
    link: "Link"
    header: Element
    offset_s: float | None
    """None where the sender's clock could not be measured."""


@dataclass(frozen=True)
class Chunk:
    link: "Link"
    values: np.ndarray
    stamps: np.ndarray
    at_s: float
    """`time.perf_counter()` on arrival."""


@dataclass(frozen=True)
class Offset:
    link: "Link"
    at_s: float
    offset_s: float


@dataclass(frozen=True)
class Lost:
    link: "Link"


@dataclass(frozen=True)
class Changed:
    """The sender is back, but `what` differs."""

    link: "Link"
    what: str


class Link:
    """Posts `Joined`, then `Chunk`s and `Offset`s, then `Lost`, and so on. A signal must come back alike."""

    def __init__(self, stream: LslStream, inbox: Inbox, is_signal: bool) -> None:
        self.stream = stream
        self.is_signal = is_signal
        self._inbox = inbox
        self._pylsl = library()
        self._shape: dict[str, object] | None = None
        self._refused: set[str] = set()
        self._resolver: Any = None
        self._sentinel: Any = None
        self._uid = stream.uid
        inbox.fill_from(self._run)

    def _run(self) -> None:
        inlet = self._join(self.stream)
        while not self._inbox.closed.is_set():
            if inlet is None:
                self._inbox.closed.wait(_PULL_S)
                inlet = self._successor(but="")
                continue
            try:
                inlet = self._receive(inlet)
            except RuntimeError:  # pylsl's LostError, and every other error of its own.
                inlet = None
                self._inbox.put(Lost(self))

    def _receive(self, inlet: Any) -> Any:
        """Until the end, or until a silent sender turns up again as a new outlet, whose inlet is returned."""
        heard_s = measured_s = time.perf_counter()
        gone = False
        while not self._inbox.closed.is_set():
            values, stamps = inlet.pull_chunk(_PULL_S, _MOST_SAMPLES, min_samples=1)
            now_s = time.perf_counter()
            if inlet.was_clock_reset():  # liblsl has joined some sender by itself.
                raise RuntimeError
            if len(stamps):
                self._inbox.put(Chunk(self, values.copy(), stamps.copy(), now_s))
                heard_s, self._resolver = now_s, None
            elif gone:  # The wait above was for what had still been on its way.
                raise RuntimeError
            elif self._has_gone():
                gone = True
            elif self.is_signal and now_s - heard_s > SILENCE_S and (other := self._successor(self._uid)):
                return other
            if now_s - measured_s > _OFFSET_EVERY_S:
                measured_s = now_s
                if (offset_s := self._offset(inlet, 0.0)) is not None:
                    self._inbox.put(Offset(self, now_s, offset_s))
        self._sentinel = None
        return None

    def _has_gone(self) -> bool:
        try:
            self._sentinel.pull_sample(0.0)
        except RuntimeError:
            return True
        return False

    def _successor(self, but: str) -> Any:
        self._resolver = self._resolver or self._pylsl.ContinuousResolver(forget_after=2.0)
        for stream in map(LslStream.of, self._resolver.results()):
            fits = stream.uid != but and stream.uid not in self._refused and stream.succeeds(self.stream)
            fits = fits and (
                stream.uid == self._uid or not self.stream.others & {stream.uid, stream.source_id}
            )
            if fits and stream.marks == self.stream.marks and (inlet := self._join(stream)):
                self._resolver = None
                return inlet
        return None

    def _join(self, stream: LslStream) -> Any:
        try:
            sentinel = self._pylsl.StreamInlet(stream.handle, max_buflen=1, recover=False, as_numpy=True)
            header = parse_header(sentinel.info(CONNECT_S).as_xml())
            self._check(stream, header)
            inlet = self._pylsl.StreamInlet(stream.handle, recover=True, as_numpy=True)
            inlet.info(CONNECT_S)  # Or the first pull would fetch it, with no limit on the time.
            sentinel.open_stream(CONNECT_S)
            inlet.open_stream(CONNECT_S)
            if (offset_s := self._offset(inlet, CONNECT_S)) is None:  # Then a recovery would not show.
                inlet = self._pylsl.StreamInlet(stream.handle, recover=False, as_numpy=True)
                inlet.info(CONNECT_S)
        except RuntimeError:
            return None
        except SessionkitError as error:
            self._refused.add(stream.uid)
            self._inbox.put(Changed(self, str(error)))
            return None
        self._uid, self._sentinel = stream.uid, sentinel
        self._inbox.put(Joined(self, header, offset_s))
        return inlet

    def _check(self, stream: LslStream, header: Element) -> None:
        channels = described_channels(header, stream.width)
        shape: dict[str, object] = {
            "rate": stream.rate_hz,
            "number of channels": stream.width,
            "number format": stream.dtype,
            "labelling": [channel.name for channel in channels],
            "unit": [(channel.unit, channel.gain) for channel in channels],
        }
        self._shape = self._shape or shape
        differs = next((key for key in shape if shape[key] != self._shape[key]), None)
        if self.is_signal and differs:
            raise SessionkitError(f"Its {differs} has changed. Set it as before, or start a new run.")

    def _offset(self, inlet: Any, wait_s: float) -> float | None:
        try:
            return float(inlet.time_correction(wait_s))
        except self._pylsl.util.TimeoutError:
            return None
