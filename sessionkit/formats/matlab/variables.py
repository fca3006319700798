"""A MATLAB file's variables under dotted names, and what their values say."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeGuard

import numpy as np

from sessionkit.channels import MAX_RATE_HZ
from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError
from sessionkit.formats.common.columns import needs_rate
from sessionkit.formats.common.cut_trials import UNLABELLED
from sessionkit.formats.common.raw_file import ReadOptions, check_marker_count
from sessionkit.times import first_few

_RATE = r"[fs]s|sr|(s|sampl(e|ing))?rate(hz)?|(s|sampl(e|ing))freq(uency)?|fsamp(le)?"
_NAMES = r"clab|chan(nel)?s?|electrodes|(ch|chan(nel)?|electrode)s?(name|label)s?|labels?"
_HEADERS = r"((h|hdr|header|info|nfo|mrk|events?|chanlocs)\.)*"
"""Structs whose fields describe the signal that stands beside them."""


class Variables(dict[str, Any]):
    """`eeg.data` is a struct's field, and `runs.2` is the second item of a cell array."""

    def __init__(self, content: Mapping[str, Any], origin: str, is_cut: bool = False) -> None:
        super().__init__(pair for name, value in content.items() for pair in _flattened(name, value))
        self.origin, self.is_cut = origin, is_cut

    def called(self, name: str | None) -> str | None:
        """The variable that the user means, who may write `runs{2}` as in MATLAB, and in any letter case."""
        wanted = dotted(name or "")
        alike = [own for own in self if own.casefold() == wanted.casefold()]
        return wanted if wanted in self else alike[0] if len(alike) == 1 else None

    def near(self, signal: str, pattern: str) -> list[str]:
        """Those with a name of that pattern in the signal's own struct, or else in the nearest one around it."""
        fitting = [name for name in self if name != signal and re.fullmatch(pattern, bare_name(name))]
        parts = signal.split(".")
        for depth in reversed(range(len(parts))):
            place = "".join(re.escape(f"{part}.") for part in parts[:depth]) + f"(?i:{_HEADERS})[^.]+"
            if found := [name for name in fitting if re.fullmatch(place, name)]:
                return found
        return []

    def rate_hz(self, signal: str, options: ReadOptions) -> float:
        if not (rate_hz := self.said_rate_hz(signal, options)):
            raise needs_rate(self.origin)
        return rate_hz

    def said_rate_hz(self, signal: str, options: ReadOptions) -> float | None:
        rates = {name: rate for name in self.near(signal, _RATE) if (rate := as_rate(self[name]))}
        if len(set(rates.values())) == 1:
            return next(iter(rates.values()))
        if options.rate_hz:
            return options.rate_hz
        if rates:
            listed = first_few([f"{name} is {rate:g}" for name, rate in rates.items()])
            raise SessionkitError(
                f"{self.origin} has several rates: {listed}. Give the right one with --rate."
            )
        return None

    def channel_names(self, signal: str) -> list[str]:
        """Empty unless they fit an axis of the signal. `label` may hold them or classes, and only classes repeat."""
        counts = self[signal].shape if self[signal].ndim > 1 else (1,)
        for name in sorted(self.near(signal, _NAMES), key=lambda name: bare_name(name).startswith("label")):
            names = texts(self[name])
            are_classes = bare_name(name).startswith("label") and len(set(names)) < len(names)
            if len(names) in counts and not are_classes:
                return names
        return []

    def refusal(self, problem: str, remedy: str) -> SessionkitError:
        """An error that lists the variables, the largest first."""
        names = sorted(self, key=lambda name: -getattr(self[name], "size", 0))
        listed = first_few([f"{name[:80]} ({shape_of(self[name])})" for name in names], 24) or "no variables"
        if self.is_cut:
            remedy = f"It was cut short, so first copy it again from its source. {remedy}"
        return SessionkitError(f"{self.origin} {problem}. It holds {listed}. {remedy}")


def dotted(name: str) -> str:
    return re.sub(r"[{(](\d+)[})]", r".\1", name.strip())


def bare_name(name: str) -> str:
    """The last part of a name, spelled so that `sample_rate` and `SampleRate` agree."""
    return name.rpartition(".")[2].replace("_", "").casefold()


def is_array(value: Any) -> TypeGuard[np.ndarray]:
    """Of real numbers."""
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf"


def numbers(value: Any) -> np.ndarray:
    """A number or a vector as a vector. Anything else gives an empty one."""
    items = value if isinstance(value, list) else [value]
    if all(isinstance(item, int | float | np.integer | np.floating) for item in items):
        return np.array(items, float)
    return value.astype(float).ravel() if is_array(value) and value.ndim < 2 else np.zeros(0)


def as_rate(value: Any) -> float | None:
    """Some files repeat it for each channel or trial."""
    rates = np.unique(numbers(value))
    return float(rates[0]) if len(rates) == 1 and 0 < rates[0] <= MAX_RATE_HZ else None


def texts(value: Any) -> list[str]:
    """A text, a cell array of texts or the rows of a char array. Anything else gives none."""
    is_chars = isinstance(value, np.ndarray) and value.dtype.kind == "U"
    items = value.ravel().tolist() if is_chars else value if isinstance(value, list) else [value]
    found = [item.strip("\0 ") if isinstance(item, str) else "" for item in items]
    return found if any(found) else []


def shape_of(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return " × ".join(map(str, value.shape or (1,)))
    if isinstance(value, list):
        return f"a list of {len(value)}"
    return "a text" if isinstance(value, str) else "a number" if len(numbers(value)) else "an object"


def number_text(number: float) -> str:
    return f"{number:.15g}" if np.isfinite(number) else UNLABELLED


def class_labels(value: Any, count: int) -> list[str]:
    """The classes of `count` trials, or none if `value` does not hold them.

    In a table of zeros with a 1 for each trial, the class is the place of that 1, counted from 1.
    """
    if is_array(value) and value.ndim == 2 and count in value.shape and np.isin(value, (0, 1)).all():
        rows = value if len(value) == count else value.T
        value = np.where(rows.any(1), rows.argmax(1) + 1, np.nan) if rows.sum(1).max() == 1 else None
    if len(codes := numbers(value)) == count:
        return [number_text(code) for code in codes]
    return [name or UNLABELLED for name in names] if len(names := texts(value)) == count else []


def markers_at(
    positions: np.ndarray, labels: list[str], classes: Mapping[str, str], source: str, origin: str
) -> list[Marker]:
    """`positions` count from 1, as in MATLAB. A label that `classes` names stays the marker's code."""
    check_marker_count(len(positions), origin)
    if not (np.abs(positions) < 2**53).all():
        raise SessionkitError(f"{origin}: some markers have no position. Remove them in MATLAB.")
    return [
        Marker(
            round(at) - 1, classes.get(label) or label, raw=label if classes.get(label) else "", source=source
        )
        for at, label in zip(positions.tolist(), labels, strict=True)
    ]


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for field, item in value.items():
            yield from _flattened(f"{name}.{field}", item)
    elif isinstance(value, list) and any(
        isinstance(v, dict | list) or getattr(v, "size", 1) > 1 for v in value
    ):
        for number, item in enumerate(value, 1):
            yield from _flattened(f"{name}.{number}", item)
    else:
        yield name, value
