import math
from dataclasses import replace

import numpy as np
import pytest

from sessionkit.paradigms.drive.rules import Pose
from sessionkit.paradigms.drive.view import DriveView, LegendLine
from sessionkit.protocols.scenes import GOLD
from tests.display.test_drawing import picture, where

VIEW = DriveView((LegendLine("left", ("x" * 300,), ("x" * 300,), ("#ff0000",)),), 6, 1, 8, 1, (6, 0))


@pytest.mark.parametrize(
    ("pose", "direction"),
    [(Pose(), (1, 0)), (Pose(heading=math.pi), (-1, 0)), (Pose(-500, 0, math.pi / 2), (0, -1))],
)
def test_the_target_is_drawn_where_it_lies_from_the_chair_however_far_away(pose, direction):
    offset = np.mean(where(picture(replace(VIEW, pose=pose)), GOLD), axis=1) - (320, 180)
    assert offset / np.hypot(*offset) == pytest.approx(direction, abs=0.02)


def test_the_chair_glides_but_not_to_a_new_target():
    moved = replace(VIEW, pose=Pose(2, 4, 1))
    assert moved.blended(VIEW, 0.5).pose == (1, 2, 0.5)
    assert replace(VIEW, number=2).blended(moved, 0.5).pose == (0, 0, 0)
