"""Figures of cued trials: accuracy along the trial, and ERD/S maps."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from sessionkit.evaluation.curves import Curve
from sessionkit.evaluation.erds import Map
from sessionkit.reports.colours import BLUE, GREY, INK, PALE, RED, class_colours
from sessionkit.reports.figures import WIDTH_IN, captioned, draw_confusion, label, styled, subplots
from sessionkit.reports.page import Figure

_TIME = "Time from the cue (s)"


def draw_trial_axes(axes: Axes, curve: Curve, chance: float) -> None:
    """The cue, the stretch that votes, and the chance level."""
    axes.axvspan(*curve.vote_s, color=PALE, linewidth=0, zorder=0)
    axes.axvline(0, color=INK, linewidth=0.7)
    axes.axhline(100 * chance, color=GREY, linewidth=1, linestyle="--", label="chance level")
    axes.set(xlim=curve.times_s[[0, -1]], ylim=(0, 102), xlabel=_TIME, ylabel="Accuracy (%)")
    axes.grid(axis="y")


def draw_curve(axes: Axes, curve: Curve, name: str, colour: str = BLUE, mark_peak: bool = True) -> None:
    """With a band of one SD, where it has folds."""
    mean = 100 * curve.accuracy
    if len(curve.folds) > 1:
        spread = 100 * np.ma.masked_invalid(curve.folds).std(axis=0, ddof=1)
        axes.fill_between(curve.times_s, mean - spread, mean + spread, color=colour, alpha=0.16, linewidth=0)
    axes.plot(curve.times_s, mean, color=colour, label=name, linewidth=1.8)
    if mark_peak:
        axes.plot(
            curve.peak_time_s, 100 * curve.peak, "o", color=colour, markeredgecolor="white", clip_on=False
        )


@styled()
def curve_and_confusion(curve: Curve, chance: float, caption: str, peak_limit: float | None = None) -> Figure:
    many = len(curve.classes) > 6
    if many:
        canvas, (left, right) = subplots(
            4.2 + 0.3 * len(curve.classes), 2, height_ratios=(8, len(curve.classes) + 2)
        )
    else:
        canvas, (left, right) = subplots(3.0, 1, 2, width_ratios=(1.75, 1), gridspec_kw={"wspace": 0.08})
    draw_curve(left, curve, "mean ± SD")
    draw_trial_axes(left, curve, chance)
    if peak_limit is not None:
        span = (0, curve.times_s[-1])
        left.hlines(
            100 * peak_limit, *span, color=RED, linewidth=1.1, linestyle=":", label="limit for the peak"
        )
    left.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2, columnspacing=1.2)
    draw_confusion(right, curve.confusion, curve.classes)
    return captioned(canvas, caption)


@styled()
def class_curves(curve: Curve, caption: str) -> Figure:
    canvas, axes = subplots(2.7)
    draw_trial_axes(axes, curve, np.nan)
    colours = class_colours(curve.classes)
    lines = [
        axes.plot(curve.times_s, 100 * shares, color=colours[name])[0]
        for name, shares in zip(curve.classes, curve.by_class, strict=True)
    ]
    axes.set_ylabel("Predicted right (%)")
    canvas.legend(lines, [label(name) for name in curve.classes], loc="outside right center")
    return captioned(canvas, caption)


@styled()
def maps_figure(maps: Mapping[str, Mapping[str, Map]], reference_s: Sequence[float], caption: str) -> Figure:
    """`maps` by class, then site. Red is desynchronisation, as is the custom in Graz."""
    from matplotlib.colors import TwoSlopeNorm

    sites = list(next(iter(maps.values())))
    canvas, grid = subplots(
        0.6 + (1.25 if len(maps) <= 6 else 1.0) * len(maps),
        len(maps),
        len(sites),
        min(WIDTH_IN, 1.8 + 2.2 * len(sites)),
        sharex=True,
        sharey=True,
        squeeze=False,
    )
    for row, (name, by_site) in zip(grid, maps.items(), strict=True):
        for axes, one in zip(row, by_site.values(), strict=True):
            shown = np.ma.masked_where(~one.significant, one.percent)
            edges = (*_edges(one.times_s), *_edges(one.frequencies_hz))
            norm = TwoSlopeNorm(0, -100, 150)
            image = axes.imshow(
                shown,
                cmap="RdBu",
                norm=norm,
                extent=edges,
                origin="lower",
                aspect="auto",
                interpolation="nearest",
            )
            axes.axvline(0, color=INK, linewidth=0.7)
            for time_s in reference_s:
                axes.axvline(time_s, color=GREY, linewidth=0.7, linestyle=":")
            axes.spines[:].set_visible(True)
        row[0].set_ylabel(f"{label(name)} ({one.trials})", weight="bold")
    for axes, site in zip(grid[0], sites, strict=True):
        axes.set_title(label(site))
    grid[-1, len(sites) // 2].set_xlabel(_TIME)
    canvas.supylabel("Frequency (Hz)")
    ticks = [-100, -50, 0, 50, 100, 150]
    bar = canvas.colorbar(image, ax=grid, shrink=min(1, 2.5 / len(maps)), ticks=ticks, extend="max", pad=0.02)
    bar.set_label("Change of power (%)")
    return captioned(canvas, caption)


def _edges(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half
