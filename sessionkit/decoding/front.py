"""The first stages, which training shares: pick and clean the channels, derive signals, band-pass them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xxhash

from sessionkit.channels import Layout, channel_key, find_channels
from sessionkit.decoding.arithmetic import product
from sessionkit.decoding.lanes import LANES, if_within, kernel, load, pad, splat, store, zeros
from sessionkit.errors import SessionkitError

RATE_TOLERANCE = 0.005
_TILE_VALUES = 32_768
_LARGEST_SAMPLE = 1e30


@dataclass(frozen=True, eq=False)
class Front:
    """What a decoder reads, and its filters, designed once. Filters are SciPy's second-order sections."""

    rate_hz: float
    channels: tuple[str, ...]
    signals: tuple[str, ...]
    """The names of what is decoded: the channels themselves, or bipolar pairs, or Laplacians."""
    derivation: np.ndarray | None
    """Channels × signals; None where the signals are the channels."""
    bands: np.ndarray
    """Bands × sections × 6."""
    high_pass: np.ndarray
    blink_band: np.ndarray
    blink_channel: int
    """Its index in `channels`, or −1 for no blink rule."""

    @property
    def signature(self) -> str:
        """Equal for fronts whose rest statistics and adaptive state can stand in for each other."""
        filters = (self.bands, self.high_pass, self.blink_band, self.derivation)
        # Rounded, as SciPy's designs differ in the last bits from one machine to the next.
        numbers = [[f"{value:.6g}" for value in each.ravel()] for each in filters if each is not None]
        keys = [channel_key(name) for name in self.channels]
        return xxhash.xxh3_64_hexdigest(ascii((keys, numbers, self.blink_channel)).encode())

    def columns_in(self, layout: Layout) -> np.ndarray:
        """Where each of the channels is in `layout`."""
        if abs(layout.rate_hz / self.rate_hz - 1) > RATE_TOLERANCE:
            raise SessionkitError(
                f"The model is for {self.rate_hz:g} Hz, but the signal has {layout.rate_hz:g} Hz. "
                "Use the same rate, or train a model on runs at this one."
            )
        found = find_channels(self.channels, layout.names)
        missing = [name for name, index in zip(self.channels, found, strict=True) if index is None]
        if missing:
            raise SessionkitError(
                f"The model needs channels that the signal lacks: {_some(missing)}. The signal has "
                f"{_some(list(layout.names))}. Name them with --channels, or train a model on this montage."
            )
        return np.array(found, dtype=np.int64)


class Tile(NamedTuple):
    """A whole number of hops on their way through the stages. The next tile overwrites the arrays."""

    clean: np.ndarray
    """Samples × channels, without the starting offset and without jumps."""
    signals: np.ndarray
    bands: list[np.ndarray]
    """For each band, samples × signals."""
    activity: np.ndarray
    """Hops × channels: the sum of squared steps from sample to sample."""
    broken: np.ndarray
    """Hops × channels: how many samples were not numbers, or jumped."""


