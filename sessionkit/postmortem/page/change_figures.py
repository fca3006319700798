"""How the signals changed: on the head, and in their spectra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sessionkit.montage import flattened, positions
from sessionkit.postmortem.findings import listed
from sessionkit.postmortem.signals import SpectralChange
from sessionkit.reports.colours import BLUE, INK, RED
from sessionkit.reports.figures import captioned, label, styled, subplots
from sessionkit.reports.page import Figure
from sessionkit.times import clock

_BANDS_HZ = ((4, 8), (8, 16), (16, 30), (30, 45))
_LEAST_DB, _MOST_DB = 3.0, 20.0
_FEWEST_PLACES = 6
_LEAST_POWER = 1e-6


def _periods(change: SpectralChange) -> tuple[str, str]:
    if change.onset_s:
        return f"before {clock(change.onset_s)}", f"from {clock(change.onset_s)}"
    return "in calibration", "in this run"


def _decibels(change: SpectralChange) -> np.ndarray:
    """Bands × channels."""
    ratios = [
        change.after[low:high].sum(axis=0) / change.before[low:high].sum(axis=0) for low, high in _BANDS_HZ
    ]
    return np.clip(10 * np.log10(ratios), -_MOST_DB, _MOST_DB)


@styled()
def head_maps(change: SpectralChange, named: Sequence[str]) -> Figure:
    """A table of colours instead, where the channels' names do not give their places."""
    decibels, places = _decibels(change), flattened(positions(change.names))
    limit, placed = max(_LEAST_DB, float(np.abs(decibels).max())), np.isfinite(places).all(axis=1)
    titles = [f"{low}–{high} Hz" for low, high in _BANDS_HZ]
    if placed.sum() >= max(_FEWEST_PLACES, 0.75 * len(placed)) and np.ptp(places[placed], axis=0).min() > 0.1:
        canvas, panels = subplots(2.1, 1, len(titles))
        names, how = np.array(change.names)[placed], "The nose is up."
        for axes, title, values in zip(panels, titles, decibels, strict=True):
            image = _draw_head(axes, values[placed], places[placed], limit)
            axes.set_title(title)
            for name, place in zip(names, places[placed], strict=True):
                if name in named[:4]:
                    axes.annotate(
                        label(listed([name])),
                        place,
                        (0, 3),
                        textcoords="offset points",
                        ha="center",
                        color=INK,
                        size=7,
                    )
    else:
        (canvas, panels), how = subplots(2.1), "The channels' names do not give enough places for a head map."
        image = panels.pcolormesh(decibels, cmap="RdBu_r", vmin=-limit, vmax=limit)
        shown = range(0, len(change.names), 1 + len(change.names) // 48)
        panels.set_xticks(np.array(shown) + 0.5, [label(change.names[i]) for i in shown], rotation=90)
        panels.set_yticks(np.arange(len(titles)) + 0.5, titles)
    canvas.colorbar(image, ax=panels, label="change in power (dB)", shrink=0.8)
    before, after = _periods(change)
    return captioned(canvas, f"Power {after}, against that {before}. Red is more. {how}")


def _draw_head(axes: Axes, values: np.ndarray, places: np.ndarray, limit: float) -> Any:
    from mne.viz import plot_topomap

    distinct = np.unique(places.round(3), axis=0, return_index=True)[1]
    look: Any = {
        "cmap": "RdBu_r",
        "vlim": (-limit, limit),
        "contours": 0,
        "res": 96,
        "sphere": (0, 0, 0, 1.0),
    }
    image, _ = plot_topomap(
        values[distinct],
        places[distinct],
        axes=axes,
        extrapolate="local",
        image_interp="linear",
        show=False,
        **look,
    )
    return image


@styled()
def spectra_figure(change: SpectralChange, named: Sequence[str]) -> Figure:
    """The named channels, or else the two that changed most, beside the median of all."""
    most = np.argsort(-np.abs(_decibels(change)).max(axis=0))[:2]
    chosen = [change.names.index(name) for name in named[:3] if name in change.names] or most.tolist()
    panels = [(label(listed([change.names[index]])), [index]) for index in chosen]
    panels.append(("median of all channels", list(range(len(change.names)))))
    canvas, row = subplots(2.4, 1, len(panels), sharey=True)
    hz = np.arange(2, len(change.before))
    for axes, (title, columns) in zip(row, panels, strict=True):
        for power, name, colour in zip(
            (change.before, change.after), _periods(change), (BLUE, RED), strict=True
        ):
            level = np.maximum(np.median(power[2:, columns], axis=1), _LEAST_POWER)
            axes.plot(hz, 10 * np.log10(level), color=colour, label=name)
        axes.set(title=title, xlabel="Hz")
        axes.grid()
    row[0].set_ylabel("dB over 1 µV²/Hz")
    row[-1].legend()
    return captioned(
        canvas, "The spectrum of the median second, so that blinks and other brief artifacts do not count."
    )
