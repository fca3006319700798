"""A sender that ends while the recorder stands still."""

import os
import signal
import time

import numpy as np
import pytest

import sessionkit
from tests.senders import Amplifier

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.mark.long
def test_the_samples_that_came_during_a_stall_are_kept_though_their_sender_has_ended(start, tmp_path):
    with Amplifier() as amplifier:
        recorder = start("record", "free", "--source", f"lsl:{amplifier.name}", "--json")
        recorder.until_recording(1000)
        recorder.popen.send_signal(signal.SIGSTOP)
        time.sleep(2)
        # An outlet that closes drops what it has not yet written to its socket.
        amplifier.silent = True
        time.sleep(0.5)
    recorder.popen.send_signal(signal.SIGCONT)
    recorder.until(lambda: "disconnected" in recorder.err or "NO SIGNAL" in recorder.err)
    time.sleep(0.5)
    recorder.popen.send_signal(signal.SIGINT)
    assert recorder.popen.wait(120) in (0, 3), recorder.err
    counter = sessionkit.read(tmp_path / recorder.json["path"]).samples[:, 0]
    assert counter[-1] == amplifier.last
    assert np.array_equal(counter, np.arange(counter[0], amplifier.last + 1))
