"""`sessionkit record` in a process of its own, with a real window, a real terminal and a real game."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from sessionkit.storage.runs import read_run
from tests.display.waiting import until
from tests.paradigms.race.test_host import game
from tests.today import SESSIONKIT

RECORD = [*SESSIONKIT, "record"]
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs X11, tmux or POSIX signals")


def settings(*pairs):
    return [f"--set={pair}" for pair in pairs]


@contextmanager
def recording(folder, *arguments):
    """From the moment that the run has begun."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*RECORD, *arguments, "--json"], cwd=folder, text=True, **pipes) as process:
        try:
            assert any("(SIMULATED)" in line for line in process.stderr)
            yield process
        finally:
            process.kill()


def close_window(display_name, window_id):
    """As a window manager does it."""
    display = pytest.importorskip("Xlib.display").Display(display_name)
    window, atom = display.create_resource_object("window", window_id), display.intern_atom
    message = pytest.importorskip("Xlib.protocol.event").ClientMessage
    request = (32, [atom("WM_DELETE_WINDOW"), 0, 0, 0, 0])
    window.send_event(message(window=window, client_type=atom("WM_PROTOCOLS"), data=request))
    display.sync()
    display.close()


def test_cues_are_logged_at_the_flip_and_closing_the_window_seals_the_run(xdotool, x_server, tmp_path):
    quick = settings("lead_in_s=0", "cross_s=-0.125", "beep=false", "imagery_s=0.25", "pause_s=[0,0]")
    with recording(
        tmp_path, "calibration", "--source", "sim", "--set=trials_per_class=99", *quick
    ) as process:
        two_seconds = 2 * 512 * 32 * 4
        until(lambda: next(tmp_path.rglob("*.journal")).stat().st_size > two_seconds)
        close_window(x_server, int(xdotool("search", "--onlyvisible", "--class", "sessionkit")))
        result = json.loads(process.communicate(timeout=60)[0])
    assert process.returncode == 0
    assert not list(tmp_path.rglob("*.journal"))
    run = read_run(tmp_path / result["path"])
    assert [action.name for action in run.actions] == ["stop"]
    due = [marker.sample + 64 for marker in run.markers if marker.label == "trial-start"]
    delays = [cue.sample - at for cue, at in zip((m for m in run.markers if m.cue), due, strict=False)]
    assert min(delays) >= 0
    assert max(delays) > 0


@pytest.fixture
def tmux(program):
    # A socket's path is limited to about 100 bytes, which pytest's own folders can pass.
    with tempfile.TemporaryDirectory() as folder:
        server = [program("tmux"), "-u", "-f", os.devnull, "-S", str(Path(folder) / "tmux")]
        yield lambda *words: subprocess.run([*server, *words], capture_output=True, text=True).stdout
        subprocess.run([*server, "kill-server"], capture_output=True)


def test_each_key_becomes_an_entry_and_the_run_replays_as_verified(cli, model, tmux, tmp_path):
    def shows(text):
        return until(lambda: text in tmux("capture-pane", "-p"))

    command = shlex.join([*RECORD, "race", *model, "--headless", *settings("threshold.feet=0.5")])
    tmux("new-session", "-d", "-x", "80", "-y", "24", "-c", str(tmp_path), f"{command}; sleep 600")
    shows("q stop")
    tmux("send-keys", "Down", "Right", "+", "n", "cap [slipped]", "Enter", "b", "f", "Space")
    shows("PAUSED")
    shows("FROZEN")
    tmux("send-keys", "Space", "f", "r")
    shows("reset adaptation")
    shows("Guard     clear")
    tmux("send-keys", "q")
    shows("Recorded")
    (path,) = tmp_path.rglob("*race.h5")
    assert [(action.name, action.target, action.value) for action in read_run(path).actions] == [
        ("threshold", "feet", 0.51),
        ("threshold", "feet", 0.56),
        ("note", "cap [slipped]", 0),
        *((name, "", 0) for name in ("bad-trial", "freeze", "pause", "resume", "unfreeze", "reset", "stop")),
    ]
    assert cli("replay", path, "--verify-only", "--json").json["verified"] is True


@pytest.mark.long
def test_the_game_receives_exactly_the_commands_that_the_replay_gives(cli, model, tmp_path):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        triggers = str(probe.getsockname()[1])
    track = settings("pads_per_class=1", "wait_s=60", "lead_out_s=86400")
    with game("--headless", "--port", "0", "--triggers", triggers, "--speed", "30", *track) as (
        host,
        address,
    ):
        host.send_signal(signal.SIGSTOP)  # until the recorder has begun
        link = ["--game", "udp://{}:{}".format(*address), "--markers", f"udp:{triggers}"]
        eager = settings(
            "pads_per_class=1", "quiet_s=2", *(f"threshold.{c}=0.01" for c in ("hand", "feet", "sub"))
        )
        with recording(
            tmp_path, "race", *model, "--headless", *link, *eager, "--set=threshold.rest=1"
        ) as recorder:
            host.send_signal(signal.SIGCONT)
            path = json.loads(recorder.communicate(timeout=60)[0])["path"]
        host.terminate()
        received = json.loads(host.communicate(timeout=60)[0])["received"]
    replay = cli("replay", path, "--verify-only", "--json").json
    assert replay["verified"] is True
    assert received == [{"hand": 11, "feet": 12, "sub": 13}[sent["class"]] for sent in replay["commands"]]
    assert received
    assert any(marker.cue for marker in read_run(Path(path)).markers)


def test_a_run_waits_for_a_key_in_the_pilots_window_and_the_operators_keys_work_there(
    xdotool, x_server, tmp_path
):
    with recording(tmp_path, "calibration", "--source", "sim", "--wait") as process:
        xdotool("windowfocus", "--sync", xdotool("search", "--onlyvisible", "--class", "sessionkit").strip())
        xdotool("key", "Shift_L", "sleep", 0.3)
        assert not list(tmp_path.rglob("*.journal"))
        xdotool("key", "space")
        assert any("01-calibration" in line for line in process.stderr)
        xdotool("type", "nQuite ok?\rbq")
        result = json.loads(process.communicate(timeout=60)[0])
    actions = read_run(tmp_path / result["path"]).actions
    assert [(a.name, a.target) for a in actions] == [("note", "Quite ok?"), ("bad-trial", ""), ("stop", "")]


@pytest.mark.parametrize(("typed", "status", "runs"), [("\n", 0, 1), ("q", 2, 0), ("", 2, 0)])
def test_without_a_window_or_a_terminal_the_key_comes_from_standard_input(tmp_path, typed, status, runs):
    command = [*RECORD, "rest", "--source", "sim", "--fast", "--wait", "--duration", "1"]
    done = subprocess.run(command, cwd=tmp_path, input=typed, text=True, capture_output=True, timeout=120)
    assert (done.returncode, len(list(tmp_path.rglob("*.h5")))) == (status, runs), done.stderr
