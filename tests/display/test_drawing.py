import itertools
import math

import numpy as np
import pygame
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sessionkit.display.canvas import Canvas
from sessionkit.paradigms.basket.view import BasketView
from sessionkit.paradigms.hybrid.view import Button, ButtonsView
from sessionkit.paradigms.race.view import PadView, RaceView, RunnerView
from sessionkit.protocols.scenes import CueView, Message

RED, BLUE = "#ff0000", "#0000ff"
PADS = (
    PadView("", "#ffffff"),
    PadView("hand", RED, "hand"),
    PadView("my task", BLUE),
    PadView("", "#ffffff"),
)
BUTTONS = tuple(Button(str(index), (100 + 400 * index, 100, 200, 100)) for index in range(3))
ICONS = ("hand", "feet", "word", "sub", "aud", "spatnav", "rot", "rest", "hands", "tongue")


def picture(view, size=(640, 360)):
    """x × y × colour."""
    surface = pygame.Surface(size)
    Canvas(surface).show(view)
    return pygame.surfarray.array3d(surface).astype(int)


def where(pixels, colour):
    return np.nonzero(np.abs(pixels - pygame.Color(colour)[:3]).max(axis=2) < 8)


def changed(one, other):
    return np.nonzero(np.abs(picture(one) - picture(other)).max(axis=2) > 40)


def race(position=1.5, mode="base", time_s=20.0, finish_s=None, rival=0.5):
    return RaceView(PADS, (RunnerView("You", position, mode, finish_s), RunnerView("Rival", rival)), time_s)


@pytest.mark.parametrize("size", [(1, 1), (320, 240), (600, 1024), (2560, 1080)])
def test_every_view_fills_a_screen_of_any_size(size):
    views = [
        Message("Rest", "Eyes open " * 30),
        CueView("sub", "sub", prompt="312 − 7", bar=0.01),
        *(race(time_s=time_s) for time_s in (-200, -2, 1)),
        race(4, finish_s=61.2, rival=9),
        BasketView(1, (1, 1), 1, 2, 40, True),
        ButtonsView((1920, 1080), BUTTONS, 3, (0, 0), 3, (0.3, 100.0)),
    ]
    for view in views:
        surface = pygame.Surface(size)
        surface.fill("#fe01fe")
        Canvas(surface).show(view)
        assert not pygame.mask.from_threshold(surface, "#fe01fe", (1, 1, 1)).count(), view


def test_each_task_has_a_large_smooth_icon_unlike_the_others():
    pictures = [picture(CueView(task, task, RED)) for task in ICONS]
    for pixels in pictures:
        assert np.ptp(where(pixels, RED)[1]) > 360 / 5
        assert len(np.unique(pixels[:, :, 0])) > 8
    for one, other in itertools.combinations([pixels[:, :, 0] > 128 for pixels in pictures], 2):
        assert (one & other).sum() / (one | other).sum() < 0.7


@pytest.mark.parametrize(
    ("name", "way"), [("left", (-1, 0)), ("right", (1, 0)), ("up", (0, -1)), ("down", (0, 1))]
)
def test_an_arrow_points_away_from_the_cross(name, way):
    x, y = where(picture(CueView("any", f"arrow-{name}", RED)), RED)
    along = (x - 320) * way[0] + (y - 180) * way[1]
    assert along.min() > 0
    assert (along > along.max() - 6).sum() < (along < along.min() + 6).sum() / 2  # the far end is the tip


def test_a_class_without_an_icon_is_a_word_that_fits():
    x, _ = where(picture(CueView("a very long name for a task " * 3, colour=RED)), RED)
    assert 0 < x.min() < 100 and 540 < x.max() < 639


@given(st.text(max_size=30))
def test_any_text_can_be_drawn(text):
    assert len(where(picture(CueView(prompt=text, cross_colour=RED)), RED)[0])


def test_the_bar_is_as_long_as_the_share():
    def length(share):
        return len(set(where(picture(CueView(colour=RED, bar=share)), RED)[0]))

    assert length(0.0) == 0
    assert length(0.25) / length(1.0) == pytest.approx(0.25, abs=0.02)


def test_the_next_pad_is_in_sight_and_comes_closer():
    def edge(position):
        return where(picture(race(position))[:, 260:], BLUE)[0].min()

    assert edge(0.1) > edge(1.0) > edge(1.9)


def test_boost_penalty_countdown_rivals_and_result_all_show():
    views = [race(), race(mode="boost"), race(mode="penalty"), race(time_s=-3), race(time_s=-2)]
    for one, other in itertools.combinations([*views, race(finish_s=20.0), race(rival=1.2)], 2):
        assert len(changed(one, other)[0]) > 150


def test_the_goal_differs_from_the_other_basket_in_shape():
    lit = picture(BasketView(-1, None, 0, 0, 40))[:, 280:].max(axis=2) > 60
    assert lit[:320].sum() > 3 * lit[320:].sum()


def test_the_ball_at_a_half_lands_in_the_middle_of_its_basket():
    empty = BasketView(1, None, 0, 0, 40)
    x, y = changed(empty, BasketView(1, (0.5, 1.0), 0, 0, 40))
    basket_x, basket_y = np.nonzero(picture(empty)[:, :, 0] - picture(empty)[:, :, 1] > 100)
    assert x.mean() == pytest.approx(basket_x.mean(), abs=4)
    assert y.max() == pytest.approx(basket_y.min(), abs=3)


def test_the_pointer_and_the_next_button_are_scaled_to_the_window():
    def test(pointer, enabled=3):
        return ButtonsView((1280, 720), BUTTONS, enabled, pointer, 1)

    x, y = changed(test((400, 500)), test((-500, -500)))
    assert (x.min(), y.min()) == pytest.approx((200, 250), abs=2)
    x, y = changed(test((0, 0), 2), test((0, 0), 3))
    assert (x.min(), y.min(), x.max(), y.max()) == pytest.approx((450, 50, 550, 100), abs=2)


@pytest.mark.parametrize("turns", [0.0, 0.25, 0.6])
def test_the_radar_turns_clockwise_from_straight_up(turns):
    far, near = (
        ButtonsView((1280, 720), (), 0, (0, 0), 3, (turns, distance)) for distance in (5000.0, 200.0)
    )
    x, y = changed(far, near)
    expected = 320 + 100 * math.sin(turns * math.tau), 180 - 100 * math.cos(turns * math.tau)
    assert (x.mean(), y.mean()) == pytest.approx(expected, abs=2)
