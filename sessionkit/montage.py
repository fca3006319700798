"""Where electrodes sit, by the standard 10-05 montage. Private."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from sessionkit.channels import channel_key

_MAX_NEIGHBOUR_M = 0.085
_HEAD_CENTRE_M = np.array([0.0, -0.017, 0.0])


@cache
def _standard() -> dict[str, np.ndarray]:
    from mne.channels import get_builtin_montages, make_standard_montage

    name = "colin27_1005" if "colin27_1005" in get_builtin_montages() else "standard_1005"
    places = make_standard_montage(name).get_positions()["ch_pos"]
    return {channel_key(label): place for label, place in places.items()}


def positions(names: Sequence[str]) -> np.ndarray:
    """Channels × (right, front, up) in metres; NaN for a name that the montage lacks."""
    unknown = np.full(3, np.nan)
    return np.array([_standard().get(channel_key(name), unknown) for name in names]).reshape(-1, 3)


def most_frontal(names: Sequence[str]) -> int | None:
    front = positions(names)[:, 1]
    return None if np.isnan(front).all() else int(np.nanargmax(front))


def neighbours(site: str, names: Sequence[str]) -> list[int]:
    """Up to four channels that are nearest to `site`, for its Laplacian."""
    distances = np.linalg.norm(positions(names) - positions([site]), axis=1)
    return [int(i) for i in np.argsort(distances) if 0 < distances[i] <= _MAX_NEIGHBOUR_M][:4]


def laplacian_weights(centre: int, around: Sequence[int]) -> dict[int, float]:
    """The weight of each channel, by its index, in the centre less the mean of those around it."""
    return {centre: 1.0} | dict.fromkeys(around, -1.0 / max(len(around), 1))


def flattened(places: np.ndarray) -> np.ndarray:
    """Seen from above, with the angle from the vertex as the radius, which is 1 just below the ears."""
    right, front, up = (places - _HEAD_CENTRE_M).T
    radius, turn = np.arctan2(np.hypot(right, front), up) / np.radians(105), np.arctan2(front, right)
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn)])
