"""The figures of `report drive`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from sessionkit.labels import HIT
from sessionkit.paradigms.drive.rules import Attempt, Course
from sessionkit.paradigms.drive.statistics import DriveScore
from sessionkit.reports.colours import BLUE, GREEN, GREY, INK, ORANGE, PALE, RED
from sessionkit.reports.figures import captioned, styled, subplots
from sessionkit.reports.page import Figure

_COLUMNS = 4
_MARKS: dict[str, dict[str, Any]] = {
    "start": {"marker": "^", "color": INK, "markersize": 5},
    "guard blocked": {"marker": "s", "color": ORANGE, "markersize": 3.5},
    "false press": {"marker": "x", "color": RED, "markersize": 5},
    "hit": {"marker": "o", "color": GREEN, "markersize": 5},
}


@styled()
def paths_figure(course: Course) -> Figure:
    played = course.played
    rows = -(-len(played) // _COLUMNS)
    canvas, grid = subplots(0.4 + 1.7 * rows, rows, _COLUMNS, squeeze=False)
    for spare in grid.flat[len(played) :]:
        spare.remove()
    for number, (axes, attempt) in enumerate(zip(grid.flat, played, strict=False), 1):
        _draw_attempt(axes, attempt, course.settings.radius_m)
        axes.set_title(f"{number}: {attempt.result}, {attempt.time_s:.0f} s")
    keys = [Line2D([], [], linestyle="", label=name, **style) for name, style in _MARKS.items()]
    canvas.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return captioned(canvas, "The path to each target from above, in metres. The chair starts facing up.")


def _draw_attempt(axes: Any, attempt: Attempt, radius_m: float) -> None:
    path = np.array(attempt.poses)[:, :2]
    blocked = np.array([False, *(step.blocked for step in attempt.steps)])
    axes.add_patch(Circle(attempt.target, radius_m, facecolor=PALE, edgecolor=GREY))
    axes.plot(*np.transpose([(0, 0), attempt.target]), ":", color=GREY, linewidth=0.8)
    axes.plot(*path.T, color=BLUE, linewidth=1.2)
    places = {
        "start": path[:1],
        "guard blocked": np.unique(path[blocked], axis=0),
        "false press": np.reshape(attempt.false_presses, (-1, 3))[:, :2],
        "hit": path[-1:] if attempt.result == HIT else path[:0],
    }
    for name, points in places.items():
        axes.plot(*points.T, linestyle="", **_MARKS[name])
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)
    axes.locator_params(nbins=4)


@styled()
def control_figure(score: DriveScore, shifted: Sequence[DriveScore]) -> Figure:
    canvas, axes = subplots(2.2)
    axes.hist([each.time_s / each.played for each in shifted], 15, color=GREY, label="shifted in time")
    axes.axvline(score.time_s / score.played, color=BLUE, linewidth=2.5, label="as played")
    axes.set(xlabel="Time per target (s)", ylabel="Number of shifts")
    axes.set_xlim(left=0)
    axes.legend(loc="upper left")
    return captioned(
        canvas, "A pilot who steers is quicker than nearly all shifted copies of the same outputs."
    )
