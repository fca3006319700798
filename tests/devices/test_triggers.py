import socket
import struct
import time
from contextlib import closing

import pytest

from sessionkit.devices.udp_markers import TriggerInput
from sessionkit.errors import SessionkitError
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.protocols.scenes import Message, Scene

RACE = PARADIGMS.load_protocol("race")


def heard(datagrams, expected, game="udp://127.0.0.1:5555", protocol=RACE, labels=None):
    """The markers and the count of strays, once `expected` of both together have come."""
    markers, deadline = [], time.monotonic() + 10
    with closing(TriggerInput("udp:0", game, protocol, labels or {})) as triggers:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            for datagram in datagrams:
                sender.sendto(datagram, ("127.0.0.1", triggers.port))
        while len(markers) + triggers.strays < expected and time.monotonic() < deadline:
            markers += triggers.poll(77, Scene(Message()))
    assert all(marker.sample == 77 for marker in markers)
    return [(marker.label, marker.cue) for marker in markers], triggers.strays


def test_pad_triggers_of_either_length_become_cues_and_leading_zeros_nothing():
    datagrams = [b"\0", b"\0\0\0\0", b"\x0a", b"\x0b", b"\x0c\0\0\0", b"\x0d"]
    assert heard(datagrams, 4) == ([("rest", True), ("hand", True), ("feet", True), ("sub", True)], 0)


def test_other_players_and_nonsense_are_counted_and_not_acted_on():
    assert heard([b"\x15", b"\x0e", b"", b"11", b"\nhello", bytes(range(256)), b"\x0b"], 7) == (
        [("hand", True)],
        6,
    )


def test_triggers_count_only_from_the_games_host():
    assert heard([b"\x0b"], 1, game="udp://127.0.0.2:5555") == ([], 1)


def test_a_pad_that_the_pilot_has_no_class_for_is_kept_but_is_no_cue():
    protocol = RACE.with_classes(("left", "right"))
    markers, _ = heard([b"\x0c", b"\x0d", b"\x0a"], 3, protocol=protocol)
    assert markers == [("right", True), ("pad-3", False), ("pad-0", False)]


def test_braindrivers_status_gives_a_cue_when_the_expected_input_changes():
    status = [struct.pack("<ffifififi", 1, 2, 13, 2, number, 0, 0, 0, 0) for number in (0, 0, 21, 21, 22)]
    markers, _ = heard(status, 3, protocol=RACE.changed({"title": "braindriver", "player": 2}))
    assert markers == [("rest", True), ("hand", True), ("feet", True)]


def test_without_a_game_words_and_numbers_are_markers():
    datagrams = [b"left\n", "Füße".encode(), b"769", b"\x02\x03\0\0", b"\x0b", b"\xff" * 9]
    markers = [("left", True), ("Füße", False), ("left", True), ("right", True), ("11", False)]
    assert heard(datagrams, 6, game=None) == (markers, 1)
    assert heard([b"\x0b"], 1, game=None, labels={"11": "up"}) == ([("up", True)], 0)


def test_a_taken_port_or_a_wrong_address_is_said_before_the_run():
    with (
        closing(TriggerInput("udp:0", None, RACE, {})) as first,
        pytest.raises(SessionkitError, match="port"),
    ):
        TriggerInput(f"udp:{first.port}", None, RACE, {})
    for address in ("udp:", "udp:six", "udp:70000"):
        with pytest.raises(SessionkitError, match="udp:PORT"):
            TriggerInput(address, None, RACE, {})
