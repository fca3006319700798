"""Each rule just inside and just outside its limit, at 16 decisions a second on 1280 × 720 pixels."""

import pytest

from sessionkit.decoding.decisions import Rule
from sessionkit.decoding.fusion.penalties import ClickWatch, EegWatch, JoystickWatch
from sessionkit.decoding.model import Grid
from sessionkit.decoding.pipeline import FusionSettings

SETTINGS, GRID = FusionSettings(), Grid(512.0, 32)
STILL = (0, 0)
either_side = pytest.mark.parametrize("breaks", [False, True], ids=["inside", "outside"])
either_switch = pytest.mark.parametrize("mouse", [True, False], ids=["mouse", "brain"])


def steer(moves, place=(600.0, 300.0)):
    watch = JoystickWatch(SETTINGS, GRID)
    return [watch.step(*move, place) for move in moves][-1]


def click(mouse, left_at, until, right_at=(), moving=False):
    watch = ClickWatch(SETTINGS, GRID, mouse)
    return [watch.step(left_at.count(hop), right_at.count(hop), moving) for hop in range(until + 1)][-1]


def listen(powers, peak_uv=10.0, mean_uv=5.0):
    watch = EegWatch(SETTINGS, GRID)
    return [watch.step(power, peak_uv, mean_uv) for power in powers][-1]


@either_side
def test_the_path_of_two_seconds_must_reach_a_fortieth_of_the_screen(breaks):
    moves = [(3, 4)] * 6 + [(1 if breaks else 2, 0)] + [STILL] * 25
    assert (Rule.JOYSTICK_SHORT_PATH in steer(moves)) == breaks


@either_side
def test_a_move_counts_toward_the_path_for_two_seconds(breaks):
    assert (Rule.JOYSTICK_SHORT_PATH in steer([(100, 0)] + [STILL] * (31 + breaks))) == breaks


@either_side
@pytest.mark.parametrize("axis", [0, 1])
def test_an_axis_may_turn_five_times(axis, breaks):
    moves = [(sign * (1 - axis), sign * axis) for turn in range(6 + breaks) for sign in ((-1) ** turn, 0)]
    assert (Rule.JOYSTICK_TREMOR in steer(moves)) == breaks


def test_turns_of_the_two_axes_do_not_add_up():
    assert Rule.JOYSTICK_TREMOR not in steer([(1, 1), (-1, -1)] * 3)


@either_side
def test_a_turn_counts_for_three_seconds(breaks):
    moves = [((-1) ** turn, 0) for turn in range(7)] + [STILL] * (43 - breaks)
    assert (Rule.JOYSTICK_TREMOR in steer(moves)) == breaks


@pytest.mark.parametrize(
    ("edge", "beside"), [((0, 9), (1, 9)), ((1279, 9), (1278, 9)), ((9, 0), (9, 1)), ((9, 719), (9, 718))]
)
def test_a_coordinate_may_touch_the_edge_but_not_stay(edge, beside):
    assert Rule.JOYSTICK_AT_EDGE in steer([STILL] * 2, edge)
    assert Rule.JOYSTICK_AT_EDGE not in steer([STILL], edge) | steer([STILL] * 2, beside)


@either_side
def test_the_pointer_counts_as_moving_for_a_quarter_second(breaks):
    watch = JoystickWatch(SETTINGS, GRID)
    for move in [(1, 0)] + [STILL] * (4 - breaks):
        watch.step(*move, (600.0, 300.0))
    assert watch.moving == breaks


@either_switch
def test_a_click_costs_only_while_moving(mouse):
    rule = Rule.MOUSE_CLICK_WHILE_MOVING if mouse else Rule.BRAIN_CLICK_WHILE_MOVING
    assert click(mouse, [5], 5, moving=True) == rule
    assert not click(mouse, [5], 5) | click(mouse, [], 5, moving=True)


@either_side
@either_switch
def test_a_fourth_click_must_wait_five_seconds_or_for_the_brain_ten(mouse, breaks):
    rule, hops = (Rule.MOUSE_TOO_MANY_CLICKS, 80) if mouse else (Rule.BRAIN_TOO_MANY_CLICKS, 160)
    assert (rule in click(mouse, [0, 20, 40, hops - breaks], hops - breaks)) == breaks


@either_switch
def test_three_quick_clicks_cost_nothing(mouse):
    assert not click(mouse, [0, 2, 4], 4)


def test_a_third_right_click_costs_unless_a_left_one_came_between():
    assert click(True, [], 200, right_at=[0, 100, 200]) == Rule.MOUSE_RIGHT_CLICKS
    assert not click(True, [], 100, right_at=[0, 100]) | click(True, [50], 200, right_at=[0, 100, 200])


@either_side
@either_switch
def test_a_click_is_due_in_ten_seconds_or_for_the_brain_twenty(mouse, breaks):
    rule, hops = (Rule.MOUSE_NO_CLICK, 160) if mouse else (Rule.BRAIN_NO_CLICK, 320)
    assert (rule in click(mouse, [0], hops - 1 + breaks)) == breaks


@either_side
def test_band_power_must_move_a_tenth_of_its_range_in_three_seconds(breaks):
    step = (1.39 if breaks else 1.41) / 48  # the range is −6 to 8
    assert (Rule.EEG_POWER_STILL in listen([0.0, step] * 30)) == breaks


@pytest.mark.parametrize(("inside", "outside"), [(-6.0, -6.01), (8.0, 8.01)])
def test_band_power_must_keep_to_its_range(inside, outside):
    assert (listen([inside]), listen([outside])) == (0, Rule.EEG_POWER_OUT_OF_RANGE)


def test_the_amplitude_must_keep_to_its_maximum():
    assert (listen([0.0], peak_uv=100.0), listen([0.0], peak_uv=100.1)) == (0, Rule.EEG_AMPLITUDE)


@either_side
def test_the_mean_amplitude_of_three_seconds_must_keep_to_four_fifths_of_the_maximum(breaks):
    assert listen([0.0, 1.0] * 24, 90.0, 80.1 if breaks else 80.0) == Rule.EEG_MEAN_AMPLITUDE * breaks
