from collections import Counter

import pytest

from sessionkit.paradigms.basket.game import next_fall_s
from sessionkit.paradigms.basket.settings import BasketSettings
from sessionkit.paradigms.basket.transfer_rate import bits_per_minute, mutual_information_bits, wolpaw_bits
from sessionkit.paradigms.table import PARADIGMS
from tests.paradigms.playing import RATE, decisions, play, scenario_of


@pytest.mark.parametrize(
    ("hit_rate", "classes", "bits"),
    [
        (1, 2, 1),
        (1, 4, 2),
        (0.9, 2, 0.5310),
        (0.8, 2, 0.2781),
        (0.7, 4, 0.6432),
        (0.5, 2, 0),
        (0.2, 2, 0),
        (0, 4, 0),
    ],
)
def test_the_bits_of_a_trial_follow_wolpaws_formula(hit_rate, classes, bits):
    assert wolpaw_bits(hit_rate, classes) == pytest.approx(bits, abs=1e-4)
    assert bits_per_minute(bits, 2) == 30 * bits


@pytest.mark.parametrize(
    ("confusion", "bits"),
    [
        ([[18, 2], [2, 18]], 0.5310),
        ([[20, 0], [10, 10]], 0.3113),
        ([[20, 0], [20, 0]], 0),
        ([[0, 0], [0, 0]], 0),
    ],
)
def test_mutual_information_is_wolpaws_figure_only_for_even_errors(confusion, bits):
    assert mutual_information_bits(confusion) == pytest.approx(bits, abs=1e-4)


def steering(place):
    return lambda scene, now: decisions([now], 2, control=place(scene.task))


def test_the_ball_follows_the_control_and_the_first_class_is_left():
    run = play("basket", steering(lambda task: -0.5 if task == "left" else 3.0), fall_s=2)
    assert Counter(cue.label for cue in run.cues) == {"left": 20, "right": 20}
    assert run.at("fall") == [cue.sample + RATE for cue in run.cues]
    assert run.at("hit") == [cue.sample + 3 * RATE for cue in run.cues]
    for cue in run.cues:
        goal, x = (-1, -0.5) if cue.label == "left" else (1, 1.0)
        waiting, halfway, landed = (run.scenes[cue.sample + s * RATE].view for s in (0, 2, 3))
        assert (waiting.goal, waiting.ball, halfway.ball, landed.ball) == (goal, (0, 0), (x, 0.5), (x, 1))
        assert (halfway.hit, landed.hit) == (None, True)
    assert (run.results["hits"], run.results["bits_per_min"], run.results["next_fall_s"]) == (40, 30, 1.5)
    assert run.results["bits_per_min_with_pauses"] == pytest.approx(60 / 5.5, abs=0.01)


@pytest.mark.parametrize(("place", "hits"), [(0.5, 20), (0.0, 0), (float("nan"), 0)])
def test_a_stuck_ball_moves_no_information(place, hits):
    run = play("basket", steering(lambda task: place), block=256)
    assert (run.results["hits"], len(run.at("miss"))) == (hits, 40 - hits)
    assert run.results["bits_per_min"] == run.results["mutual_bits_per_min"] == 0


def test_a_ball_lands_by_the_decision_of_its_moment_also_in_one_long_block():
    cues = play("basket", block=4096).cues
    rows = decisions(range(1, 400 * RATE), 2)
    for cue in cues:
        rows["control"][cue.sample + 5 * RATE - 1] = -1 if cue.label == "left" else 1
    game = scenario_of(PARADIGMS.load_protocol("basket"), RATE, 0)
    game.advance(400 * RATE, rows)
    assert game.results()["hits"] == 40


def test_calibration_shows_the_goal_and_no_ball():
    run = play("basket-calibration", block=4096)
    assert all(run.scenes[cue.sample].view.goal for cue in run.cues)
    assert not any(scene.view.ball for scene in run.scenes.values())
    assert not (run.results or run.at("hit") or run.at("miss"))


@pytest.mark.parametrize(
    ("fall_s", "hit_rate", "next_s"),
    [(4, 0.8, 3.5), (4, 0.7, 4), (4, 0.6, 4.5), (1.2, 1, 1), (0.5, 1, 0.5), (5, 0, 5)],
)
def test_the_next_fall_follows_the_hit_rate(fall_s, hit_rate, next_s):
    assert next_fall_s(hit_rate, BasketSettings(fall_s=fall_s)) == next_s
