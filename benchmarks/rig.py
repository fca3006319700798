"""What the live benchmarks share: commands in and out of process, a model, and an amplifier on loopback."""

import contextlib
import io
import json
import os
import subprocess
import sys
import threading
import time
import uuid
from pathlib import Path

os.environ["LSLAPICFG"] = str(Path(__file__).resolve().parents[1] / "tests" / "lsl_api.cfg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pylsl

from sessionkit.cli.main import run
from sessionkit.devices.simulation.settings import SimulationSettings
from sessionkit.devices.simulation.source import SimulatedSource

DAY = "2026-03-02"


def call(*arguments):
    """A command's JSON, from this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = run([*map(str, arguments), "--json"])
    if status:
        raise RuntimeError(f"sessionkit {arguments[0]} ended with {status}: {err.getvalue()}")
    return json.loads(out.getvalue())


def start_recorder(workspace, *arguments, program=("-m", "sessionkit")):
    """`record` in a process of its own, which prints to `workspace`.out and .err."""
    command = [sys.executable, *program, "record", *map(str, arguments), "--headless", "--json"]
    with Path(f"{workspace}.out").open("w") as out, Path(f"{workspace}.err").open("w") as err:
        place = ["--workspace", str(workspace), "--session", DAY]
        return subprocess.Popen(command + place, stdin=subprocess.DEVNULL, stdout=out, stderr=err)


def result_of(recorder, workspace):
    if recorder.wait() not in (0, 3):
        raise RuntimeError(Path(f"{workspace}.err").read_text())
    return json.loads(Path(f"{workspace}.out").read_text())


def train_model(folder, rate_hz):
    """The default decoder for the simulated pilot's 32 channels and four classes."""
    place = ("--workspace", folder / f"training-{rate_hz}", "--session", DAY)
    call("record", "calibration", "--source", "sim", "--fast", "--set", f"sim.rate_hz={rate_hz}", *place)
    return call("train", *place)["model"]


class Amplifier:
    """Sends a counter, the simulated pilot's 32 channels, and copies of those up to `width` channels."""

    def __init__(self, rate_hz, block, width=33):
        pilot = SimulatedSource(SimulationSettings(rate_hz=rate_hz), 0, DAY, 1, fast=True)
        eeg = pilot.read(20 * rate_hz // block * block)[0].values
        self._loop = np.ascontiguousarray(eeg[:, np.arange(-1, width - 1) % 32])
        self.name, self.rate_hz, self.block = f"benchmark-{uuid.uuid4().hex[:8]}", rate_hz, block
        info = pylsl.StreamInfo(self.name, "EEG", width, rate_hz, "float32", self.name)
        info.set_channel_labels(["counter", *pilot.layout.names, *(f"E{n}" for n in range(33, width))])
        info.set_channel_units("microvolts")
        self._outlet = pylsl.StreamOutlet(info)
        self._markers = pylsl.StreamOutlet(pylsl.StreamInfo(f"{self.name}-m", "Markers", 1, 0, "string", "m"))
        self.options = ("--source", f"lsl:{self.name}", "--markers", f"lsl:{self.name}-m")
        self.pushed_s = []
        """When each block was handed to LSL, on its clock."""
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send, daemon=True)

    def _send(self):
        began_s = pylsl.local_clock()
        while not self._stop.is_set():
            counter = len(self.pushed_s) * self.block + np.arange(self.block)
            values = self._loop[counter % len(self._loop)]
            values[:, 0] = counter
            due_s = began_s + counter[-1] / self.rate_hz
            time.sleep(max(0, due_s - pylsl.local_clock()))
            self.pushed_s.append(pylsl.local_clock())
            self._outlet.push_chunk(values, due_s)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
