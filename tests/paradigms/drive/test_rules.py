"""The drive on the sample clock, with scripted axes."""

import math

import numpy as np
import pytest

from sessionkit.decoding.decisions import decision_dtype
from sessionkit.decoding.pipeline import ControlSettings
from sessionkit.errors import SessionkitError
from sessionkit.paradigms.drive import statistics
from sessionkit.paradigms.drive.game import Drive
from sessionkit.paradigms.drive.rules import Attempt, Course, Pose, Step, place_targets
from sessionkit.paradigms.drive.settings import DriveSettings
from sessionkit.paradigms.table import PARADIGMS

RATE = 128
AHEAD = {"drive.bearing_deg": (0, 0), "drive.speed_m_per_s": 1, "lead_in_s": 1, "lead_out_s": 2}


def drive(controls=None, **changes):
    return Drive(PARADIGMS.load_protocol("drive").changed(changes), controls, RATE, 3)


def outputs(seconds, y=1.0, down=(), hop=8):
    """`down` are the stretches of seconds in which the button is held."""
    rows = np.zeros(seconds * RATE // hop, decision_dtype(2, steered=True))
    rows["sample"], rows["axes"] = hop * np.arange(1, len(rows) + 1), (0, y)
    for start_s, end_s in down:
        rows["button"][(rows["sample"] >= start_s * RATE) & (rows["sample"] < end_s * RATE)] = 1
    return rows


def played(game, rows, block=8, until_s=600):
    markers, now = [], 0
    while not game.finished and now < until_s * RATE:
        now += block
        markers += game.advance(now, rows[(rows["sample"] > now - block) & (rows["sample"] <= now)])
    assert not any(marker.cue for marker in markers)
    return [(marker.label, marker.sample / RATE) for marker in markers], now / RATE


def test_the_chair_parks_after_five_metres_and_only_a_new_press_there_hits():
    game = drive(**AHEAD, **{"drive.targets": 1})
    markers, end_s = played(game, outputs(20, down=[(0.2, 0.6), (3, 3.5), (5.5, 8), (10, 11)]))
    assert markers == [
        ("drive-start", 1),
        ("target", 1),
        ("false-press", 3),
        ("false-press", 5.5),
        ("arrival", 6),
        ("hit", 10),
        ("drive-finish", 10),
    ]
    assert end_s == 12
    assert game.results() == {
        "drive_time_s": 9,
        "targets_hit": 1,
        "targets_played": 1,
        "false_presses": 2,
        "path_efficiency": 1,
    }


def test_a_chair_whose_decoder_has_failed_stops_and_misses_each_target_at_its_limit():
    game = drive(**AHEAD, **{"drive.targets": 2, "drive.limit_s": 10})
    markers, end_s = played(game, outputs(2))
    assert markers[2:] == [("miss", 11), ("target", 14), ("miss", 24), ("drive-finish", 24)]
    assert end_s * RATE <= game.latest_end
    assert (game.results()["drive_time_s"], game.results()["path_efficiency"]) == (20, None)


def test_a_steady_turn_to_the_right_gives_a_circle_whose_radius_is_speed_over_rate_of_turn():
    attempt, settings = Attempt((-50, 0)), DriveSettings(speed_m_per_s=1, turn_deg_per_s=20)
    for _ in range(9 * 16):
        attempt.take(Step(1, 1), settings)
    assert attempt.poses[-1] == pytest.approx((2 / math.radians(20), 0, math.pi), abs=0.07)
    assert Pose(heading=math.pi).bearing((1, 0)) == pytest.approx(-math.pi / 2)


@pytest.mark.parametrize(("y", "speed"), [(0, 0.3), (1, 0.8), (-0.25, -0.2)])
def test_a_turning_chair_rolls_forward_unless_it_is_backing(y, speed):
    attempt = Attempt((-50, 0))
    attempt.take(Step(-1, y), DriveSettings())
    assert attempt.poses[-1].y * 16 == pytest.approx(speed, abs=0.001)


@pytest.mark.parametrize("hop", [1, 8, 50])
def test_blocks_do_not_matter(hop):
    rows, random = outputs(60, hop=hop), np.random.default_rng(0)
    rows["axes"][:, 0], rows["button"] = (
        random.uniform(-0.3, 0.3, len(rows)),
        random.random(len(rows)) < hop / 200,
    )
    games = [drive(**AHEAD, **{"drive.targets": 4}) for _ in range(3)]
    markers = [played(game, rows, block)[0] for game, block in zip(games, (3, 64, 5000), strict=True)]
    assert markers[0] == markers[1] == markers[2]
    assert games[0].results() == games[1].results() == games[2].results()
    assert games[0].results()["targets_hit"] == 4


def test_targets_lie_as_often_to_the_left_as_to_the_right_and_follow_the_seed():
    targets = np.array(place_targets(DriveSettings(), 1))
    assert np.hypot(*targets.T) == pytest.approx(6)
    assert (targets[:, 0] < 0).sum() == 4
    assert np.all((targets[:, 1] >= 0) & (targets[:, 1] <= 6 * math.cos(math.radians(30))))
    assert place_targets(DriveSettings(), 2) != place_targets(DriveSettings(), 1)


def test_a_drive_that_was_stopped_or_stalled_has_no_time():
    game, rows = drive(**AHEAD, **{"drive.targets": 1}), outputs(20, down=[(10, 11)])
    played(game, rows, until_s=4)
    assert (game.results()["drive_time_s"], game.results()["targets_played"]) == (None, 0)
    assert game.stall()
    game.advance(20 * RATE, rows[rows["sample"] > 4 * RATE])
    assert game.finished
    assert (game.results()["drive_time_s"], game.results()["stalled"]) == (None, True)


def test_a_target_that_holds_the_start_is_refused():
    with pytest.raises(SessionkitError, match="starts inside"):
        drive(**{"drive.radius_m": 7})


@pytest.mark.parametrize("forward", ["", "go"])
def test_the_simulated_player_hits_every_target_though_the_chair_answers_a_second_late(forward):
    game = drive(ControlSettings(left="port", right="starboard", forward=forward, button=("push",)))
    axes, tasks, row = {"port": (-1, 0), "starboard": (1, 0), forward: (0, 0.7)}, [""] * 16, outputs(1)[:1]
    while not game.finished:
        tasks.append(game.scene().task)
        row["axes"], row["button"] = axes.get(tasks[-17], (0, 0)), tasks[-17] == "push"
        game.advance(int(row["sample"][0]), row)
        row["sample"] += 8
    assert (game.results()["targets_hit"], game.results()["false_presses"]) == (8, 0)
    assert game.results()["path_efficiency"] > 0.8


def test_outputs_that_ignore_the_targets_beat_their_shifted_copies_only_by_chance(monkeypatch):
    monkeypatch.setattr(statistics, "SHIFTS", 19)
    settings, p_values = DriveSettings(targets=4, distance_m=2, limit_s=8, turn_deg_per_s=60), []
    for seed in range(30):
        random, course, steps = (
            np.random.default_rng(seed),
            Course(settings, place_targets(settings, seed)),
            [],
        )
        while not course.finished:
            x = random.uniform(-1, 1) if len(steps) % 16 == 0 else steps[-1].x
            steps.append(Step(x, 1, random.random() < 0.05))
            course.take(steps[-1])
        rebuilt = statistics.RebuiltDrive(course, steps, True)
        p_values.append(statistics.p_value(rebuilt.score, rebuilt.shifted()))
    # At 5%, more than 4 of 30 come in fewer than two tries of a hundred.
    assert sum(p <= 0.05 for p in p_values) <= 4 < sum(p < 0.5 for p in p_values)
