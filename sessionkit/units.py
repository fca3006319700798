"""How a source's numbers become microvolts. Private."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from sessionkit.errors import SessionkitError, warn

_MICROVOLTS = {"V": 1e6, "mV": 1e3, "µV": 1.0, "nV": 1e-3}
_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "μ": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
# µ as it looks after a trip through the wrong code page: UTF-8, Shift JIS and DOS read as Windows-1252.
_GARBLED_MICRO = ("Âµ", "Î¼", "ƒÊ", "æ", "\ufffd")
# The amplitudes that can only be EEG in one unit. Between the ranges, two units are equally odd.
_TELLING = {"V": (1e-8, 5e-4), "mV": (2e-3, 0.2), "µV": (1.0, 1e3), "nV": (2e3, 2e5)}
_BELIEVABLE_UV = (0.2, 2e3)
_DECLARED = "The declared unit is used. If it is wrong, give --unit V, mV, uV or nV."
_WINDOW, _MOST_WINDOWS = 128, 64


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
    eeg_block: np.ndarray, declared_units: Sequence[str | None], override: str | None, origin: str
) -> np.ndarray:
    """For each column of samples × EEG channels, the factor that makes it microvolts.

    `override` wins, then a declared unit, then the one unit in which the amplitude is that of EEG.
    """
    if override:
        factor = parse_unit_option(override)
        _doubt(_amplitude(_windows(eeg_block) * factor), origin, f"with --unit {override}", "Check --unit.")
        return np.full(len(declared_units), factor)
    factors = np.array([microvolts_per(unit) or np.nan for unit in declared_units])
    known = ~np.isnan(factors)
    windows = _windows(eeg_block)
    if known.any():
        _doubt(_amplitude(windows[..., known] * factors[known]), origin, "in its declared unit", _DECLARED)
    if known.all():
        return factors
    said = next((unit for unit, sure in zip(declared_units, known, strict=True) if unit and not sure), "")
    try:
        factors[~known] = _guess(windows[..., ~known], said, origin)
    except UnitUnclearError:
        if not known.any():
            raise
        factors[~known] = np.sort(factors[known])[known.sum() // 2]
        warn(f"{origin} declares no unit for {(~known).sum()} channels. They get that of the others.")
    return factors


def _windows(block: np.ndarray) -> np.ndarray:
    """Windows × samples × channels, spread over the block. Short windows leave out offsets and drift."""
    length = min(_WINDOW, len(block))
    count = min(_MOST_WINDOWS, len(block) // _WINDOW) or 1
    starts = np.linspace(0, len(block) - length, count).astype(int)
    windows = np.array([block[start : start + length] for start in starts], dtype=np.float64)
    windows[~(np.abs(windows) < 1e100)] = np.nan
    return windows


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


def _guess(windows: np.ndarray, said: str, origin: str) -> float:
    amplitude = _amplitude(windows)
    lack = f"{origin} declares " + (f"the unknown unit {said!r}" if said.strip() else "no unit")
    if unit := _telling_unit(amplitude):
        warn(f"{lack}. Its amplitude of about {amplitude:.2g} fits only {unit}, so that is taken.")
        return _MICROVOLTS[unit]
    if not amplitude or _is_white(windows):
        warn(f"{lack}, and is flat or plain noise. Its values are taken as µV; --unit changes that.")
        return 1.0
    raise UnitUnclearError(
        f"{lack}, and its amplitude of about {amplitude:.2g} doesn't settle it. Give --unit V, mV, uV or nV."
    )


def _is_white(windows: np.ndarray) -> bool:
    """Neighbouring samples are unrelated, as in a test stream and never in EEG. No unit is right for that."""
    return abs(_amplitude(np.diff(windows, axis=1)) / _amplitude(windows) - np.sqrt(2)) < 0.05
