import itertools

import numpy as np
import pytest

from sessionkit.decoding.decisions import decision_dtype
from sessionkit.paradigms.hybrid.buttons import ButtonTest, lay_out, middle

SCREEN = (1280, 720)


def clicks_at(*places):
    """One a second, at 100 Hz."""
    rows = np.zeros(len(places), decision_dtype(2, fused=True))
    rows["sample"], rows["pointer"], rows["mode"], rows["click"] = (
        100 * np.arange(1, len(rows) + 1),
        places,
        2,
        1,
    )
    return rows


@pytest.mark.parametrize("screen", [(100, 100), SCREEN, (3840, 2160), (720, 1280)])
def test_the_buttons_lie_on_the_screen_and_apart(screen):
    boxes = [button.box for button in lay_out(screen)]
    assert len(boxes) == 22
    assert all(0 < x < x + w < screen[0] and 0 < y < y + h < screen[1] for x, y, w, h in boxes)
    for (x, y, w, h), (other_x, other_y, *_) in itertools.combinations(boxes, 2):
        assert other_x >= x + w or other_y >= y + h


def test_only_the_next_button_is_enabled():
    test, (start, first, second, *_) = ButtonTest(SCREEN, 100), map(middle, lay_out(SCREEN))
    markers = test.advance(500, clicks_at(first, start, start, (5.0, 7.0), first))
    assert [m.label for m in markers] == [
        "stray-click",
        "button-start",
        "stray-click",
        "stray-click",
        "button-1",
    ]
    assert (markers[3].sample, markers[3].raw) == (400, "5,7")
    view = test.scene().view
    assert middle(view.buttons[view.enabled]) == second
    assert test.results() == {
        "finished": False,
        "buttons": 2,
        "clicks": 5,
        "test_time_s": None,
        "button_times_s": [2, 3],
        "mode_changes": 0,
    }


def test_the_test_ends_a_second_after_the_end_button():
    test = ButtonTest(SCREEN, 100)
    test.advance(2299, clicks_at(*map(middle, lay_out(SCREEN))))
    assert not test.finished
    test.advance(2300, None)
    assert test.finished and test.results()["test_time_s"] == 21
