"""Finding when something lasted, and when it began, in a series with one value a second."""

import numpy as np

_RAMPS_S = (0, 30, 60, 90, 120, 180, 240, 360)
_RAMP_MUST_GAIN = 8.0
_MOST_STARTS = 300


def best_sums(evidence: np.ndarray) -> np.ndarray:
    """For each column, the greatest sum of consecutive rows."""
    sums = np.cumsum(evidence, axis=0)
    return (sums - np.minimum(np.minimum.accumulate(sums, axis=0), 0)).max(axis=0, initial=0)


def votes(excess: np.ndarray, scale: float) -> np.ndarray:
    """From −1 to 1, so that no artifact, however large, counts for more than a second."""
    return np.clip(excess / scale, -1.0, 1.0)


def lasting(evidence: np.ndarray, least: float) -> np.ndarray:
    """Marks every stretch whose evidence adds up to `least`."""
    marked, open_ = np.zeros(len(evidence), bool), [(0, len(evidence))]
    while open_:
        low, high = open_.pop()
        sums = np.concatenate([[0.0], np.cumsum(evidence[low:high])])
        end = int((sums - np.minimum.accumulate(sums)).argmax())
        first = int(sums[: end + 1].argmin())
        if sums[end] - sums[first] >= least:
            marked[low + first : low + end] = True
            open_ += [(low, low + first), (low + end, high)]
    return marked


def sharpened(values: np.ndarray, marked: np.ndarray, usual: float, least: float) -> np.ndarray:
    """`marked` with its edges moved to where `values` pass halfway between `usual` and their level in it."""
    step = float(np.median(values[marked])) - usual
    again = lasting(votes(values - usual - step / 2, step / 2), least / 2) if step > 0 else marked
    groups = np.cumsum(np.diff(again, prepend=False))
    kept = again & np.isin(groups, groups[marked & again])
    return kept if kept.any() else marked


def fit_rise(times_s: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The start and the length of the step, or else the ramp, that fits best. A step's length is 0."""
    starts = times_s[1 :: 1 + len(times_s) // _MOST_STARTS]
    centred, fits = values - values.mean(), []
    for ramp_s in _RAMPS_S:
        since = times_s - starts[:, None]
        shapes = np.clip(since / ramp_s, 0, 1) if ramp_s else 1.0 * (since >= 0)
        shapes -= shapes.mean(axis=1, keepdims=True)
        explained = np.square(np.maximum(shapes @ centred, 0)) / (np.square(shapes).sum(axis=1) + 1e-12)
        fits.append((float(explained.max()), float(starts[explained.argmax()]), float(ramp_s)))
    noise = (centred @ centred - max(fits)[0]) / len(values)
    _, start_s, length_s = max(fits) if max(fits)[0] - fits[0][0] > _RAMP_MUST_GAIN * noise else fits[0]
    return start_s, min(length_s, float(times_s[-1]) - start_s)
