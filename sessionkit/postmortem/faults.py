"""Faults in the signals themselves: gain, electrodes, mains hum and new rhythms. They need no decoder.

Each check runs twice: against the model's baseline, which shows what was wrong from the first sample, and
against the run's own opening, which shows smaller changes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.postmortem.changepoints import best_sums, lasting, sharpened, votes
from sessionkit.postmortem.findings import CALIBRATION, RUN
from sessionkit.postmortem.sides import Sides
from sessionkit.postmortem.swaps import find_swaps
from sessionkit.quality import MAINS_HZ, POSTMORTEM_LIMITS
from sessionkit.spectra import TINY_POWER, power_of
from sessionkit.training.baseline import Baseline, own_parts

OPENING_S = 20
LEAST_RATE_HZ = 90.0
_BANDS_HZ = ((4, 8), (8, 14), (14, 22), (22, 30), (30, 41))
_RHYTHM_HZ = slice(7, 39)
_LASTING_S, _FLAT_S, _RHYTHM_S, _GAIN_S = 8.0, 4.0, 10.0, 10.0
_LEAST_NOISE_DB = 2.5
_HUM_UV, _CHANNEL_HUM_UV, _LOUD_HUM_UV = 4.0, 15.0, 100.0
_SAME_TIME_S = 12
_ALPHA_HZ, _FOCAL_CHANNELS = (7, 13), 4


@dataclass(frozen=True)
class _Limits:
    """In dB over the baseline."""

    gain: float
    noisy_in_most_bands: float
    noisy_in_half: float
    noisy_own_part: float
    weak: float
    rhythm: float
    hum: float
    hum_on_hum: float
    """Where the baseline hums too. That is steady within a run, but varies much between runs."""
    channel_hum: float


_WITHIN_RUN = _Limits(2.2, 5.0, 8.0, 8.0, -9.0, 9.0, 6.0, 1.3, 12.0)
_BETWEEN_RUNS = _Limits(2.6, 7.0, 11.0, 13.5, -11.0, 11.0, 9.0, 16.0, 20.0)


@dataclass(frozen=True, eq=False)
class Fault:
    what: str
    """gain, flat, weak, noisy, swapped, hum, rhythm, or alpha for the rhythm that comes and goes in everybody."""
    seconds: np.ndarray
    """For each second, whether it was there."""
    channels: tuple[int, ...] = ()
    """Empty where all are affected."""
    size: float = 0.0
    """A factor on the amplitude; for hum, µV RMS."""
    band_hz: tuple[int, int] = (0, 0)
    side: str = RUN

    @property
    def first(self) -> int:
        return int(self.seconds.argmax())

    @property
    def end(self) -> int:
        return len(self.seconds) - int(self.seconds[::-1].argmax())

    def goes_on_as(self, later: "Fault") -> bool:
        """Whether one in a later part of the run is the same."""
        same_way = self.what != "gain" or (self.size > 1) == (later.size > 1)
        placed = bool(self.band_hz[0]) or set(self.channels) == set(later.channels)
        return (
            (self.what, self.side) == (later.what, later.side)
            and self.resembles(later)
            and same_way
            and placed
        )

    def resembles(self, other: "Fault") -> bool:
        if self.what in ("gain", "hum") or other.what in ("gain", "hum"):
            return self.what == other.what and self.band_hz == other.band_hz
        if self.band_hz[0] or other.band_hz[0]:
            return (
                bool(self.band_hz[0] and other.band_hz[0])
                and abs(sum(self.band_hz) - sum(other.band_hz)) <= 6
            )
        return bool(set(self.channels) & set(other.channels))


def find_faults(spectra: np.ndarray, trained: Baseline | None) -> list[Fault]:
    """`spectra` are `second_spectra`, at `LEAST_RATE_HZ` or more. Causes come before what they may cause."""
    if len(spectra) < _FLAT_S:
        return []
    power = power_of(spectra)
    flat = list(_flat(power))
    between = _against(spectra, power, trained, _BETWEEN_RUNS, flat) if trained else _among_peers(power, flat)
    between = _by_side(between, flat, spectra, power, trained) if trained else between
    within = []
    if len(spectra) >= OPENING_S + _LASTING_S:
        within = _against(spectra, power, Baseline.of(spectra[:OPENING_S]), _WITHIN_RUN, flat)
    # A fault of the opening that is then mended looks like a new one to the opening.
    mended = [fault for fault in (*flat, *between) if fault.first < OPENING_S / 2 < fault.end < len(spectra)]
    within = [fault for fault in within if not any(abs(fault.first - m.end) < _SAME_TIME_S for m in mended)]
    within = [fault for fault in within if not any(_seen_earlier(fault, other) for other in between)]
    between = [f for f in between if f.side == CALIBRATION or not any(f.resembles(other) for other in within)]
    return _grouped([*flat, *within, *between])


def _by_side(
    faults: Sequence[Fault], flat: Sequence[Fault], spectra: np.ndarray, power: np.ndarray, trained: Baseline
) -> list[Fault]:
    """An electrode that differs from calibration all along may have been bad there, here, in both or in neither."""
    lasting_ones = [
        f
        for f in faults
        if f.what in ("noisy", "weak") and f.first < OPENING_S / 2 and f.seconds.mean() > 0.7
    ]
    silent = np.flatnonzero(np.median(trained.power, axis=0) <= 10 * TINY_POWER).tolist()
    silent = [channel for channel in silent if channel in _others(power, flat)]
    if not (lasting_ones or silent):
        return list(faults)
    sides, always = Sides.of(spectra, power, trained), np.ones(len(power), bool)
    found = [fault for fault in faults if fault not in lasting_ones]
    found += [Fault("flat", always, (channel,), side=CALIBRATION) for channel in silent]
    for fault in lasting_ones:
        then, now = sides.at_fault(fault.channels[0], louder_now=fault.what == "noisy")
        if then and not now:
            found.append(
                Fault(
                    "weak" if fault.what == "noisy" else "noisy",
                    always,
                    fault.channels,
                    1 / fault.size,
                    side=CALIBRATION,
                )
            )
        found += [fault] * now
    return found


def _seen_earlier(fault: Fault, other: Fault) -> bool:
    """The opening itself had the fault, so it is no baseline for it, unless the fault then grew a lot."""
    grew = fault.what == "gain" or fault.size > 1.5 * other.size
    return (
        other.side == RUN and fault.resembles(other) and other.first < fault.first - _SAME_TIME_S and not grew
    )


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10 * np.log10(ratio)


def _in_bands(values: np.ndarray) -> np.ndarray:
    return np.stack([values[:, low:high].mean(axis=1) for low, high in _BANDS_HZ], axis=1)


def _flat(power: np.ndarray) -> Iterator[Fault]:
    level = POSTMORTEM_LIMITS.band_power(power)
    typical = np.quantile(level, 0.75, axis=1, keepdims=True)
    evidence = np.where(POSTMORTEM_LIMITS.verdicts(level, typical) == "flat", 1.0, -1.0)
    for channel in np.flatnonzero(best_sums(evidence) >= _FLAT_S).tolist():
        yield Fault("flat", lasting(evidence[:, channel], _FLAT_S), (channel,))


def _among_peers(power: np.ndarray, flat: Sequence[Fault]) -> list[Fault]:
    """With no model, only the other channels can say that one was bad from the start."""
    live, opening = _others(power, flat), power[:OPENING_S]
    if len(live) < 4:
        return []
    bands = _in_bands(_decibels(power[:, :, live]))
    odd, faults = np.median(bands - np.median(bands, axis=2, keepdims=True), axis=1), []
    weak_db, noisy_db = _decibels(np.array([POSTMORTEM_LIMITS.weak_ratio, POSTMORTEM_LIMITS.noisy_ratio]))
    for what, excess in (("noisy", odd - noisy_db), ("weak", weak_db - odd)):
        for index in np.flatnonzero(np.median(excess[:OPENING_S], axis=0) > 0):
            if (seconds := lasting(votes(excess[:, index], 3.0), _LASTING_S)).any():
                size = 10 ** (np.median(odd[seconds, index]) / 20)
                faults.append(Fault(what, seconds, (int(live[index]),), size))
    for mains_hz in _mains_within(power):
        if np.median(_line_uv(opening[:, :, live], mains_hz)) > _LOUD_HUM_UV:
            line = np.median(_line_uv(power[:, :, live], mains_hz), axis=1)
            if (seconds := lasting(np.sign(line - _LOUD_HUM_UV / 2), _LASTING_S)).any():
                faults.append(
                    Fault("hum", seconds, (), float(np.median(line[seconds])), (mains_hz, mains_hz))
                )
    return faults


def _others(power: np.ndarray, faults: Sequence[Fault]) -> np.ndarray:
    """The channels that none of the faults names."""
    return np.setdiff1d(np.arange(power.shape[2]), [channel for f in faults for channel in f.channels])


def _against(
    spectra: np.ndarray, power: np.ndarray, usual: Baseline, limits: _Limits, flat: Sequence[Fault]
) -> list[Fault]:
    # A channel that was flat for a moment can still go wrong in another way, or hum with the rest.
    live = _others(power, [fault for fault in flat if fault.seconds.mean() > 0.1])
    live = live[np.median(usual.power[:, live], axis=0) > 10 * TINY_POWER]
    if not len(live):
        return []
    change = _decibels(power / usual.power)
    for fault in flat:
        change[fault.seconds, :, fault.channels[0]] = 0.0
    faults = list(_gains(_in_bands(change)[:, :, live], limits))
    for fault in faults:
        change[fault.seconds] -= 20 * np.log10(fault.size)
        power = power / np.where(fault.seconds, fault.size**2, 1).astype(np.float32)[:, None, None]
    for pair, seconds in find_swaps(spectra, usual, live):
        faults.append(Fault("swapped", seconds, pair))
    live = np.intersect1d(live, _others(power, faults))
    faults += _electrodes(_in_bands(change), live, limits)
    views = [(spectra, change)]
    # One bad channel spoils the prediction of all the others.
    if len(_others(power, [*flat, *faults])) == len(live) == power.shape[2] > 3:
        own = own_parts(spectra, usual.covariance)
        own_change = _decibels(power_of(own) / usual.own_power)
        noisy = list(_faintly_noisy(_in_bands(own_change), _in_bands(change), limits))
        faults, views = faults + noisy, views if noisy else [*views, (own, own_change)]
    live = np.intersect1d(live, _others(power, faults))
    return (
        [*faults, *_hums(power, usual, live, limits), *_rhythms(views, live, limits)] if len(live) else faults
    )


def _gains(bands: np.ndarray, limits: _Limits) -> Iterator[Fault]:
    """Muscles and drowsiness also change every channel, but not every band alike."""
    by_band = np.median(bands, axis=2)
    for sign in (1, -1):
        level = sign * np.median(by_band, axis=1)
        seconds = lasting(votes(level - limits.gain, 1.5), _GAIN_S)
        if not seconds.any():
            continue
        seconds = sharpened(level, seconds, 0.0, _GAIN_S)
        cells = sign * np.median(bands[seconds], axis=0)
        size = float(np.median(cells))
        weakest = min(np.median(cells, axis=1).min(), np.quantile(np.median(cells, axis=0), 0.25))
        strongest = np.median(cells, axis=1).max()
        alike = weakest > 0.5 * size and strongest < 1.5 * size + 1.0
        if size > limits.gain + 0.3 and alike:
            yield Fault("gain", seconds, (), 10 ** (sign * size / 20))


def _electrodes(bands: np.ndarray, live: np.ndarray, limits: _Limits) -> Iterator[Fault]:
    """Muscle raises a channel's upper bands alone; a bad contact raises the lower ones too."""
    if len(live) > 2:
        bands = bands - np.clip(np.median(bands[:, :, live], axis=2, keepdims=True), -4.0, 6.0)
    ranked = np.sort(bands, axis=1)
    noisy = np.maximum(ranked[:, 1] - limits.noisy_in_most_bands, ranked[:, 2] - limits.noisy_in_half)
    for what, sign, excess in (("noisy", 1, noisy), ("weak", -1, limits.weak - ranked[:, 2])):
        evidence = votes(excess, 2.0)
        for channel in live[best_sums(evidence[:, live]) >= _LASTING_S].tolist():
            level = ranked[:, 2, channel]
            seconds = sharpened(sign * level, lasting(evidence[:, channel], _LASTING_S), 0.0, _LASTING_S)
            yield Fault(what, seconds, (channel,), 10 ** (float(np.median(level[seconds])) / 20))


