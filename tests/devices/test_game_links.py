"""The links to the Cybathlon 2024 game and to the Cortical Peaks Challenge."""

import itertools
import socket
import threading
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.decisions import Block, decision_dtype
from sessionkit.devices.games import connection, cybathlon2024
from sessionkit.devices.games.table import linked_game
from sessionkit.entries import Action, Marker
from sessionkit.errors import SessionkitError
from sessionkit.paradigms.table import PARADIGMS
from tests.building import small_model
from tests.display.waiting import gather, until
from tests.game_servers import Cybathlon, Peaks, udp_socket

NEUTRAL = (0, 128, 128)
LEFT, RIGHT, REST = range(3)


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    """The link pings and asks often, and never loses patience, however slow this computer is."""
    for name, value in {"_PING_EVERY_S": 0.03, "_ASK_EVERY_S": 0.05, "_SILENCE_S": 60}.items():
        monkeypatch.setattr(connection, name, value)
    monkeypatch.setattr(cybathlon2024, "_STALE_S", 60)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(connection, "_SILENCE_S", 0.3)
    monkeypatch.setattr(connection, "_ANSWER_S", 0.1)


@pytest.fixture
def game():
    with Cybathlon() as server:
        yield server


@pytest.fixture
def peaks():
    with Peaks() as server:
        yield server


@pytest.fixture
def join():
    def opened(server, settings=(), decoder=(), pipeline="filterbank", connected=True):
        kind = linked_game(server.url)
        model = adjusted(small_model(pipeline), {"steering.enabled": kind.steers} | dict(decoder))
        protocol = PARADIGMS.load_protocol("free").changed(dict(settings))
        link = links.enter_context(closing(kind.open(server.url, protocol, model)))
        until(lambda: link.connected or not connected)
        return link

    with ExitStack() as links:
        yield opened


def steered(x=0.0, y=0.0, button=(0,), blocked=0):
    rows = np.zeros(len(button), decision_dtype(3, steered=True))
    rows["axes"], rows["button"], rows["blocked"] = (x, y), button, blocked
    return rows


def commands(*indices):
    rows = np.zeros(len(indices), decision_dtype(3))
    rows["command"] = indices
    return rows


def settle(link, server):
    """Returns once the link has read all that the server has said, by a last stray."""
    before = link.strays
    server.say(b"")
    until(lambda: link.strays >= before + server.copies)


def told(link, count):
    events = gather(lambda: link.poll(7, None), lambda heard: len(heard) >= count)
    return [event.label if isinstance(event, Marker) else f"use {event.target}" for event in events]


@pytest.mark.parametrize(
    ("neutral", "x", "y", "expected"),
    [
        (128, -1, 1, (0, 255)),
        (127, 1, -1, (255, 0)),
        (127, 0, 0, (127, 127)),
        (128, -0.5, 0.25, (64, 160)),
        (128, np.nan, 7, (128, 255)),
    ],
)
def test_the_axes_span_a_byte(game, join, neutral, x, y, expected):
    join(game, {"game.neutral": neutral}).send(steered(x, y, [1]))
    until(lambda: game.stick == (1, *expected))
    assert set(game.sticks) <= {(0, neutral, neutral), (1, *expected)}


def test_neutral_is_sent_before_the_first_decision_and_pings_go_both_ways(game, join):
    join(game)
    game.tell(5)
    until(lambda: {b"\x05\x00" + game.token, b"\x06\x00" + game.token} <= set(game.heard) and game.sticks)
    assert set(game.sticks) == {NEUTRAL}


def test_a_decision_leaves_from_the_callers_thread_and_a_fast_model_is_thinned(game, join, monkeypatch):
    monkeypatch.setattr(cybathlon2024.CybathlonLink, "tick", lambda _: None)
    monkeypatch.setattr(cybathlon2024, "TICK_S", 60)
    link = join(game)
    for x in np.linspace(1, 0.1, 500):
        link.send(steered(x))
    link.send(steered(blocked=Block.BLINK))
    monkeypatch.undo()
    until(lambda: NEUTRAL in game.sticks)
    assert game.sticks[:2] == [(0, 255, 128), NEUTRAL]


