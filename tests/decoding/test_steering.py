"""Two axes and a button, at 16 decisions a second."""

from dataclasses import replace

import numpy as np
import pytest

from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.controls import controls_in_words, controls_of
from sessionkit.decoding.decisions import Block
from sessionkit.decoding.feeding import decode
from sessionkit.decoding.steering import Steering
from sessionkit.entries import Action
from sessionkit.errors import SessionkitError
from tests.building import CLASSES, RATE, cued_run, small_model, with_classes

FIVE = ("left", "right", "feet", "sub", "rest")
PLAIN = {"smoothing_s": 0, "dead_zone": 0, "max_change_per_s": 1000}


def steering_model(classes=FIVE, **changes):
    own = {f"steering.{key}": value for key, value in changes.items()}
    return adjusted(with_classes(classes), {"threshold": 0.6, "steering.enabled": True} | own)


def at(name, strength):
    """With five classes chance is 0.2, so the threshold of 0.6 lies 0.4 above it."""
    own = 0.2 + 0.4 * strength
    return [own if each == name else (1 - own) / 4 for each in FIVE]


def steered(probabilities, blocked=None, **changes):
    model = steering_model(**PLAIN | changes)
    decisions = np.zeros(len(probabilities), model.decision_dtype)
    decisions["probabilities"] = probabilities
    for row, reason in (blocked or {}).items():
        decisions["blocked"][row] = reason
    Steering(model, np.full(5, 0.6)).run(decisions)
    return decisions


@pytest.mark.parametrize(
    ("name", "axes"),
    [("left", (-0.5, 0)), ("right", (0.5, 0)), ("feet", (0, 0.5)), ("sub", (0, 0)), ("rest", (0, 0))],
)
def test_each_class_moves_its_own_axis(name, axes):
    assert steered([at(name, 0.5)])["axes"][0] == pytest.approx(axes)


def test_the_dead_zone_and_the_gain_shape_the_axis():
    rows = [at("right", strength) for strength in (0.19, 0.4, 0.6, 1.5)]
    assert steered(rows, dead_zone=0.2, gain=1.5)["axes"][:, 0] == pytest.approx([0, 0.375, 0.75, 1])


def test_an_axis_changes_no_faster_than_its_limit():
    x = steered([at("right", 1)] * 6 + [at("left", 1)] * 3, max_change_per_s=4)["axes"][:, 0]
    assert x == pytest.approx([0.25, 0.5, 0.75, 1, 1, 1, 0.75, 0.5, 0.25])


@pytest.mark.parametrize("reason", list(Block), ids=lambda reason: reason.name)
def test_a_block_gives_neutral_at_once(reason):
    both = [(0.0, 0.5, 0.0, 0.5, 0.0)] * 22
    changes = {
        "left": "left",
        "right": "right",
        "button": "sub",
        "press_strength": 0.5,
        "max_change_per_s": 1,
    }
    decisions = steered(both, {20: reason}, **changes)
    assert decisions["axes"][19] == pytest.approx((0.75, 0.3125)) and decisions["button"][19]
    assert not decisions["axes"][20].any() and not decisions["button"][20:].any()
    assert decisions["axes"][21] == pytest.approx((1 / 16, 1 / 16))


def test_the_button_needs_sustained_imagery_and_stays_down_for_a_while():
    rows = [at("sub", 1.1)] * 7 + [at("rest", 1)] + [at("sub", 1.1)] * 10 + [at("rest", 1)] * 12
    assert np.flatnonzero(steered(rows)["button"]).tolist() == list(range(15, 25))


@pytest.mark.parametrize(("between", "presses"), [(0, 8), (48, 0)])
def test_two_classes_in_quick_succession_press_the_button(between, presses):
    rows = [at("left", 1.1)] * 8 + [at("rest", 1)] * between + [at("right", 1.1)] * 40
    assert steered(rows, button="left,right", hold_s=0.5)["button"].sum() == presses


@pytest.mark.parametrize(("hops", "presses"), [(31, False), (32, True)])
def test_weaving_does_not_press_the_button_of_a_pilot_who_has_only_left_and_right(hops, presses):
    rows = ([at("left", 1.1)] * hops + [at("right", 1.1)] * hops) * 2
    assert steered(rows, left="left", right="right", button="left,right")["button"].any() == presses


@pytest.mark.parametrize(
    ("classes", "changes", "expected"),
    [
        (("right", "left"), {}, ("left", "right", "", "", ("left", "right"))),
        (("feet", "rest"), {}, ("feet", "rest", "", "", ("feet", "rest"))),
        (("feet", "right", "rest"), {}, ("feet", "right", "", "", ("feet", "right"))),
        (("hand", "feet", "sub", "rest"), {}, ("hand", "feet", "sub", "", ("hand", "feet"))),
        (("hand", "feet", "sub", "rest"), {"button": "hand"}, ("feet", "sub", "", "", ("hand",))),
        (("hand", "feet", "sub", "rest"), {"forward": "hand"}, ("feet", "sub", "hand", "", ("feet", "sub"))),
        (("hand", "feet", "sub"), {"left": "sub", "right": "hand"}, ("sub", "hand", "", "", ("feet",))),
        (("a", "b", "c", "d"), {}, ("a", "b", "c", "", ("d",))),
        (("a", "b", "c", "d", "e"), {}, ("a", "b", "c", "d", ("e",))),
    ],
)
def test_every_model_gets_both_directions_and_a_button(classes, changes, expected):
    controls = controls_of(steering_model(classes, **changes))
    assert (controls.left, controls.right, controls.forward, controls.back, controls.button) == expected


def test_the_controls_in_words():
    assert controls_in_words(controls_of(steering_model(("hand", "feet")))) == (
        "hand turns left, feet turns right, hand and feet press the button if held in turn. "
        "It moves forward by itself."
    )


def test_a_device_has_its_settings_from_the_games_word_on():
    swapped = {"steering.enabled": True, "steering.arm.left": "right", "steering.arm.right": "left"}
    model, run = adjusted(small_model("mirage91"), swapped), cued_run(4, CLASSES * 3)
    usual = decode(run, model).decisions
    action = Action("device", "arm", sample=20 * RATE, arrived=20 * RATE)
    x = decode(replace(run, events=(*run.events, action)), model).decisions["axes"][:, 0]
    np.testing.assert_array_equal(x[:320], usual["axes"][:320, 0])
    np.testing.assert_allclose(x[340:], -usual["axes"][340:, 0], atol=1e-12)
    assert x[340:].min() == -1 and x[340:].max() == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"left": "tongue"}, "no class 'tongue'"),
        ({"cursor.button": "tongue"}, "no class 'tongue'"),
        ({"left": "feet", "right": "feet"}, "names a class twice"),
        ({"arm.gian": 2}, "arm: there is no setting 'gian'. Did you mean 'gain'"),
        ({"arm.dead_zone": 1}, "dead_zone"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, message):
    with pytest.raises(SessionkitError, match=message):
        steering_model(**changes)
