from collections import Counter

import pytest

from sessionkit.entries import Marker
from sessionkit.paradigms.table import PARADIGMS
from tests.paradigms.playing import RATE, decisions, play, scenario_of

CLASSES = ("hand", "feet", "sub", "rest")


def obedient(classes):
    """Commands the class of the pad, silent or not, a block after seeing it."""

    def decide(scene, now):
        on_a_pad = scene.task and scene.view.runners[0].mode != "boost"
        return decisions([now], len(classes), command=classes.index(scene.task) if on_a_pad else -1)

    return decide


def test_without_input_the_race_takes_162_s_after_the_wait():
    run = play("arena", block=4096)
    assert run.results == {"race_time_s": 162, "pads_per_class": 4, "valid": True}
    assert (run.at("race-start"), run.at("race-finish")) == ([240 * RATE], [402 * RATE])
    assert Counter(cue.label for cue in run.cues) == dict.fromkeys(CLASSES, 4)
    lengths_s = [(end - cue.sample) / RATE for cue, end in zip(run.cues, run.at("pad-end"), strict=True)]
    assert lengths_s == [5.5 if cue.label == "rest" else 11 for cue in run.cues]
    assert (run.scenes[0].view.time_s, run.scenes[0].task, len(run.scenes[0].view.runners)) == (-240, "", 4)


@pytest.mark.parametrize(
    ("classes", "best_s"),
    [
        (CLASSES, 54),
        (("left", "right"), 24),
        (("left", "rest", "right"), 46),
        (("aud", "feet", "hand", "sub"), 54),
    ],
)
def test_prompt_commands_come_close_to_the_best_time_with_any_classes(classes, best_s):
    run = play(PARADIGMS.load_protocol("race").with_classes(classes), obedient(classes), block=4)
    assert best_s < run.results["race_time_s"] < best_s + 0.5


def test_a_slow_race_is_finished_but_not_valid_and_commands_before_the_start_cost_nothing():
    def wrong(scene, now):
        return decisions([now], 4, command=1 if scene.task == "hand" else 0)

    results = play("race", wrong, block=32).results
    assert results["race_time_s"] > 240 and not results["valid"]
    early = play(
        "race", lambda scene, now: decisions([now], 4, command=0 if now < 5 * RATE else -1), block=64
    )
    assert early.results["race_time_s"] == 162


def test_a_stopped_race_has_no_time():
    race = scenario_of(PARADIGMS.load_protocol("race"), RATE, 0)
    race.advance(30 * RATE, None)
    assert race.results() == {"race_time_s": None, "pads_per_class": 4, "valid": False}


def test_calibration_in_the_game_asks_for_5_s_of_each_10_and_takes_no_commands():
    run = play("game-calibration", obedient(CLASSES), block=4096)
    assert Counter(cue.label for cue in run.cues) == dict.fromkeys(CLASSES, 10)
    assert [cue.sample for cue in run.cues] == [(8 + 10 * n) * RATE for n in range(40)]
    for cue in run.cues:
        task, relax = run.scenes[cue.sample], run.scenes[cue.sample + 5 * RATE]
        assert (task.task, bool(task.view.note)) == (cue.label, cue.label == "sub")
        assert (relax.task, relax.view.note) == ("", "Relax")


def outside(pads, protocol="race", seconds=600):
    """Hears one of `pads` every 6 s. Returns the paradigm, its markers, its tasks, and when it ended."""
    paradigm = scenario_of(PARADIGMS.load_protocol(protocol), RATE, 0, external_game=True)
    markers, tasks = [], []
    for second in range(seconds):
        if second % 6 == 0 and second // 6 < len(pads):
            paradigm.hear(Marker(second * RATE, pads[second // 6], cue=True))
        markers += paradigm.advance(second * RATE, None)
        tasks.append(paradigm.scene().task)
        if paradigm.finished:
            break
    return paradigm, markers, tasks, second


@pytest.mark.parametrize("each", [4, 5])
def test_an_outside_race_is_timed_by_its_triggers_and_ends_after_the_last(each):
    pads = ["rest", *CLASSES * each, "rest"]
    paradigm, markers, tasks, ended_s = outside(pads)
    last_s = 6 * (len(pads) - 1)
    assert paradigm.results() == {"race_time_s": last_s + 3, "pads_per_class": each, "valid": True}
    assert [marker.label for marker in markers] == ["race-start", *["pad-end"] * 4 * each, "race-finish"]
    assert tasks[: last_s + 1 : 6] == pads
    assert last_s + 19 < ended_s < last_s + 30


def test_with_no_triggers_an_outside_race_goes_on():
    paradigm, markers, _, _ = outside([])
    assert (paradigm.finished, markers, paradigm.results()["race_time_s"]) == (False, [], None)


def test_an_outside_game_that_breaks_off_ends_the_run_without_a_time():
    paradigm, _, _, ended_s = outside(["rest", "hand", "rest"])
    assert (ended_s, paradigm.results()["race_time_s"]) == (12 + 60, None)


def test_calibration_in_an_outside_game_asks_for_5_s_of_a_pad():
    _, _, tasks, _ = outside(["hand", "feet"], "game-calibration", seconds=12)
    assert tasks == ["hand"] * 5 + [""] + ["feet"] * 5 + [""]
