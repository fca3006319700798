"""Where electrodes sit, by the standard 10-05 montage and the Graz caps. Private."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from sessionkit.channels import GRAZ_SITES, channel_key, find_channels
from sessionkit.times import first_few

_NEIGHBOURS, _MAX_NEIGHBOUR_M = 4, 0.085
_GRAZ_SPACING_M = 0.025
_WIDEST_GAP_DEGREES = 120
"""Between two neighbours, seen from their centre. A cross has 90, and one with a corner for an arm has 135."""
_HEAD_CENTRE_M = np.array([0.0, -0.017, 0.0])


@cache
def _standard() -> dict[str, np.ndarray]:
    from mne.channels import get_builtin_montages, make_standard_montage

    name = "colin27_1005" if "colin27_1005" in get_builtin_montages() else "standard_1005"
    places = make_standard_montage(name).get_positions()["ch_pos"]
    known = {channel_key(label): place for label, place in places.items()}
    for key, site in GRAZ_SITES.items():
        # The blink channel takes the place of AFz. The others form a small cross around Cz.
        arm = known[site] - known["cz"]
        known[key] = (
            known[site] if site == "afz" else known["cz"] + _GRAZ_SPACING_M * arm / np.linalg.norm(arm)
        )
    return known


def positions(names: Sequence[str]) -> np.ndarray:
    """Channels × (right, front, up) in metres; NaN for a name that the montage lacks."""
    unknown = np.full(3, np.nan)
    return np.array([_standard().get(channel_key(name), unknown) for name in names]).reshape(-1, 3)


def channel_at(site: str, names: Sequence[str]) -> int | None:
    """The channel of that name, or else one with another name for the same place, as AFza is for AFz."""
    (index,) = find_channels([site], names)
    if index is not None:
        return index
    return next((int(i) for i in np.flatnonzero((positions(names) == positions([site])).all(axis=1))), None)


def most_frontal(names: Sequence[str]) -> int | None:
    front = positions(names)[:, 1]
    return None if np.isnan(front).all() else int(np.nanargmax(front))


def neighbours(site: str, names: Sequence[str]) -> list[int]:
    """Up to four channels that are nearest to `site`, for its Laplacian."""
    distances = np.linalg.norm(positions(names) - positions([site]), axis=1)
    return [int(i) for i in np.argsort(distances) if 0 < distances[i] <= _MAX_NEIGHBOUR_M][:_NEIGHBOURS]


def laplacian_weights(centre: int, around: Sequence[int]) -> dict[int, float]:
    """The weight of each channel, by its index, in the centre less the mean of those around it."""
    return {centre: 1.0} | dict.fromkeys(around, -1.0 / max(len(around), 1))


def laplacian_notes(around: Mapping[str, Sequence[str]], names: Sequence[str]) -> list[str]:
    """What the user must be told of Laplacians that lack a neighbour. Nothing, if all are whole.

    `around` has the neighbours that each site got, and `names` the channels that they were chosen from.
    """
    notes = [note for site, own in around.items() if (note := _shortfall(site, own))]
    unplaced = [name for name, place in zip(names, positions(names), strict=True) if np.isnan(place[0])]
    if notes and unplaced:
        notes.append(
            f"These names give no place on the head, so they are not found as neighbours: {first_few(unplaced)}. "
            "Give the channels their 10-05 names with --channels, when you import or record."
        )
    return notes


def _shortfall(site: str, around: Sequence[str]) -> str:
    if not around:
        return f"The Laplacian at {site} has none of its {_NEIGHBOURS} neighbours, so {site} is used alone."
    used = first_few(around)
    if len(around) < _NEIGHBOURS:
        return f"The Laplacian at {site} has only {len(around)} of its {_NEIGHBOURS} neighbours: {used}."
    if _widest_gap_degrees(site, around) > _WIDEST_GAP_DEGREES:
        return f"The Laplacian at {site} lacks a neighbour on one side. It uses {used}."
    return ""


def _widest_gap_degrees(site: str, around: Sequence[str]) -> float:
    """NaN if a place is not known."""
    right, front = (flattened(positions(around)) - flattened(positions([site]))).T
    turns = np.sort(np.degrees(np.arctan2(front, right)))
    return float(np.diff(turns, append=turns[0] + 360).max())


def flattened(places: np.ndarray) -> np.ndarray:
    """Seen from above, with the angle from the vertex as the radius, which is 1 just below the ears."""
    right, front, up = (places - _HEAD_CENTRE_M).T
    radius, turn = np.arctan2(np.hypot(right, front), up) / np.radians(105), np.arctan2(front, right)
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn)])
