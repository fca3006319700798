"""A team's decoder may do anything during a run. It costs no sample, and sends no command that it did not mean."""

import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sessionkit
from sessionkit.decoding.decisions import Block
from sessionkit.decoding.engine import Engine
from sessionkit.decoding.feeding import decode
from sessionkit.display.dashboard import Extras, page
from sessionkit.entries import Gap, Probabilities
from sessionkit.external import process
from sessionkit.external.code import LiveDecoder
from sessionkit.running import relay
from sessionkit.running.views import Status
from tests.building import RATE, rest_run
from tests.external.decoders import commands_at, logged, record

FAULTS = {
    "1 / 0": "ZeroDivisionError",
    "answer * np.nan": "no probabilities",
    "np.log(answer)": "no probabilities",
    "answer[0]": "gave the shape (2,)",
    "'text'": "ValueError",
    "time.sleep(0.7) or answer": "was late",
}


@pytest.mark.long
@pytest.mark.parametrize("fault", FAULTS)
def test_a_failing_decoder_costs_no_sample_and_sends_no_command(cli, lab, monkeypatch, fault):
    monkeypatch.setenv("FAULT", fault)
    monkeypatch.setattr(relay, "_FAST_PATIENCE_S", 1.5)
    result = record(cli, "--set=guard.enabled=false", status=3).json
    assert FAULTS[fault] in " ".join(result["trouble"])
    np.testing.assert_array_equal(
        sessionkit.read(result["path"]).samples, sessionkit.read("later.h5").samples
    )
    sent = commands_at(result["path"])
    assert len(sent) and sent.max() <= logged(result["path"])[198].sample + 9 * RATE // 16
    replayed = sessionkit.replay(result["path"])
    assert replayed["verified"] is True and replayed["decoder"]["late_share"] > 0.5
    assert replayed["findings"][0]["kind"] == "late-decoder"
    assert {trial.get("left_out") for trial in replayed["trials"][3:]} == {"no decisions"}


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "words"), [("time.sleep(999)", "no answer for"), ("os._exit(1)", "crashed")]
)
def test_a_decoder_that_hangs_or_crashes_is_started_anew(cli, lab, monkeypatch, fault, words):
    monkeypatch.setenv("FAULT", fault)
    monkeypatch.setattr(process, "_HUNG_S", 1.0)
    result = record(cli, "--duration=26", status=3).json
    assert result["samples"] == 26 * RATE and words in result["trouble"][0]
    sound = [bool(np.isfinite(entry.values).all()) for entry in logged(result["path"])]
    assert sound[:201] == [True] * 199 + [False, True]


@pytest.mark.long
def test_a_killed_recorder_leaves_a_run_that_verifies_and_no_decoder_behind(cli, lab):
    Path("dec.py").write_text(
        Path("dec.py").read_text() + "\npathlib.Path('pid').write_text(str(os.getpid()))"
    )
    words = (
        "record",
        "free",
        "--source=file:later.h5",
        "--headless",
        f"--session={lab.name}",
        "--decoder=dec.py:make",
    )
    with subprocess.Popen([sys.executable, "-m", "sessionkit", *words], stdin=subprocess.DEVNULL) as recorder:
        deadline = time.monotonic() + 60
        while sum(each.read_bytes().count(b'["probabilities"') for each in lab.glob("*.journal")) < 20:
            assert time.monotonic() < deadline
            time.sleep(0.1)
        recorder.kill()
    (path,) = cli("recover", "--json", status=None).json["paths"]
    assert sessionkit.replay(path, verify_only=True)["verified"] is True and len(logged(path)) >= 20
    state = Path("/proc", Path("pid").read_text(), "stat")
    while state.exists() and state.read_text().split()[2] != "Z":
        assert time.monotonic() < deadline
        time.sleep(0.1)


def decided(lab, events):
    model = sessionkit.load_model(lab / "model-02.h5")
    model = replace(model, pipeline=model.pipeline.changed({"guard.enabled": False}))
    run = replace(rest_run(), events=tuple(events))
    return {int(row["sample"]): row for row in decode(run, model).decisions}


def test_a_decision_takes_the_newest_probabilities_that_had_arrived_until_they_are_too_old(lab):
    rows = decided(lab, [Probabilities(400, (0.9, 0.1), 400), Probabilities(400, (0.2, 0.8), 411)])
    found = [(rows[at]["probabilities"][0], rows[at]["blocked"]) for at in (400, 408, 416, 464, 472)]
    assert found == [(0.5, Block.LATE), (0.9, 0), (0.2, 0), (0.2, 0), (0.5, Block.LATE)]
    assert rows[408]["control"] == pytest.approx(np.log(9))


def test_a_gap_blocks_until_it_has_left_the_window_of_a_decoder_that_lags(lab):
    answers = [Probabilities(at, (0.9, 0.1), at + 40) for at in range(128, 2000, 8)]
    rows = decided(lab, [*answers, Gap(800, 5, arrived=800)])
    blocked = [at for at in range(400, 1600, 8) if rows[at]["blocked"]]
    assert blocked == list(range(808, 800 + RATE + 48, 8))


def test_the_console_shows_the_delay_and_says_when_there_is_no_answer(lab):
    rows, layout = decided(lab, [Probabilities(400, (0.9, 0.1), 400)]), rest_run().layout

    def shown(at):
        status = Status("run", layout, classes=("left", "right"), thresholds={"left": 0.7, "right": 0.7})
        status = replace(status, decision=rows[at], external="dec.py:make", delay_s=(at - 400) / RATE)
        return "\n".join(line.plain for line in page(status, Extras(), 100, 24))

    assert "dec.py:make   delay 125 ms" in shown(416)
    assert "NO ANSWER in time: the last is 2.0 s old" in shown(
        656
    ) and "BLOCKED: no answer from the decoder" in shown(656)


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "words"), [("time.sleep(999)", "no answer for 2 s"), ("os.abort()", "crashed")]
)
def test_a_hang_or_a_crash_in_a_replay_is_an_error(cli, lab, monkeypatch, fault, words):
    path = record(cli, "--duration=20").json["path"]
    monkeypatch.setenv("FAULT", fault)
    monkeypatch.setattr(process, "_HUNG_OFFLINE_S", 1.0)
    assert words in cli("replay", path, "--decoder=dec.py:make", "--verify-only", status=2).err


def test_a_slow_decoder_is_told_from_a_dead_one(lab):
    class Slow(LiveDecoder):
        def answers(self, count, wait_s):
            return [] if count % RATE else [Probabilities(count - RATE, (0.5, 0.5))]

    run = rest_run()
    engine = Engine(sessionkit.load_model(lab / "model-02.h5"), run.layout)
    link = relay.DecoderRelay(Slow(), engine, real_time=True)
    for first in range(0, 10 * RATE, 8):
        link.arrived(first)
        link.ask(engine.feed(run.samples[first : first + 8]), more_at_hand=False)
    assert "are about 2.0 s old when the next arrives" in link.trouble[0]
