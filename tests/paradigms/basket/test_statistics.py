import numpy as np
import pytest

from sessionkit.channels import describe
from sessionkit.decoding.decisions import decision_dtype
from sessionkit.entries import Marker
from sessionkit.paradigms.basket.statistics import (
    BasketScore,
    balls_of,
    best_score,
    by_fall,
)
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.recording import Recording
from tests.building import small_model

RATE = 100


def game(decided_after_s):
    """A trial every 5 s with a fall of 2 s. Each ball is on the wrong side until its time has come."""
    decisions = np.zeros(5 * RATE * len(decided_after_s), decision_dtype(2))
    decisions["sample"], markers = np.arange(1, len(decisions) + 1), []
    for index, after_s in enumerate(decided_after_s):
        cue, goal = 5 * RATE * index, (-1, 1)[index % 2]
        markers += [Marker(cue, "left" if goal < 0 else "right", cue=True), Marker(cue + RATE, "fall")]
        markers.append(Marker(cue + 3 * RATE, "hit" if after_s < 2 else "miss"))
        decisions["control"][cue:] = -0.2 * goal
        decisions["control"][cue + round((1 + after_s) * RATE) :] = 0.6 * goal
    return markers, decisions, "left", RATE


def outcome(markers, decisions, *_):
    run = Recording(np.zeros((len(decisions), 1)), describe(RATE, ["C3"]), tuple(markers))
    return PARADIGMS.outcome(run, small_model("basket", RATE), decisions)


def shorter_trials(*played):
    return outcome(*played).figures["shorter_trials"]


def test_a_shorter_fall_scores_the_balls_that_were_on_their_side_by_then():
    rows = shorter_trials(*game([0.2, 0.7, 0.9, 1.2]))
    assert [(row["fall_s"], row["hits"], row["open_loop"]) for row in rows] == [
        (0.5, 1, True),
        (1.0, 3, True),
        (1.5, 4, True),
        (2.0, 4, False),
    ]
    # Three hits in four are 0.1887 bit.
    assert [row["bits_per_min"] for row in rows] == pytest.approx([0, 11.32, 40, 30], abs=0.01)
    lines = outcome(*game([0.2, 0.7, 0.9, 1.2])).lines
    assert "open-loop" in lines[0] and lines[-1].endswith("30.0 bit/min (as played)")


def test_landings_are_averaged_for_each_side():
    balls = balls_of(*game([0.2, 0.2, 3.0, 0.2]))
    assert balls.mean_landings == pytest.approx([-0.2, 0.6])
    assert (balls.score.trials, balls.score.side_hits) == ((2, 2), (1, 2))


def test_a_run_that_was_cut_short_counts_only_the_balls_that_landed():
    markers, decisions, *rest = game([0.2] * 3)
    assert balls_of(markers[:-1], decisions, *rest).score.played == 2
    assert balls_of(markers, decisions[:600], *rest).score.played == 1
    assert (
        shorter_trials(markers[:2], decisions, *rest) == shorter_trials(markers, decisions[:0], *rest) == []
    )


def test_runs_of_one_fall_time_are_pooled_and_luck_is_never_best():
    pooled = by_fall(
        [
            BasketScore(3, (20, 20), (18, 18)),
            BasketScore(0.5, (2, 2), (2, 2)),
            BasketScore(3, (20, 20), (14, 14)),
        ]
    )
    assert [(score.fall_s, score.hits, score.played) for score in pooled] == [(0.5, 4, 4), (3, 64, 80)]
    assert best_score(pooled).fall_s == 3
    assert best_score([BasketScore(2, (20, 20), (11, 11))]) is None
