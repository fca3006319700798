import pytest
from hypothesis import given
from hypothesis import strategies as st

from sessionkit.display.keys import Keys
from sessionkit.display.terminal import read_windows_keys, split_keys
from sessionkit.entries import Action
from tests.display.statuses import pointing, racing

UP, DOWN, RIGHT, LEFT = "\x1b[A", "\x1b[B", "\x1b[C", "\x1bOD"
RACING, POINTING = racing(), pointing()


def typed(text, status=RACING, watching=False):
    keys = Keys(watching)
    return [action for key in split_keys(text) if (action := keys.press(key, status))]


@pytest.mark.parametrize(
    ("text", "actions"),
    [
        ("Q", [Action("stop")]),
        ("b", [Action("bad-trial")]),
        (" p", [Action("pause"), Action("resume")]),
        ("ffr", [Action("freeze"), Action("unfreeze"), Action("reset")]),
        ("nquite bäd!\x7f\r", [Action("note", "quite bäd")]),
        ("nnever mind\x1bb", [Action("bad-trial")]),
        ("n  \r", []),
        (DOWN + RIGHT * 2, [Action("threshold", "feet", 0.51), Action("threshold", "feet", 0.52)]),
        (UP + "-" + LEFT, [Action("threshold", "rest", 0.45), Action("threshold", "rest", 0.44)]),
        ("m1hxe\x1b[15~\x1bOQ", []),
    ],
)
def test_keys_of_a_race(text, actions):
    assert typed(text) == actions


@pytest.mark.parametrize(
    ("text", "actions"),
    [
        ("m3m5", [Action("mode", value=3)]),
        ("hh", [Action("hold"), Action("release")]),
        (
            "xjxbxj",
            [Action("noise", "joystick", 1), Action("noise", "brain", 1), Action("noise", "joystick", 0)],
        ),
        ("sm1x50\r", [Action("quality", "mouse", 15)]),
        ("se\r", []),
        (DOWN + RIGHT, [Action("threshold", "feet", 1.6)]),
    ],
)
def test_keys_of_the_hybrid_pointer(text, actions):
    assert typed(text, POINTING) == actions


def test_a_toggle_starts_from_what_the_run_reports():
    assert typed(" f", racing(paused=True, adapting=False)) == [Action("resume"), Action("unfreeze")]


def test_without_a_decoder_its_keys_do_nothing():
    assert typed("fr+" + DOWN, racing(classes=(), thresholds={}, decision=None, adapting=None)) == []


def test_a_playback_takes_only_pause_and_stop():
    assert typed("bn+fr q", watching=True) == [Action("pause"), Action("stop")]


@given(st.lists(st.sampled_from(["+" * 9, "-" * 9, UP, LEFT, RIGHT])))
def test_a_threshold_stays_a_probability(keys):
    assert all(0 < action.value <= 1 for action in typed("".join(keys)))


def test_windows_sends_an_arrow_as_two_characters():
    class Msvcrt:
        waiting = list("\xe0Hq\0;\r")  # noqa: RUF012

        def kbhit(self):
            return bool(self.waiting)

        def getwch(self):
            return self.waiting.pop(0)

    assert read_windows_keys(Msvcrt()) == ["up", "q", "enter"]
