import contextlib
import io
import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sessionkit.devices.tia.signals import MouseReader
from sessionkit.devices.tia.source import TiaSource
from sessionkit.devices.tia.wire import WireError, parse_meta_info, parse_packet, read_reply, split_packets
from sessionkit.entries import Gap, Mouse
from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import ReadOptions
from tests.senders import Log
from tests.tia_server import AXIS, BUTTON, EEG, META, Server, packet, usual

EXAMPLE = bytes.fromhex(
    "03 35000000 01000000 0100000000000000 0100000000000000 a086010000000000"
    "0200 0200 0000803f 00000040 00004040 00008040"
)
TRANSPORTS = pytest.mark.parametrize("transport", ["", "/udp"])


def reaches(log, number):
    log.until(lambda: log.source.delivered and log.values[-1, 0] == 4 * number + 3)


def test_a_packet_spelled_out_in_bytes_is_what_the_server_sends_and_the_client_reads():
    assert packet(1, {EEG: [[1, 2], [3, 4]]}) == EXAMPLE
    parsed = parse_packet(EXAMPLE)
    assert (parsed.id, parsed.signals[EEG].tolist()) == (1, [[1, 3], [2, 4]])


@TRANSPORTS
def test_signals_of_several_types_and_rates_become_channels(transport):
    with Server() as server:
        with Log(TiaSource(server.url + transport, ReadOptions(), mouse=False)) as log:
            log.more(0.5)
        commands = [request.split(b"\n")[1].decode() for request in server.requests]
    assert commands == [
        "CheckProtocolVersion",
        "GetMetaInfo",
        f"GetDataConnection:{'UDP' if transport else 'TCP'}",
        "StartDataTransmission",
        "StopDataTransmission",
    ]
    assert log.source.layout.names == ("counter", "C3", "C4", "EOG1", "HR1")
    assert log.source.layout.kinds == ("misc", "eeg", "eeg", "eog", "misc")
    counter = log.values[:, 0]
    assert set(np.diff(counter)) == {1}
    assert np.array_equal(log.values[:, 3], -counter)
    assert np.array_equal(log.values[:, 4], counter // 8 * 2)
    assert not log.of(Gap) + log.of(Mouse)


@TRANSPORTS
def test_lost_packets_are_a_gap(transport, caplog):
    with Server() as server, Log(TiaSource(server.url + transport, ReadOptions(), mouse=False)) as log:
        at = server.take_over()
        wrong_width = packet(at + 2, {EEG: [[0] * 4]})
        server.send(usual(at), wrong_width, usual(at + 4))
        reaches(log, at + 4)
    assert [(gap.sample, gap.missing) for gap in log.of(Gap)] == [(len(log.values) - 4, 12)]
    assert "lost 12 samples" in caplog.text


def test_datagrams_that_are_doubled_late_or_broken_add_no_samples():
    with Server() as server, Log(TiaSource(f"{server.url}/udp", ReadOptions(), mouse=False)) as log:
        at = server.take_over()
        server.send(usual(at), usual(at), usual(at + 2), usual(at + 1), usual(at + 3)[:-1], usual(at + 3))
        reaches(log, at + 3)
    assert (log.values[-12::4, 0] / 4 - at).tolist() == [0, 2, 3]
    assert (np.diff(log.values[:, 0]) > 0).all()
    assert [gap.missing for gap in log.of(Gap)] == [4]


@TRANSPORTS
def test_a_server_is_rejoined_once_it_is_as_before(transport, caplog):
    with Server() as server, Log(TiaSource(server.url + transport, ReadOptions(), mouse=False)) as log:
        log.more(0.1)
        server.meta = META.replace("C3", "Cz")
        server.hang_up()
        log.until(lambda: "other signals" in caplog.text)
        before, server.meta = log.source.delivered, META
        log.more(0.1)
    assert [(gap.sample, gap.reason) for gap in log.of(Gap)] == [(before, "disconnected")]
    assert "NO SIGNAL" in caplog.text


def test_button_and_axis_become_mouse_reports():
    with Server() as server, Log(TiaSource(server.url, ReadOptions(), mouse=True)) as log:
        at = server.take_over()
        reports = [
            {AXIS: [[128], [255], [3]]},
            {BUTTON: [[128], [0], [1], [0]]},
            {AXIS: [[128], [-5], [0]]},
            {BUTTON: [[128], [1], [0], [0]], AXIS: [[128], [0], [250]]},
        ]
        server.send(*(usual(at + index, report) for index, report in enumerate(reports)))
        reaches(log, at + 3)
    assert [(m.dx, m.dy, m.buttons) for m in log.of(Mouse)] == [(-1, 3, 0), (0, 0, 2), (-5, 0, 2), (0, -6, 1)]


def test_a_mouse_in_screen_pixels_moves_by_their_differences():
    reader = MouseReader()
    reader.read(parse_packet(packet(1, {AXIS: [[128], [800], [400]]})), 0)
    report = packet(2, {AXIS: [[128], [200], [410]], BUTTON: [[128], [0], [0], [1]]})
    assert reader.read(parse_packet(report), 4) == [Mouse(4, -600, 10, 2)]


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        (b"TiA 1.0\nError -- Target and remote subnet do not match!\n\n", "subnet do not match"),
        (b'TiA 1.0\nError\nContent-Length: 30\n\n<tiaError description="busy"/>', "busy"),
        (b"TiA 1.0\nDataConnectionPort:70000\n\n", "70000"),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "not 'TiA 1.0'"),
    ],
)
def test_a_refusal_is_passed_on(reply, said):
    server = Server(replies={b"TiA 1.0\nGetDataConnection:TCP\n\n": reply})
    with server, pytest.raises(SessionkitError, match=said):
        TiaSource(server.url, ReadOptions(), mouse=False)


