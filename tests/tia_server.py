"""A TiA server written from the protocol's byte layout. It shares no code with the client."""

import contextlib
import itertools
import socket
import struct
import threading

import numpy as np

EEG, EOG, HR, BUTTON, AXIS = 0x1, 0x4, 0x10, 0x40, 0x80
META = """<tiaMetaInfo version="1.0">
  <subject id="s01" firstName="Zoë" surname=""/>
  <masterSignal samplingRate="256" blockSize="4"/>
  <signal type="axis" samplingRate="0" blockSize="1" numChannels="3"/>
  <signal type="button" samplingRate="0" blockSize="1" numChannels="4"/>
  <signal type="eeg" samplingRate="256" blockSize="4" numChannels="3">
    <channel nr="3" label="C4"/>
    <channel nr="1" label="counter"/>
    <channel nr="2" label="C3"/>
  </signal>
  <signal type="eog" samplingRate="256" blockSize="4" numChannels="1"/>
  <signal type="hr" samplingRate="32" blockSize="1" numChannels="1"/>
</tiaMetaInfo>"""


def packet(number, signals):
    """`signals` maps a flag to a list of channels, each a list of samples."""
    tables = [signals[flag] for flag in sorted(signals)]
    body = b"".join(len(table).to_bytes(2, "little") for table in tables)
    body += b"".join(len(table[0]).to_bytes(2, "little") for table in tables)
    body += b"".join(struct.pack("<f", value) for table in tables for channel in table for value in channel)
    fields = [(3, 1), (33 + len(body), 4), (sum(signals), 4), (number, 8), (number, 8), (100_000, 8)]
    return b"".join(value.to_bytes(size, "little") for value, size in fields) + body


def usual(number, more=None):
    """Channel 0 counts samples, the EOG is its negative, and every second packet has its id as heart rate."""
    counter = list(range(4 * number, 4 * number + 4))
    noise = np.random.default_rng(number).normal(0, 10, (2, 4)).tolist()
    signals = {EEG: [counter, *noise], EOG: [[-value for value in counter]]}
    return packet(number, signals | ({HR: [[number]]} if number % 2 == 0 else {}) | (more or {}))


class Server:
    """Sends usual packets until `send` takes over. With `flowing` cleared beforehand, it sends none."""

    def __init__(self, meta=META, replies=None):
        self.meta, self.replies, self.requests = meta, replies or {}, []
        self.flowing = True
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.05)
        self.url = f"tia://127.0.0.1:{self._listener.getsockname()[1]}"
        self._numbers = itertools.count(100)
        self._control = self._data = self._waiting = None
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._serve, self._flow)]
        for thread in self._threads:
            thread.start()

    def _serve(self):
        while not self._stop.is_set():
            with contextlib.suppress(OSError):
                self._control, _ = self._listener.accept()
                with self._control, self._control.makefile("rb") as lines:
                    while request := lines.readline() + lines.readline() + lines.readline():
                        self.requests.append(request)
                        self._control.sendall(self.replies.get(request) or self._answer(request))
            self._drop_data()

    def _answer(self, request):
        if request == b"TiA 1.0\nGetMetaInfo\n\n":
            body = self.meta.encode()
            return b"TiA 1.0\nMetaInfo\nContent-Length:%d\n\n" % len(body) + body
        if request == b"TiA 1.0\nGetDataConnection:TCP\n\n":
            self._waiting = socket.create_server(("127.0.0.1", 0))
            return b"TiA 1.0\nDataConnectionPort:%d\n\n" % self._waiting.getsockname()[1]
        if request == b"TiA 1.0\nGetDataConnection:UDP\n\n":
            with socket.socket(type=socket.SOCK_DGRAM) as free:
                free.bind(("127.0.0.1", 0))
                self._target = free.getsockname()
            return b"TiA 1.0\nDataConnectionPort:%d\n\n" % self._target[1]
        if request == b"TiA 1.0\nStartDataTransmission\n\n":
            self._open_data()
        elif request not in (b"TiA 1.0\nCheckProtocolVersion\n\n", b"TiA 1.0\nStopDataTransmission\n\n"):
            return b"TiA 1.0\nError\n\n"
        return b"TiA 1.0\nOK\n\n"

    def _open_data(self):
        if self._waiting:
            with self._waiting:
                data = self._waiting.accept()[0]
            data.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            data = socket.socket(type=socket.SOCK_DGRAM)
            data.connect(self._target)
        self._data, self._waiting = data, None

    def _flow(self):
        while not self._stop.wait(0.004):
            with self._lock, contextlib.suppress(OSError):
                if self.flowing and self._data:
                    self._data.sendall(usual(next(self._numbers)))

    def take_over(self):
        """Ends the flow, and returns the id that is next."""
        with self._lock:
            self.flowing = False
            return next(self._numbers)

    def send(self, *messages):
        for message in messages:
            self._data.sendall(message)

    def _drop_data(self):
        with self._lock:
            if self._data:
                self._data.close()
            self._data = None

    def hang_up(self):
        with contextlib.suppress(OSError, AttributeError):
            self._control.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self.hang_up()
        for thread in self._threads:
            thread.join(5)
        self._listener.close()
