"""EEG, and a mouse if asked, from a TOBI SignalServer."""

import time
from dataclasses import dataclass

import numpy as np

from sessionkit.devices.addresses import parse_url
from sessionkit.devices.live import FIRST_SAMPLES_S, PROBE_S, LiveSource
from sessionkit.devices.source import Source, SourceRequest
from sessionkit.devices.tia.link import Connection
from sessionkit.devices.tia.signals import Follower, MouseReader
from sessionkit.devices.tia.wire import Packet, TiaSignal, WireError, parse_packet
from sessionkit.entries import Entry, Gap, Samples
from sessionkit.errors import SessionkitError, undone_on_error, warn
from sessionkit.formats.common.raw_file import Channel, ReadOptions

_RETRY_S = 0.3
_GIVE_UP_S = 5.0
"""A connection that has been silent this long is opened anew: a pulled cable closes nothing."""
_LATE_S = 1.0
_AHEAD_S = 10.0


@dataclass(frozen=True)
class _Arrival:
    packet: Packet
    at_s: float


@dataclass(frozen=True)
class _Trouble:
    text: str
    disconnected: bool = False


class TiaSource(LiveSource):
    """Records the EEG, or else the fastest signal, and beside it each regular signal that is no faster."""

    def __init__(self, url: str, options: ReadOptions, mouse: bool) -> None:
        super().__init__(url)
        self._address = parse_url(
            url, "A TiA address is tia://HOST:PORT, or tia://HOST:PORT/udp", "tia", 9000, ("tcp", "udp")
        )
        connection = self._connect()
        self._meta = connection.meta
        periodic = [signal for signal in self._meta.signals if signal.periodic]
        self._lead = max(periodic, key=lambda signal: (signal.type == "eeg", signal.rate_hz))
        beside = [s for s in periodic if s.flag != self._lead.flag and s.rate_hz <= self._lead.rate_hz]
        self._recorded = [self._lead, *beside]
        self._followers = [Follower(signal, self._lead) for signal in beside]
        self._mouse = MouseReader() if mouse else None
        self._last_id: int | None = None
        self._lead_id: int | None = None
        self._break = ""
        self.inbox.fill_from(lambda: self._receive(connection))
        with undone_on_error(self.inbox.close):
            self._open(options)

    def _connect(self) -> Connection:
        try:
            return Connection(self._address)
        except OSError as error:
            raise SessionkitError(
                f"No TiA server answers at {self.name} ({error.strerror or error}). Check the address, and "
                "that SignalServer runs, without --use-old-tia."
            ) from None
        except WireError as error:
            raise SessionkitError(f"{self.name} is unusable: {error}. Check the server's settings.") from None

    def _open(self, options: ReadOptions) -> None:
        pointing = [s for s in self._meta.signals if s.type in ("button", "axis") and self._mouse]
        if self._mouse and not pointing:
            raise SessionkitError(f"{self.name} offers no mouse. Add one to the server, or use --mouse usb.")
        if left := [s.type for s in self._meta.signals if s not in (*self._recorded, *pointing)]:
            warn(f"{self.name}: irregular or faster than the EEG, and so not recorded: {', '.join(left)}.")
        channels = [channel for signal in self._recorded for channel in _channels(signal)]
        self.settle(self._lead.rate_hz, channels, self._listen(), options)
        signals = [
            {"type": s.type, "rate_hz": s.rate_hz, "channels": len(s.labels)} for s in self._meta.signals
        ]
        self.details["signals"] = signals
        if options.markers and not self.chosen_markers:
            raise SessionkitError(
                f"--markers: {self.name} has no channel {options.markers!r}. Name one of its channels, or udp:PORT."
            )

    def _listen(self) -> np.ndarray:
        blocks: list[np.ndarray] = []
        trouble = ""
        deadline_s = time.perf_counter() + FIRST_SAMPLES_S
        while sum(map(len, blocks)) < PROBE_S * self._lead.rate_hz and time.perf_counter() < deadline_s:
            for message in self.inbox.take(0.05):
                if isinstance(message, _Trouble):
                    trouble = trouble or message.text
                elif (values := self._values(message.packet)) is not None:
                    blocks.append(values)
        if trouble and not blocks:
            raise SessionkitError(f"{self.name} is unusable: {trouble}. Check the server.")
        return np.concatenate(blocks) if blocks else np.zeros(0)

    def start(self) -> None:
        for message in self.inbox.take():
            if isinstance(message, _Arrival):
                self._values(message.packet)
        self.hear(time.perf_counter())

    def _receive(self, connection: Connection | None) -> None:
        while connection or not self.inbox.closed.wait(_RETRY_S):
            try:
                connection = connection or Connection(self._address)
                if connection.meta == self._meta:
                    self._pass_on(connection)
                else:
                    self.inbox.put(_Trouble("it is back with other signals, which are not recorded"))
            except (OSError, WireError) as error:
                if connection:
                    self.inbox.put(_Trouble(getattr(error, "strerror", "") or str(error), disconnected=True))
            finally:
                if connection:
                    connection.close()
                connection = None

    def _pass_on(self, connection: Connection) -> None:
        idle_s = 0.0
        while not self.inbox.closed.is_set():
            began_s = time.perf_counter()
            for data in connection.receive():
                idle_s = 0.0
                try:
                    self.inbox.put(_Arrival(self._checked(parse_packet(data)), time.perf_counter()))
                except WireError as error:
                    self.inbox.put(_Trouble(str(error)))
            idle_s += min(_RETRY_S, time.perf_counter() - began_s)
            if idle_s > _GIVE_UP_S:
                raise WireError("it fell silent")

    def _checked(self, packet: Packet) -> Packet:
        for signal in self._recorded:
            values = packet.signals.get(signal.flag)
            if values is not None and values.shape[1] != len(signal.labels):
                raise WireError(f"it sent {values.shape[1]} {signal.type} channels, not {len(signal.labels)}")
        return packet

    def digest(self, message: _Arrival | _Trouble) -> list[Entry]:
        if isinstance(message, _Trouble):
            self._trouble(message)
            return []
        if not self._is_next(message):
            return []
        entries: list[Entry] = []
        if (values := self._values(message.packet)) is not None:
            entries += self._gap(message, len(values))
            entries.append(Samples(self.in_microvolts(values)))
            self.count(len(values))
            self.hear(message.at_s)
            self.mind_pace(len(values), message.at_s)
        if self._mouse:
            entries += self._mouse.read(message.packet, self.delivered)
        return entries

    def _trouble(self, trouble: _Trouble) -> None:
        if trouble.disconnected:
            self._break, self._last_id = "disconnected", None
            self.alarm(f"has disconnected ({trouble.text})")
        else:
            self.warn_once(
                trouble.text, f"{self.name}: {trouble.text}. Check the server's settings.", most_topics=10
            )

    def _is_next(self, arrival: _Arrival) -> bool:
        """False for a datagram that comes twice or too late. Ids that leap mean a restarted server."""
        if self._last_id is not None:
            ahead_s = (arrival.packet.id - self._last_id) / self._meta.packets_per_s
            silent_s = arrival.at_s - self.heard_s
            if -_LATE_S < ahead_s <= 0 and silent_s < _LATE_S and self._address.path == "udp":
                return False
            if not 0 < ahead_s < silent_s + _AHEAD_S and (ahead_s or self._address.path == "udp"):
                self._break = "the packet count was reset"
        self._last_id = arrival.packet.id
        return True

    def _gap(self, arrival: _Arrival, length: int) -> list[Gap]:
        """The id rises once for each block of the server's master signal, which need not be the EEG."""
        rate_hz, previous, self._lead_id = self._lead.rate_hz, self._lead_id, arrival.packet.id
        reason, self._break = self._break, ""
        if previous is None:
            return []
        if reason:
            return [
                Gap(self.delivered, max(0, round((arrival.at_s - self.heard_s) * rate_hz) - length), reason)
            ]
        blocks = (arrival.packet.id - previous) / self._meta.packets_per_s * rate_hz / self._lead.block
        missing = (round(blocks) - 1) * self._lead.block
        return [Gap(self.delivered, missing, "packets were lost")] if missing > 0 else []

    def _values(self, packet: Packet) -> np.ndarray | None:
        for follower in self._followers:
            if follower.signal.flag in packet.signals:
                follower.add(packet.signals[follower.signal.flag])
        lead = packet.signals.get(self._lead.flag)
        if lead is None or not len(lead):
            return None
        return np.hstack([lead, *(follower.take(len(lead)) for follower in self._followers)])


def _channels(signal: TiaSignal) -> list[Channel]:
    """TiA names no unit."""
    kind = signal.type
    stem = "" if signal.type == "eeg" else signal.type.upper()
    names = [label or (stem and f"{stem}{index + 1}") for index, label in enumerate(signal.labels)]
    return [Channel(name, kind=kind) for name in names]


def open_source(request: SourceRequest) -> Source:
    return TiaSource(request.text, request.options, request.mouse == "tia")
