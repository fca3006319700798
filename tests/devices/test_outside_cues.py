"""Markers that reach a live run from other programs, and what is said of a sender's pace."""

import socket
from xml.etree.ElementTree import Element

import numpy as np
import pytest

from sessionkit.devices.live import LiveSource
from sessionkit.devices.lsl.source import LslSource
from sessionkit.devices.tia.source import TiaSource
from sessionkit.entries import Marker
from sessionkit.formats.common.raw_file import Channel, ReadOptions
from sessionkit.formats.meaning.marker_streams import MarkerStream
from sessionkit.running.outside_cues import OutsideCues
from tests.formats.files import eeg
from tests.senders import Amplifier, Log, outlet, unique
from tests.tia_server import Server


def cue(sample, label, source):
    return Marker(sample, label, cue=True, source=source)


def admitted(outside, *markers):
    """Whether each is still a cue."""
    return [outside.admit(marker)[0].cue for marker in markers]


def test_a_run_that_shows_its_own_cues_keeps_a_stray_one_as_a_plain_marker(caplog):
    outside = OutsideCues(100, own_cues=True, labelled=True)
    for sample in (10, 500):
        marker, acted_on = outside.admit(Marker(sample, "feet", cue=True, raw="2", source="game"))
        assert (marker.sample, marker.label, marker.cue, acted_on) == (sample, "2", False, False)
    outside.review(9000, at_the_end=True)
    assert len(caplog.messages) == 1
    assert "markers from game are kept, but start no trial" in caplog.text


@pytest.mark.parametrize(
    ("sample", "label", "differs"), [(110, "left", False), (110, "right", True), (150, "left", True)]
)
def test_the_first_source_has_the_cues_and_a_rival_that_differs_is_named(sample, label, differs, caplog):
    outside = OutsideCues(100)
    markers = cue(100, "left", "Trigger"), cue(sample, label, "game"), cue(900, "right", "Trigger")
    assert admitted(outside, *markers) == [True, False, True]
    outside.review(1000)
    assert ["'Trigger' and 'game' give different cues" in text for text in outside.trouble] == [
        True
    ] * differs
    assert caplog.messages == outside.trouble


def test_a_chosen_source_has_the_cues_though_another_comes_first():
    outside = OutsideCues(100, chosen=["game"])
    assert admitted(outside, cue(100, "left", "Trigger"), cue(300, "right", "game")) == [False, True]
    outside.review(2000, at_the_end=True)
    assert outside.trouble == []


@pytest.mark.parametrize(
    ("options", "markers", "advice"),
    [
        ({"labelled": True}, [], "No marker has come. Check its program."),
        ({"labelled": True}, [Marker(5, "S7", source="game")], "The markers so far are S7. Check --label."),
        ({"chosen": ["game"]}, [Marker(5, "S7", source="other")], "No marker has come. Check its program."),
        ({"chosen": ["game"]}, [Marker(5, "S7", source="game")], None),
        ({"labelled": True}, [cue(5, "left", "game")], None),
        ({}, [], None),
    ],
)
def test_missing_cues_are_reported_after_8_seconds_and_then_each_minute(options, markers, advice, caplog):
    outside = OutsideCues(100, **options)
    admitted(outside, *markers)
    for second in range(100):
        outside.review(100 * second)
    assert caplog.messages == [f"NO CUES in {second} s. {advice}" for second in (8, 68) if advice]


@pytest.mark.parametrize(
    ("true_hz", "chunk", "said"),
    [
        (250, 10, []),
        (255, 10, []),
        (200, 10, ["amp declares 250 Hz, but about 200 samples come a second"]),
        (500, 20, ["amp declares 250 Hz, but about 500 samples come a second"]),
        (250, 125, ["amp sends chunks of 0.5 s"]),
    ],
)
def test_a_false_rate_and_long_chunks_are_each_named_once(true_hz, chunk, said, caplog):
    source = LiveSource("amp")
    source.settle(250, [Channel(name, "uV") for name in ("C3", "Cz", "C4")], eeg(), ReadOptions())
    for count in range(0, 10 * true_hz, chunk):
        source.mind_pace(chunk, 1000 + count / true_hz)
    assert len(caplog.messages) == len(said)
    assert all(text in caplog.text for text in said)


class Broadcaster(Server):
    """Sends to loopback's broadcast address, as in SignalServer's manual."""

    def _open_data(self):
        data = socket.socket(type=socket.SOCK_DGRAM)
        data.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        data.connect(("127.0.0.255", self._target[1]))
        self._data = data


def test_tia_hears_a_broadcast():
    with Broadcaster() as server, Log(TiaSource(f"{server.url}/udp", ReadOptions(), mouse=False)) as log:
        log.more(0.5)
    assert set(np.diff(log.values[:, 0])) == {1}


def test_the_channels_of_a_marker_are_joined_with_spaces():
    rows, stamps = np.array([[b"cue", b"left"], [b"", b"right"]], object), np.array([1.0, 2.0])
    markers = MarkerStream(Element("info"), 2, 0.0, rows[:0], stamps[:0], ()).read(rows, stamps)
    assert [(marker.row, marker.text) for marker in markers] == [(0, "cue left"), (1, "right")]


def test_lsl_markers_of_every_shape_reach_their_samples_also_after_their_stream_comes_back(caplog):
    text, numbers, line = names = [unique(stem) for stem in ("text", "numbers", "line")]
    outlets = {
        text: outlet(text, "Markers"),
        numbers: outlet(numbers, "Markers", form="int32"),
        line: outlet(line, "Markers", rate=250, form="float32"),
    }
    options = ReadOptions(labels={"0": "rest", "1": "left", "go": "feet"})
    with Amplifier() as amplifier, Log(LslSource(amplifier.name, names, options)) as log:
        first = int(log.more(0.3).values[0, 0])

        def push(name, sample, value):
            outlets[name].push_sample([value], amplifier.stamp(first + sample))

        push(text, 5, "Go")
        for sample, value in [(10, 0), (20, 0), (30, 7)]:
            push(numbers, sample, value)
        for sample in range(40, 60):
            push(line, sample, 1 + (sample >= 50))
        log.until(lambda: len(log.of(Marker)) >= 6)
        del outlets[text]
        log.until(lambda: f"NO MARKERS: the stream {text}" in caplog.text)
        outlets[text] = outlet(text, "Markers", source_id=unique("new"))
        log.until(lambda: f"{text} is back" in caplog.text)
        later = log.source.delivered
        push(text, later, "go")
        log.until(lambda: len(log.of(Marker)) >= 7)
    assert sorted((m.sample, m.label, m.cue, m.source) for m in log.of(Marker)) == [
        (5, "feet", True, text),
        (10, "rest", True, numbers),
        (20, "rest", True, numbers),
        (30, "7", False, numbers),
        (40, "left", True, line),
        (50, "2", False, line),
        (later, "feet", True, text),
    ]


def test_a_stream_that_comes_at_its_regular_rate_is_a_trigger_line_whose_0_is_no_class():
    rows, stamps = np.repeat([0.0, 1, 0, 2, 0], 50)[:, None], np.arange(250) / 250
    markers = MarkerStream(Element("info"), 1, 250, rows[:25], stamps[:25], {"0", "1"}).read(rows, stamps)
    assert [(marker.row, marker.text) for marker in markers] == [(50, "1"), (150, "2")]
