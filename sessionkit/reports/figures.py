"""One look for all figures: vector graphics, the colours of `colours.py`, no mathtext.

Draw inside `styled()`, which also works as a decorator, and finish with `captioned`. As mathtext is off, a
logarithmic axis needs a plain formatter.
"""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from sessionkit.errors import printable
from sessionkit.reports.colours import INK, PALETTE
from sessionkit.reports.page import Figure
from sessionkit.text_files import NOT_XML

WIDTH_IN = 7.2
"""The width of a page of text."""
_LABEL_LENGTH = 24
_STYLE: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 8.5,
    "text.parse_math": False,
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.edgecolor": INK,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler('color', {list(PALETTE)})",
    "grid.color": "#dfe3e8",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.7,
    "ytick.major.width": 0.7,
    "figure.labelsize": 8.5,
    "savefig.dpi": 200,
    "svg.fonttype": "none",
    "svg.hashsalt": "sessionkit",
}


@contextmanager
def styled() -> Iterator[None]:

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        # Text stays text in the file, so the browser's fonts draw what matplotlib's lack.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def subplots(
    height_in: float, rows: int = 1, columns: int = 1, width_in: float = WIDTH_IN, **grid: Any
) -> tuple[Canvas, Any]:
    """As `pyplot.subplots`, for a figure on a page. It needs no window system."""
    canvas = Canvas(figsize=(width_in, height_in), layout="constrained")
    return canvas, canvas.subplots(rows, columns, **grid)


def captioned(canvas: Canvas, caption: str) -> Figure:
    text = io.StringIO()
    canvas.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = text.getvalue()
    return Figure(NOT_XML.sub("\ufffd", svg[svg.index("<svg") :]), caption)


def label(name: str) -> str:
    """A user's word, short enough for a figure."""
    text = printable(name)
    return text if len(text) <= _LABEL_LENGTH else text[: _LABEL_LENGTH - 1] + "…"


def draw_confusion(
    axes: Axes,
    counts: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str] | None = None,
    axis_names: tuple[str, str] = ("Cued", "Predicted"),
) -> None:
    """`counts`, true × predicted, as percent of each row. The row's label gives its total."""
    columns = rows if columns is None else columns
    totals = counts.sum(axis=1)
    shares = 100 * counts / np.where(totals > 0, totals, 1)[:, None]
    axes.pcolormesh(shares, cmap="Blues", vmin=0, vmax=100, edgecolors="white", linewidth=1.5)
    for (row, column), share in np.ndenumerate(shares):
        text, colour = f"{share:.0f}" if totals[row] else "–", "white" if share > 55 else INK
        weight = "bold" if rows[row] == columns[column] else "normal"
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=colour, weight=weight)
    slant: Any = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    crowded = len(columns) * max(map(len, columns)) > 24
    axes.set_xticks(
        np.arange(len(columns)) + 0.5, [label(name) for name in columns], **(slant if crowded else {})
    )
    names = [f"{label(name)} ({total:.0f})" for name, total in zip(rows, totals, strict=True)]
    axes.set_yticks(np.arange(len(rows)) + 0.5, names)
    axes.set(ylabel=axis_names[0], xlabel=f"{axis_names[1]} (% of row)", aspect="equal", ylim=(len(rows), 0))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
