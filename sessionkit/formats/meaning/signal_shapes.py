"""The shapes of signal that no EEG has."""

import numpy as np

from sessionkit.units import excerpt

COUNTER, CLOCK, CONSTANT, STEPS = "it counts", "it is a clock", "it is constant", "it moves in steps"
_LEAST_SAMPLES = 32


def odd_shapes(stored: np.ndarray, rate_hz: float) -> dict[int, str]:
    """For the index of each column of samples × channels that has one, its shape in words."""
    if len(stored) < _LEAST_SAMPLES:
        return {}
    with np.errstate(all="ignore"):
        steps = np.diff(np.nan_to_num(excerpt(stored, rate_hz).astype(np.float64)), axis=1)
        restless = _restlessness(steps != 0)
        shapes = {}
        for index in range(stored.shape[1]):
            own = steps[..., index].ravel()
            # A coarse converter also gives EEG in steps, but then in all of its channels.
            if restless[index] < min(0.05, restless.max() / 8) or not own.any():
                shapes[index] = _still_shape(stored[:, index])
            elif own.min() >= 0 and abs(np.log10(own.mean() * rate_hz) - [0, 3, 6]).min() < 0.05:
                shapes[index] = CLOCK
            elif (usual := np.median(own)) and np.mean(np.abs(own - usual) <= 1e-3 * abs(usual)) > 0.7:
                shapes[index] = COUNTER
    return {index: shape for index, shape in shapes.items() if shape}


def _restlessness(moves: np.ndarray) -> np.ndarray:
    """For each channel of windows × steps × channels, the share of its changes that are the fourth in a row."""
    in_a_row = moves[:, 3:] & moves[:, 2:-1] & moves[:, 1:-2] & moves[:, :-3]
    return in_a_row.sum(axis=(0, 1)) / np.maximum(moves.sum(axis=(0, 1)), 1)


def _still_shape(column: np.ndarray) -> str:
    """By all of it, since an excerpt may miss a short pulse, or the minute in which a loose electrode worked."""
    values = np.nan_to_num(column)
    moves = values[1:] != values[:-1]
    if not moves.any():
        return CONSTANT
    return STEPS if _restlessness(moves[None, :, None])[0] < 0.05 else ""
