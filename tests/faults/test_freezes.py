"""A recorder that stands still, as a process against real senders."""

import os
import signal
import time
from dataclasses import replace
from pathlib import Path

import pytest

from sessionkit.entries import Action
from sessionkit.storage.runs import read_run, write_run
from sessionkit.trials.cutting import cue_trials
from tests.building import cued_run
from tests.faults.conftest import SMALL_PILOT
from tests.senders import Amplifier

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
BRISK = (
    "lead_in_s=0",
    "lead_out_s=0",
    "cross_s=-0.2",
    "beep=false",
    "imagery_s=0.8",
    "pause_s=[0,0]",
    "trials_per_class=2",
)


def freeze(recorder, seconds):
    recorder.popen.send_signal(signal.SIGSTOP)
    time.sleep(seconds)
    recorder.popen.send_signal(signal.SIGCONT)


@pytest.mark.long
def test_the_trials_that_fell_due_in_a_freeze_are_spoiled_and_no_others(start, tmp_path):
    with Amplifier() as amplifier:
        settings = [word for setting in BRISK for word in ("--set", setting)]
        recorder = start(
            "record", "calibration", "--source", f"lsl:{amplifier.name}", "--headless", *settings, "--json"
        )
        recorder.until_recording(13_000)
        freeze(recorder, 3)
        result = recorder.ends(3).json
    assert "recorder was frozen" in recorder.err
    run = read_run(tmp_path / result["path"])
    trials = cue_trials(run, list(result["cues"]), (0, 0.5))
    spoiled = [index for index, trial in enumerate(trials) if trial.rejected == "the recorder was frozen"]
    assert not run.gaps
    assert spoiled == list(range(spoiled[0], spoiled[-1] + 1))
    assert 3 <= len(spoiled) <= 5
    assert 0 < spoiled[0] < spoiled[-1] < len(trials) - 1


@pytest.mark.long
def test_a_frozen_race_does_not_count(start, small_model):
    options = ("--source", "sim", *SMALL_PILOT, "--headless", "--model", small_model, "--duration", 4)
    recorder = start("record", "race", *options, "--json")
    recorder.until_recording(1000)
    freeze(recorder, 2)
    assert "does not count, as the recorder was frozen" in recorder.ends(3).json["trouble"][0]


@pytest.mark.long
def test_time_that_sender_and_recorder_both_slept_through_is_a_gap(start, tmp_path):
    """The sender's stamps go on as if nothing had happened, as they do when one computer sleeps."""
    with Amplifier() as amplifier:
        recorder = start("record", "free", "--source", f"lsl:{amplifier.name}", "--duration", 3, "--json")
        recorder.until_recording(1000)
        with amplifier.pause:
            freeze(recorder, 5.5)
            amplifier.behind += 5.5
        result = recorder.ends(3).json
    assert result["samples"] == 750
    assert sum(gap["missing"] for gap in result["gaps"]) == pytest.approx(5.5 * 250, abs=250)


def test_under_nohup_a_closed_terminal_does_not_end_the_run(start, tmp_path):
    ignoring = "import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)"
    recorder = start(
        "record", "free", "--source", "sim", *SMALL_PILOT, "--duration", 2, "--json", before=ignoring
    )
    recorder.until_recording(500)
    recorder.popen.send_signal(signal.SIGHUP)
    assert len(read_run(tmp_path / recorder.ends(0).json["path"]).samples) == 500


def test_the_post_mortem_names_trials_that_the_recorder_spoiled(cli):
    run = cued_run(3)
    frozen = Action("bad-trial", "the recorder was frozen", sample=run.markers[2].sample, arrived=run.length)
    write_run(Path("frozen.h5"), replace(run, events=(*run.events, frozen)))
    [finding] = cli("replay", "frozen.h5", "--json").json["findings"]
    assert (finding["kind"], finding["onset_s"]) == ("spoiled-trials", 15)
    assert "1 trial (the recorder was frozen)" in finding["text"]
