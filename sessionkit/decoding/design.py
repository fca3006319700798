"""The design of a model's filters."""

from collections.abc import Iterable, Sequence

import numpy as np

from sessionkit.decoding.derivation import derive
from sessionkit.decoding.model import Preprocessing
from sessionkit.decoding.pipeline import GuardSettings, Pipeline
from sessionkit.errors import SessionkitError, warn
from sessionkit.montage import channel_at, most_frontal

_HIGH_PASS_HZ = 1.0


def design_preprocessing(names: Sequence[str], rate_hz: float, pipeline: Pipeline) -> Preprocessing:
    from scipy.signal import butter

    signal, guard = pipeline.signal, pipeline.guard
    derived = derive(names, signal)
    return Preprocessing(
        rate_hz,
        derived.channels,
        derived.signals,
        derived.matrix,
        bands=band_passes(signal.bands_hz, signal.filter_order, rate_hz),
        high_pass=butter(2, _HIGH_PASS_HZ, "highpass", fs=rate_hz, output="sos"),
        blink_band=band_passes([guard.blink_band_hz], 2, rate_hz)[0],
        blink_channel=_blink_channel(derived.channels, guard) if guard.enabled else -1,
    )


def band_passes(bands_hz: Sequence[Iterable[float]], order: int, rate_hz: float) -> np.ndarray:
    """Butterworth filters, bands × sections × 6."""
    from scipy.signal import butter

    top_hz = max(high for _, high in bands_hz)
    if 2 * top_hz >= rate_hz:
        raise SessionkitError(
            f"A band up to {top_hz:g} Hz needs a rate over {2 * top_hz:g} Hz, and the runs have {rate_hz:g} Hz. "
            "Lower it with --set bands_hz=…"
        )
    return np.array([butter(order, list(band), "bandpass", fs=rate_hz, output="sos") for band in bands_hz])


def _blink_channel(names: Sequence[str], guard: GuardSettings) -> int:
    if not (wanted := guard.blink_channel):
        return -1
    index = channel_at(wanted, names)
    if index is None:
        index = most_frontal(names)
        instead = (
            "the guard has no blink rule" + " but for EOG channels" * bool(guard.eog_uv)
            if index is None
            else f"the guard looks for blinks at {names[index]}"
        )
        warn(f"There is no usable {wanted}, so {instead}.")
    return -1 if index is None else index
