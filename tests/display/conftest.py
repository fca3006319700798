import os
import subprocess

import pytest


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
