import socket

import pytest

from sessionkit.devices.games.brainrunners import GameOutput
from sessionkit.errors import SessionkitError
from sessionkit.paradigms.table import PARADIGMS
from tests.paradigms.playing import decisions

CLASSES = ("feet", "hand", "rest", "sub")


@pytest.fixture
def game():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(10)
        yield listener


def output_to(game, **changes):
    return GameOutput(
        f"udp://127.0.0.1:{game.getsockname()[1]}",
        PARADIGMS.load_protocol("race").changed(changes).with_classes(CLASSES),
    )


@pytest.mark.parametrize(
    ("changes", "sent"),
    [
        ({}, [b"\x0b", b"\x0c", b"\x0d"]),
        ({"player": 3, "title": "braindriver"}, [b"\x1f", b"\x20", b"\x21"]),
        ({"commands.hand": "3", "commands.sub": "1"}, [b"\x0d", b"\x0c", b"\x0b"]),
        ({"game.repeats": "3"}, [b"\x0b"] * 3 + [b"\x0c"] * 3 + [b"\x0d"] * 3),
    ],
)
def test_each_command_is_one_byte_and_rest_sends_nothing(game, changes, sent):
    output = output_to(game, **changes)
    output.send(decisions(range(5), 4, command=[1, -1, 2, 0, 3]))
    assert [game.recv(16) for _ in sent] == sent
    output.close()


def test_a_game_that_is_down_costs_only_its_commands(game):
    output, address = output_to(game), game.getsockname()
    # Connected to itself, the game keeps its port but refuses everyone else's datagrams.
    game.connect(address)
    for _ in range(3):
        output.send(decisions([0], 4, command=1))
    game.close()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as restarted:
        restarted.bind(address)
        restarted.settimeout(10)
        output.send(decisions([0], 4, command=0))
        assert restarted.recv(16) == b"\x0c"
    output.close()


def test_a_socket_that_fails_is_reported_once(game, caplog):
    output = output_to(game)
    output.close()
    output.send(decisions(range(3), 4, command=1))
    assert caplog.text.count("Commands cannot leave") == 1


@pytest.mark.parametrize("url", ["127.0.0.1:5555", "tcp://127.0.0.1:5555", "udp://127.0.0.1:70000", "udp://"])
def test_a_wrong_address_is_refused_with_an_example(url):
    with pytest.raises(SessionkitError, match="udp://HOST:PORT"):
        GameOutput(url, PARADIGMS.load_protocol("race"))


def test_a_game_that_is_not_listening_is_reported_once(game, caplog):
    output = output_to(game)
    output.send(decisions([0], 4, command=1))
    assert caplog.text == ""
    game.close()
    output.send(decisions(range(3), 4, command=1))
    assert caplog.text.count("Nothing is listening") == 1
    output.close()
