import random

import numpy as np
import pytest

from sessionkit.display.motion import Glide, blend
from sessionkit.paradigms.scenes import Basket, Buttons, Race, Runner, Trial


def test_sixteen_uneven_scenes_a_second_become_steady_motion_at_sixty():
    chance, glide, places = random.Random(1), Glide(), []
    scenes = [(step / 16 + chance.uniform(0, 0.015), step / 16) for step in range(80)]
    for frame in range(280):
        while scenes[0][0] <= frame / 60:
            arrived_s, position = scenes.pop(0)
            glide.aim(Race((), (Runner("You", position),), position), arrived_s)
        if frame >= 60:
            places.append(glide.at(frame / 60).runners[0].position)
    speeds = np.diff(places) * 60
    assert 0.75 < speeds.min() < speeds.max() < 1.25
    assert 279 / 60 - places[-1] < 0.12


def test_a_cue_shows_at_once_while_its_bar_glides_and_then_rests():
    glide = Glide()
    glide.aim(Trial(bar=0.0), 0.0)
    glide.aim(Trial("feet", bar=1.0), 1.0)
    assert glide.at(1.0) == Trial("feet", bar=0.0)
    assert glide.at(2.0) == Trial("feet", bar=1.0)


def test_a_new_ball_starts_at_the_top_instead_of_rising_there():
    landed, new = Basket(1, (0.5, 1.0), 1, 1, 40), Basket(-1, (0.0, 0.0), 1, 1, 40)
    assert blend(landed, new, 0.5) == new
    assert blend(new, landed, 0.5).ball == (0.25, 0.5)


def test_the_radar_passes_straight_up_without_swinging_back():
    old, new = (Buttons((800, 600), (), 0, (0, 0), 3, (turns, -1.0)) for turns in (0.98, 0.04))
    assert blend(old, new, 0.5).radar == pytest.approx((0.01, -1))
