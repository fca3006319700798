"""Whole runs against the two games' stand-ins, in a process of their own."""

import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from sessionkit.decoding.decisions import Block
from sessionkit.storage.runs import RunFile, read_run
from tests.faults.conftest import SMALL_PILOT
from tests.game_servers import Cybathlon, Peaks

pytestmark = [pytest.mark.long, pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")]
NEUTRAL = (0, 128, 128)
# The pilot never turns, so y is the cruising speed of the device in use: 0.5 is 192, and 1 is 255.
STRAIGHT = ("--set=steering.gain=1e-9", "--set=steering.arm.cruise=1", "--set=steering.press_strength=100")
BY_FILES = """
import pathlib, time
from sessionkit.decoding.engine import Engine
from sessionkit.devices.table import open_source
from sessionkit.display.console import PlainConsole
from sessionkit.entries import Action
from sessionkit.running import wiring

def is_asked(name):
    return pathlib.Path(name).exists()

def poll(self):
    asked = [name for name in ("pause", "resume", "stop") if is_asked(name)]
    for name in asked:
        pathlib.Path(name).unlink()
    if is_asked("crash"):
        raise BaseException("crash")
    return [Action(name) for name in asked]

def opened(request):
    source = open_source(request)
    read = source.read
    source.read = lambda count: time.sleep(0.05) or [] if is_asked("silence") else read(count)
    return source

feed = Engine.feed
Engine.feed = lambda *given: 1 / 0 if is_asked("bug") else feed(*given)
PlainConsole.poll, wiring.open_source = poll, opened
"""
"""The test works the operator's keys, the amplifier and two faults by making files."""


def decisions_of(path):
    with RunFile(path) as run:
        return run.decisions()


@pytest.fixture
def play(start, small_model):
    def launch(server, *options, protocol="race", **popen):
        pilot = ("--source", "sim", *SMALL_PILOT, "--model", small_model, "--headless", "--json")
        return start("record", protocol, "--game", server.url, *pilot, *options, before=BY_FILES, **popen)

    return launch


def test_a_run_with_a_task_a_pause_and_lost_signal_replays_as_verified(play, cli, tmp_path):
    with Cybathlon() as game:
        recorder, game.copies = play(game, *STRAIGHT), 2
        recorder.until(lambda: game.stick == (0, 128, 192))
        game.tell(4, b"\x01\x02")
        recorder.until(lambda: game.stick == (0, 128, 255) and "connected, task: arm" in recorder.err)
        for halt, go_on in (
            ("pause", (tmp_path / "resume").touch),
            ("silence", (tmp_path / "silence").unlink),
        ):
            (tmp_path / halt).touch()
            recorder.until(lambda: game.sticks[-20:] == [NEUTRAL] * 20)
            go_on()
            recorder.until(lambda: game.stick == (0, 128, 255))
        game.tell(4, b"\x02\x02")
        recorder.until(lambda: game.sticks[-5:] == [(0, 128, 192)] * 5)
        recorder.popen.terminate()
        path = Path(recorder.ends(0).json["path"])
    assert game.was_left_in_neutral
    assert "Controls: hand turns left, feet turns right" in recorder.err
    run = read_run(path)
    started, stopped = (marker for marker in run.markers if marker.source == "cybathlon2024")
    assert (started.label, stopped.label, started.cue) == ("arm-start", "arm-stop", False)
    rows = decisions_of(path)
    with_arm = (rows["sample"] > started.arrived) & (rows["sample"] <= stopped.arrived)
    assert np.allclose([rows["axes"][with_arm, 1].max(), rows["axes"][~with_arm, 1].max()], [1, 0.5])
    assert (rows["blocked"] & Block.PAUSED).any()
    assert cli("replay", path, "--verify-only", "--json").json["verified"] is True


@pytest.mark.parametrize(("way", "status"), [("SIGINT", 0), ("stop", 0), ("crash", None), ("bug", 3)])
def test_every_way_out_leaves_the_game_in_neutral(play, tmp_path, way, status):
    with Cybathlon() as game:
        recorder = play(game, *STRAIGHT, protocol="free")
        recorder.until(lambda: game.stick == (0, 128, 192))
        (tmp_path / way).touch()
        if way == "bug":
            recorder.until(lambda: "decoder failed" in recorder.err and game.stick == NEUTRAL)
        if way in ("bug", "SIGINT"):
            recorder.popen.send_signal(signal.SIGINT)
        assert recorder.popen.wait(120) == status or status is None
    assert game.was_left_in_neutral


def test_a_run_that_waits_sends_neutral_and_keeps_the_task_that_began(play, tmp_path):
    with Cybathlon() as game:
        recorder = play(game, *STRAIGHT, "--wait", stdin=subprocess.PIPE)
        with recorder.popen.stdin:
            recorder.until(lambda: game.sticks)
            game.tell(4, b"\x01\x02")
            recorder.until(lambda: "task: arm" in recorder.err and len(game.sticks) > 10)
            assert set(game.sticks) == {NEUTRAL}
            (tmp_path / "resume").touch()
            recorder.until(lambda: game.stick == (0, 128, 255))
            (tmp_path / "stop").touch()
            recorder.ends(0)


def test_peaks_gets_exactly_the_commands_of_the_run(play, cli, tmp_path):
    eager = ("--set=threshold.hand=0.01", "--set=threshold.feet=0.01", "--set=refractory_s=0.25")
    with Peaks() as game:
        recorder = play(game, *eager)
        recorder.until(lambda: len(game.commands) >= 15)
        recorder.popen.terminate()
        path = Path(recorder.ends(0).json["path"])
    sent = [("INPUT_A", "INPUT_B")[index] for index in decisions_of(path)["command"] if index >= 0]
    assert game.commands == [text for text in sent for _ in range(3)]
    assert game.heard[0] == b"\x01\x00sessionkit" + bytes(6)
    assert cli("replay", path, "--verify-only", "--json").json["verified"] is True


def test_a_game_that_never_answered_is_the_runs_trouble(play):
    with Cybathlon() as game:
        game.loses = lambda _: True
        recorder = play(game, "--duration", 1).ends(3)
    assert "never answered" in recorder.json["trouble"][0]
    assert "NOT CONNECTED" in recorder.err
