"""Figures of races: their commands, pad by pad, and their times."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from sessionkit.decoding.decisions import GUARD, stretches
from sessionkit.paradigms.race.statistics import (
    Crossing,
    RecordedRace,
    command_confusion,
    pad_confusion,
    score,
)
from sessionkit.paradigms.race.times import Landmarks, Trend
from sessionkit.reports.colours import BLUE, GREEN, GREY, INK, PALE, RED, class_colours
from sessionkit.reports.figures import captioned, draw_confusion, label, styled, subplots
from sessionkit.reports.page import Figure

_LANDMARKS = {
    "no_input_s": ("no input", INK, "--"),
    "random_s": ("random input (simulated)", GREY, "-."),
    "best_possible_s": ("best possible", GREEN, ":"),
}


@styled()
def confusions(crossings: Sequence[Crossing], tasks: Sequence[str], senders: Sequence[str]) -> Figure:
    canvas, panels = subplots(1.3 + 0.42 * min(len(tasks), 6), 1, 2)
    kinds = (("Commands", command_confusion, "Sent"), ("Pads", pad_confusion, "First command"))
    for axes, (title, count, what) in zip(panels, kinds, strict=True):
        draw_confusion(axes, count(crossings, tasks, senders), tasks, [*senders, "none"], ("Pad", what))
        axes.set_title(title)
    return captioned(
        canvas,
        "Left: every command sent on a task's pad, and the silent pads that were crossed in silence. "
        "Right: every pad once, by its first command, so that missed pads show. The rows' totals are in "
        "brackets.",
    )


@styled()
def timelines(races: Mapping[str, RecordedRace]) -> Figure:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    names = list(dict.fromkeys(name for race in races.values() for name in race.classes))
    colours = class_colours(names)
    canvas, axes = subplots(0.95 + 0.48 * len(races))
    for row, race in enumerate(races.values()):
        _draw_race(axes, row, race, colours)
    axes.set_yticks(range(len(races)), [label(name) for name in races])
    axes.set(xlabel="Time in the race (s)", xlim=(0, None), ylim=(len(races) - 0.5, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    keys = [Patch(color=colours[name]) for name in names]
    marks = [Line2D([], [], color=INK, marker=m, linestyle="", markersize=4) for m in "vx"]
    words = [*map(label, names), "command", "wrong command", "blocked"]
    handles = [*keys, *marks, Line2D([], [], color=INK, linewidth=2.2)]
    canvas.legend(handles, words, loc="outside upper center", ncols=7, columnspacing=1.1, handlelength=1.3)
    return captioned(
        canvas,
        "Each race's pads, as long as they lasted. Above them are the commands in their class's colour, "
        "and below them the stretches that the artifact guard blocked.",
    )


def _draw_race(axes: Axes, row: int, race: RecordedRace, colours: Mapping[str, str]) -> None:
    zero_s = race.clock_s([race.pads[0].first if race.pads else 0])[0]
    wrong = np.zeros(len(race.racing), dtype=bool)
    for pad in race.pads:
        first_s, end_s = race.clock_s([pad.first, pad.end]) - zero_s
        colour = colours.get(pad.task, PALE)
        axes.barh(row, end_s - first_s, 0.3, first_s, color=colour, edgecolor="white", linewidth=0.6)
        asked = race.classes.index(pad.task) if pad.task in race.classes else -1
        wrong |= (
            (race.racing["sample"] >= pad.first)
            & (race.racing["sample"] < pad.end)
            & (race.racing["command"] != asked)
        )
    times_s = race.clock_s(race.racing["sample"]) - zero_s
    for name in race.senders:
        own = race.racing["command"] == race.classes.index(name)
        for shown, marker in ((own & ~wrong, "v"), (own & wrong, "x")):
            axes.plot(
                times_s[shown],
                np.full(shown.sum(), row - 0.28),
                marker,
                color=colours[name],
                markersize=3.6,
            )
    firsts, ends = stretches(race.racing["blocked"] & GUARD).T
    axes.hlines([row + 0.24] * len(firsts), times_s[firsts], times_s[ends - 1], INK, linewidth=2.2)


@styled()
def command_times(
    crossings: Sequence[Crossing], senders: Sequence[str], colours: Mapping[str, str]
) -> Figure:
    canvas, axes = subplots(0.7 + 0.38 * len(senders))
    names = []
    for row, name in enumerate(senders):
        own = score([crossing for crossing in crossings if crossing.pad.task == name])
        spread = np.random.default_rng(0).uniform(-0.2, 0.2, len(own.times_s))
        axes.plot(
            own.times_s,
            row + spread,
            "o",
            color=colours[name],
            markersize=4.5,
            markeredgecolor="white",
            markeredgewidth=0.4,
        )
        axes.vlines(own.median_s, row - 0.34, row + 0.34, INK)
        names.append(f"{label(name)} ({own.triggered} of {own.triggered + own.missed})")
    axes.set_yticks(range(len(senders)), names)
    axes.set(xlabel="Time to command (s)", xlim=(0, None), ylim=(len(senders) - 0.5, -0.5))
    axes.grid(axis="x")
    return captioned(
        canvas, "From entering a pad to its first right command, for the pads that got one. Bars are medians."
    )


@styled()
def progress_boxes(
    sessions: Mapping[str, Sequence[float]],
    line: Trend | None,
    landmarks: Landmarks,
    caption: str,
) -> Figure:
    canvas, axes = subplots(3.9)
    places, times = np.arange(len(sessions)), list(sessions.values())
    axes.boxplot(
        times,
        positions=places,
        widths=min(0.55, 0.15 * len(sessions) + 0.1),
        whis=(0, 100),
        showcaps=False,
        patch_artist=True,
        boxprops={"facecolor": "#cfe4f2", "edgecolor": BLUE, "linewidth": 0.8},
        whiskerprops={"color": BLUE, "linewidth": 0.8},
        medianprops={"color": INK, "linewidth": 1.5},
    )
    axes.plot(
        places, [min(own) for own in times], "v", color=GREEN, markersize=5, label="best race", zorder=3
    )
    axes.plot(places, [max(own) for own in times], "^", color=RED, markersize=5, label="worst race", zorder=3)
    if line:
        ends = np.array([-0.4, len(sessions) - 0.6])
        axes.plot(
            ends,
            line.intercept_s + line.slope_s * ends,
            color=BLUE,
            linewidth=1.2,
            label="trend of the medians",
        )
    for key, (name, colour, dashes) in _LANDMARKS.items():
        axes.axhline(
            getattr(landmarks, key),
            color=colour,
            linestyle=dashes,
            linewidth=1,
            label=f"{name}, {getattr(landmarks, key):.0f} s",
        )
    every = -(-len(sessions) // 24)
    names = [f"{label(name)} ({len(own)})" for name, own in sessions.items()]
    rotation, side = (40, "right") if len(names) > 5 else (0, "center")
    axes.set_xticks(places[::every], names[::every], rotation=rotation, ha=side)
    axes.set(xlabel="Session (races)", ylabel="Race time (s)", xlim=(-0.6, len(sessions) - 0.4))
    axes.grid(axis="y")
    canvas.legend(loc="outside upper center", ncols=3)
    return captioned(canvas, caption)
