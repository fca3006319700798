import pytest

from sessionkit import SessionkitError
from sessionkit.devices.addresses import parse_port, parse_url


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("tia://localhost", ("localhost", 9000, "")),
        ("TIA://127.0.0.1:12/UDP/", ("127.0.0.1", 12, "udp")),
        ("tia://[::1]:65535", ("::1", 65_535, "")),
    ],
)
def test_a_url_gives_its_host_its_port_and_its_path(text, address):
    assert parse_url(text, "Usage", "tia", 9000, ("udp",)) == address


@pytest.mark.parametrize(
    "text", ["6666", "udp:6666", "127.0.0.1:6666", "udp:127.0.0.1:6666", "udp://127.0.0.1:6666"]
)
def test_a_port_is_on_loopback_however_it_is_written(text):
    assert parse_port(text, "Usage") == ("127.0.0.1", 6666, "")


@pytest.mark.parametrize(
    "place", ["127.0.0.1:65536", "127.0.0.1:-1", "127.0.0.1:x", "127.0.0.1:٥٥", "[:5", "a..b:5"]
)
@pytest.mark.parametrize(
    "command",
    [
        ("record", "free", "--source", "tia://{}"),
        ("record", "free", "--source", "sim", "--fast", "--duration", "1", "--markers", "udp:{}"),
        ("record", "game-calibration", "--source", "sim", "--fast", "--duration", "1", "--game", "udp://{}"),
        ("game", "--headless", "--port", "{}"),
    ],
    ids=["source", "markers", "game", "port"],
)
def test_every_option_refuses_the_same_bad_addresses(cli, command, place):
    assert place in cli(*(word.format(place) for word in command), status=2).err


def test_another_scheme_is_refused_with_the_usage():
    with pytest.raises(SessionkitError, match="--game takes udp"):
        parse_url("tcp://127.0.0.1:5555", "--game takes udp", "udp", 5555)
