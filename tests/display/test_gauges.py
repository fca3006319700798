import math
from dataclasses import replace

import numpy as np
import pytest

from sessionkit.display.motion import Glide
from sessionkit.protocols.gauges import Gauge, Gauged
from sessionkit.protocols.scenario import Watching
from sessionkit.protocols.scenes import BAD, GOLD, WHITE, CueView, Message
from tests.display.test_drawing import BLUE, RED, picture, race, where

GREEN = "#00ff00"
HAND = Gauge("hand", GREEN, " ", 0.5, 0.75, "left")
WATCHING = Watching("").scene().view


def bar(view, level):
    """Its left and right end, and a row of pixels through it."""
    pixels = picture(Gauged(view, (replace(HAND, level=level),)), (1280, 720))
    x, y = where(pixels, GREEN)
    return x.min(), x.max(), pixels[:, None, int(y.mean())]


@pytest.mark.parametrize("view", [CueView(), WATCHING])
def test_the_bar_and_the_mark_stand_at_their_shares_of_the_whole(view):
    (left, right, _), (_, half, row) = bar(view, 1), bar(view, 0.5)
    assert (half - left) / (right - left) == pytest.approx(0.5, abs=0.01)
    assert (where(row, WHITE)[0].mean() - left) / (right - left) == pytest.approx(0.75, abs=0.01)


def test_the_gauges_are_large_while_the_pilot_watches_another_game():
    (left, right, _), (small_left, small_right, _) = bar(WATCHING, 1), bar(Message("Relax"), 1)
    assert right - left > 2 * (small_right - small_left)


@pytest.mark.parametrize("size", [(640, 360), (300, 512), (1280, 400)])
@pytest.mark.parametrize("count", [1, 4, 8])
def test_all_gauges_lie_below_the_races_pads(size, count):
    colours = [f"#00{255 - 20 * index:02x}00" for index in range(count)]
    gauges = tuple(Gauge("a long name " * 30, colour, "?", 1, 0.5) for colour in colours)
    pixels = picture(Gauged(race(), gauges, axes=(0, 0)), size)
    pads_end = max(where(pixels, colour)[1].max() for colour in (RED, BLUE))
    assert all(where(pixels, colour)[1].min() > pads_end for colour in colours)


def test_the_guard_the_button_and_the_axes_show():
    calm = Gauged(Message(), (), axes=(0.0, 0.0))
    for colour, change in ((BAD, {"blocked": True}), (GOLD, {"button": True})):
        assert (
            len(where(picture(calm), colour)[0])
            == 0
            < len(where(picture(replace(calm, **change)), colour)[0])
        )
    middle, pushed = (
        np.mean(where(picture(replace(calm, axes=at)), WHITE), axis=1) for at in ((0, 0), (1, 1))
    )
    assert np.sign(pushed - middle).tolist() == [1, -1]


@pytest.mark.parametrize("size", [(1, 1), (640, 360)])
def test_what_is_not_a_number_fills_no_bar(size):
    odd = replace(HAND, name="\0\n", level=math.nan, threshold=math.inf)
    assert not len(where(picture(Gauged(race(), (odd,), axes=(math.nan, 9)), size), GREEN)[0])


def test_the_view_and_the_gauges_glide_even_when_a_device_brings_other_gauges():
    glide, feet = Glide(), replace(HAND, name="feet", level=0.9)
    glide.aim(Gauged(race(1.0), (replace(HAND, level=0.0),), axes=(0.0, 0.0)), 0.0)
    glide.aim(Gauged(race(2.0), (feet, replace(HAND, level=1.0)), axes=(1.0, 0.0)), 1.0)
    between = glide.at(1.04)
    share = between.view.runners[0].position - 1
    assert 0.2 < share < 0.8
    assert [*(gauge.level for gauge in between.gauges), between.axes[0]] == pytest.approx([0.9, share, share])