def _faintly_noisy(own_bands: np.ndarray, bands: np.ndarray, limits: _Limits) -> Iterator[Fault]:
    """Noise smaller than the EEG still stands out in what the other channels cannot predict.

    It also spills into their own parts, so only the worst channel is named.
    """
    level = np.sort(own_bands - np.median(own_bands, axis=2, keepdims=True), axis=1)[:, 1]
    evidence = votes(np.minimum(level - limits.noisy_own_part, bands[:, -1] - _LEAST_NOISE_DB), 2.0)
    suspects = np.flatnonzero(best_sums(evidence) >= _LASTING_S)
    if len(suspects):
        channel = int(suspects[best_sums(level[:, suspects] - limits.noisy_own_part).argmax()])
        seconds = sharpened(level[:, channel], lasting(evidence[:, channel], _LASTING_S), 0.0, _LASTING_S)
        yield Fault("noisy", seconds, (channel,), 10 ** (float(np.median(bands[seconds, -1, channel])) / 20))


def _mains_within(power: np.ndarray) -> list[int]:
    return [mains_hz for mains_hz in MAINS_HZ if mains_hz + 1 < power.shape[1]]


def _line_uv(power: np.ndarray, mains_hz: int) -> np.ndarray:
    """The RMS of what stands out at the mains frequency. `power` is … × frequencies × channels."""
    beside = power[..., mains_hz - 7 : mains_hz - 3, :].mean(axis=-2)
    return np.sqrt(3 * np.maximum(power[..., mains_hz, :] - 2 * beside, 0))


