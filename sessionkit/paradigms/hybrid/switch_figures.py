"""The figures of `report switch`."""

from collections.abc import Mapping, Sequence

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND
from sessionkit.decoding.model import Model
from sessionkit.paradigms.hybrid.switch_statistics import Clicks, MeanOutput, Trace
from sessionkit.reports.colours import BLUE, GREEN, GREY, INK, PALE, RED
from sessionkit.reports.figures import captioned, label, styled, subplots
from sessionkit.reports.page import Figure
from sessionkit.times import counted

_ROW_S, _MOST_ROWS = 120.0, 5


@styled()
def search_figure(model: Model) -> Figure:
    search, window_s = model.provenance["search"], model.pipeline.signal.window_s
    centres_hz, ends_s = np.mean(search["bands_hz"], axis=1), np.array(search["ends_s"])
    step_hz = model.pipeline.search.step_hz
    canvas, axes = subplots(3.4, width_in=5.6)
    edges = (ends_s[0] - window_s, ends_s[-1], centres_hz[0] - step_hz / 2, centres_hz[-1] + step_hz / 2)
    accuracy = 100 * np.array(search["accuracy"])
    image = axes.imshow(
        accuracy,
        "Blues",
        vmin=50,
        vmax=100,
        extent=edges,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    band, segment = search["best"]
    axes.plot(ends_s[segment] - window_s / 2, centres_hz[band], "o", color=RED, markeredgecolor="white")
    axes.set(xlabel="Time from the cue (s)", ylabel="Middle of the band (Hz)")
    canvas.colorbar(image, label="Cross-validated accuracy (%)", extend="min")
    caption = (
        "Each band and segment, and the chosen one. The best of so many looks good even in noise. "
        "The filters are causal, so they see a burst late."
    )
    return captioned(canvas, caption)


@styled()
def mean_output_figure(
    outputs: Mapping[str, MeanOutput], threshold: float, segment_s: Sequence[float]
) -> Figure:
    canvas, axes = subplots(2.9)
    handles = []
    for (name, own), colour in zip(outputs.items(), (GREEN, GREY), strict=True):
        band = axes.fill_between(
            own.times_s, own.mean - own.sd, own.mean + own.sd, color=colour, alpha=0.18, linewidth=0
        )
        (line,) = axes.plot(own.times_s, own.mean, color=colour, linewidth=1.8)
        handles.append(((band, line), f"{label(name)} ({counted(own.trials, 'trial')})"))
    level = axes.axhline(threshold, color=INK, linewidth=0.8, linestyle="--")
    segment = axes.axvspan(*segment_s, color=PALE, linewidth=0, zorder=0)
    handles += [(level, f"threshold ({threshold:.3g})"), (segment, "chosen segment")]
    axes.axvline(0, color=INK, linewidth=0.7)
    axes.margins(x=0)
    axes.set(xlabel="Time from the cue (s)", ylabel="Output")
    canvas.legend(*zip(*handles, strict=True), loc="outside upper center", ncols=4)
    return captioned(
        canvas,
        "The classifier's output, as the mean ± SD over each class's trials. A trial clicks when its own output "
        "rises through the threshold. The trials peak at different times, so their mean may stay below it. "
        "On runs that trained the switch, the classes look further apart than they will in use.",
    )


@styled()
def trace_figure(name: str, trace: Trace, threshold: float) -> Figure:
    times_s, output = trace.decisions["sample"] / trace.model.rate, trace.decisions["control"]
    rows = min(_MOST_ROWS, int(times_s[-1] // _ROW_S) + 1)
    row_s = min(_ROW_S, times_s[-1] / rows)
    clicks = np.flatnonzero(trace.with_threshold(threshold)["command"] != NO_COMMAND)
    wanted = np.searchsorted(trace.spans.ravel(), clicks, "right") % 2 == 1
    low, high = min(threshold, np.quantile(output, 0.05)), max(threshold, np.quantile(output, 0.999))
    top = high + 0.15 * (high - low) + 1e-6
    canvas, grid = subplots(0.7 + 0.95 * rows, rows, squeeze=False)
    for row, axes in enumerate(grid[:, 0]):
        shown = slice(*np.searchsorted(times_s, [row * row_s, (row + 1) * row_s]))
        spans_s = [
            (times_s[first], times_s[end - 1] - times_s[first]) for first, end in trace.spans if end > first
        ]
        axes.broken_barh(spans_s, (low, top - low), color=GREEN, alpha=0.15, linewidth=0)
        axes.plot(times_s[shown], output[shown], color=GREY, linewidth=0.6)
        axes.axhline(threshold, color=INK, linewidth=0.7, linestyle="--")
        for own, form, colour in ((clicks[wanted], "v", GREEN), (clicks[~wanted], "x", RED)):
            axes.plot(times_s[own], np.full(len(own), (high + top) / 2), form, color=colour, markersize=5)
        axes.set(xlim=(row * row_s, (row + 1) * row_s), ylim=(low, top))
    axes.set_xlabel("Time (s)")
    canvas.supylabel("Output")
    return captioned(
        canvas,
        f"{name}: the output and the threshold. Trials of {label(trace.model.classes[0])} are shaded; "
        "triangles are clicks in them, and crosses false clicks.",
    )


@styled()
def threshold_figure(options: dict[float, Clicks], threshold: float) -> Figure:
    canvas, (hits, false) = subplots(2.5, 1, 2)
    hits.plot(list(options), [100 * c.hits / (c.hits + c.misses) for c in options.values()], color=BLUE)
    false.plot(list(options), [c.false_clicks_per_min for c in options.values()], color=RED)
    for axes, name, top in ((hits, "Hits (%)", 104), (false, "False clicks per minute", None)):
        axes.axvline(threshold, color=INK, linewidth=0.8, linestyle="--")
        axes.set(xlabel="Threshold", ylabel=name, ylim=(0, top))
        axes.grid(axis="y")
    return captioned(canvas, "The same runs at other thresholds. The dashed line is the model's.")