def test_a_value_gets_through_although_two_datagrams_in_three_are_lost(game, join):
    count = itertools.count(1)
    game.loses = lambda datagram: datagram[0] in (0, 4) and next(count) % 3
    join(game).send(steered(1, 1))
    until(lambda: game.sticks.count((0, 255, 255)) > 1)
    assert game.stick == (0, 255, 255)


@pytest.mark.parametrize(
    ("batches", "blocked", "presses"),
    [([[0, 1, 0]], 0, 1), ([[1, 0]], [0, 1], 1), ([[1], [0, 1], [0]], 0, 2)],
)
def test_a_press_inside_a_batch_is_not_lost(game, join, batches, blocked, presses):
    link = join(game)
    for buttons in batches:
        link.send(steered(button=buttons, blocked=blocked))
    until(lambda: (1, 128, 128) in game.sticks and game.sticks[-2:] == [NEUTRAL] * 2)
    assert sum(button for button, _ in itertools.groupby(stick[0] for stick in game.sticks)) == presses


@pytest.mark.parametrize("block", [Block.BLINK, Block.PAUSED, Block.LATE, None])
def test_a_block_or_the_lack_of_decisions_gives_neutral(game, join, monkeypatch, block):
    monkeypatch.setattr(cybathlon2024, "_STALE_S", 60 if block else 0.1)
    link = join(game)
    link.send(steered(1, 1, [1]))
    until(lambda: (1, 255, 255) in game.sticks)
    if block:
        link.send(steered(1, 1, [1], block))
    until(lambda: game.stick == NEUTRAL)
    assert link.connected


def test_closing_sends_neutral_and_then_disconnects(game, join):
    link = join(game)
    link.send(steered(1, 1, [1]))
    link.close()
    until(lambda: game.heard[-1][0] == 3)
    assert game.was_left_in_neutral
    assert link.trouble == []


def test_each_task_gives_its_markers_and_its_device_once(game, join):
    link, game.copies = join(game), 3
    game.tell(4, b"\x01\x01")
    settle(link, game)
    assert link.detail == "task: wheelchair"
    marker, action = link.poll(40, None)
    assert (marker, marker.source) == (Marker(40, "wheelchair-start", cue=False), "cybathlon2024")
    assert action == Action("device", "wheelchair", sample=40)
    # The cursor's start is lost, and a copy of the wheelchair's stop comes late.
    for body in (b"\2\1", b"\1\1", b"\2\1", b"\0\0\1\2", b"\2\1", b"\2\2", b"\2\3"):
        game.tell(4, body)
    assert told(link, 11) == [
        *("wheelchair-stop", "use ", "wheelchair-start", "use wheelchair", "wheelchair-stop", "use "),
        *("arm-start", "use arm", "arm-stop", "use ", "cursor-stop"),
    ]


def test_a_start_is_understood_with_the_games_token_after_it(game, join):
    link = join(game)
    game.tell(4, b"\x01\x03" + game.token, flags=1)
    assert told(link, 2) == ["cursor-start", "use cursor"]


def test_a_task_that_began_while_the_run_waited_is_logged_at_its_start(game, join):
    link = join(game)
    for body in (b"\1\1", b"\2\1", b"\1\2"):
        game.tell(4, body)
    settle(link, game)
    assert link.poll(0, None) == link.poll(0, None) == []
    assert told(link, 2) == ["arm-start", "use arm"]


def test_malformed_datagrams_are_counted_and_change_nothing(game, join):
    link, own = join(game), game.client_token
    strays = [b"\x03", b"\x01\x01", b"\x03\x00" + bytes(8), b"\x02\x01" + bytes(16), b"\xff" * 5000]
    strays += [b"\x09\x00" + own, b"\x02\x01" + own + b"short", b"\x04\x00" + bytes(8) + b"\1\1"]
    strays += [b"\x04\x00" + own + body for body in (b"\1", b"\1\0", b"\1\4", b"\3\1", b"\1" * 8)]
    for datagram in strays:
        game.say(datagram)
    until(lambda: link.strays == len(strays))
    link.send(steered(1))
    until(lambda: game.stick == (0, 255, 128))
    assert (link.poll(1, None), link.trouble) == ([], [])