def _hums(power: np.ndarray, usual: Baseline, live: np.ndarray, limits: _Limits) -> Iterator[Fault]:
    for mains_hz in _mains_within(power):
        line, band_hz = _line_uv(power, mains_hz)[:, live], (mains_hz, mains_hz)
        before = np.sqrt(3 * usual.power[mains_hz, live])
        typical, typical_before = np.median(line, axis=1), float(np.median(before))
        hums = np.median(_line_uv(usual.power, mains_hz)[live]) > 2 * _HUM_UV
        limit = max(typical_before * 10 ** ((limits.hum_on_hum if hums else limits.hum) / 20), _HUM_UV)
        if (seconds := lasting(np.sign(typical - limit), _LASTING_S)).any():
            yield Fault("hum", seconds, (), float(np.median(typical[seconds])), band_hz)
            continue
        evidence = np.sign(line - np.maximum(before * 10 ** (limits.channel_hum / 20), _CHANNEL_HUM_UV))
        for index in np.flatnonzero(best_sums(evidence) >= _LASTING_S):
            seconds = lasting(evidence[:, index], _LASTING_S)
            yield Fault("hum", seconds, (int(live[index]),), float(np.median(line[seconds, index])), band_hz)


def _rhythms(
    views: Sequence[tuple[np.ndarray, np.ndarray]], live: np.ndarray, limits: _Limits
) -> Iterator[Fault]:
    """The strongest new peak. Each view is spectra and their rise in dB: of the channels, or own parts."""
    spectra = views[0][0]
    for signals, rise in views:
        rise = rise[:, _RHYTHM_HZ][:, :, live]
        peaks = rise - np.maximum(np.quantile(rise, 0.4, axis=1, keepdims=True), 0)
        evidence = votes(peaks - limits.rhythm, 3.0)
        if (sums := best_sums(evidence)).max() < _RHYTHM_S:
            continue
        strongest = np.where(sums >= _RHYTHM_S, best_sums(np.clip(peaks - limits.rhythm, -3, 30)), 0)
        row, column = np.unravel_index(strongest.argmax(), sums.shape)
        seconds = sharpened(peaks[:, row, column], lasting(evidence[:, row, column], _RHYTHM_S), 0, _RHYTHM_S)
        profile = np.median(peaks[seconds, :, column], axis=0)
        low, high = (_RHYTHM_HZ.start + edge for edge in _around(profile, int(row)))
        inside = (seconds, slice(low, high + 1))
        channels = _carriers(spectra[inside], signals[inside][:, :, live[column]], live)
        fault = Fault("rhythm", seconds, channels, 10 ** (float(profile[row]) / 20), (low, high))
        yield replace(fault, what="alpha") if _is_alpha(fault, views[0][1][:, :, live]) else fault
        return


