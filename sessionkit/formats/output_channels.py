"""What the decoder put out, and what the mouse did, as channels beside the EEG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sessionkit.channels import describe
from sessionkit.decoding.decisions import NO_COMMAND, QUALITIES, is_steered
from sessionkit.entries import Mouse
from sessionkit.recording import Recording

Columns = dict[str, np.ndarray]


def decoder_channels(decisions: np.ndarray, classes: Sequence[str], length: int) -> Columns:
    columns: Columns = {}
    for prefix, field in (("p", "probabilities"), ("mean p", "smoothed")):
        columns |= {f"{prefix} {name}": decisions[field][:, index] for index, name in enumerate(classes)}
    if len(classes) == 2:
        columns["control"] = decisions["control"]
    columns["blocked"] = decisions["blocked"]
    columns["command"] = np.where(decisions["command"] == NO_COMMAND, 0, decisions["command"] + 1)
    if is_steered(decisions):
        x, y = decisions["axes"].T
        columns |= {"axis x": x, "axis y": y, "button": decisions["button"]}
    return _held(columns, decisions["sample"] - 1, length)


def hybrid_channels(decisions: np.ndarray, length: int) -> Columns:
    columns = {
        "sent x": decisions["pointer"][:, 0],
        "sent y": decisions["pointer"][:, 1],
        "sent click": decisions["click"],
        "mode": decisions["mode"],
        "held": decisions["held"],
    }
    columns |= {f"quality {name}": decisions["qualities"][:, index] for index, name in enumerate(QUALITIES)}
    return _held(columns, decisions["sample"] - 1, length)


def mouse_channels(recording: Recording) -> Columns:
    """x and y are the sum of all moves so far, so that no report is lost between two samples."""
    reports = [(e.sample, e.dx, e.dy, e.buttons) for e in recording.events if isinstance(e, Mouse)]
    samples, dx, dy, buttons = np.array(sorted(reports, key=lambda r: r[0]), np.int64).reshape(-1, 4).T
    columns = {"mouse x": np.cumsum(dx), "mouse y": np.cumsum(dy), "mouse buttons": buttons}
    return _held(columns, samples, len(recording.samples))


def with_channels(recording: Recording, columns: Columns) -> Recording:
    if not columns:
        return recording
    own, added = recording.layout, len(columns)
    layout = describe(
        own.rate_hz, [*own.names, *columns], [*own.kinds, *["misc"] * added], [*own.units, *[""] * added]
    )
    samples = np.column_stack([recording.samples, *columns.values()])
    return replace(recording, samples=samples, layout=replace(layout, bads=own.bads))


def _held(columns: Columns, onsets: np.ndarray, length: int) -> Columns:
    """Each value from its onset until the next one; 0 before the first."""
    latest = np.searchsorted(onsets, np.arange(length), side="right")
    return {name: np.append(0, values).astype(np.float32)[latest] for name, values in columns.items()}
