"""Nothing leaves a decoder that is blocked, whether it is a command or a click."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sessionkit import Decoder, Workspace
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.decisions import NO_COMMAND, Block, decision_dtype
from sessionkit.decoding.feeding import decode
from sessionkit.decoding.rules import DecisionRule
from sessionkit.entries import Action, Gap, Mouse
from sessionkit.storage.runs import RunFile, write_run
from tests.building import CLASSES, NAMES, RATE, cued_run, small_model

RUN = cued_run(4, CLASSES)
GAP = 10 * RATE


@pytest.mark.parametrize("reason", list(Block), ids=lambda reason: reason.name)
def test_the_switch_does_not_click_while_blocked_nor_when_the_block_ends(reason):
    decisions = np.zeros(80, decision_dtype(2))
    decisions["control"][[*range(5, 15), 60]] = 2.0
    decisions["blocked"][:10] = reason
    DecisionRule(adjusted(small_model("switch"), {"threshold.right": 1.0})).run(decisions)
    assert np.flatnonzero(decisions["command"] != NO_COMMAND).tolist() == [60]


def clicks_s(mode, *events):
    """When the hybrid pointer clicks. Its switch sees a strong rhythm for a second, from 3 s and from 8 s."""
    model = replace(small_model("switch"), weights=np.array([[1.0, 0.0]]), bias=np.zeros(2))
    model = adjusted(model, {"fuse": True, "start_mode": mode, "start_held": True, "threshold.right": 4.0})
    times_s = np.arange(10 * RATE) / RATE
    rhythm = 40 * np.sin(2 * np.pi * np.mean(model.pipeline.signal.bands_hz) * times_s)
    samples = RUN.samples[: len(times_s)] / 10
    samples[:, NAMES.index("C3")] += rhythm * np.isin(times_s // 1, (3, 8))
    decisions = decode(replace(RUN, samples=samples, events=events), model).decisions
    return (decisions["sample"][decisions["click"] == 1] // RATE).tolist()


def at(time_s, event):
    return replace(event, sample=round(time_s * RATE), arrived=round(time_s * RATE))


@pytest.mark.parametrize("mode", [1, 2], ids=["brain", "mouse"])
def test_the_pointer_does_not_click_in_a_pause(mode):
    presses = [at(time_s, Mouse(buttons=int(time_s % 1 == 0))) for time_s in (3, 3.25, 8, 8.25)]
    assert clicks_s(mode, *presses) == [3, 8]
    assert clicks_s(mode, *presses, at(2, Action("pause")), at(6, Action("resume"))) == [8]


def test_the_brain_switch_does_not_click_for_the_pointer_just_after_a_gap():
    assert clicks_s(1, at(3.125, Gap(0, 40))) == [8]


def eager_model():
    """It sends a command at every decision at which it may."""
    changes = {"threshold": 0.01, "dwell_s": 0, "refractory_s": 0, "silent": [], "guard.enabled": False}
    return adjusted(small_model("mirage91"), changes)


def silent_samples(decisions):
    """Where no command left, once the first window of a second had filled."""
    return decisions["sample"][(decisions["command"] == NO_COMMAND) & (decisions["sample"] >= RATE)].tolist()


def test_a_decoder_in_ones_own_loop_sends_nothing_for_a_window_after_a_gap():
    decoder = Decoder(eager_model())
    before = decoder.feed(RUN.samples[:GAP])
    decoder.gap()
    assert silent_samples(before) == []
    assert silent_samples(decoder.feed(RUN.samples[GAP:])) == list(range(GAP + 8, GAP + RATE, 8))


def test_a_live_run_sends_nothing_for_a_window_after_a_gap(cli):
    write_run(Path("source.h5"), replace(RUN, events=(Gap(GAP, 40, arrived=GAP),)))
    model = Workspace().session(name="2026-03-02", create=True).add_model(eager_model())
    result = cli("record", "free", "--source", "file:source.h5", "--model", model, "--fast", "--json")
    with RunFile(Path(result.json["path"])) as run:
        assert silent_samples(run.decisions()) == list(range(GAP + 8, GAP + RATE, 8))
