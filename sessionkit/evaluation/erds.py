"""Event-related (de)synchronisation maps, masked by a t-percentile bootstrap (Graimann et al. 2002)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.evaluation.curves import curve_times
from sessionkit.evaluation.epochs import Epochs
from sessionkit.montage import laplacian_notes, laplacian_weights, neighbours
from sessionkit.times import first_few
from sessionkit.trials.chance import ALPHA
from sessionkit.trials.cutting import MIN_TRIALS

WINDOW_S = 1.0
"""Of the Hann-tapered Fourier transform. Trials must reach half of it beyond the map on both sides."""
_STEP_HZ = 1.0
_RESAMPLES = 1000


@dataclass(frozen=True, eq=False)
class Map:
    """`percent` and `significant` are frequencies × times."""

    times_s: np.ndarray
    frequencies_hz: np.ndarray
    percent: np.ndarray
    significant: np.ndarray
    trials: int


def laplacian(site: str, names: Sequence[str]) -> np.ndarray | None:
    """Weights over `names`: `site` less the mean of its neighbours, if it has any. None without `site`."""
    (centre,) = find_channels([site], names)
    if centre is None:
        return None
    weights = laplacian_weights(centre, neighbours(site, names))
    return np.array([weights.get(index, 0.0) for index in range(len(names))])


def erds_map(
    trials: np.ndarray,
    rate_hz: float,
    start_s: float,
    span_s: tuple[float, float],
    reference_s: tuple[float, float],
    range_hz: tuple[float, float],
) -> Map:
    """The change of power, 100 (P − R) / R, in `trials` (trials × samples, the first at `start_s`).

    P is the mean over trials of a cell's power, and R that of the windows centred in `reference_s`.
    """
    times_s = curve_times(span_s)
    frequencies_hz = np.arange(range_hz[0], min(range_hz[1], 0.45 * rate_hz) + 1e-9, _STEP_HZ)
    power = short_time_power(trials, rate_hz, times_s - start_s, frequencies_hz)
    reference = power[..., (times_s >= reference_s[0]) & (times_s <= reference_s[1])].mean(-1, keepdims=True)
    change = (power - reference) / np.maximum(reference.mean(axis=0), np.finfo(float).tiny)
    return Map(times_s, frequencies_hz, 100 * change.mean(axis=0), differs_from_zero(change), len(trials))


def short_time_power(
    trials: np.ndarray, rate_hz: float, centres_s: np.ndarray, frequencies_hz: np.ndarray
) -> np.ndarray:
    """Trials × frequencies × windows, in no particular unit."""
    length = round(WINDOW_S * rate_hz)
    firsts = np.round(centres_s * rate_hz - length / 2).astype(int).clip(0, trials.shape[1] - length)
    windows = trials[:, firsts[:, None] + np.arange(length)].astype(float)
    phase = 2 * np.pi * np.outer(np.arange(length) / rate_hz, frequencies_hz)
    taper = np.hanning(length)[:, None]
    return ((windows @ (taper * np.cos(phase))) ** 2 + (windows @ (taper * np.sin(phase))) ** 2).swapaxes(
        1, 2
    )


def differs_from_zero(values: np.ndarray) -> np.ndarray:
    """Where the t-percentile bootstrap interval of the mean over the first axis leaves out zero.

    Each trial brings its own difference from the reference, so the reference's own error is allowed for.
    """
    count = len(values)
    flat = values.reshape(count, -1)
    mean, centred = flat.mean(axis=0), flat - flat.mean(axis=0)
    weights = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES) / count
    means = weights @ centred
    with np.errstate(divide="ignore", invalid="ignore"):
        resampled = means / np.sqrt(np.maximum(weights @ centred**2 - means**2, 0))
        observed = mean / centred.std(axis=0)
    tail = np.minimum((resampled >= observed).mean(axis=0), (resampled <= observed).mean(axis=0))
    return ((tail < ALPHA / 2) & ~np.isnan(observed)).reshape(values.shape[1:])


def _map_sites(epochs: Epochs) -> tuple[Sequence[str], list[str]]:
    """The sites to map, and those that were asked for in vain. Without any of them, the first channels stand in."""
    asked = epochs.plan.analysis.map_sites
    found = dict(zip(asked, find_channels(asked, epochs.channels), strict=True))
    sites = [site for site, index in found.items() if index is not None]
    return sites or epochs.channels[: len(asked)], [site for site in found if site not in sites]


def map_notes(epochs: Epochs) -> list[str]:
    """Where the maps of `class_maps` are not the Laplacians that were asked for."""
    (sites, lacking), names = _map_sites(epochs), epochs.channels
    notes = laplacian_notes({site: [names[i] for i in neighbours(site, names)] for site in sites}, names)
    if not lacking:
        return notes
    return [
        f"There is no usable channel at {first_few(lacking)}, so the ERD/S maps show {first_few(sites)}. "
        "Pick others with --set map_sites=A,B,C.",
        *notes,
    ]


def class_maps(epochs: Epochs, classes: Sequence[str]) -> dict[str, dict[str, Map]]:
    """By class, then by site. Show them with their `map_notes`."""
    analysis, wide = epochs.plan.analysis, epochs.wide
    if wide is None:
        return {}
    weights = {}
    for site in _map_sites(epochs)[0]:
        own = laplacian(site, epochs.channels)
        assert own is not None
        weights[f"{site} Laplacian" if own.min() < 0 else site] = own
    covered_s = epochs.start_s + epochs.inside / epochs.rate_hz + [WINDOW_S / 2, -WINDOW_S / 2]
    whole = (covered_s[:, 0] <= analysis.reference_s[0]) & (
        covered_s[:, 1] >= analysis.vote_s[1] - WINDOW_S / 2
    )
    if not whole.any():
        return {}
    span_s = (
        max(analysis.trial_s[0], covered_s[whole, 0].max()),
        min(analysis.trial_s[1], covered_s[whole, 1].min()),
    )
    settings = epochs.rate_hz, epochs.start_s, span_s, analysis.reference_s, analysis.map_range_hz
    trials = {name: wide[whole & (epochs.labels == epochs.classes.index(name))] for name in classes}
    return {
        name: {site: erds_map(own @ values, *settings) for site, own in weights.items()}
        for name, values in trials.items()
        if len(values) >= MIN_TRIALS
    }
