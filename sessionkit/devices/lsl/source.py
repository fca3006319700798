"""EEG and markers from the Lab Streaming Layer."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from xml.etree import ElementTree

import numpy as np

from sessionkit.devices.live import FIRST_SAMPLES_S, PROBE_S, SILENCE_S, LiveSource
from sessionkit.devices.lsl.choice import find_streams
from sessionkit.devices.lsl.link import CONNECT_S, Changed, Chunk, Joined, Link, Lost, Offset
from sessionkit.devices.lsl.stamp_line import StampLine
from sessionkit.devices.lsl.streams import LslStream, library
from sessionkit.devices.source import Source, SourceRequest
from sessionkit.entries import ClockOffset, Entry, Gap, Marker, Samples
from sessionkit.errors import SessionkitError, undone_on_error, warn
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.common.stamps import CLOCK_RESET
from sessionkit.formats.meaning.cues import as_cues, is_called
from sessionkit.formats.meaning.marker_streams import MarkerStream, described_channels, stream_title
from sessionkit.labels import marker_key
from sessionkit.times import first_few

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
    duration_s: float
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
        self._required = bool(marker_streams)
        super().__init__(f"lsl:{signal.name}")
        self.dtype = "float32" if signal.dtype in ("float32", "int16", "int8") else "float64"
        self._lsl_clock_s = _lsl_clock_ahead_s()
        self._signal = Link(signal, self.inbox, is_signal=True)
        self._marking = [Link(stream, self.inbox, is_signal=False) for stream in marking]
        self._readers: dict[Link, MarkerStream] = {}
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
            self._open(options)

    def _open(self, options: ReadOptions) -> None:
        headers, chunks = self._listen()
        for link in (self._signal, *self._marking):
            if link not in headers:
                trouble = f"The LSL stream {link.stream} is in reach but does not answer. Check the firewall."
                if self._required or link.is_signal:
                    raise SessionkitError(trouble)
                warn(trouble)
        stream, header = self._signal.stream, headers[self._signal]
        first = np.concatenate([chunk.values for chunk in chunks if chunk.link.is_signal] or [np.zeros(0)])
        self.settle(
            stream.rate_hz, described_channels(header, stream.width), first, options, stream_title(header)
        )
        self._readers = {
            link: self._reader(link, headers[link], chunks) for link in self._marking if link in headers
        }
        self.simulated = header.findtext("desc/simulated") == "true"
        self.details |= {"played": True} if header.findtext("desc/played") == "true" else {}
        names = [self._source_of(link) for link in self._marking]
        self.details |= {"stream": ElementTree.tostring(header, encoding="unicode"), "marker_streams": names}
        self.chosen_markers = [
            *self.chosen_markers,
            *(n for n in names if self._required or is_called(n, options.markers)),
        ]
        if options.markers and not self.chosen_markers:
            raise SessionkitError(
                f"--markers: {options.markers!r} is no channel of {self.name}, and no marker stream in reach. "
                f"There are: {first_few([*names, *self._triggers.names], 20) or 'none'}."
            )
        if names and not self.chosen_markers:
            warn(f"Taking markers from {', '.join(names)}. To choose: --markers lsl:NAME")
        elif self._labels and not (names or self._triggers.names):
            warn(
                "--label is given, but no LSL marker stream is in reach. Start it, then start the run again. "
                "If a channel holds the markers, name it with --markers."
            )

    def _reader(self, link: Link, header: ElementTree.Element, chunks: Sequence[Chunk]) -> MarkerStream:
        own, labels = (
            [chunk for chunk in chunks if chunk.link is link],
            {marker_key(key) for key in self._labels},
        )
        values = np.concatenate([chunk.values for chunk in own] or [np.zeros((0, link.stream.width))])
        stamps = np.concatenate([chunk.stamps for chunk in own] or [np.zeros(0)])
        reader = MarkerStream(header, link.stream.width, link.stream.rate_hz, values, stamps, labels)
        reader.read(values, stamps)  # What came before the start is no part of the run.
        return reader

    def _source_of(self, link: Link) -> str:
        """Its name, and where another has the same, its host too."""
        stream = link.stream
        shared = sum(other.stream.name == stream.name for other in self._marking) > 1
        return f"{stream.name}@{stream.host}#{self._marking.index(link) + 1}" if shared else stream.name

    def _listen(self) -> tuple[dict[Link, ElementTree.Element], list[Chunk]]:
        """The description of each stream that answers, and the first samples."""
        headers: dict[Link, ElementTree.Element] = {}
        chunks: list[Chunk] = []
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
                elif isinstance(message, Chunk):
                    chunks.append(message)
            if (
                len(headers) > len(self._marking)
                and sum(len(c.stamps) for c in chunks if c.link.is_signal) >= enough
            ):
                break
        return headers, chunks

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
                self._waiting += [
                    _Waiting(
                        link, text, lasts_s, float(message.stamps[row]), self._offsets_s[link], message.at_s
                    )
                    for row, text, lasts_s in self._readers[link].read(message.values, message.stamps)
                ]
                return self._placed(wait=True)
            case Offset():
                return [self._offset(link, message.at_s, message.offset_s)]
            case Joined():
                if not link.is_signal:
                    warn(f"The marker stream {name} is back.")
                    self._readers.setdefault(link, self._reader(link, message.header, []))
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
        self.mind_pace(len(stamps), chunk.at_s)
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
            missing = round((self._age_s - self._least_age_s) * self.layout.rate_hz)
            gaps, self._least_age_s = [Gap(self.delivered, missing, "the sender stood still")], self._age_s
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
                duration, source = round(one.duration_s * self.layout.rate_hz), self._source_of(one.link)
                markers.append(
                    Marker(min(sample, last), one.text, duration=duration, stamp=stamp, source=source)
                )
        return list(as_cues(markers, self._labels, None))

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
            self.warn_of_rate(1 / line.period_s)


def _lsl_clock_ahead_s() -> float:
    """What to add to `time.perf_counter()` for LSL's clock, from the least disturbed of a few readings."""
    clock = library().local_clock
    return max(clock() - time.perf_counter() for _ in range(10))


def open_source(request: SourceRequest) -> Source:
    return LslSource(request.argument or None, request.marker_streams, request.options)
