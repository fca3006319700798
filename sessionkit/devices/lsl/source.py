"""EEG and markers from the Lab Streaming Layer."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from xml.etree import ElementTree

import numpy as np

from sessionkit.devices.lsl.choice import find_streams
from sessionkit.devices.lsl.link import CONNECT_S, Changed, Chunk, Joined, Link, Lost, Offset
from sessionkit.devices.lsl.markers import MarkerReader
from sessionkit.devices.lsl.stamp_line import StampLine
from sessionkit.devices.lsl.streams import LslStream, library
from sessionkit.devices.source import FIRST_SAMPLES_S, PROBE_S, SILENCE_S, LiveSource, Source, SourceRequest
from sessionkit.entries import ClockOffset, Entry, Gap, Marker, Samples
from sessionkit.errors import SessionkitError, undone_on_error, warn
from sessionkit.formats.common.markers import with_cues
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.common.stamps import CLOCK_RESET
from sessionkit.formats.xdf.reading import described_channels

_REVIEW_S = 0.2
_CATCH_UP_S = 0.3
"""After a stall, how long a sender has to make up for it before the gap is logged."""
_UNRELATED_S = 10.0
_SAME_CLOCK_S = 2.0
_DRIFT = 0.002


@dataclass(frozen=True)
class _Waiting:
    link: Link
    text: str
    stamp: float
    offset_s: float
    at_s: float


class LslSource(LiveSource):
    """With no `marker_streams`, it takes all that are in reach, but none that a recorder publishes.

    `found` are streams that the caller has already chosen, in place of the names.
    """

    stamped = True

    def __init__(
        self,
        name: str | None,
        marker_streams: Sequence[str],
        options: ReadOptions,
        found: tuple[LslStream, list[LslStream]] | None = None,
    ) -> None:
        signal, marking = found or find_streams(name, marker_streams)
        super().__init__(f"lsl:{signal.name}")
        self.dtype = "float32" if signal.dtype in ("float32", "int16", "int8") else "float64"
        self._labels = options.labels
        self._lsl_clock_s = _lsl_clock_ahead_s()
        self._signal = Link(signal, self.inbox, is_signal=True)
        self._readers = {
            Link(stream, self.inbox, is_signal=False): MarkerReader(stream) for stream in marking
        }
        self._offsets_s: dict[Link, float] = {}
        self._line: StampLine | None = None
        self._age_s = self._least_age_s = math.inf
        """A block's age is its arrival on our clock minus its last stamp."""
        self._was_silent = False
        self._break = ""
        self._held: list[Samples] = []
        self._hold_until_s = self._reviewed_s = 0.0
        self._waiting: list[_Waiting] = []
        self._unsent: list[Entry] = []
        with undone_on_error(self.inbox.close):
            self._open(options, required=bool(marker_streams))

    def _open(self, options: ReadOptions, required: bool) -> None:
        headers, first = self._listen()
        for link in (self._signal, *self._readers):
            if link not in headers:
                trouble = f"The LSL stream {link.stream} is in reach but does not answer. Check the firewall."
                if required or link.is_signal:
                    raise SessionkitError(trouble)
                warn(trouble)
        stream, header = self._signal.stream, headers[self._signal]
        self.settle(stream.rate_hz, described_channels(header, stream.width), first, options)
        self.simulated = header.findtext("desc/simulated") == "true"
        names = [link.stream.name for link in self._readers]
        self.details = {"stream": ElementTree.tostring(header, encoding="unicode"), "marker_streams": names}
        if names and not required:
            warn(f"Taking markers from {', '.join(names)}. To choose: --markers lsl:NAME")
        elif self._labels and not names:
            warn(
                "--label is given, but no LSL marker stream is in reach. Start it, then start the run again."
            )

    def _listen(self) -> tuple[dict[Link, ElementTree.Element], np.ndarray]:
        """The description of each stream that answers, and the signal's first samples."""
        headers: dict[Link, ElementTree.Element] = {}
        blocks: list[np.ndarray] = []
        enough = PROBE_S * self._signal.stream.rate_hz
        deadline_s = time.perf_counter() + 2 * CONNECT_S
        while time.perf_counter() < deadline_s:
            for message in self.inbox.take(0.05):
                if isinstance(message, Changed) and message.link.is_signal:
                    raise SessionkitError(f"{self.name}: {message.what}")
                if isinstance(message, Joined):
                    headers[message.link] = message.header
                    self._joined(message)
                    deadline_s = time.perf_counter() + FIRST_SAMPLES_S
                elif isinstance(message, Chunk) and message.link.is_signal:
                    blocks.append(message.values)
            if len(headers) > len(self._readers) and sum(map(len, blocks)) >= enough:
                break
        return headers, np.concatenate(blocks) if blocks else np.zeros(0)

    def start(self) -> None:
        for message in self.inbox.take():
            if not isinstance(message, Chunk):
                self.digest(message)
        now_s = time.perf_counter()
        if not self.alarmed:
            self.hear(now_s)
        self._unsent = [self._offset(link, now_s, offset) for link, offset in self._offsets_s.items()]

    def digest(self, message: Joined | Chunk | Offset | Lost | Changed) -> list[Entry]:
        link, name = message.link, message.link.stream.name
        match message:
            case Chunk() if link.is_signal:
                return self._samples(message) + self._placed(wait=True)
            case Chunk():
                found = self._readers[link].read(message.values, message.stamps)
                self._waiting += [_Waiting(link, *one, self._offsets_s[link], message.at_s) for one in found]
                return self._placed(wait=True)
            case Offset():
                return [self._offset(link, message.at_s, message.offset_s)]
            case Joined():
                if not link.is_signal:
                    warn(f"The marker stream {name} is back.")
                ended = self._end_line("disconnected") if link.is_signal else []
                return [*ended, self._joined(message)]
            case Lost() if link.is_signal:
                self.alarm("has disconnected")
                return self._end_line("disconnected")
            case Lost():
                warn(f"NO MARKERS: the stream {name} has disconnected. They resume when it is back.")
            case Changed():
                warn(f"The LSL stream {name} is in reach, but is not recorded. {message.what}")
        return []

    def due(self, closing: bool) -> list[Entry]:
        entries, self._unsent = self._unsent, []
        now_s = time.perf_counter()
        if closing:
            return entries + self._end_line("") + self._placed(wait=False)
        if self._held and now_s > self._hold_until_s:
            entries += self._release()
        if self._line and not self._held and now_s - self._reviewed_s > _REVIEW_S:
            self._reviewed_s = now_s
            entries += self._line.losses()
            self._mind_rate(self._line)
        return entries

    def sample_at(self, moment_s: float) -> int:
        if self._line is None or self._held or moment_s - self.heard_s > SILENCE_S:
            return self.delivered
        ahead_s = self._lsl_clock_s - self._offsets_s[self._signal]
        if abs(ahead_s + self._least_age_s) > _SAME_CLOCK_S:
            ahead_s = -self._least_age_s
        return self._line.place(moment_s + ahead_s, wait=False) or 0

    def _joined(self, message: Joined) -> ClockOffset:
        if message.offset_s is None:
            warn(f"The clock of {message.link.stream.name} cannot be measured. Let UDP through the firewall.")
        return self._offset(message.link, time.perf_counter(), message.offset_s or 0.0)

    def _offset(self, link: Link, at_s: float, offset_s: float) -> ClockOffset:
        self._offsets_s[link] = offset_s
        return ClockOffset(link.stream.name, at_s + self._lsl_clock_s, offset_s, self.delivered)

    def _samples(self, chunk: Chunk) -> list[Entry]:
        """The chunk, cut wherever its stamps leap."""
        values, stamps = self.in_microvolts(chunk.values), self._usable(chunk)
        period_s = 1 / self.layout.rate_hz
        leaps = np.flatnonzero(np.abs(np.diff(stamps)) > SILENCE_S + period_s) + 1
        silent_s = max(0.0, chunk.at_s - self.heard_s - len(stamps) * period_s)
        entries: list[Entry] = []
        for piece in starmap(slice, pairwise([0, *leaps.tolist(), len(stamps)])):
            self._age_s = chunk.at_s - stamps[piece][-1]
            entries += self._mind_leap(stamps[piece][0])
            entries += self._take(Samples(values[piece], chunk.stamps[piece]), stamps[piece], silent_s)
            silent_s = 0.0
        self._least_age_s += _DRIFT * max(0.0, chunk.at_s - self.heard_s)
        self.hear(chunk.at_s)
        return entries

    def _usable(self, chunk: Chunk) -> np.ndarray:
        """Stamps that are no numbers are kept in the log, but reckoned with as if they were on time."""
        sound = np.abs(chunk.stamps) < 1e12
        if sound.all():
            return chunk.stamps
        steps = np.arange(1, len(sound) + 1) / self.layout.rate_hz
        return np.where(sound, chunk.stamps, (self._line.newest if self._line else 0) + steps)

    def _mind_leap(self, stamp: float) -> list[Entry]:
        if self._line is None:
            return []
        leap_s = stamp - self._line.newest - self._line.period_s
        # Forward, it is the clock that leapt only if the stamps are now far ahead of our own.
        if leap_s < -SILENCE_S or (leap_s > SILENCE_S and self._age_s < self._least_age_s - _UNRELATED_S):
            warn(f"GAP: the clock of {self.name} jumped by {leap_s:.1f} s. The place is logged.")
            return self._end_line(CLOCK_RESET)
        if leap_s <= SILENCE_S and not self.alarmed:
            return []
        entries = self._release()
        self._hold_until_s, self._was_silent = time.perf_counter() + _CATCH_UP_S, self.alarmed
        return entries

    def _take(self, block: Samples, stamps: np.ndarray, silent_s: float) -> list[Entry]:
        entries: list[Entry] = []
        if self._line is None:
            if self._break:
                entries.append(Gap(self.delivered, round(silent_s * self.layout.rate_hz), self._break))
            self._line, self._least_age_s = StampLine(self.layout.rate_hz, self.delivered), math.inf
        self._line.add(stamps)
        self._least_age_s = min(self._least_age_s, self._age_s)
        if self._hold_until_s:
            self._held.append(block)
            return entries
        self.count(len(stamps))
        return [*entries, block]

    def _release(self) -> list[Entry]:
        """The samples that followed a stall, after its gap, so that no command is based on both sides."""
        held, self._held, self._hold_until_s = self._held, [], 0.0
        if not (held and self._line):
            return []
        gaps = self._line.losses(through=self.delivered)
        if self._was_silent and not gaps and self._age_s > self._least_age_s + SILENCE_S / 2:
            # The stamps went on as if nothing had happened, but they have not caught up with the clock.
            gaps, self._least_age_s = [Gap(self.delivered, 0, "the sender stood still")], self._age_s
        self.count(sum(len(block.values) for block in held))
        return [*gaps, *held]

    def _end_line(self, reason: str) -> list[Entry]:
        if self._line is None:
            return []
        entries = [*self._release(), *self._line.last_losses(), *self._placed(wait=False)]
        self._line, self._break = None, reason
        return entries

    def _placed(self, wait: bool) -> list[Entry]:
        """The waiting markers whose samples have come; or all, the others at the last sample."""
        if not self._waiting or self._held or (wait and self._line is None):
            return []
        markers, waiting, self._waiting = [], self._waiting, []
        last = max(0, self.delivered - 1)
        for one in waiting:
            sample = self._line.place(self._on_signal_clock(one, self._line), wait) if self._line else last
            if sample is None:
                self._waiting.append(one)
            # One that is merely ahead of a healthy signal at the close lies after the run.
            elif sample <= last or self.alarmed or not self.inbox.closed.is_set():
                stamp = one.stamp if math.isfinite(one.stamp) else 0.0
                markers.append(Marker(min(sample, last), one.text, stamp=stamp))
        return list(with_cues(markers, self._labels, self.layout.rate_hz))

    def _on_signal_clock(self, marker: _Waiting, line: StampLine) -> float:
        stamp = marker.stamp + marker.offset_s - self._offsets_s[self._signal]
        arrival = marker.at_s - self._least_age_s
        if min(arrival, line.newest) - _UNRELATED_S < stamp < arrival + _UNRELATED_S:
            return stamp
        self.warn_once(
            marker.link,
            f"The stamps of {marker.link.stream.name} are not on the clock of the EEG, so its markers are "
            "placed as they arrive, which is less exact. Stamp both with LSL's local_clock().",
        )
        return arrival

    def _mind_rate(self, line: StampLine) -> None:
        if line.measured and abs(line.period_s * self.layout.rate_hz - 1) > 0.01:
            self.warn_once(
                "rate",
                f"{self.name} declares {self.layout.rate_hz:g} Hz, but by its stamps {1 / line.period_s:.4g} "
                "samples come a second. Check its rate and its radio link. Markers follow the stamps.",
            )


def _lsl_clock_ahead_s() -> float:
    """What to add to `time.perf_counter()` for LSL's clock, from the least disturbed of a few readings."""
    clock = library().local_clock
    return max(clock() - time.perf_counter() for _ in range(10))


def open_source(request: SourceRequest) -> Source:
    return LslSource(request.argument or None, request.marker_streams, request.options)
