"""From samples to what is drawn: display filters, and the least and the greatest value of each stretch.

The filters are causal, so a live signal and a stored one look the same. They change nothing but the picture.
"""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sessionkit.channels import VOLTAGE_KINDS, Layout
from sessionkit.spectra import LARGEST_UV
from sessionkit.viewer.libraries import load

Read = Callable[[int, int], np.ndarray]
"""Gives the samples from one index to another, of all channels."""

_CHUNK_VALUES = 1 << 18
_OVERVIEW_VALUES = 1 << 22
_NOTCH_QUALITY, _SETTLING_CYCLES, _LONGEST_SETTLING_S = 15.0, 1.5, 20.0


@dataclass(frozen=True)
class DisplayFilters:
    """In hertz. Each is off at 0, or where the rate is too low for it."""

    high_pass: float = 0.0
    low_pass: float = 0.0
    notch: float = 0.0

    def sections(self, rate_hz: float) -> np.ndarray:
        if self == DisplayFilters():
            return np.empty((0, 6))
        load("scipy.signal")
        from scipy.signal import butter, iirnotch

        edges = (("highpass", 2, self.high_pass), ("lowpass", 4, self.low_pass))
        parts = [
            butter(order, hz, kind, fs=rate_hz, output="sos")
            for kind, order, hz in edges
            if 0 < 2 * hz < rate_hz
        ]
        if 0 < 2 * self.notch < rate_hz:
            parts.append(np.concatenate(iirnotch(self.notch, _NOTCH_QUALITY, rate_hz))[None])
        return np.concatenate([np.empty((0, 6)), *parts])

    @property
    def settling_s(self) -> float:
        return min(max(1.0, _SETTLING_CYCLES / (self.high_pass or math.inf)), _LONGEST_SETTLING_S)


class TraceReader:
    """Reads on from one sample, and keeps its filters' state. Only voltages are filtered."""

    def __init__(
        self,
        read: Read,
        layout: Layout,
        columns: np.ndarray,
        filters: DisplayFilters,
        first: int,
        oldest: int = 0,
    ) -> None:
        self._read, self._columns = read, columns
        self._voltages = np.isin(layout.kinds, VOLTAGE_KINDS)[columns]
        self._sections = filters.sections(layout.rate_hz)
        self._state = np.zeros((len(self._sections), len(columns), 2))
        self._level, self._last = np.full((2, len(columns), 1), np.nan)
        self._keeps_level = not filters.high_pass
        self._chunk = max(256, _CHUNK_VALUES // len(layout.names))
        self.position = max(oldest, first - round(filters.settling_s * layout.rate_hz))
        for _ in self._pieces(first, self._chunk):
            pass

    def envelope(self, end: int, step: int) -> np.ndarray:
        """Channels × stretches of `step` samples × (least, greatest), up to `end`. NaN where there is no number."""
        first = self.position
        found = np.full((len(self._columns), -(-(end - first) // step), 2), np.nan, np.float32)
        for at, values in self._pieces(end, self._chunk // step * step or self._chunk):
            offset = at - first
            starts = np.unique(np.arange(-(offset % step), values.shape[1], step).clip(0))
            own = found[:, offset // step : offset // step + len(starts)]
            for side, reduce in enumerate((np.fmin, np.fmax)):
                own[..., side] = reduce(own[..., side], reduce.reduceat(values, starts, axis=1))
        return found

    def _pieces(self, end: int, size: int) -> Iterator[tuple[int, np.ndarray]]:
        while (at := self.position) < end:
            self.position = min(at + size, end)
            yield at, self._filtered(self._read(at, self.position).T[self._columns])

    def _filtered(self, values: np.ndarray) -> np.ndarray:
        """Channels × samples. Through a sample that is no number, the filters get the one before."""
        sound = np.abs(values) < np.where(self._voltages, LARGEST_UV, 1e38)[:, None]
        whole, rows = sound.all(), np.arange(len(values))[:, None]
        values = values if whole else np.where(sound, values, np.nan)
        if not len(self._sections):
            return values
        from scipy.signal import sosfilt

        # The filters start from each channel's first value, so that its offset does not make them ring.
        if np.isnan(self._level).any():
            self._level = np.where(
                np.isnan(self._level), values[rows, sound.argmax(axis=1)[:, None]], self._level
            )
        levelled = values - self._level
        if not whole:
            latest = np.maximum.accumulate(np.where(sound, np.arange(values.shape[1]), -1), axis=1)
            levelled = np.where(latest < 0, np.nan_to_num(self._last), levelled[rows, latest])
        self._last = levelled[:, -1:].copy()
        result, self._state = sosfilt(self._sections, levelled, zi=self._state)
        if self._keeps_level:
            result += self._level
        result[~self._voltages] = values[~self._voltages]
        return result if whole else np.where(sound, result, np.nan)


class Overview:
    """A whole run's envelope under one set of filters, for the widest views. Its size has a limit, whatever the length.

    A thread fills it from the start on.
    """

    def __init__(self, read: Read, layout: Layout, length: int, filters: DisplayFilters) -> None:
        self.filters, width = filters, len(layout.names)
        self.step = self.step_for(layout, length)
        self._found = np.full((width, -(-length // self.step), 2), np.nan, np.float32)
        self._done, self._stopped = 0, False
        self._failure: Exception | None = None
        threading.Thread(target=self._fill, args=(read, layout, length), name="overview", daemon=True).start()

    @staticmethod
    def step_for(layout: Layout, length: int) -> int:
        return max(16, -(-length * len(layout.names) // _OVERVIEW_VALUES))

    def reaches(self, end: int) -> bool:
        return self._done >= end

    def stop(self) -> None:
        self._stopped = True

    def envelope(self, first: int, end: int, step: int, columns: np.ndarray) -> tuple[np.ndarray, bool]:
        """As `TraceReader.envelope`, for multiples of its own step; and whether some is still to come."""
        if self._failure:
            raise self._failure
        pending, own = not self.reaches(end), self._found[:, first // self.step : -(-end // self.step)]
        starts = np.arange(0, own.shape[1], step // self.step)
        rows = [
            [reduce.reduceat(own[at, :, side], starts) for side, reduce in enumerate((np.fmin, np.fmax))]
            for at in columns
        ]
        return np.array(rows).transpose(0, 2, 1), pending

    def _fill(self, read: Read, layout: Layout, length: int) -> None:
        try:
            reader = TraceReader(read, layout, np.arange(len(layout.names)), self.filters, 0)
            while (first := reader.position) < length and not self._stopped:
                part = reader.envelope(min(first + 512 * self.step, length), self.step)
                self._found[:, first // self.step :][:, : part.shape[1]], self._done = part, reader.position
        except Exception as error:
            self._failure = error