def test_another_hosts_answer_is_a_stray(game, join, monkeypatch):
    def from_elsewhere(self, size):
        datagram, sender = receive(self, size)
        return datagram, ("elsewhere", 1) if threading.current_thread().name == "game" else sender

    receive = socket.socket.recvfrom
    monkeypatch.setattr(socket.socket, "recvfrom", from_elsewhere)
    link = join(game, connected=False)
    until(lambda: link.strays > 1)
    assert not link.connected
    assert "Datagrams came from elsewhere" in link.trouble[0]


def test_a_flood_stops_neither_control_nor_the_watch_for_lost_decisions(game, join, monkeypatch):
    def flood():
        while not over.is_set():
            with suppress(OSError):
                game.say(b"flood")

    monkeypatch.setattr(cybathlon2024, "_STALE_S", 0.1)
    link, over = join(game), threading.Event()
    flooder = threading.Thread(target=flood)
    flooder.start()
    try:
        until(lambda: link.strays > 500)
        link.send(steered(1))
        until(lambda: (0, 255, 128) in game.sticks and game.stick == NEUTRAL)
    finally:
        over.set()
        flooder.join()
    assert link.poll(1, None) == []


def test_a_rejection_is_said_once_and_the_link_keeps_asking(game, join, caplog):
    game.rejects = True
    link = join(game, connected=False)
    until(lambda: len(game.heard) > 3 and "rejected the connection" in caplog.text)
    assert "rejects" in link.detail and "rejected" in link.trouble[0]
    assert not (link.connected or game.sticks)
    game.rejects = False
    until(lambda: link.connected and game.sticks)
    assert caplog.text.count("rejected the connection") == 1


@pytest.mark.parametrize("says_goodbye", [True, False])
def test_control_goes_on_with_the_new_token_of_a_restarted_game(game, join, request, says_goodbye):
    if not says_goodbye:
        request.getfixturevalue("impatient")
    link = join(game)
    game.tell(4, b"\1\1")
    assert told(link, 2) == ["wheelchair-start", "use wheelchair"]
    link.send(steered(1))
    game.restart()
    if says_goodbye:
        game.tell(3)
    until(lambda: game.stick == (0, 255, 128))
    game.tell(4, b"\1\1")
    assert told(link, 2) == ["wheelchair-start", "use wheelchair"]
    assert says_goodbye or "was away for" in link.trouble[0]


@pytest.mark.parametrize("rejects", [False, True])
def test_a_silent_game_still_gets_control_and_its_absence_is_told(game, join, impatient, rejects):
    link = join(game)
    link.poll(1, None)
    game.answers_pings, game.rejects = False, rejects
    game.loses = lambda datagram: datagram[0] == 0 and not rejects
    until(lambda: not link.connected)
    link.send(steered(1))
    until(lambda: game.stick == (0, 255, 128) and link.trouble)
    game.answers_pings = True
    until(lambda: link.connected)
    assert "was away for" in link.trouble[0]


@pytest.mark.parametrize("kind", [Cybathlon, Peaks])
def test_a_game_that_never_answers_is_told_at_once_and_at_the_end(join, impatient, caplog, kind):
    with kind() as server:
        server.loses = lambda _: True
        link = join(server, connected=False)
        until(lambda: "does not answer" in caplog.text)
        link.close()
    assert f"The game at {server.url} never answered" in link.trouble[0]


def test_a_model_without_steering_is_refused(game, join):
    with pytest.raises(SessionkitError, match="steering is switched off"):
        join(game, decoder={"steering.enabled": False})


def test_peaks_registers_until_it_is_answered_and_answers_pings_from_another_port(peaks, join):
    count = itertools.count()
    peaks.loses, peaks.copies = lambda _: next(count) < 2, 2
    link = join(peaks, {"game.peaks_name": "Zoë"})
    with udp_socket() as other:
        other.sendto(b"\x03", peaks.client)
    until(lambda: {b"\x03\x00" + peaks.token, b"\x04\x00" + peaks.token} <= set(peaks.heard))
    assert peaks.heard[0] == b"\x01\x00Zo\xc3\xab" + bytes(12)
    assert link.strays == 0