class FrontStage:
    def __init__(self, front: Front, layout: Layout, hop: int, max_step_uv: float) -> None:
        self._columns = front.columns_in(layout)
        self._hop, self._max_step = hop, float(max_step_uv)
        channels, signals = len(front.channels), len(front.signals)
        hops = max(1, _TILE_VALUES // max(channels, 16) // hop)
        self.tile_samples = hops * hop
        self._sos = [np.array(sos) for sos in front.bands]
        self._derivation = None if front.derivation is None else pad(front.derivation)
        self._started = False
        self._last_and_level = zeros(2, channels)
        self._band_states = [zeros(len(sos), 2, signals) for sos in self._sos]
        self._clean = zeros(self.tile_samples, channels)
        self._signals = self._clean if front.derivation is None else zeros(self.tile_samples, signals)
        self._bands = [zeros(self.tile_samples, signals) for _ in self._sos]
        self._activity, self._broken = zeros(hops, channels), zeros(hops, channels)

    def run(self, values: np.ndarray) -> Tile:
        """`values` are whole hops, at most `tile_samples`."""
        count, hops = len(values), len(values) // self._hop
        bands = [band[:count] for band in self._bands]
        tile = Tile(
            self._clean[:count], self._signals[:count], bands, self._activity[:hops], self._broken[:hops]
        )
        # Another layout or a read-only array would have numba compile the kernel again, mid-run.
        if not (values.flags.carray and values.dtype in (np.float32, np.float64)):
            values = np.array(values, np.float32 if values.dtype == np.float32 else np.float64, order="C")
        _pick(values, self._columns, tile.clean)
        if count and not self._started:
            self._last_and_level[0], self._started = tile.clean[0], True
        _clean(tile.clean, self._hop, self._max_step, self._last_and_level, tile.activity, tile.broken)
        if self._derivation is not None:
            product(tile.clean, self._derivation, tile.signals)
        for sos, state, out in zip(self._sos, self._band_states, bands, strict=True):
            run_filter(tile.signals, sos, state, out)
        return tile


def _some(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


@kernel
def _pick(values: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    leading = 0
    while leading < len(columns) and columns[leading] == leading:
        leading += 1
    for t in range(len(values)):
        for c in range(leading):
            out[t, c] = values[t, c]
        for c in range(leading, len(columns)):
            out[t, c] = values[t, columns[c]]


@kernel
def _clean(
    x: np.ndarray, hop: int, max_step: float, state: np.ndarray, activity: np.ndarray, broken: np.ndarray
) -> None:
    """Rebuild each channel from its steps, leaving out those that no brain makes.

    One rule thus keeps DC offsets, spikes and NaNs out of the filters, which would ring or never recover.
    """
    zero, limit = splat(0.0), splat(max_step)
    for h in range(len(activity)):
        for c in range(0, x.shape[1], LANES):
            last, level, moved, faults = load(state, (0, c)), load(state, (1, c)), zero, zero
            for t in range(h * hop, (h + 1) * hop):
                value = load(x, (t, c))
                step = value - last
                faults = faults + if_within(step, limit, zero, splat(1.0))
                step = if_within(step, limit, step, zero)
                last = if_within(value, splat(_LARGEST_SAMPLE), value, last)
                level = level + step
                moved = moved + step * step
                store(x, (t, c), level)
            store(state, (0, c), last)
            store(state, (1, c), level)
            store(activity, (h, c), moved)
            store(broken, (h, c), faults)


@kernel
def run_filter(x: np.ndarray, sos: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    """Second-order sections in transposed direct form II. `state` is sections × 2 × channels."""
    count = len(sos)
    for c in range(0, x.shape[1], LANES):
        for s in range(0, count, 2):
            # Two sections at once hide each other's latency, and their state stays in registers.
            source, paired, n = x if s == 0 else out, s + 1 < count, min(s + 1, count - 1)
            b0, b1, b2 = splat(sos[s, 0]), splat(sos[s, 1]), splat(sos[s, 2])
            d0, d1, d2 = splat(sos[n, 0]), splat(sos[n, 1]), splat(sos[n, 2])
            a1, a2, c1, c2 = splat(sos[s, 4]), splat(sos[s, 5]), splat(sos[n, 4]), splat(sos[n, 5])
            u0, u1 = load(state, (s, 0, c)), load(state, (s, 1, c))
            v0, v1 = load(state, (n, 0, c)), load(state, (n, 1, c))
            for t in range(len(x)):
                value = load(source, (t, c))
                result = b0 * value + u0
                u0 = (b1 * value + u1) - a1 * result
                u1 = b2 * value - a2 * result
                if paired:
                    value = result
                    result = d0 * value + v0
                    v0 = (d1 * value + v1) - c1 * result
                    v1 = d2 * value - c2 * result
                store(out, (t, c), result)
            store(state, (n, 0, c), v0)
            store(state, (n, 1, c), v1)
            store(state, (s, 0, c), u0)
            store(state, (s, 1, c), u1)
