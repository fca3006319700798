"""From channels to the signals that are decoded: themselves, bipolar pairs or Laplacians."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sessionkit.channels import channel_key, find_channels
from sessionkit.decoding.pipeline import SignalSettings
from sessionkit.errors import SessionkitError, warn
from sessionkit.montage import laplacian_notes, laplacian_weights, neighbours, positions
from sessionkit.times import first_few

_PAIR_REACH_M = 0.075
_PAIR_OFFSET_M = 0.015


@dataclass(frozen=True, eq=False)
class Derivation:
    channels: tuple[str, ...]
    signals: tuple[str, ...]
    matrix: np.ndarray | None = None
    """Channels × signals; None where they are the same."""


def derive(names: Sequence[str], settings: SignalSettings) -> Derivation:
    """`names` are the usable EEG channels. The result reads only those that it needs."""
    if settings.derivation == "none":
        return Derivation(tuple(names), tuple(names))
    named = settings.pairs if settings.derivation == "bipolar" else ()
    if named and None not in find_channels([name for pair in named for name in pair], names):
        recipes = [_difference(names, *find_channels(pair, names)) for pair in named]
    elif len(names) <= len(settings.sites):
        _warn_as_recorded(names, settings)
        return Derivation(tuple(names), tuple(names))
    elif settings.sites and settings.derivation == "bipolar":
        recipes = [_bipolar(site, names, settings) for site in settings.sites]
    elif settings.sites:
        recipes = [_laplacian(site, names, settings) for site in settings.sites]
        around = {site: [names[i] for i, weight in own.items() if weight < 0] for site, own in recipes}
        for note in laplacian_notes(around, names):
            warn(note)
    else:
        raise _no_such(" or ".join(name for pair in named for name in pair) or "site", names)
    used = sorted({channel for _, weights in recipes for channel in weights})
    matrix = np.array([[weights.get(channel, 0.0) for _, weights in recipes] for channel in used])
    return Derivation(tuple(names[channel] for channel in used), tuple(name for name, _ in recipes), matrix)


_Recipe = tuple[str, dict[int, float]]


def _warn_as_recorded(names: Sequence[str], settings: SignalSettings) -> None:
    """So few channels may have been derived before they were recorded, but only a pair's name can say so."""
    if settings.derivation == "laplacian":
        for note in laplacian_notes(dict.fromkeys(names, ()), ()):
            warn(note)
    elif any(_recorded_pair(site, names, settings) is None for site in settings.sites):
        warn(
            f"The pipeline wants bipolar pairs at {first_few(settings.sites)}, but it has only "
            f"{first_few(names)}. What was recorded is taken as bipolar already."
        )


def _recorded_pair(site: str, names: Sequence[str], settings: SignalSettings) -> int | None:
    spellings = [f"{a}-{b}" for a, b in settings.pairs if _nearest_site(a, settings.sites) == site]
    keys = [channel_key(text) for text in (*spellings, f"{site}-bip", f"{site}bip")]
    return next((index for index, name in enumerate(names) if channel_key(name) in keys), None)


def _difference(names: Sequence[str], plus: int | None, minus: int | None) -> _Recipe:
    assert plus is not None and minus is not None
    return f"{names[plus]}-{names[minus]}", {plus: 1.0, minus: -1.0}


def _bipolar(site: str, names: Sequence[str], settings: SignalSettings) -> _Recipe:
    """The channel recorded as such; or else the nearest one in front of the site less the nearest behind."""
    if (index := _recorded_pair(site, names, settings)) is not None:
        return names[index], {index: 1.0}
    offsets = positions(names) - positions([site])
    distances = np.linalg.norm(offsets, axis=1)
    near = [int(i) for i in np.argsort(distances) if distances[i] <= _PAIR_REACH_M]
    front = next((i for i in near if offsets[i, 1] > _PAIR_OFFSET_M), None)
    back = next((i for i in near if offsets[i, 1] < -_PAIR_OFFSET_M), None)
    (own,) = find_channels([site], names)
    front, back = (own if end is None else end for end in (front, back))
    if front is None or back is None:
        raise _no_such(site, names)
    recipe = (names[front], {front: 1.0}) if front == back else _difference(names, front, back)
    warn(f"The pipeline's bipolar pair at {site} is not among the channels, so {recipe[0]} stands in for it.")
    return recipe


def _nearest_site(name: str, sites: Sequence[str]) -> str:
    return sites[int(np.argsort(np.linalg.norm(positions(sites) - positions([name]), axis=1))[0])]


def _laplacian(site: str, names: Sequence[str], settings: SignalSettings) -> _Recipe:
    centre, *given = find_channels([site, *settings.neighbours], names)
    if centre is None or None in given:
        raise _no_such(site if centre is None else settings.neighbours[given.index(None)], names)
    if len({centre, *given}) <= len(given):
        raise SessionkitError(
            f"The neighbours of {site} must differ from it and from each other, but they are "
            f"{first_few(settings.neighbours)}. Name others with --set neighbours=…"
        )
    around = [index for index in given if index is not None] or neighbours(site, names)
    return names[centre], laplacian_weights(centre, around)


def _no_such(site: str, names: Sequence[str]) -> SessionkitError:
    return SessionkitError(
        f"The pipeline needs {site}, but the usable channels are {first_few(names, 12)}. "
        "Import the runs with --channels, or choose others with --set sites=… or --set pairs=…"
    )
