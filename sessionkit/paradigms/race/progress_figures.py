"""The figures of the measures of learning."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes

from sessionkit.evaluation.learning import LearningSeries, SessionLearning
from sessionkit.reports.colours import BLUE, GREY, INK, RED
from sessionkit.reports.figures import WIDTH_IN, captioned, label, styled, subplots
from sessionkit.reports.page import Figure

_MOST_TICKS, _MAPS_IN_A_ROW, _MOST_CHANNEL_NAMES = 12, 6, 32


def name_sessions(axes: Axes, names: Sequence[str]) -> None:
    ticks = range(0, len(names), -(-len(names) // _MOST_TICKS))
    axes.set_xticks(ticks, [label(names[at]) for at in ticks], rotation=30 * (len(ticks) > 6))


@styled()
def distinctiveness_figure(series: LearningSeries) -> Figure:
    canvas, (left, right) = subplots(2.7, 1, 2, sharey=True)
    own, places = [each.distinctiveness for each in series.sessions], np.arange(len(series.sessions))
    middle, low, high = np.array([(each.corrected, *each.interval) for each in own]).T
    bars = [middle - low, high - middle]
    left.errorbar(
        places, middle, bars, color=BLUE, marker="o", linewidth=1, elinewidth=0.8, label="corrected"
    )
    limits = [each.shuffled_limit for each in own]
    right.plot(places, [each.measured for each in own], "o", color=INK, label="measured")
    right.bar(places, limits, 0.5, color=GREY, alpha=0.3, label="shuffled, up to the limit")
    right.hlines([each.shuffled for each in own], places - 0.25, places + 0.25, color=GREY)
    left.set(ylabel="Class distinctiveness", ylim=(0, None))
    for axes in (left, right):
        name_sessions(axes, [each.session for each in series.sessions])
        axes.tick_params("x", labelrotation=30)
        axes.set_xlim(-0.5, len(own) - 0.5)
        axes.grid(axis="y")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.3)
    return captioned(
        canvas,
        "The Riemannian distance between the classes' mean covariances, over their spread. Left: corrected for the "
        "number of trials, with 95% intervals, so that shuffled labels give about 0. Right: as measured, beside "
        "shuffled labels, whose mean is the line.",
    )


def fisher_figures(series: LearningSeries) -> Iterator[Figure]:
    top = max(max(each.fisher.scores.max(), each.fisher.shuffled.max(), 0.01) for each in series.sessions)
    for first in range(0, len(series.sessions), _MAPS_IN_A_ROW):
        yield _maps(series, series.sessions[first : first + _MAPS_IN_A_ROW], top)


@styled()
def _maps(series: LearningSeries, sessions: Sequence[SessionLearning], top: float) -> Figure:
    hz, count = series.frequencies_hz, len(series.channels)
    named = range(0, count, -(-count // _MOST_CHANNEL_NAMES))
    height_in, width_in = 0.9 + 2 * max(0.9, 0.115 * len(named)), min(WIDTH_IN, 1.6 + 1.6 * len(sessions))
    canvas, grid = subplots(height_in, 2, len(sessions), width_in, sharex=True, squeeze=False)
    extent = (hz[0] - 1, hz[-1] + 1, count - 0.5, -0.5)
    for column, each in zip(grid.T, sessions, strict=True):
        for axes, scores in zip(column, (each.fisher.scores, each.fisher.shuffled), strict=True):
            image = axes.imshow(
                scores, "Blues", vmin=0, vmax=top, extent=extent, aspect="auto", interpolation="none"
            )
            rows, columns = np.nonzero(scores > each.fisher.shuffled_limit)
            axes.plot(hz[columns], rows, ".", color=RED, markersize=3)
            axes.set(xticks=hz[hz % 10 == 0], yticks=[])
            axes.spines[:].set_visible(True)
        column[0].set_title(f"{label(each.session)}\n{sum(each.trials.values())} trials", size=8.5)
    for axes, name in zip(grid[:, 0], ("True labels", "Shuffled labels"), strict=True):
        axes.set_yticks(named, [label(series.channels[at]) for at in named], size=7)
        axes.set_ylabel(name)
    canvas.supxlabel("Frequency (Hz)")
    canvas.colorbar(image, ax=grid, pad=0.02, aspect=30, label="Fisher score")
    return captioned(
        canvas,
        "Fisher scores by channel and frequency. Few trials darken a map, as the shuffled one below it shows. Trust "
        "the cells with a dot: shuffled labels give a dot anywhere in only one map of twenty.",
    )
