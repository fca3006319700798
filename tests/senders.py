"""Real LSL senders for tests."""

import threading
import time
import uuid

import numpy as np

from sessionkit.entries import Samples


def unique(stem):
    return f"{stem}-{uuid.uuid4().hex[:8]}"


def outlet(name, kind, labels=("",), rate=0.0, form="string", unit="microvolts", source_id=None):
    import pylsl

    info = pylsl.StreamInfo(name, kind, len(labels), rate, form, name if source_id is None else source_id)
    if any(labels):
        info.set_channel_labels(list(labels))
        info.set_channel_units(unit)
    return pylsl.StreamOutlet(info)


class Amplifier:
    """Sends in irregular chunks, with a counter in channel 0, and a marker `m<counter>` five times a second.

    The counter follows the clock, so it runs on while `silent`. Every other marker precedes its sample.
    """

    def __init__(
        self, name=None, rate=250, labels=("counter", "C3", "Cz", "C4"), drift=0.0, markers=False, **more
    ):
        import pylsl

        self.name = name or unique("amp")
        self.rate, self.silent, self.clock_shift = rate, False, 0.0
        self.pause, self.behind = threading.Lock(), 0.0
        self.drop_next = 0
        self.spoil = lambda values: values
        self._clock, self._true_rate, self._width = pylsl.local_clock, rate * (1 + drift), len(labels)
        self._outlet = outlet(self.name, "EEG", labels, rate, "float32", **more)
        self._markers = outlet(f"{self.name}-markers", "Markers") if markers else None
        self._began = self._clock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def stamp(self, counter):
        return self._began + counter / self._true_rate + self.clock_shift

    def _send(self):
        random, sent = np.random.default_rng(0), 0
        while not self._stop.wait(random.uniform(0.002, 0.06)):
            with self.pause:
                due = int((self._clock() - self._began - self.behind) * self._true_rate)
            if self.drop_next:
                sent, self.drop_next = sent + self.drop_next, 0
            counters = np.arange(sent, due)
            sent += len(counters)
            if self.silent or not len(counters):
                continue
            values = random.normal(0, 10, (len(counters), self._width))
            values[:, 0] = counters
            marked = counters[counters % (self.rate // 5) == 0].tolist() if self._markers else []
            self._mark(c for c in marked if c // (self.rate // 5) % 2)
            self._outlet.push_chunk(self.spoil(values), self.stamp(counters).tolist())
            self._mark(c for c in marked if not c // (self.rate // 5) % 2)
            self.last = int(counters[-1])

    def _mark(self, counters):
        for counter in counters:
            self._markers.push_sample([f"m{counter}"], self.stamp(counter))

    def close(self):
        self._stop.set()
        self._thread.join()
        self._outlet = self._markers = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Log(list):
    """The entries that a source has delivered."""

    def __init__(self, source):
        self.source = source
        source.start()

    def until(self, condition, limit_s=20):
        deadline = time.monotonic() + limit_s
        while not condition():
            assert time.monotonic() < deadline, "waited in vain"
            self.extend(self.source.read(64))
        return self

    def more(self, seconds):
        goal = self.source.delivered + seconds * self.source.layout.rate_hz
        return self.until(lambda: self.source.delivered >= goal)

    def of(self, kind):
        return [entry for entry in self if isinstance(entry, kind)]

    @property
    def values(self):
        return np.concatenate([block.values for block in self.of(Samples)])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.extend(self.source.close())
