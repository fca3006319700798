import json
import subprocess
import sys
import time

import pytest

import tests.senders  # noqa: F401
from sessionkit.cli.main import run
from sessionkit.storage.frames import Kind, sound_frames
from tests.today import PRELUDE

SMALL_PILOT = ("--set", "sim.channels=C3,Cz,C4", "--set", "sim.rate_hz=250")


class Process:
    """A sessionkit command in a process of its own, working in `folder`."""

    def __init__(self, folder, number, arguments, before, **popen):
        self._folder = folder
        self._out, self._err = (folder / f"{number}.{stream}" for stream in ("out", "err"))
        program = f"{PRELUDE}\n{before}\nfrom sessionkit.cli.main import main\nmain()"
        with self._out.open("w") as out, self._err.open("w") as err:
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err} | popen
            self.popen = subprocess.Popen(
                [sys.executable, "-c", program, *map(str, arguments)], cwd=folder, **streams
            )

    @property
    def err(self):
        return self._err.read_text()

    @property
    def json(self):
        return json.loads(self._out.read_text())

    def until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert self.popen.poll() is None, self.err
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.005)

    def until_recording(self, more_bytes=5000, journals=1):
        """Waits for that many journals to exist, and then for each to grow and to hold samples."""
        self.until(lambda: len(self._sizes()) == journals and min(self._sizes()))
        opening = self._sizes()
        self.until(
            lambda: all(now > then + more_bytes for now, then in zip(self._sizes(), opening, strict=True))
        )
        self.until(lambda: all(map(self._has_samples, self._folder.rglob("*.journal"))))

    def _has_samples(self, journal):
        with journal.open("rb") as file:
            return any(frame.kind == Kind.SAMPLES for frame in sound_frames(file))

    def _sizes(self):
        return [path.stat().st_size for path in sorted(self._folder.rglob("*.journal"))]

    def ends(self, status):
        assert self.popen.wait(120) == status, self.err
        assert "Traceback" not in self.err
        return self

    def kill(self):
        self.popen.kill()
        self.popen.wait()


@pytest.fixture
def start(tmp_path):
    """Starts a command in the folder that `cli` works in. `before` is Python to run ahead of it."""
    processes = []

    def launch(*arguments, before="", **popen):
        processes.append(Process(tmp_path, len(processes), arguments, before, **popen))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()


@pytest.fixture(scope="session")
def small_model(tmp_path_factory):
    """For C3, Cz and C4 at 250 Hz."""
    root = tmp_path_factory.mktemp("faults")
    place = ["--workspace", str(root)]
    classes = ["--set", "classes=hand,feet"]
    assert run(["record", "calibration", "--source", "sim", "--fast", *SMALL_PILOT, *classes, *place]) == 0
    assert run(["train", *place]) == 0
    return next(root.rglob("model-*.h5"))
