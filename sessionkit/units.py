"""How a source's numbers become microvolts. Private."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from sessionkit.errors import SessionkitError, warn
from sessionkit.quality import MAINS_HZ

_MICROVOLTS = {"V": 1e6, "mV": 1e3, "µV": 1.0, "nV": 1e-3}
_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "μ": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
# µ as it looks after a trip through the wrong code page: UTF-8, Shift JIS and DOS read as Windows-1252.
_GARBLED_MICRO = ("Âµ", "Î¼", "ƒÊ", "æ", "\ufffd")
# The amplitudes that can only be EEG in one unit. Between the ranges, two units are equally odd.
_TELLING = {"V": (1e-8, 5e-4), "mV": (2e-3, 0.2), "µV": (1.0, 1e3), "nV": (2e3, 2e5)}
_BELIEVABLE_UV = (0.2, 2e3)
_POSSIBLE_UV = (0.06, 4e3)
_DECLARED = "The declared unit is used. If it is wrong, give --unit V, mV, uV or nV."
_WINDOW, _LONGEST_WINDOW, _WINDOW_S, _MOST_WINDOWS = 128, 8192, 0.5, 32


class UnitUnclearError(SessionkitError):
    """Neither the source nor its amplitude tells the unit."""


def microvolts_per(unit: str | None) -> float | None:
    """How many microvolts one `unit` is, or None where that is not a voltage."""
    text = (unit or "").strip("\0 \t[]()")
    for garbled in _GARBLED_MICRO:
        text = text.replace(garbled, "u")
    text = unicodedata.normalize("NFKC", text).casefold().replace(" ", "").replace("-", "")
    for ending in ("volts", "volt", "v"):
        if text.endswith(ending):
            return _PREFIXES.get(text.removesuffix(ending))
    return None


def parse_unit_option(text: str) -> float:
    """`--unit` as microvolts per unit."""
    factor = microvolts_per(text)
    if factor is None:
        raise SessionkitError(f"--unit takes V, mV, uV or nV, not {text!r}.")
    return factor


def settle_scale(
    eeg_block: np.ndarray,
    declared_units: Sequence[str | None],
    override: str | None,
    origin: str,
    rate_hz: float = 0.0,
    live: bool = False,
) -> np.ndarray:
    """For each column of samples × EEG channels, the factor that makes it microvolts.

    `override` wins, then a declared unit unless it is impossible, then the one unit in which the amplitude is that
    of EEG. A `live` source is refused where a file only gets a warning, since its run could not be read anew.
    """
    windows = excerpt(eeg_block, rate_hz).astype(np.float64)
    windows[~(np.abs(windows) < 1e100)] = np.nan
    clean = _without_hum_and_drift(windows, rate_hz)
    if override:
        factor = parse_unit_option(override)
        _doubt(_amplitude(clean * factor), origin, f"with --unit {override}", "Check --unit.")
        return np.full(len(declared_units), factor)
    factors = np.array([microvolts_per(unit) or np.nan for unit in declared_units])
    known = ~np.isnan(factors)
    if known.any():
        refusing = live and not _is_white(windows[..., known])
        if _amplitude(clean[..., known] * factors[known]) > _POSSIBLE_UV[1] and _is_a_tone(
            windows[..., known]
        ):
            _doubt(_amplitude(clean[..., known] * factors[known]), origin, "in its declared unit", _DECLARED)
        else:
            factors[known] *= _correction(clean[..., known], factors[known], origin, refusing)
    if known.all():
        return factors
    said = next((unit for unit, sure in zip(declared_units, known, strict=True) if unit and not sure), "")
    try:
        factors[~known] = _guess(
            _amplitude(clean[..., ~known]), _is_white(windows[..., ~known]), said, origin
        )
    except UnitUnclearError:
        if not known.any():
            raise
        factors[~known] = np.sort(factors[known])[known.sum() // 2]
        warn(f"{origin} declares no unit for {(~known).sum()} channels. They get that of the others.")
    return factors


def is_believable(eeg_block: np.ndarray, unit: str, rate_hz: float) -> bool:
    """Whether samples × channels have the amplitude of EEG in that unit."""
    clean = _without_hum_and_drift(excerpt(eeg_block, rate_hz).astype(np.float64), rate_hz)
    return _BELIEVABLE_UV[0] <= _amplitude(clean) * (microvolts_per(unit) or 0) <= _BELIEVABLE_UV[1]


def excerpt(block: np.ndarray, rate_hz: float) -> np.ndarray:
    """Windows × samples × channels, spread over the block. Joined again, they give the same windows."""
    length = min(max(_WINDOW, round(min(_WINDOW_S * rate_hz, _LONGEST_WINDOW))), len(block))
    count = min(_MOST_WINDOWS, len(block) // max(length, 1)) or 1
    starts = np.linspace(0, len(block) - length, count).round().astype(int)
    return np.array([block[start : start + length] for start in starts])


def _without_hum_and_drift(windows: np.ndarray, rate_hz: float) -> np.ndarray:
    """Less a parabola, and less the mains and its harmonics even where their frequency is a little off."""
    length = windows.shape[1]
    slope = np.linspace(-1, 1, length)
    shapes = [np.ones(length), slope, slope**2]
    for hz in [mains * harmonic for harmonic in (1, 2, 3) for mains in MAINS_HZ] if rate_hz else ():
        if 2 * (len(shapes) + 4) <= length:
            phase = 2 * np.pi * hz / rate_hz * np.arange(length)
            shapes += [wave(phase) * size for wave in (np.sin, np.cos) for size in (1, slope)]
    if length < 2 * len(shapes):
        return windows
    directions, sizes, _ = np.linalg.svd(np.transpose(shapes), full_matrices=False)
    basis, moved = directions[:, sizes > 1e-6 * sizes[0]], windows - windows[:, :1]
    with np.errstate(invalid="ignore"):
        rest = moved - basis @ (basis.T @ moved)
        # All that is left of a counter or a test tone is rounding error, and that is no amplitude.
        return rest * (rest.std(axis=1, keepdims=True) > 1e-6 * moved.std(axis=1, keepdims=True))


def _correction(clean: np.ndarray, factors: np.ndarray, origin: str, refusing: bool) -> float:
    """What the declared factors must be multiplied by: 1, unless they give an amplitude that no EEG has."""
    amplitude_uv, usual = _amplitude(clean * factors), float(np.sort(factors)[len(factors) // 2])
    # Open electrodes do give millivolts, so large numbers in µV or nV prove nothing.
    impossible = 0 < amplitude_uv < _POSSIBLE_UV[0] or (amplitude_uv > _POSSIBLE_UV[1] and usual > 1)
    finding = f"{origin}: in its declared unit the EEG is about {amplitude_uv:.2g} µV, which is impossible."
    if impossible and (unit := _telling_unit(amplitude_uv / usual)):
        warn(f"{finding} Its numbers fit only {unit}, so that is taken. If it is wrong, give --unit.")
        return _MICROVOLTS[unit] / usual
    if impossible and refusing:
        raise UnitUnclearError(f"{finding} Give --unit V, mV, uV or nV.")
    _doubt(amplitude_uv, origin, "in its declared unit", _DECLARED)
    return 1.0


def _amplitude(windows: np.ndarray) -> float:
    """The typical standard deviation of the channels that move; 0 where none does."""
    if windows.shape[1] < 2:
        return 0.0
    spreads = (windows - windows[:, :1]).std(axis=1)
    moving = [np.median(spread[spread > 0]) for spread in spreads.T if (spread > 0).mean() > 0.25]
    return float(np.median(moving)) if moving else 0.0


def _telling_unit(amplitude: float) -> str | None:
    return next((unit for unit, (low, high) in _TELLING.items() if low <= amplitude <= high), None)


def _doubt(amplitude_uv: float, origin: str, reading: str, remedy: str) -> None:
    if amplitude_uv and not _BELIEVABLE_UV[0] <= amplitude_uv <= _BELIEVABLE_UV[1]:
        warn(f"{origin}: {reading} the EEG is about {amplitude_uv:.2g} µV, where 5 to 50 is usual. {remedy}")


def _guess(amplitude: float, is_white: bool, said: str, origin: str) -> float:
    lack = f"{origin} declares " + (f"the unknown unit {said!r}" if said.strip() else "no unit")
    if unit := _telling_unit(amplitude):
        warn(f"{lack}. Its amplitude of about {amplitude:.2g} fits only {unit}, so that is taken.")
        return _MICROVOLTS[unit]
    if not amplitude or is_white:
        warn(f"{lack}, and is flat or plain noise. Its values are taken as µV; --unit changes that.")
        return 1.0
    raise UnitUnclearError(
        f"{lack}, and its amplitude of about {amplitude:.2g} doesn't settle it. Give --unit V, mV, uV or nV."
    )


def _is_a_tone(windows: np.ndarray) -> bool:
    """Whether each sample follows from the two before it, as in a generator's sine. That may well have some volts."""
    values = np.nan_to_num(windows)
    middle, around = values[:, 1:-1], values[:, 2:] + values[:, :-2]
    factor = (middle * around).sum(axis=1, keepdims=True) / np.maximum(
        np.square(middle).sum(axis=1, keepdims=True), 1e-300
    )
    return _amplitude(around - factor * middle) < 0.003 * _amplitude(windows)


def _is_white(windows: np.ndarray) -> bool:
    """Neighbouring samples are unrelated, as in a test stream and never in EEG. No unit is right for that."""
    return abs(_amplitude(np.diff(windows, axis=1)) / (_amplitude(windows) or 1) - np.sqrt(2)) < 0.05
