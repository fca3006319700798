import re
from collections import Counter
from itertools import pairwise

import pytest

from sessionkit.paradigms.table import PARADIGMS
from sessionkit.protocols.scenes import CueView, Message
from tests.building import SMALL_SIM
from tests.paradigms.playing import RATE, decisions, play


def test_a_calibration_run_has_the_timing_of_the_graz_trial():
    run = play("calibration", block=4096)
    cues = [cue.sample for cue in run.cues]
    assert Counter(cue.label for cue in run.cues) == {"hand": 10, "feet": 10, "sub": 10, "rest": 10}
    assert run.at("trial-start") == [cue - 3 * RATE for cue in cues]
    assert run.at("beep") == [cue - RATE for cue in cues]
    assert run.at("trial-end") == [cue + 5 * RATE for cue in cues]
    pauses_s = [(after - before) / RATE - 8 for before, after in pairwise(cues)]
    assert 1.99 < min(pauses_s) < 2.2 and 2.8 < max(pauses_s) < 3.01


def test_the_scene_follows_the_trial():
    run = play("calibration", block=4096)
    for number, cue in enumerate(run.cues):
        cross, beep, shown, imagery, pause = (run.scenes[cue.sample + s * RATE] for s in (-3, -1, 0, 1.25, 5))
        assert (cross.view, cross.task, cross.beeps, beep.beeps) == (CueView(), "", number, number + 1)
        assert (shown.view.cue, shown.task, imagery.view.cue, imagery.task) == (cue.label,) * 2 + (
            "",
            cue.label,
        )
        assert isinstance(pause.view, Message) and not pause.task


def test_the_seed_sets_the_order_and_the_block_size_does_not():
    assert play("prescreening", block=7).markers == play("prescreening", block=4096).markers
    assert play("prescreening", block=4096, seed=1).markers != play("prescreening", block=4096).markers


def test_screening_shows_white_cues_with_a_fresh_letter_or_sum():
    run = play("screening", block=4096)
    views = [run.scenes[cue.sample].view for cue in run.cues]
    assert {view.colour for view in views} == {"#ffffff"}
    for task, form in (("word", r"[A-Z]"), ("sub", r"\d{3} − \d")):
        prompts = {view.prompt for view in views if view.cue == task}
        assert len(prompts) == 5 and all(re.fullmatch(form, prompt) for prompt in prompts)
    assert not any(view.prompt for view in views if view.cue not in ("word", "sub"))


def test_a_models_classes_get_arrows_and_the_pad_colours():
    protocol = PARADIGMS.load_protocol("calibration").with_classes(("left", "right", "rest"))
    run = play(protocol, block=4096)
    grey, cyan, magenta, _ = protocol.look.pad_colours
    looks = {(view.symbol, view.colour) for view in (run.scenes[cue.sample].view for cue in run.cues)}
    assert looks == {("arrow-left", cyan), ("arrow-right", magenta), ("rest", grey)}


def test_the_bar_is_the_share_of_right_decisions_in_the_last_second():
    def hand_one_time_in_four(scene, now):
        return decisions([now], 4, leader=0 if now % 32 == 0 else 1)

    run = play("feedback", hand_one_time_in_four, block=8, trials_per_class=1, pause_s=[2, 2])
    for cue in run.cues:
        share = {"hand": 0.25, "feet": 0.75}.get(cue.label, 0.0)
        bars = [run.scenes[cue.sample + s * RATE].view.bar for s in (0.5, 1, 3.5, 4)]
        assert bars == [None, share, share, None]


def test_the_switch_is_calibrated_on_a_brisk_movement():
    run = play("switch-calibration", block=4096)
    cue = next(cue for cue in run.cues if cue.label == "feet")
    first, later = run.scenes[cue.sample], run.scenes[cue.sample + RATE]
    assert (len(run.cues), first.task, later.task, later.view.symbol) == (40, "feet", "", "arrow-down")


@pytest.mark.parametrize(
    ("protocol", "seconds"), [(["rest"], 90), (["calibration", "--set", "duration_s=30"], 30)]
)
def test_a_protocols_time_limit_ends_its_run(cli, protocol, seconds):
    assert cli("record", *protocol, *SMALL_SIM, "--json").json["samples"] == seconds * RATE
