import json
import re
import socket
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager, suppress

import pytest

from tests.display.waiting import until

NO_WAIT = ("--set", "wait_s=0", "--set", "lead_out_s=0")


@pytest.fixture
def client():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        client.bind(("127.0.0.1", 0))
        client.settimeout(60)
        yield client


def ports(client):
    return "--port", "0", "--triggers", str(client.getsockname()[1])


@contextmanager
def game(*arguments):
    """The game in a process of its own, and the address at which it listens."""
    command = [sys.executable, "-m", "sessionkit", "game", "--json", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            line = process.stderr.readline()
            host, port = re.search(r"udp://([\d.]+):(\d+)", line).groups()
            yield process, (host, int(port))
        finally:
            process.kill()


def test_with_no_input_the_race_takes_162_s_and_announces_every_pad(cli, client):
    result = cli("game", "--headless", "--json", "--speed", 1000, *ports(client), "--set", "player=2").json
    assert result == {"race_time_s": 162, "pads_per_class": 4, "valid": True, "received": [], "strays": 0}
    client.setblocking(False)
    triggers = []
    with suppress(BlockingIOError):
        while True:
            triggers += client.recv(8)
    assert triggers[0] == triggers[-1] == 20
    assert Counter(triggers[1:-1]) == {20: 4, 21: 4, 22: 4, 23: 4}


def test_right_bytes_boost_and_other_datagrams_are_only_counted(client):
    # An action pad takes ten minutes unless it is boosted, so only right commands finish in time.
    slow = ["action_s=[600,600]", "boost_s=0.1", "pads_per_class=1"]
    slow += [f"{pad}_s=[0.1,600]" for pad in ("start", "silent", "finish")]
    settings = [word for setting in slow for word in ("--set", setting)]
    with game("--headless", *ports(client), *NO_WAIT, *settings) as (process, address):
        assert address[0] == "127.0.0.1"
        sent = []
        while len(sent) < 3:
            if (pad := client.recv(8)[0]) != 10:
                for stray in (bytes([pad + 10]), b"11", b"", b"\x0a"):
                    client.sendto(stray, address)
                client.sendto(pad.to_bytes(4 if sent else 1, "little"), address)
                sent.append(pad)
        result = json.loads(process.communicate(timeout=60)[0])
    assert (result["received"], result["strays"]) == (sent, 12)
    assert result["race_time_s"] >= 0.6


def test_the_keyboard_steers_and_q_ends_the_game_with_its_result(client, xdotool):
    settings = ["action_s=[600,600]", "boost_s=0.1", "start_s=[0.1,0.1]", "classes=feet"]
    with game(*ports(client), *NO_WAIT, *(f"--set={setting}" for setting in settings)) as (process, _):
        xdotool("search", "--sync", "--onlyvisible", "--class", "sessionkit", "windowfocus", "--sync")
        assert [client.recv(8), client.recv(8)] == [b"\x0a", b"\x0c"]
        for key in ("2", "Up"):
            xdotool("key", key)
            assert client.recv(8) == b"\x0c"
        xdotool("keydown", "q")
        until(lambda: process.poll() is not None)
        xdotool("keyup", "q")
        assert (process.returncode, json.loads(process.stdout.read())["race_time_s"]) == (0, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--port", "70000"), "--port takes PORT or HOST:PORT"),
        (("--triggers", "0"), "--triggers takes PORT or HOST:PORT"),
        (("--speed", "nan"), "--speed takes a factor"),
        (("--set", "pads_per_clas=2"), "Did you mean"),
    ],
)
def test_bad_options_are_refused(cli, client, arguments, message):
    assert message in cli("game", "--headless", *ports(client), *arguments, status=2).err


def test_a_port_that_is_taken_is_named(cli, client):
    port = client.getsockname()[1]
    assert f"listen on 127.0.0.1:{port}" in cli("game", "--port", port, "--triggers", port, status=2).err
