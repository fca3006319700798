import random

import numpy as np
import pytest

from sessionkit.display.motion import Glide
from sessionkit.paradigms.basket.view import BasketView
from sessionkit.paradigms.hybrid.view import ButtonsView
from sessionkit.paradigms.race.view import RaceView, RunnerView
from sessionkit.protocols.scenes import CueView


def test_sixteen_uneven_scenes_a_second_become_steady_motion_at_sixty():
    chance, glide, places = random.Random(1), Glide(), []
    scenes = [(step / 16 + chance.uniform(0, 0.015), step / 16) for step in range(80)]
    for frame in range(280):
        while scenes[0][0] <= frame / 60:
            arrived_s, position = scenes.pop(0)
            glide.aim(RaceView((), (RunnerView("You", position),), position), arrived_s)
        if frame >= 60:
            places.append(glide.at(frame / 60).runners[0].position)
    speeds = np.diff(places) * 60
    assert 0.75 < speeds.min() < speeds.max() < 1.25
    assert 279 / 60 - places[-1] < 0.12


def test_a_cue_shows_at_once_while_its_bar_glides_and_then_rests():
    glide = Glide()
    glide.aim(CueView(bar=0.0), 0.0)
    glide.aim(CueView("feet", bar=1.0), 1.0)
    assert glide.at(1.0) == CueView("feet", bar=0.0)
    assert glide.at(2.0) == CueView("feet", bar=1.0)


def test_a_new_ball_starts_at_the_top_instead_of_rising_there():
    landed, new = BasketView(1, (0.5, 1.0), 1, 1, 40), BasketView(-1, (0.0, 0.0), 1, 1, 40)
    assert new.blended(landed, 0.5) == new
    assert landed.blended(new, 0.5).ball == (0.25, 0.5)


def test_the_radar_passes_straight_up_without_swinging_back():
    old, new = (ButtonsView((800, 600), (), 0, (0, 0), 3, (turns, -1.0)) for turns in (0.98, 0.04))
    assert new.blended(old, 0.5).radar == pytest.approx((0.01, -1))
