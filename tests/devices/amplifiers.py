"""LSL senders shaped like the programs of real amplifiers, and a way to run a command beside one.

Every sender plays a loop of four seconds with a cue each 0.4 s, so a recording can be found in the loop.
"""

import io
import os
import signal
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import tests.today  # noqa: F401
from sessionkit.cli.main import run

CLASSES = ("left", "right")
PER_MICROVOLT = {"V": 1e-6, "µV": 1.0, "nV": 1e3}
_CUES = 10


@dataclass(frozen=True)
class Channel:
    label: str
    type: str
    unit: str
    carries: str
    """What `Shape.loop` fills it with. "body" looks just like "eeg", but is from elsewhere."""


def channels(labels, type="EEG", unit="microvolts", carries="eeg"):
    return tuple(Channel(label, type, unit, carries) for label in labels.split(","))


def numbered(stem, count):
    return ",".join(f"{stem}{number + 1}" for number in range(count))


@dataclass(frozen=True)
class Side:
    """A further stream of the same program. If it `marks`, it sends each cue's code."""

    name: str
    type: str = "Markers"
    form: str = "string"
    rate: float = 0.0
    width: int = 1
    marks: bool = True
    sends_zero: bool = False


@dataclass(frozen=True)
class Shape:
    name: str
    type: str
    source_id: str | None
    """None for a new one at each start."""
    rate: int
    channels: tuple[Channel, ...]
    sides: tuple[Side, ...] = ()
    codes: tuple = (1, 2)
    """What stands for each of `CLASSES`. Empty if it has no markers."""
    listing: str | None = "channels"
    """The element around the channels' descriptions: "" for none, and None if they are not described."""
    label_tag: str = "label"
    form: str = "float32"
    sends: str = "µV"
    offset_uv: float = 0.0
    hum_uv: float = 0.0
    chunk: int = 10
    unix_stamps: bool = False
    sender: Callable | None = None

    @property
    def eeg(self):
        return [index for index, channel in enumerate(self.channels) if channel.carries == "eeg"]

    @property
    def spacing(self):
        return round(0.4 * self.rate)

    @property
    def length(self):
        return _CUES * self.spacing

    @property
    def cues(self):
        """The number of the class, by the sample of the loop at which it is cued."""
        return {n * self.spacing + self.spacing // 2: n % 2 for n in range(_CUES) if self.codes}

    def loop(self, sends="µV"):
        """Samples × channels, with voltages in that unit."""
        random, lines = np.random.default_rng(0), _lines(self)
        hum = self.hum_uv * np.sin(2 * np.pi * 50 * np.arange(self.length) / self.rate)

        def column(carries):
            if carries in ("eeg", "body"):
                voltage = 15 * _pink(random, self) + hum + self.offset_uv * random.uniform(0.8, 1.2)
                return voltage * PER_MICROVOLT[sends]
            level, size = {"gravity": (0.6, 0.01), "turning": (0, 8)}.get(carries, (0, 0))
            return level + size * _pink(random, self) if size else lines[carries]

        return np.column_stack([column(channel.carries) for channel in self.channels])


def _pink(random, shape):
    hz = np.fft.rfftfreq(shape.length, 1 / shape.rate)
    sizes = (hz >= 1) / np.sqrt(np.maximum(hz, 1))
    noise = np.fft.irfft(sizes * np.exp(2j * np.pi * random.random(len(hz))), shape.length)
    return noise / noise.std()


def _lines(shape):
    count, pulses = np.arange(shape.length), np.zeros(shape.length)
    for sample, number in shape.cues.items():
        pulses[sample : sample + 8] = number + 1
    return {
        "zero": 0 * count,
        "one": 0 * count + 1,
        "battery": 0 * count + 86.667,
        "link": 100 - count // 37 % 3,
        "counter": count + 1,
        "short counter": count % shape.rate,
        "clock": 1.78e9 + count / shape.rate,
        "pulses": pulses,
        "changes": np.where(np.diff(pulses, prepend=0), pulses, -1),
        "pulses and status": -8_192_000 + pulses + (count // 70 % 2 << 20),
    }


class Sender:
    """Plays a shape's loop in real time, until it is closed."""

    def __init__(self, shape):
        import pylsl

        self._shape, self._loop, self._clock = shape, shape.loop(shape.sends), pylsl.local_clock
        self.heard = 0
        """The number of samples that were sent while someone listened."""
        own = shape.source_id or str(uuid.uuid4())
        info = pylsl.StreamInfo(shape.name, shape.type, len(shape.channels), shape.rate, shape.form, own)
        if shape.listing is not None:
            listing = info.desc().append_child(shape.listing) if shape.listing else info.desc()
            for channel in shape.channels:
                element = listing.append_child("channel")
                element.append_child_value(shape.label_tag, channel.label)
                element.append_child_value("type", channel.type)
                element.append_child_value("unit", channel.unit)
        self._outlet = pylsl.StreamOutlet(info)
        self._sides = {
            side: pylsl.StreamOutlet(
                pylsl.StreamInfo(side.name, side.type, side.width, side.rate, side.form, own)
            )
            for side in shape.sides
        }
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()

    def _send(self):
        shape, began, sent = self._shape, self._clock(), 0
        origin, cues = time.time() if shape.unix_stamps else began, shape.cues
        while not self._stop.wait(max(0, began + (sent + shape.chunk) / shape.rate - self._clock())):
            counters = sent + np.arange(shape.chunk)
            places, stamps = counters % shape.length, (origin + counters / shape.rate).tolist()
            for place, stamp in zip(places.tolist(), stamps, strict=True):
                if place in cues or place - 8 in cues:
                    self._mark(shape.codes[cues[place]] if place in cues else 0, stamp)
            self._outlet.push_chunk(self._loop[places].tolist(), stamps)
            sent += shape.chunk
            self.heard += shape.chunk * self._outlet.have_consumers()

    def _mark(self, code, stamp):
        for side, outlet in self._sides.items():
            if side.marks and (code or side.sends_zero):
                outlet.push_sample([str(code) if side.form == "string" else code], stamp)

    def close(self):
        self._stop.set()
        self._thread.join()
        self._outlet = self._sides = None


class MnePlayer:
    """The real player of MNE-LSL. The first class's annotations have no duration, and the second's have."""

    def __init__(self, shape):
        import mne
        from mne_lsl.player import PlayerLSL

        info = mne.create_info(
            [c.label for c in shape.channels], shape.rate, [c.type for c in shape.channels]
        )
        raw = mne.io.RawArray(shape.loop(shape.sends).T, info, verbose="error")
        samples, numbers = np.array(list(shape.cues.items())).T
        raw.set_annotations(
            mne.Annotations(samples / shape.rate, 0.2 * numbers, np.array(shape.codes)[numbers])
        )
        self.close = PlayerLSL(raw, shape.chunk, name=shape.name).start().stop


_CAP = "Fz,C3,Cz,C4,Pz,PO7,Oz,PO8"
_BRAIN_AMP = channels(_CAP) + channels("17,18", "ExG", carries="body")

OPENBCI_GUI = Shape(
    "obci_eeg1", "EEG", "openbcigui", 250, channels(numbered("", 8)),
    sides=(Side("obci_eeg2", "EEG", "float32", rate=250),), listing=None, offset_uv=-30_000, hum_uv=4000,
)  # fmt: skip
BRAINFLOW = Shape(
    "OpenBCIEEG", "EXG", "OpenBCItestEEG", 250, channels(numbered("", 8)),
    codes=(), listing=None, offset_uv=20_000, chunk=250,
)  # fmt: skip
UNICORN = Shape(
    "Unicorn", "Data", "UN-2021.05.36", 250,
    channels(_CAP) + channels("x,y,z", carries="gravity") + channels("x,y,z", carries="turning")
    + channels("battery", carries="battery") + channels("counter", carries="counter")
    + channels("validation", carries="one"),
    codes=(), listing=None, offset_uv=200_000,
)  # fmt: skip
G_NEEDACCESS = Shape(
    "NA-2019.07.03", "EEG", "NA-2019.07.03", 250,
    channels(numbered("", 8), unit="uV") + channels("ACC X,ACC Y,ACC Z", "Accelerometer", "g", "gravity")
    + channels("Counter", "Counter", "samples", "counter")
    + channels("Link Quality", "LinkQuality", "unknown", "link")
    + channels("Battery Level", "BatteryLevel", "unknown", "battery")
    + channels("Digital IOs", "DigitalIOs", "unknown", "pulses")
    + channels("Validation Indicator", "ValidationIndicator", "unknown", "one"),
)  # fmt: skip
ACTICHAMP = Shape(
    "actiCHamp-19060493", "EEG", "19060493", 500,
    channels(_CAP) + channels("Markers", "Markers", "code", "changes"), chunk=20,
)  # fmt: skip
ACTICHAMP_WITH_TEXT = replace(
    ACTICHAMP, channels=channels(_CAP), sides=(Side("actiCHampMarkers-19060493", sends_zero=True),)
)
LIVEAMP = Shape(
    "LiveAmpSN-054211-0237", "EEG", "054211-0237", 250,
    channels(_CAP) + channels("DeviceTrigger", "Trigger", "code", "changes"),
)  # fmt: skip
BRAINAMP = Shape(
    "BrainAmpSeries", "EEG", "BrainAmpSeries_500", 500,
    _BRAIN_AMP + channels("triggerStream", "EEG", "code", "changes"), chunk=20,
)  # fmt: skip
BRAINAMP_WITH_TEXT = replace(
    BRAINAMP, channels=_BRAIN_AMP, sides=(Side("BrainAmpSeries-Markers", sends_zero=True),)
)
EEGO = Shape(
    "eegoSports 000650", "EEG", "eegoSports_000650", 500, channels(_CAP),
    sides=(Side("eegoSports-000650_markers"),), sends="V", offset_uv=3000, chunk=20,
)  # fmt: skip
BIOSEMI = Shape(
    "BioSemi", "EEG", socket.gethostname(), 256,
    channels("Trig1", "Trigger", carries="pulses and status") + channels(numbered("A", 32))
    + channels(numbered("EX", 8), "EXG", carries="body") + channels(numbered("AUX", 2), "AUX", carries="body")
    + channels(numbered("AIB", 2), "Analog", carries="body"),
    offset_uv=-12_000, hum_uv=300,
)  # fmt: skip
MUSE = Shape(
    "Muse", "EEG", "Muse00:55:DA:B0:06:D6", 256,
    channels("TP9,AF7,AF8,TP10") + channels("Right AUX", carries="body"),
    sides=(Side("Muse", "ACC", "float32", 52, 3, marks=False), Side("Muse", "PPG", "float32", 64, 3, marks=False)),
    codes=(), chunk=12, unix_stamps=True,
)  # fmt: skip
EMOTIV = Shape(
    "EmotivDataStream-EEG", "EEG", "EPOCX-E50208C1", 128,
    channels("Timestamp", carries="clock") + channels("Counter", carries="short counter")
    + channels("Interpolate", carries="zero") + channels("AF3,F7,F3,FC5,T7,P7,O1,O2,P8,T8,FC6,F4,F8,AF4")
    + channels("HardwareMarker", carries="zero") + channels("Markers", carries="pulses"),
    form="double64", offset_uv=4200, chunk=4,
)  # fmt: skip
NIC = Shape(
    "Enobio-EEG", "EEG", "00:07:80:0F:64:B1", 500, channels(_CAP, unit="nanovolts"),
    sides=(Side("Enobio-Markers", form="int32"),), listing="", label_tag="name", sends="nV", chunk=20,
)  # fmt: skip
OPENVIBE = Shape(
    "openvibeSignal", "signal", None, 512, channels(_CAP, "signal", "unknown"),
    sides=(Side("openvibeMarkers", form="int32"),), codes=(769, 770), chunk=32,
)  # fmt: skip
MNE_PLAYER = Shape(
    "MNE-LSL-Player", "eeg", "MNE-LSL", 250, channels(_CAP, "eeg"),
    codes=("T1", "T2"), sends="V", sender=MnePlayer,
)  # fmt: skip
MNE_PLAYER_MIXED = replace(
    MNE_PLAYER,
    type="",
    channels=MNE_PLAYER.channels
    + channels("Fp1", "eog", carries="body")
    + channels("Belt", "resp", carries="body")
    + channels("STI 014", "stim", carries="zero"),
)
WEARABLE_SENSING = Shape(
    "WS-default", "EEG", "12345", 300,
    channels("P3,C3,F3,Fz,F4,C4,P4,Cz,Fp1,Fp2,T3,T5,O1,O2") + channels("X3,X2", carries="body")
    + channels("F7,F8") + channels("X1", carries="body") + channels("T6,T4") + channels("TRG", carries="pulses"),
    chunk=9,
)  # fmt: skip
PLAIN = Shape("amp", "EEG", "amp", 250, channels(_CAP), codes=())
PLAIN_AND_STRAY = replace(PLAIN, sides=(Side("another-program"),), codes=("feet", "feet"))


def run_beside(folder, shape, arguments, restart=False):
    """The status, output and error output of a command that has only this sender in reach.

    It needs a process that has not used LSL yet, and gives it an LSL session of its own.
    """
    os.chdir(folder)
    loopback = Path(__file__).parents[1].joinpath("lsl_api.cfg").read_text()
    Path("lsl.cfg").write_text(loopback.replace("[lab]", f"[lab]\nSessionID = {uuid.uuid4().hex}"))
    os.environ["LSLAPICFG"] = str(Path("lsl.cfg").resolve())
    senders = [(shape.sender or Sender)(shape)]
    if restart:
        threading.Thread(target=_restart_then_stop, args=(shape, senders), daemon=True).start()
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = run([str(argument) for argument in arguments])
    senders[-1].close()
    return status, out.getvalue(), err.getvalue()


def _restart_then_stop(shape, senders):
    _wait(lambda: any(path.stat().st_size > 12_000 for path in Path().rglob("*.journal")), 60)
    senders[0].close()
    senders.append(Sender(shape))
    _wait(lambda: senders[1].heard > 2 * shape.rate, 15)
    signal.raise_signal(signal.SIGINT)


def _wait(condition, limit_s):
    deadline = time.monotonic() + limit_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
