"""How one day's electrodes differ from another's, told from the signals alone.

Neighbouring electrodes correlate, so a day's correlations are a map of its cap. Under an average reference that map
is the same whatever the amplifier's own reference was.
"""

from dataclasses import dataclass, field

import numpy as np

from sessionkit.training.baseline import correlations_of
from sessionkit.training.methods.csp import shrunk
from sessionkit.training.methods.tangent import matrix_power

_CHANNELS = range(6, 129)
"""Fewer make no map, and more take too long to match."""
_STARTS = 8
_ORDER_LEFT, _ORDER_GAIN, _REFERENCE_GAIN, _OTHER_CAP = 0.7, 0.21, 0.26, 0.3
"""Misfits are RMS differences of correlations. Two days of one cap differed by 0.05 to 0.26 in real recordings."""
_RELATION_SHRINKAGE, _SWAP_FITS_BETTER, _SWAP_MISFIT = 0.05, 2.0, 0.45
_STAYING = 0.3
"""An order in which all channels move must fit better by this share. A cap's mirror image fits nearly as well."""


@dataclass(frozen=True)
class MontageChange:
    moved: dict[int, int] = field(default_factory=dict)
    """For each channel that was elsewhere on the earlier day, the one that held its signal."""
    other_reference: bool = False
    other_cap: bool = False
    """Whether the maps differ by more than from day to day, even in the best order."""


def montage_change(earlier: np.ndarray, today: np.ndarray) -> MontageChange:
    """From both days' covariances of the same channels."""
    if len(today) not in _CHANNELS:
        return MontageChange()
    centring = np.eye(len(today)) - 1 / len(today)
    old_map, new_map = (correlations_of(centring @ each @ centring) for each in (earlier, today))
    order = _best_order(old_map, new_map)
    moved = np.flatnonzero(order != np.arange(len(order)))
    before, after = (
        _misfit(old_map[np.ix_(own, own)][moved], new_map[moved]) for own in (np.sort(order), order)
    )
    if not (before > np.hypot(after, _ORDER_GAIN) and after < _ORDER_LEFT * before):
        order, moved = np.sort(order), moved[:0]
    in_order = np.ix_(order, order)
    as_recorded, as_maps = (
        _misfit(correlations_of(earlier)[in_order], correlations_of(today)),
        _misfit(old_map[in_order], new_map),
    )
    return MontageChange(
        {int(channel): int(order[channel]) for channel in moved},
        bool(as_recorded > np.hypot(as_maps, _REFERENCE_GAIN)),
        as_maps > _OTHER_CAP,
    )


def is_swap(earlier: np.ndarray, today: np.ndarray, one: int, other: int) -> bool:
    """Whether each of two channels now relates to the rest as the other did. Those are covariances.

    A changed contact makes a channel larger, smaller or noisier, but leaves the direction of its regression on the
    rest. A cap that sits differently turns that of every channel. So the exchange must fit far better than no
    exchange, and about as well as the other channels fit their own places.
    """
    rest = np.setdiff1d(np.arange(len(today)), (one, other))
    maps = [correlations_of(each) for each in (earlier, today)]
    whitener = matrix_power(shrunk((maps[0] + maps[1])[np.ix_(rest, rest)], _RELATION_SHRINKAGE), -0.5)
    then, now = (each[[one, other]][:, rest] @ whitener for each in maps)
    cosines = (now @ then.T) / np.maximum(
        np.outer(*(np.linalg.norm(each, axis=1) for each in (now, then))), 1e-30
    )
    stayed, exchanged = 1 - cosines.diagonal(), 1 - np.fliplr(cosines).diagonal()
    return bool((stayed > _SWAP_FITS_BETTER * exchanged).all() and exchanged.max() < _SWAP_MISFIT)


def _misfit(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.sqrt(np.square(one - other).mean())) if one.size else 0.0


def _best_order(old_map: np.ndarray, new_map: np.ndarray) -> np.ndarray:
    """The order of the old map's channels in which it fits the new one best. Of two alike, the nearer to its own."""
    from scipy.optimize import quadratic_assignment

    random, own = np.random.default_rng(0), np.arange(len(new_map))
    starts = [np.eye(len(own)), "barycenter", *["randomized"] * _STARTS]
    found = [
        quadratic_assignment(new_map, old_map, options={"maximize": True, "P0": start, "rng": random}).col_ind
        for start in starts
    ]
    orders = [_exchanged(old_map, new_map, order) for order in (own, *found)]
    return min(
        orders,
        key=lambda order: (
            _misfit(old_map[np.ix_(order, order)], new_map) * (1 + _STAYING * np.mean(order != own))
        ),
    )


def _exchanged(old_map: np.ndarray, new_map: np.ndarray, order: np.ndarray) -> np.ndarray:
    """`order`, with pairs exchanged for as long as that makes the fit better."""
    order = order.copy()
    for _ in range(4 * len(order)):
        placed = old_map[np.ix_(order, order)]
        shared = placed @ new_map
        gains = (
            shared
            + shared.T
            - shared.diagonal()
            - shared.diagonal()[:, None]
            + 2 * (1 - placed) * (1 - new_map)
        )
        one, other = np.unravel_index(gains.argmax(), gains.shape)
        if gains[one, other] < 1e-9:
            break
        order[[one, other]] = order[[other, one]]
    return order