def test_a_port_without_a_server_is_an_error():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(SessionkitError, match="No TiA server answers"):
            TiaSource(f"tia://127.0.0.1:{closed.getsockname()[1]}", ReadOptions(), mouse=False)


@pytest.mark.parametrize("url", ["tia://", "tia://127.0.0.1:port", "tia://127.0.0.1:0/sctp", "tia://a..b:1"])
def test_a_malformed_address_shows_the_right_form(url):
    with pytest.raises(SessionkitError, match="tia://HOST:PORT"):
        TiaSource(url, ReadOptions(), mouse=False)


def test_the_specifications_spellings_are_read_too():
    meta = parse_meta_info(
        b'<?xml version="1.0" encoding="UTF-8"?><tiaMetaInfo version="1.0">'
        b'<signal type="user_1" sampleRate="0.5" blockSize="1" numChannels="1"/>'
        b'<signal type="joystick" sampleRate="0" blockSize="1" numChannels="3"/>'
        b'<signal type="eeg" sampleRate="500" blockSize="10" numChannels="2"><channel nr="2" label="Cz"/>'
        b"</signal></tiaMetaInfo>"
    )
    assert [(signal.flag, signal.rate_hz) for signal in meta.signals] == [(1, 500), (0x80, 0), (0x10000, 0.5)]
    assert (meta.signals[0].labels, meta.packets_per_s) == (("", "Cz"), 50)


tables = st.integers(1, 4).flatmap(
    lambda length: st.lists(
        st.lists(st.floats(width=32), min_size=length, max_size=length), min_size=1, max_size=3
    )
)
contents = st.dictionaries(st.integers(0, 31).map(lambda bit: 1 << bit), tables, max_size=3)


@given(st.lists(contents, max_size=4), st.integers(1, 90))
def test_packets_survive_being_cut_anywhere(sent, piece):
    wire = b"".join(packet(number, signals) for number, signals in enumerate(sent))
    buffer, got = bytearray(), []
    for start in range(0, len(wire), piece):
        buffer += wire[start : start + piece]
        got += map(parse_packet, split_packets(buffer))
    assert [one.id for one in got] == list(range(len(sent)))
    for one, signals in zip(got, sent, strict=True):
        np.testing.assert_equal({flag: values.T.tolist() for flag, values in one.signals.items()}, signals)


@given(contents, st.integers(0, 44), st.integers(0, 255))
def test_a_damaged_packet_is_refused_or_accounts_for_every_byte(signals, at, byte):
    data = bytearray(packet(7, signals))
    data[at % len(data)] = byte
    with contextlib.suppress(WireError):
        parsed = parse_packet(bytes(data))
        assert 33 + sum(4 + values.nbytes for values in parsed.signals.values()) == len(data)


@given(st.integers(0, len(META)), st.binary(max_size=8))
def test_damaged_meta_info_is_refused_or_usable(at, noise):
    body = META.encode()[:at] + noise + META.encode()[at + 1 :]
    with contextlib.suppress(WireError):
        reply = read_reply(io.BytesIO(b"TiA 1.0\nMetaInfo\nContent-Length:%d\n\n" % len(body) + body))
        assert parse_meta_info(reply.body).packets_per_s > 0
