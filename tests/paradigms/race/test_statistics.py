from dataclasses import astuple, replace

import numpy as np
import pytest

from sessionkit.decoding.decisions import Block
from sessionkit.entries import Marker
from sessionkit.paradigms.race.rules import random_times
from sessionkit.paradigms.race.statistics import (
    END,
    command_confusion,
    find_pads,
    lingering,
    pad_confusion,
    score,
)
from sessionkit.paradigms.race.times import Track, trend
from sessionkit.paradigms.table import PARADIGMS
from tests.paradigms.playing import scenario_of
from tests.paradigms.race.built_races import CLASSES, RATE_HZ, built_race

TASKS = [END, "hand", "feet", "rest", "sub", "rest", END]
COMMANDS = [(1, "sub"), (12, "hand"), (13, "hand"), (20, "hand"), (26, "feet"), (35, "sub")]


def test_commands_are_judged_by_the_pad_that_they_fall_on():
    crossings = built_race(TASKS, commands=COMMANDS).crossings()
    counts = score(crossings)
    assert (counts.right, counts.wrong, counts.triggered, counts.missed) == (3, 3, 2, 1)
    assert (counts.times_s, counts.silent_pads, counts.kept_silent) == ((2, 6), 2, 1)
    assert lingering(crossings) == 1
    by_command, by_pad = (
        count(crossings, CLASSES, CLASSES[:3]).tolist() for count in (command_confusion, pad_confusion)
    )
    assert by_command == [[2, 0, 0, 0], [1, 1, 0, 0], [0, 0, 0, 0], [0, 0, 1, 1]]
    assert by_pad == [[1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 1]]


def test_a_pause_counts_neither_as_time_to_command_nor_as_blocked():
    race = built_race(["hand"], commands=[(7, "hand")])
    race.decisions["blocked"][RATE_HZ : 6 * RATE_HZ] = Block.PAUSED | Block.BLINK
    race.decisions["blocked"][:RATE_HZ] = Block.DEVIATION
    assert score(race.crossings()).times_s == (2,)
    assert race.blocked_share == pytest.approx(1 / 5, abs=0.01)


def test_without_pads_commands_are_still_counted():
    race = replace(built_race(TASKS, commands=COMMANDS), pads=())
    assert race.crossings() == [] and race.sent == {"hand": 3, "feet": 1, "sub": 2}


def test_the_built_in_races_markers_give_its_pads():
    markers = scenario_of(PARADIGMS.load_protocol("race"), 100, seed=1).advance(20_000, None)
    pads = find_pads(markers, 20_000)
    seconds = {END: (5, 3), "rest": (5.5,)}
    assert [pad.task for pad in pads] == [END, *(m.label for m in markers if m.cue), END] and len(pads) == 18
    assert all((pad.end - pad.first) / 100 in seconds.get(pad.task, (11,)) for pad in pads)
    assert len(find_pads([m for m in markers if m.sample < pads[5].end], pads[5].end - 1)) == 5


def test_an_external_games_white_start_and_finish_pads_are_no_rest_pads():
    game, markers = scenario_of(PARADIGMS.load_protocol("race"), 100, 1, external_game=True), []
    for index, name in enumerate(["rest", *CLASSES * 4, "rest"]):
        markers.append(Marker(500 * index, name, cue=True))
        game.hear(markers[-1])
        markers += game.advance(500 * index + 499, None)
    assert [pad.task for pad in find_pads(markers, 9000)] == [END, *CLASSES * 4, END]


@pytest.mark.parametrize(("pads", "expected_s"), [(4, (162, 161, 54)), (5, (200.5, 196, 65.5))])
def test_a_tracks_landmarks_are_those_of_the_games_rules(pads, expected_s):
    no_input_s, random_s, best_s = astuple(Track.of(PARADIGMS.load_protocol("race"), pads).landmarks())
    assert (no_input_s, best_s) == pytest.approx(expected_s[::2])
    assert random_s == pytest.approx(expected_s[1], abs=2.5)


def test_the_arena_rehearsal_is_on_the_same_track_and_a_longer_race_or_another_game_is_not():
    race = Track.of(PARADIGMS.load_protocol("race"), 4)
    assert (
        race == Track.of(PARADIGMS.load_protocol("arena"), 4) != Track.of(PARADIGMS.load_protocol("race"), 5)
    )
    assert race != Track.of(PARADIGMS.load_protocol("race").changed({"title": "braindriver"}), 4)


def test_the_trend_is_the_line_through_the_medians():
    line = trend([[180, 170, 400], [160], [165, 175], [140]])
    # By hand: residuals 1, −8, 13 and −6, standard error √27, so t = −2.117 with two degrees of freedom.
    assert (line.slope_s, line.intercept_s, line.p_value) == pytest.approx((-11, 179, 0.168), abs=0.001)
    assert trend([[180], [160]]) is None
    assert trend([[162]] * 3).p_value == 1


@pytest.mark.parametrize("every_s", [1.0, 3.0, 6.0])
def test_random_commands_are_called_faster_than_random_about_once_in_twenty(every_s):
    track = Track.of(PARADIGMS.load_protocol("race"), 4)
    times_s = np.array(random_times(4, 300, every_s, seed=9))
    assert np.mean(times_s < track.lucky_s(1)) <= 0.08
    assert np.mean(np.median(times_s.reshape(-1, 3), axis=1) < track.lucky_s(3)) <= 0.08
    assert track.lucky_s(1) > track.landmarks().best_possible_s
