"""The engine's decisions as a CSV file, with every float exact."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND, QUALITIES
from sessionkit.decoding.model import Model
from sessionkit.storage.files import atomic, first_bytes

_PARTS = {"qualities": QUALITIES, "axes": ("x", "y"), "pointer": ("x", "y"), "radar": ("turns", "distance")}
_HEADER = re.compile(
    rb'sample,time_s,"?probabilities_.*,control,blocked,command(,axes_x,axes_y,button)?(,mode,.*,click)?\r\n'
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def decision_table(path: Path, force: bool = False) -> Iterator[Callable[[Model, np.ndarray], None]]:
    """Gives a function that takes batches of decisions."""
    with (
        atomic(path, is_decision_table, force) as temporary,
        temporary.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.writer(file)

        def write(model: Model, decisions: np.ndarray) -> None:
            columns = _columns(model, decisions)
            if not file.tell():
                writer.writerow(columns)
            writer.writerows(zip(*columns.values(), strict=True))

        yield write


def is_decision_table(path: Path) -> bool:
    """By its first line. One to which somebody has added a column is theirs."""
    return bool(_HEADER.match(first_bytes(path, 1 << 14)))


def _columns(model: Model, decisions: np.ndarray) -> dict[str, list]:
    # A spreadsheet would run a class name that looks like a formula.
    names = [f"'{name}" if name.startswith(_FORMULA_STARTS) else name for name in model.commands]
    columns = {"sample": [], "time_s": (decisions["sample"] / model.rate).tolist()}
    for field in decisions.dtype.names or ():
        if decisions[field].ndim == 1:
            columns[field] = decisions[field].tolist()
        else:
            parts = zip(_PARTS.get(field, model.classes), decisions[field].T.tolist(), strict=True)
            columns |= {f"{field}_{part}": values for part, values in parts}
    columns["command"] = ["" if index == NO_COMMAND else names[index] for index in columns["command"]]
    return columns
