import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest
from PIL import ImageGrab

from sessionkit.display.screen import PilotScreen
from sessionkit.entries import Mouse
from sessionkit.errors import SessionkitError
from sessionkit.protocols.scenes import CueView, Message, Scene
from sessionkit.running.views import Key
from tests.display.waiting import gather, until

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def shown(screen, scene, tag=1):
    screen.show(scene, tag)
    return gather(screen.poll, bool)


def focus(xdotool):
    xdotool("search", "--sync", "--onlyvisible", "--class", "sessionkit", "windowfocus", "--sync")


@pytest.mark.parametrize("fullscreen", [False, True])
def test_a_flip_is_reported_only_once_the_cue_is_on_the_display(xdotool, x_server, fullscreen):
    with closing(PilotScreen(fullscreen)) as screen:
        for tag, colour in enumerate([(255, 0, 0), (0, 255, 0), (0, 0, 255)], 1):
            before = time.perf_counter()
            (flip,) = shown(
                screen, Scene(CueView("hand", "hand", "#{:02x}{:02x}{:02x}".format(*colour))), tag
            )
            assert flip.tag == tag
            assert before < flip.moment_s < time.perf_counter()
            assert ImageGrab.grab(xdisplay=x_server).getpixel((660, 420)) == pytest.approx(colour, abs=4)


@posix
def test_a_hung_window_holds_nothing_up_and_answers_every_tag_when_it_wakes(unseen):
    with closing(PilotScreen()) as screen:
        os.kill(screen.pid, signal.SIGSTOP)
        os.waitpid(screen.pid, os.WUNTRACED)
        for tag in range(1, 2001):
            screen.show(Scene(Message("", f"{tag:500}")), tag)  # a megabyte in all: more than any pipe holds
            time.sleep(0)
        assert screen.poll() == []
        woken = time.perf_counter()
        os.kill(screen.pid, signal.SIGCONT)
        flips = gather(screen.poll, lambda heard: len(heard) >= 2000)
        assert [flip.tag for flip in flips] == list(range(1, 2001))
        assert min(flip.moment_s for flip in flips) > woken
        os.kill(screen.pid, signal.SIGSTOP)
    with pytest.raises(ProcessLookupError):
        os.kill(screen.pid, 0)


@posix
def test_the_window_ignores_ctrl_c_and_its_death_is_an_error_in_poll_only(unseen):
    with closing(PilotScreen()) as screen:
        os.kill(screen.pid, signal.SIGINT)
        assert shown(screen, Scene(CueView()))[0].tag == 1
        os.kill(screen.pid, signal.SIGKILL)
        with pytest.raises(SessionkitError, match="screen has stopped"):
            until(screen.poll)
        screen.show(Scene(Message("Anyone there?")), 2)


def test_a_scene_that_cannot_be_drawn_is_named_as_the_reason(unseen):
    with closing(PilotScreen()) as screen, pytest.raises(SessionkitError, match=r"(?i)invalid color"):
        shown(screen, Scene(CueView(cross_colour="no colour")))


def test_the_window_goes_when_its_parent_is_killed_and_prints_nothing(xdotool):
    def windows():
        return subprocess.run(["xdotool", "search", "--class", "sessionkit"], capture_output=True).stdout

    script = (
        "from sessionkit.display.screen import PilotScreen as P; s = P(); print('open', flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as parent:
        assert parent.stdout.readline().strip() == b"open"
        until(windows)
        parent.kill()
        assert parent.stdout.read() == b""
    until(lambda: not windows())


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_no_display_is_an_error_that_suggests_headless(monkeypatch, tmp_path):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    with pytest.raises(SessionkitError, match=r"no display.*--headless"):
        PilotScreen()


def test_a_monitor_that_is_not_there_is_refused_with_the_choices(unseen):
    with pytest.raises(SessionkitError, match=r"no monitor 3\. Choose from: 0\."):
        PilotScreen(monitor=3)


def test_no_sound_device_is_only_a_warning(unseen, monkeypatch, caplog):
    monkeypatch.setenv("SDL_AUDIODRIVER", "none-such")
    with closing(PilotScreen()) as screen:
        assert shown(screen, Scene(CueView(), beeps=1))[0].tag == 1
    assert "No sound device" in caplog.text


def test_it_beeps_when_the_count_rises_and_not_before(unseen, monkeypatch, tmp_path):
    sound = tmp_path / "sound.raw"
    monkeypatch.setenv("SDL_AUDIODRIVER", "disk")
    monkeypatch.setenv("SDL_DISKAUDIOFILE", str(sound))
    with closing(PilotScreen()) as screen:
        shown(screen, Scene(CueView()))
        size = sound.stat().st_size
        until(lambda: sound.stat().st_size > size + 8192)
        assert not any(sound.read_bytes())
        screen.show(Scene(CueView(), beeps=1))
        until(lambda: any(sound.read_bytes()))


def test_the_mouse_reports_moves_and_buttons_until_escape_frees_it(xdotool):
    with closing(PilotScreen(mouse=True)) as screen:
        focus(xdotool)
        until(lambda: xdotool("mousemove_relative", 1, 0) or screen.poll())
        xdotool("click", 3)
        pressed = gather(screen.poll, lambda heard: Mouse() in heard)
        assert pressed[-2:] == [Mouse(buttons=2), Mouse(buttons=0)]
        # Further than the display is wide: a relative mouse meets no edge.
        xdotool(*["mousemove_relative", "--", 100, -10] * 20, "click", 1)
        moves = gather(screen.poll, lambda heard: Mouse() in heard)
        assert (sum(m.dx for m in moves), sum(m.dy for m in moves)) == (2000, -200)
        xdotool("key", "Escape", "key", "1")
        assert gather(screen.poll, lambda heard: Key("1") in heard) == [Key("escape"), Key("1")]
        xdotool("mousemove_relative", 30, 30, "key", "q")
        assert gather(screen.poll, bool) == [Key("q")]
