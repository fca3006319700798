"""What the page shows on its time axis: a stored run, another program's file, or a live signal."""

import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sessionkit.channels import VOLTAGE_KINDS, Layout
from sessionkit.errors import SessionkitError
from sessionkit.montage import flattened, positions
from sessionkit.quality import ADVICE, LIVE_SPAN_S, check_channels
from sessionkit.spectra import second_spectra
from sessionkit.viewer.libraries import LOADING, load
from sessionkit.viewer.traces import DisplayFilters, TraceReader

_MOST_VALUES = 1 << 23
_KEPT_READERS = 4
_SPECTRUM_SECONDS, _SPECTRUM_TOP_HZ, _ALPHA_HZ = 30, 70, (8, 13)


@dataclass(frozen=True)
class Envelope:
    """Channels × stretches × (least, greatest). The stretches have `step` samples each, from `first` on."""

    values: np.ndarray
    first: int
    step: int
    pending: bool = False


class Shown:
    """A subclass gives the samples from `oldest` up to `length`, and says what happened during them."""

    layout: Layout
    is_live = False
    doubts: Sequence[str] = ()
    """What was warned of when it was opened, such as a guessed unit."""

    def __init__(self) -> None:
        self._readers: OrderedDict[object, TraceReader] = OrderedDict()
        self._readers_lock = threading.Lock()

    @property
    def oldest(self) -> int:
        return 0

    @property
    def length(self) -> int:
        raise NotImplementedError

    def read(self, first: int, end: int) -> np.ndarray:
        raise NotImplementedError

    def description(self) -> dict[str, Any]:
        """What stays the same while the user moves along the time axis."""
        layout = self.layout
        channels = [
            {"name": name, "kind": kind, "voltage": kind in VOLTAGE_KINDS, "unit": unit}
            for name, kind, unit in zip(layout.names, layout.kinds, layout.units, strict=True)
        ]
        return {
            "rate": layout.rate_hz,
            "length": self.length,
            "live": self.is_live,
            "channels": channels,
            "doubts": self.doubts,
        }

    def happenings(self, first: int, end: int, step: int) -> dict[str, Any]:
        """The markers, trials, gaps and decisions of these samples."""
        raise NotImplementedError

    def envelope(
        self, first: int, end: int, step: int, columns: np.ndarray, filters: DisplayFilters
    ) -> Envelope:
        """A live signal gives only whole stretches, so that the next request can go on from there."""
        first, end = max(first // step, -(-self.oldest // step)) * step, min(end + -end % step, self.length)
        end -= end % step * self.is_live
        if (end - first) // step * len(columns) > _MOST_VALUES:
            raise SessionkitError("That is more than can be drawn at once. Show fewer channels.")
        if end <= first:
            return Envelope(np.empty((len(columns), 0, 2), np.float32), first, step)
        return self._envelope(first, end, step, columns, filters)

    def _envelope(
        self, first: int, end: int, step: int, columns: np.ndarray, filters: DisplayFilters
    ) -> Envelope:
        key = (filters, columns.tobytes())
        with self._readers_lock:
            reader = self._readers.pop((key, first), None)
        reader = reader or TraceReader(self.read, self.layout, columns, filters, first, self.oldest)
        values = reader.envelope(end, step)
        with self._readers_lock:
            self._readers[key, end] = reader
            while len(self._readers) > _KEPT_READERS:
                self._readers.popitem(last=False)
        return Envelope(values, first, step)

    def places(self) -> list[list[float] | None]:
        """Each channel on the head, seen from above, or None where its name does not say.

        Where most names say nothing, the rest only look like sites, as do BioSemi's A1 to H32.
        """
        with LOADING:
            flat = flattened(positions(self.layout.names))
        eeg = self.layout.of_kind("eeg")
        if 2 * np.isfinite(flat[eeg, 0]).sum() < len(eeg):
            flat[:] = np.nan
        return [place.round(3).tolist() if np.isfinite(place).all() else None for place in flat]

    def quality(self, end: int) -> dict[str, Any]:
        """Of the unfiltered samples just before `end`, as the console judges them."""
        load("scipy.fft")
        span = round(LIVE_SPAN_S * self.layout.rate_hz)
        end = min(max(end, self.oldest + span), self.length)
        first = max(self.oldest, end - span)
        checks = check_channels(self.read(first, end), self.layout) if 2 * (end - first) >= span else []
        return {
            "first": first,
            "end": end,
            "advice": ADVICE,
            "channels": [{"quality": c.quality, "signal": c.amplitude_uv, "hum": c.hum_uv} for c in checks],
        }

    def spectrum(self, first: int, end: int, columns: np.ndarray) -> dict[str, Any] | None:
        """The unfiltered power at 0, 1, 2, … Hz, as the mean of the EEG among `columns`.

        It is the median over the seconds, so that a blink does not show. Of a long stretch only some are taken.
        """
        load("scipy.fft")
        second, kinds = max(1, round(self.layout.rate_hz)), np.array(self.layout.kinds)[columns]
        columns = columns[kinds == "eeg" if "eeg" in kinds else np.isin(kinds, VOLTAGE_KINDS)]
        end = min(max(end, self.oldest + second), self.length)
        first = min(max(first, self.oldest), end - second)
        if first < self.oldest or not len(columns):
            return None
        starts = np.linspace(
            first, end - second, min(_SPECTRUM_SECONDS, 2 * (end - first) // second - 1)
        ).astype(int)
        spectra = [
            second_spectra(self.read(at, at + second), second, columns, top_hz=_SPECTRUM_TOP_HZ)[0]
            for at in starts.tolist()
        ]
        power = np.median(np.square(np.abs(spectra), dtype=float).mean(axis=2), axis=0)
        alpha_uv = float(np.sqrt(power[_ALPHA_HZ[0] : _ALPHA_HZ[1] + 1].sum()))
        return {"power": power.tolist(), "channels": len(columns), "alpha_hz": _ALPHA_HZ, "alpha": alpha_uv}
