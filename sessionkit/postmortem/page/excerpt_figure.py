"""The EEG before and after a finding's onset."""

import numpy as np

from sessionkit.postmortem.excerpts import Excerpt
from sessionkit.postmortem.findings import CALIBRATION, listed
from sessionkit.reports.colours import INK, RED
from sessionkit.reports.figures import captioned, label, styled, subplots
from sessionkit.reports.page import Figure
from sessionkit.times import clock

_ROW_SD = 7.0
_MOST_ROWS_HIGH = 1.5
_MOST_POINTS = 1024


@styled()
def excerpt_figure(excerpt: Excerpt) -> Figure:
    """Both stretches have one scale, which suits the quieter."""
    finding, rows = excerpt.finding, np.arange(len(excerpt.names))
    sizes = [float(np.median(np.nan_to_num(values).std(axis=0))) for _, values in excerpt.stretches]
    row_uv = float(f"{_ROW_SD * min((size for size in sizes if size > 0), default=1.0):.1g}")
    canvas, grid = subplots(0.7 + 0.3 * len(rows), 1, len(excerpt.stretches), sharey=True, squeeze=False)
    for axes, (time_s, values) in zip(grid[0], excerpt.stretches, strict=True):
        every = 1 + (len(values) - 1) // _MOST_POINTS
        heights = np.clip(values[::every] / row_uv, -_MOST_ROWS_HIGH, _MOST_ROWS_HIGH)
        for row, name, own in zip(rows, excerpt.names, heights.T, strict=True):
            colour = RED if name in finding.channels else INK
            axes.plot(np.arange(len(own)) * every / excerpt.rate_hz, own - row, color=colour, linewidth=0.5)
        during = finding.onset_s <= time_s < (finding.end_s or np.inf)
        what = (
            "in this run"
            if finding.side == CALIBRATION
            else "during"
            if during
            else "before"
            if time_s < finding.onset_s
            else "after"
        )
        what = "the gap and after" if finding.kind == "gap" and during else what
        axes.set(
            title=f"From {clock(time_s)}: {what}", xlabel="Seconds", xlim=(0, len(values) / excerpt.rate_hz)
        )
        axes.set_yticks(-rows, [label(listed([name])) for name in excerpt.names])
        axes.grid(False)
    named = " The channels concerned are coloured." * bool(finding.channels)
    calibration = " A model keeps no samples of its calibration." * (finding.side == CALIBRATION)
    return captioned(
        canvas,
        f"{finding.headline} This finding is {finding.sure}. "
        f"Rows are {row_uv:g} µV apart, slow drift is taken out, and "
        f"larger swings are cut off.{named}{calibration}",
    )