@pytest.mark.parametrize("phase", range(3))
def test_each_command_moves_the_paddle_once_although_pong_reads_every_third_tick(peaks, join, phase):
    join(peaks).send(commands(-1, LEFT, RIGHT, -1, RIGHT))
    until(lambda: len(peaks.commands) == 9)
    assert peaks.commands[phase::3] == ["INPUT_A", "INPUT_B", "INPUT_B"]


@pytest.mark.parametrize(
    ("named", "decoder", "sent", "left_over"),
    [
        ({"right": "INPUT_A"}, {}, ["INPUT_B", "INPUT_A"], None),
        ({"left": ""}, {}, ["INPUT_A"], None),
        ({}, {"decision.pair": "both"}, ["INPUT_A", "INPUT_B"], "both"),
        ({"both": "12345678"}, {"decision.pair": "both"}, ["INPUT_A", "INPUT_B", "12345678"], None),
    ],
)
def test_commands_take_the_texts_that_are_free(peaks, join, caplog, named, decoder, sent, left_over):
    link = join(peaks, {"game.peaks_commands": named, "game.peaks_repeats": 1}, decoder)
    link.send(commands(LEFT, RIGHT, REST, 3))
    until(lambda: peaks.commands == sent)
    assert (f"no input left for {left_over}" in caplog.text) if left_over else "no input" not in caplog.text


@pytest.mark.parametrize(("cycle", "sent"), [([], ["INPUT_A"]), (["jump", "duck"], ["INPUT_A", "INPUT_B"])])
def test_a_brain_switch_sends_one_input_or_cycles_through_both(peaks, join, cycle, sent):
    join(peaks, {"game.peaks_repeats": 1}, {"decision.cycle": cycle}, "switch").send(commands(0, 1))
    assert until(lambda: peaks.commands == sent)


@pytest.mark.parametrize(
    ("settings", "pipeline", "message"),
    [
        ({"game.peaks_name": "é" * 9}, "filterbank", "up to 16 bytes"),
        ({"game.peaks_name": "a\0b"}, "filterbank", "printable"),
        ({"game.peaks_commands.left": "INPUT_ABC"}, "filterbank", "up to 8 bytes"),
        ({"game.peaks_commands.tongue": "INPUT_A"}, "filterbank", "commands are left, right"),
        ({"game.peaks_commands.rest": "INPUT_A"}, "filterbank", "does not send"),
        ({"game.peaks_commands": {"left": "", "right": ""}}, "filterbank", "no command"),
        ({}, "basket", "sends none"),
    ],
)
def test_peaks_refuses_what_it_cannot_send(peaks, join, settings, pipeline, message):
    with pytest.raises(SessionkitError, match=message):
        join(peaks, settings, pipeline=pipeline)


def test_malformed_datagrams_and_an_unasked_answer_leave_the_token_alone(peaks, join):
    link, strays = join(peaks), [b"", b"\x02", b"\x02" + bytes(8), b"\x03\x00", b"\x07", b"\x02" * 5000]
    for datagram in strays:
        peaks.say(datagram)
    until(lambda: link.strays == len(strays))
    link.send(commands(LEFT))
    assert until(lambda: peaks.commands == ["INPUT_A"] * 3)


def test_commands_for_a_server_that_restarts_are_dropped_and_never_sent_late(peaks, join, impatient):
    link = join(peaks)
    link.poll(1, None)
    peaks.loses = lambda _: True
    until(lambda: not link.connected)
    link.send(commands(LEFT, LEFT))
    peaks.restart()
    peaks.loses = lambda _: False
    until(lambda: link.connected)
    link.send(commands(RIGHT))
    until(lambda: len(peaks.commands) >= 3)
    assert peaks.commands == ["INPUT_B"] * 3
    assert "was away for" in link.trouble[0] and link.trouble[1].endswith(": 2 commands.")
