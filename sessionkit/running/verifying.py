"""Comparing replayed decisions with the stored live ones, bit for bit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.decoding.decisions import joined
from sessionkit.storage.hdf import Damage


@dataclass(frozen=True)
class OutputDifference:
    field: str
    live: object
    replayed: object


@dataclass(frozen=True)
class Difference:
    text: str
    sample: int | None = None
    output: OutputDifference | None = None


class Verifier:
    """`difference` is the first, or None. Decisions after sample `until` are not compared."""

    def __init__(
        self, live: Iterator[np.ndarray], dtype: np.dtype, rate_hz: float, until: int | None
    ) -> None:
        self._live, self._rate_hz, self._until = live, rate_hz, until
        self._waiting = np.zeros(0, dtype)
        self.difference: Difference | None = None
        self.compared = 0

    def add(self, replayed: np.ndarray) -> None:
        if self._until is not None:
            replayed = replayed[: np.searchsorted(replayed["sample"], self._until, "right")]
        while len(self._waiting) < len(replayed) and (more := next(self._live, None)) is not None:
            self._waiting = joined([self._waiting, more], more.dtype)
        live, self._waiting = self._waiting[: len(replayed)], self._waiting[len(replayed) :]
        if self.difference is None and live.tobytes() != replayed.tobytes():
            self.difference = self._first_difference(live, replayed)
        self.compared += len(live)

    def finish(self) -> None:
        """Reads what is left of the live outputs, so that all of them pass under their checksums."""
        left = len(self._waiting) + sum(map(len, self._live))
        if left and self._until is None and self.difference is None:
            self.difference = Difference(f"{left} live outputs have no samples behind them")

    def _first_difference(self, live: np.ndarray, replayed: np.ndarray) -> Difference:
        row = next((i for i in range(len(live)) if live[i].tobytes() != replayed[i].tobytes()), len(live))
        sample = int(replayed["sample"][row])
        where = f"at sample {sample} ({sample / self._rate_hz:.2f} s)"
        if row == len(live):
            return Difference(f"the live outputs end {where}, before the samples do", sample)
        names = live.dtype.names or ()
        field = next(name for name in names if live[name][row].tobytes() != replayed[name][row].tobytes())
        was, now = live[field][row].tolist(), replayed[field][row].tolist()
        text = f"{where}, {field} was {was} live, and is {now} in the replay"
        return Difference(text, sample, OutputDifference(field, was, now))


def with_damage(difference: Difference | None, damage: Sequence[Damage], rate_hz: float) -> Difference | None:
    """The difference, led by its cause where a checksum shows one. Damage is one even if no output changed."""
    if not damage:
        return difference
    first, sample = damage[0], None
    text = str(first)
    if first.rows and first.dataset in ("samples", "stamps"):
        sample, last = first.rows
        text = f"the stored {first.dataset} {sample} to {last} ({sample / rate_hz:.2f} s) do not match their checksum"
    return replace(difference, text=f"{text}; {difference.text}") if difference else Difference(text, sample)
