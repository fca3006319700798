import pytest

from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.controls import controls_of
from sessionkit.paradigms.drive.advice import Handling, advice
from sessionkit.paradigms.drive.rules import Course, Step
from sessionkit.paradigms.drive.settings import DriveSettings
from sessionkit.paradigms.drive.statistics import DriveScore
from tests.building import small_model


def test_a_chair_that_always_turns_right_turns_the_wrong_way_for_a_target_on_the_left():
    course = Course(DriveSettings(limit_s=10, turn_deg_per_s=1), [(-6, 0), (6, 0)])
    while not course.finished:
        course.take(Step(x=0.5))
    assert Handling.of(course) == Handling(-0.5, 0.5, None, None, 0)


@pytest.mark.long
@pytest.mark.parametrize(
    ("handling", "false_presses", "key", "rises"),
    [
        (Handling(0.1, 0.1, 0.1, 3, 0), 0, "steering.dead_zone", False),
        (Handling(0.6, 0.6, 0.7, 3, 0), 0, "steering.dead_zone", True),
        (Handling(0.1, 0.6, 0.1, 3, 0), 0, "threshold.left", False),
        (Handling(0.6, 0.6, 0.1, 3, 0), 20, "steering.held_s", True),
        (Handling(0.6, 0.6, 0.1, 30, 0), 0, "steering.press_strength", False),
    ],
)
def test_each_fault_gets_a_change_in_the_right_direction_that_set_takes(handling, false_presses, key, rises):
    model = small_model("mirage91")
    (text,) = advice(DriveScore(8, 8, 8, false_presses, 100, 40, 50), handling, model)
    changed = adjusted(model, dict(part.strip().split("=") for part in text.split("--set")[1:]))
    table, name = key.split(".")
    old, new = (
        each.thresholds[name] if table == "threshold" else getattr(controls_of(each), name)
        for each in (model, changed)
    )
    assert new > old if rises else new < old