def _is_alpha(fault: Fault, rise: np.ndarray) -> bool:
    """A device's rhythm is steady and sits at a few electrodes. Alpha comes and goes, and spreads over the head."""
    low, high = fault.band_hz
    risen = np.median(rise[fault.seconds, low : high + 1].mean(axis=1), axis=0)
    spread = np.count_nonzero(risen > 0.5 * risen.max()) > max(_FOCAL_CHANNELS, len(risen) / 8)
    steady = fault.seconds[fault.first :].mean() > 0.9
    return _ALPHA_HZ[0] <= (low + high) / 2 <= _ALPHA_HZ[1] and bool(spread or not steady)


def _around(profile: np.ndarray, peak: int) -> tuple[int, int]:
    """The first and the last index of the plateau that `peak` is on."""
    outside = np.flatnonzero(profile < profile[peak] - 3.0)
    return int(outside[outside < peak].max(initial=-1)) + 1, int(
        outside[outside > peak].min(initial=len(profile))
    ) - 1


def _carriers(spectra: np.ndarray, source: np.ndarray, live: np.ndarray) -> tuple[int, ...]:
    """The channels that carry most of `source`, the strongest first."""
    shared = np.median(np.real(spectra * source.conj()[:, :, None]).sum(axis=1), axis=0)
    pattern = np.abs(shared[live])
    order = np.argsort(-pattern)[:4]
    return tuple(live[order[pattern[order] >= 0.6 * pattern.max()]].tolist())


def _grouped(faults: Sequence[Fault]) -> list[Fault]:
    """Channels that fail in one way at one time have one cause."""
    groups: list[Fault] = []
    for fault in faults:
        for index, group in enumerate(groups):
            alike = (group.what, group.band_hz, group.side) == (
                fault.what,
                fault.band_hz,
                fault.side,
            ) and fault.what != "swapped"
            if alike and group.channels and fault.channels and abs(group.first - fault.first) <= 5:
                channels = tuple(dict.fromkeys(group.channels + fault.channels))
                groups[index] = replace(group, channels=channels, seconds=group.seconds | fault.seconds)
                break
        else:
            groups.append(fault)
    return groups
