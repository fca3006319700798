import statistics
from itertools import count
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sessionkit.paradigms.race.opponents import Opponent
from sessionkit.paradigms.race.rules import Avatar, best_time, make_track, race_time, random_times
from sessionkit.paradigms.race.settings import RaceSettings


@pytest.mark.parametrize(("pads", "times_s"), [(4, (54, 162, 327)), (5, (65.5, 200.5, 403))])
def test_perfect_idle_and_wrong_races_take_the_published_times(pads, times_s):
    track = make_track(pads, Random(1))
    perfect, wrong = Avatar(track), Avatar(track)
    for pad in track:
        if pad > 0:
            perfect.command(perfect.time_s, pad)
        perfect.run_until(perfect.next_event_s())
    while wrong.finish_s is None:
        wrong.command(wrong.time_s, 2 if track[wrong.pad] == 1 else 1)
        wrong.run_until(wrong.next_event_s())
    assert (perfect.finish_s, race_time(track), wrong.finish_s) == pytest.approx(times_s)
    assert best_time(track) == times_s[0]


@pytest.mark.parametrize(
    ("pad", "commands", "time_s"),
    [
        (1, [(3, 1)], 4.4545),
        (1, [(0, 2)], 12.6842),
        (1, [(0, 2), (2, 1)], 3.7895),
        (1, [(0, 1), (1, 2)], 8.1842),
        (0, [(0, 3)], 8.3421),
        (1, [(0, 1), (1, 1)], 2),
        (1, [(0, 2), (3, 3)], 7 + 11 * 12 / 19),
        (1, [(-1, 2), (12, 2)], 11),
    ],
)
def test_a_single_pad_takes_what_the_rules_say(pad, commands, time_s):
    assert race_time([pad], commands) == pytest.approx(time_s, abs=1e-4)


def test_a_command_on_the_boundary_counts_for_the_next_pad():
    assert race_time([1, 2], [(11, 2)]) == 13


@pytest.mark.parametrize(
    ("every_s", "choices", "mean_s", "sd_s"),
    [(1, (1, 2, 3), 161, 9), (4, (1, 2, 3), 177, 19), (3, (0, 1, 2, 3), 165, 18)],
)
def test_random_input_gives_the_known_spread(every_s, choices, mean_s, sd_s):
    times = random_times(4, 300, every_s, choices)
    assert statistics.mean(times) == pytest.approx(mean_s, abs=0.5 + 3 * sd_s / 300**0.5)
    assert statistics.stdev(times) == pytest.approx(sd_s, rel=0.2)


@given(st.lists(st.tuples(st.floats(0, 200), st.integers(1, 3)), max_size=60), st.floats(0.3, 9))
def test_looking_at_a_race_does_not_change_it(commands, step_s):
    track, commands = make_track(4, Random(0)), sorted(commands)
    looks = [(n * step_s, None) for n in range(int(400 / step_s))]
    avatar = Avatar(track)
    for time_s, number in sorted(commands + looks, key=lambda event: event[0]):
        avatar.run_until(time_s) if number is None else avatar.command(time_s, number)
    assert avatar.finish_s == pytest.approx(race_time(track, commands))
    assert 54 <= avatar.finish_s <= 327


def test_endless_commands_end_with_the_race():
    assert race_time([1], ((n, 1) for n in count())) == 2


@pytest.mark.parametrize("usual_s", [70, 105, 155])
def test_an_opponent_takes_about_its_usual_time(usual_s):
    track = make_track(4, Random(0))
    times = [Opponent("A", usual_s, track, RaceSettings(), Random(n)).at(400).finish_s for n in range(100)]
    assert statistics.mean(times) == pytest.approx(usual_s, abs=3)
    assert len(set(times)) == 100
