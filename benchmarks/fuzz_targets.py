"""The parsers that `benchmarks.fuzz` tries, and the generated inputs that it starts from.

A mutation would seldom get past a checksum or a length. So an input may have pieces, with `CUT` between them.
The first is used as it is, and each other one becomes a frame, a chunk or a packet with a sound outside.
"""

import gzip
import io
import json
import re
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy.io import savemat

from sessionkit.channels import describe
from sessionkit.devices import udp_markers
from sessionkit.devices.games import brainrunners
from sessionkit.devices.tia import wire
from sessionkit.devices.tia.signals import Follower, MouseReader
from sessionkit.entries import Action, ClockOffset, Gap, Marker, Mouse
from sessionkit.errors import SessionkitError
from sessionkit.formats.common.codes import NEW_SEGMENT, SPARSE_SAMPLE
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from sessionkit.recording import About
from sessionkit.storage import frames
from sessionkit.storage.frames import Kind
from sessionkit.storage.runs import Header
from sessionkit.storage.schema import EVENT_TABLES, FORMAT_VERSION, stored
from tests import tia_server
from tests.formats import files, more_files

CUT = b"\xfeCUT"
FIXTURES = Path(__file__).resolve().parents[1] / "fixtures" / "formats"
FIELDS = struct.Struct("<BBQQ")
"""A frame's version, kind, number and samples before it."""
SIGNAL = files.eeg(40, 2).round()


class Target(NamedTuple):
    seeds: Callable[[], list[bytes]]
    parse: Callable[[Path], object] = read
    build: Callable[[bytes], bytes] = bytes
    """From what the fuzzer mutates to what the parser gets."""
    allowed: type[Exception] | tuple[()] = SessionkitError


@cache
def fixture_frames(version):
    """The header, the decoder, some samples and decisions, and the end."""
    with (FIXTURES / f"journal-v{version}.journal").open("rb") as file:
        found = list(frames.sound_frames(file))
    return [*found[2:8], found[-1]._replace(number=5, samples_before=16)]


def index_and_arrays(payload):
    end = 4 + int.from_bytes(payload[:4], "little")
    return payload[4:end], payload[end:]


def journal_seeds():
    def piece(version, kind, number, count, payload):
        # The arrays are left out, or nearly every mutation would only change a weight.
        kept = index_and_arrays(payload)[0] if kind in (Kind.DECODER, Kind.END) else payload
        return CUT + FIELDS.pack(version, kind, number, count) + kept

    header = Header(describe(100, ["C3", "C4"]), About(), stamped=True).to_json().encode()
    block = SIGNAL[:4].tobytes() + np.arange(4.0).tobytes()
    events = (Marker(1, "left", True), Gap(2, 3), Mouse(2), Action("note"), ClockOffset("amp", 1.0, 0.5))
    entries = [(Kind.HEADER, 0, header), (Kind.SAMPLES, 0, block), (Kind.SAMPLES, 4, block)]
    for event, (table, (_, columns)) in zip(events, EVENT_TABLES.items(), strict=True):
        entries.append((Kind.EVENT, 8, json.dumps([table, stored(event, columns)]).encode()))
    ending = json.dumps({"details": {"seed": 1}, "decoded_to_the_end": True})
    entries.append((Kind.END, 8, frames.pack_values({"ending": ending})))
    plain = [piece(FORMAT_VERSION, kind, number, *rest) for number, (kind, *rest) in enumerate(entries)]
    seeds = [b"".join(plain), b"".join(plain[:2] + plain[3:-1]), build_journal(b"".join(plain[:4]))]
    return seeds + [b"".join(piece(*frame[:5]) for frame in fixture_frames(version)) for version in (1, 2)]


def build_journal(data):
    content, *pieces = data.split(CUT)
    for piece in pieces:
        version, kind, number, count = FIELDS.unpack_from(piece.ljust(FIELDS.size, b"\0"))
        payload = piece[FIELDS.size :]
        if kind in (Kind.DECODER, Kind.END):
            whole = next(frame for frame in fixture_frames(1 if version == 1 else 2) if frame.kind == kind)
            payload = struct.pack("<I", len(payload)) + payload + index_and_arrays(whole.payload)[1]
        with patch.object(frames, "FORMAT_VERSION", version):
            content += frames.encode(kind, number, count, payload)
    return content


