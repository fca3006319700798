import os
import subprocess

import pytest

from sessionkit.cli.main import run


@pytest.fixture(scope="session")
def x_server(program):
    """The name of a display of 1280 × 720 that exists only in memory."""
    reading, writing = os.pipe()
    command = [program("Xvfb"), "-displayfd", str(writing), "-screen", "0", "1280x720x24", "-nolisten", "tcp"]
    server = subprocess.Popen([*command, "-noreset"], pass_fds=[writing], stderr=subprocess.DEVNULL)
    os.close(writing)
    with os.fdopen(reading) as answer:
        number = answer.readline().strip()
    assert number, "Xvfb did not start"
    yield f":{number}"
    server.terminate()
    server.wait()


@pytest.fixture
def xdotool(x_server, program, monkeypatch):
    """Puts windows on that display, and returns a function that works its mouse and keyboard."""
    monkeypatch.setenv("DISPLAY", x_server)
    monkeypatch.setenv("SDL_VIDEODRIVER", "x11")
    monkeypatch.setenv("SDL_FRAMEBUFFER_ACCELERATION", "0")

    def call(*arguments):
        command = [program("xdotool"), *map(str, arguments)]
        return subprocess.run(command, check=True, capture_output=True, text=True, timeout=30).stdout.strip()

    return call


@pytest.fixture
def unseen(monkeypatch):
    """Windows are drawn into memory."""
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    """The options with which `record` decodes a small simulated pilot."""
    folder = tmp_path_factory.mktemp("trained")
    pilot = ["--source", "sim", "--set", "sim.channels=16", "--set", "sim.rate_hz=128"]
    for protocol in (["rest", "--duration", "30"], ["calibration"]):
        assert run(["record", *protocol, *pilot, "--fast", "--workspace", str(folder)]) == 0
    assert run(["train", "--workspace", str(folder)]) == 0
    return [*pilot, "--model", str(next(folder.rglob("model-*.h5")))]
