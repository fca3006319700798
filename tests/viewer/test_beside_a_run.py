"""`record --view`: the page shows the run, and can never hold it up."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from sessionkit import read, replay
from sessionkit.storage.models import save_model
from sessionkit.storage.runs import write_run
from sessionkit.viewer import beside_a_run
from tests.building import RATE, cued_run, small_model
from tests.viewer.asking import ask, traces

pytestmark = pytest.mark.long
RECORD = ("record", "free", "--source=file:source.h5", "--model=model.h5", "--view", "--no-browser", "--json")


@pytest.fixture(autouse=True)
def files(cli):
    write_run(Path("source.h5"), cued_run(2))
    save_model(small_model("adaptive"), Path("model.h5"))


def test_the_page_shows_the_very_samples_and_commands_that_are_recorded(visit):
    command = [sys.executable, "-m", "sessionkit", *RECORD, "--duration=110", "--set=threshold=0.3"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as recorder:
        url = re.search(r"http\S+", recorder.stderr.readline())[0]
        page = visit(url)
        page.locator("#state", has_text=re.compile("Recording (?!00:0[0-6])")).wait_for()
        assert page.inner_text("#badges") == "REHEARSAL"
        stretch = {"first": 0, "end": 6 * RATE, "step": 1}
        shown, happened = traces(url, **stretch)[1], ask(url, "happenings", run="named", **stretch)
        recorder.terminate()
        path = json.loads(recorder.communicate(timeout=60)[0])["path"]
    assert np.array_equal(shown[0, :, 0], read(path).samples[: 6 * RATE, 0])
    sent = [[each["sample"], each["class"]] for each in replay(path, verify_only=True)["commands"]]
    commands = happened["decoder"]["commands"]
    assert commands and commands == sent[: len(commands)] and len(happened["trials"]) == 1
    assert happened["decoder"]["lines"][0]["thresholds"] == [[0, 0.3]]
    page.wait_for_selector("#warnings:has-text('no longer answers')")


@pytest.mark.skipif(sys.platform == "win32", reason="needs the signal that freezes a process")
@pytest.mark.parametrize("fate", ["SIGSTOP", "SIGKILL"])
def test_a_frozen_or_killed_page_costs_no_sample(cli, monkeypatch, fate):
    class Doomed(beside_a_run.PageProcess):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            os.kill(self.process.pid, getattr(signal, fate))
            time.sleep(0.1)
            doomed.append(self.process)

    doomed = []
    monkeypatch.setattr(beside_a_run, "PageProcess", Doomed)
    result = cli(*RECORD, "--fast").json
    assert np.array_equal(read(result["path"]).samples, cued_run(2).samples) and not result["trouble"]
    assert replay(result["path"], verify_only=True)["verified"] and doomed[0].poll() is not None


def test_a_busy_port_is_said_before_anything_is_recorded(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another --port" in cli(*RECORD, "--port", taken.getsockname()[1], status=2).err
    assert not Path("sessions").exists()