def gdf_seeds():
    events = [(5, 769, 0, 3), (9, 0x8301, 0, 0), (20, NEW_SEGMENT, 0, 0), (22, SPARSE_SAMPLE, 2, 7)]
    return [
        *(files.gdf(SIGNAL.T, version=version, events=events) for version in (1.25, 2.2, 2.51)),
        files.gdf(SIGNAL.T, events=events, mode=1, event_rate=50, claimed=-1, types=["i3", "f8"]),
        files.gdf(SIGNAL.T, events=[(5, 1, 0, 0)], mode=7, header_3=b"\1\6\0\0\0open\0"),
        files.gdf([SIGNAL[:, 0], [], SIGNAL[::2, 1]], records=4, record_s=(1, 10), events=events),
    ]


def edf_seeds():
    def notes(*starts_s):
        return [b"+%g\x14\x14\0+%g\x150.5\x14left\x14\0" % (at_s, at_s + 0.5) for at_s in starts_s]

    padded = [b"+0\x14\x14\0", b"+1\x14\x14\0+1.5\x150.5\x14BAD_ACQ_SKIP\x14\0"]
    return [
        files.edf([SIGNAL[:, 0], SIGNAL[::2, 1]], records=2, unit=b"mV", claimed=-1),
        files.edf(SIGNAL.T, records=2, notes=padded),
        files.edf(SIGNAL.T, records=4, notes=notes(0, 1, 7, 20), kind="EDF+D"),
        files.edf(SIGNAL.T, records=4, notes=notes(0, 1, 7, 20), kind="BDF+D", bdf=True),
        files.edf([SIGNAL[:, 0], np.arange(40) // 10], records=2, names=["C3", "Status"], bdf=True),
    ]


def xdf_seeds():
    def pieces(content):
        position, cut = 4, content[:4]
        while position < len(content):
            end = position + 5 + int.from_bytes(content[position + 1 : position + 5], "little")
            position, cut = end, cut + CUT + content[position + 5 : end]
        return cut

    times, offsets = 100 + np.arange(40) / 10, [(100, 0.5), (102, 0.5), (104, 0.6)]
    desc = "<channels><channel><label>C3</label><unit>mV</unit><type>EEG</type></channel></channels>"
    amp = files.stream(1, SIGNAL, times, rate=10, desc=desc, offsets=offsets, each=20)
    broken = files.stream(1, SIGNAL, times + 5 * (times > 101) - 50 * (times > 103), rate=10)
    cues = files.marker_stream(2, ["left", "2.0"], [101, 102], offsets=offsets)
    line = files.stream(3, np.eye(8, 1, -3, "i2"), times[:8], rate=10, kind="Trigger", form="int16")
    numbers = files.stream(4, np.array([[769.0]], "f4"), [101], rate=0, kind="Markers")
    whole = [files.xdf(amp, cues), files.xdf(broken, line, numbers)]
    return [*whole, *map(pieces, whole), gzip.compress(whole[0], mtime=0)]


def build_xdf(data):
    content, *pieces = data.split(CUT)
    return content + b"".join(struct.pack("<BI", 4, len(piece)) + piece for piece in pieces)


def parse_xdf(path):
    """Only its name tells that a file is compressed."""
    link = path.with_suffix(".xdfz")
    if not link.is_symlink():
        link.symlink_to(path)
    read(link)


def openvibe_seeds():
    amp = more_files.ov_signal(0, SIGNAL, names=["C3", "C4"])
    broken = more_files.ov_signal(0, SIGNAL, starts_s=[1, 1.2, 3, 3.2, 3.4], each=8, rate=40)
    cues = [more_files.ov_stimulations(stream, [(0.1, 769, 0.1), (2, NEW_SEGMENT, 0)]) for stream in (1, 2)]
    units = more_files.ov_units(3, [(4256, 0x10006), (512, 0)])
    return [more_files.ov(amp, cues[0]), more_files.ov(broken, *cues, units)]


def bci2000_seeds():
    at = np.arange(40)
    states = {"Running": (1, at > 3), "SourceTime": (16, at * 31), "TargetCode": (32, at // 5 % 3)}
    described = {"ChannelNames": "{ a b } C3 left%20EOG", "StorageTime": "2012-07-03T16:11:21"}
    return [
        more_files.bci2000(SIGNAL, states),
        more_files.bci2000(SIGNAL, states, "float32", SourceChGain="2 0.5muV 1e-3mV", **described),
    ]


def build_bci2000(data):
    """With the length of the header put right, where the field has the width of the seeds'."""
    length = b"HeaderLen= %6d " % (data.find(b"\r\n\r\n") + 4)
    return re.sub(rb"HeaderLen= [ \d]{6} ", length, data, count=1)


def neuroscan_seeds():
    whole = [more_files.neuroscan(SIGNAL, ["C3", "C4"], *form, [(9, 769)]) for form in ((16, 40), (32, 0))]
    return [*whole, whole[0][:-40]]


def egi_seeds():
    events = {"left": np.arange(40) // 10 == 1}
    return [more_files.egi(SIGNAL, events), more_files.egi(SIGNAL, events, 2, 16, 8192)[:-3]]


def table_seeds():
    def rows(line):
        return "".join(line(i, a, b) + "\n" for i, (a, b) in enumerate(SIGNAL.tolist()))

    gui = "%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\n"
    openvibe = "Time:8Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration\n"
    texts = [
        "time,C3,C4,marker\n" + rows(lambda i, a, b: f"{i / 100},{a},{b},{769 * (i == 9)}"),
        "Day 1\nTime (ms);C3;C4;class\n" + rows(lambda i, a, b: f"{i * 4};{a:.0f},5;{b:.0f};{'ab'[i // 20]}"),
        gui
        + rows(lambda i, a, b: f"{i}, {a}, {b}, 0.0, 0.0, 0.0, 12:00:53.{4 * i:03}, {1557936053000 + 4 * i}"),
        openvibe + rows(lambda i, a, b: f"{i / 8},0,{a},{b}," + ("769:1,1:1,0:0" if i == 8 else ",,")),
        rows(lambda i, a, b: "\t".join(map(str, [i, *[a, b] * 4, *[0] * 13, 1.7e9 + i / 250, int(i == 9)]))),
    ]
    return [*(text.encode() for text in texts), texts[0].encode("utf-16")]


def parse_table(path):
    with suppress(SessionkitError), patch("sessionkit.formats.tables.body.COMPILED_FROM_BYTES", 0):
        read(path, ReadOptions(rate_hz=100, columns=("2-3",)))
    read(path)


def matlab_seeds():
    run = {"X": {"shape": [40, 2]}, "fs": 10, "trial": [5, 20], "y": [1, 2], "classes": ["left", "feet"]}
    nfo = {"fs": 10, "clab": ["C3", "C4"]}
    openvibe = {"samplingFreq": 10, "channelNames": ["C3", "C4"], "stims": [[1, 769, 0], [2, 770, 0.5]]}
    layouts = [
        {"data": [run, run]},
        {"cnt": {"shape": [40, 2]}, "mrk": {"pos": [5, 20], "y": [1, -1]}, "nfo": nfo},
        {"samples": {"shape": [40, 2]}, **openvibe},
        {"data": {"shape": [4, 2, 100]}, "label": [1, 2, 1, 2], "fs": 50},
    ]
    return [json.dumps(layout).encode() for layout in layouts]


def build_matlab(data):
    """A sound file with the variables that the JSON describes, since the bytes are SciPy's to parse."""

    def variable(value):
        if isinstance(value, dict) and "shape" in value:
            return np.resize(SIGNAL, np.minimum(value["shape"], 100)[:3])
        if isinstance(value, dict):
            return {name: variable(inner) for name, inner in value.items()}
        if isinstance(value, list) and any(isinstance(inner, dict | str) for inner in value):
            return np.fromiter(map(variable, value), object)
        return value

    file = io.BytesIO()
    try:
        savemat(file, variable(json.loads(data)))
    except Exception:
        return b""
    return file.getvalue()


def parse_matlab(path):
    with patch("sessionkit.formats.matlab.loading.check_readable"):  # It starts a process for each file.
        with suppress(SessionkitError):
            read(path, ReadOptions(rate_hz=100, columns=("1",)))
        read(path)


def tia_seeds():
    reply, meta = b"TiA 1.0\nMetaInfo\nContent-Length:4\n\n<a/>", tia_server.META.encode()
    mice = [{tia_server.AXIS: [[0], [x], [3]], tia_server.BUTTON: [[0], [1], [0], [1]]} for x in (250, 900)]
    packets = [tia_server.usual(number, more) for number, more in enumerate([None, *mice])]
    return [
        CUT.join([reply, meta, *packets]),
        CUT.join([b"TiA 1.0\nDataConnectionPort:9001\n\n", meta, b"".join(packets)]),
    ]


def parse_tia(path):
    """The pieces are a reply, the meta info and the deliveries of data. Each is tried even if another fails."""
    reply, meta, *deliveries = (path.read_bytes() + CUT).split(CUT)
    with suppress(wire.WireError):
        wire.read_reply(io.BytesIO(reply))
    packets, buffer = [], bytearray()
    for data in deliveries:
        with suppress(wire.WireError):
            packets.append(wire.parse_packet(data[:1] + struct.pack("<I", len(data)) + data[5:]))
        with suppress(wire.WireError):
            packets.append(wire.parse_packet(data))
        with suppress(wire.WireError):
            buffer += data
            packets += map(wire.parse_packet, wire.split_packets(buffer))
    mouse = MouseReader()
    for packet in packets:
        mouse.read(packet, 0)
    follow(wire.parse_meta_info(meta), packets)


def follow(meta, packets):
    """Chooses signals and passes over packets of another width, as `TiaSource` does."""
    periodic = [signal for signal in meta.signals if signal.periodic]
    lead = max(periodic, key=lambda signal: (signal.type == "eeg", signal.rate_hz))
    beside = [signal for signal in periodic if signal.flag != lead.flag and signal.rate_hz <= lead.rate_hz]
    followers = [Follower(signal, lead) for signal in beside]
    for signals in (packet.signals for packet in packets):
        if any(s.flag in signals and signals[s.flag].shape[1] != len(s.labels) for s in (lead, *beside)):
            continue
        for follower in followers:
            if follower.signal.flag in signals:
                follower.add(signals[follower.signal.flag])
        if len(values := signals.get(lead.flag, ())):
            np.hstack([values, *(follower.take(len(values)) for follower in followers)])


def datagram_seeds():
    status = struct.pack("<f" + "fi" * 4, 1.5, *[10.0, 11] * 4)
    return [brainrunners.encode(1, 2), struct.pack("<I", 769), "Füße\0".encode(), status]


def parse_datagram(path):
    datagram = path.read_bytes()
    brainrunners.decode(datagram)
    for player in brainrunners.PLAYERS:
        brainrunners.expected_by_driver(datagram, player)
    with suppress(ValueError):  # a stray
        udp_markers._text(datagram)


TARGETS = {
    "journal": Target(journal_seeds, build=build_journal),
    "gdf": Target(gdf_seeds),
    "edf": Target(edf_seeds),
    "xdf": Target(xdf_seeds, parse_xdf, build_xdf),
    "openvibe": Target(openvibe_seeds),
    "bci2000": Target(bci2000_seeds, build=build_bci2000),
    "neuroscan": Target(neuroscan_seeds),
    "egi": Target(egi_seeds),
    "tables": Target(table_seeds, parse_table),
    "matlab": Target(matlab_seeds, parse_matlab, build_matlab),
    "tia": Target(tia_seeds, parse_tia, allowed=wire.WireError),
    "datagrams": Target(datagram_seeds, parse_datagram, allowed=()),
}
