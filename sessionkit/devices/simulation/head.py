"""A simulated pilot's head on one day: the cap, and how each source in the brain reaches it."""

import zlib
from dataclasses import dataclass

import numpy as np

from sessionkit.devices.simulation.settings import SimulationSettings
from sessionkit.montage import positions

# A cap of n channels takes the first n: Laplacians and AFz, then frontal and parietal sites, then the rest.
_CAP_TEXT = """
    C3 Cz C4 AFz FC3 FCz FC4 CP3 CPz CP4 C5 C1 C2 C6 Fz Pz
    F3 F4 FC5 FC1 FC2 FC6 CP5 CP1 CP2 CP6 P3 P1 P2 P4 POz Oz
    Fp1 Fpz Fp2 AF7 AF3 AF4 AF8 F7 F5 F1 F2 F6 F8 FT7 FT8 T7
    T8 TP7 TP8 P7 P5 P6 P8 PO7 PO3 PO4 PO8 O1 O2 Iz TP9 TP10
"""
_CAP = tuple(_CAP_TEXT.split())
SITES = ("C3", "Cz", "C4", "FC5", "FC6", "CP5", "CP6", "P3", "P4", "POz", "F3", "F4")
"""Where the rhythms are: a mu or alpha rhythm at each, then a beta rhythm at each, then the two below."""
REBOUND, AROUSAL = 2 * len(SITES), 2 * len(SITES) + 1
RHYTHMS = AROUSAL + 1
BACKGROUND_SOURCES = 32

_REACH_M = 0.035
_RADIUS_M = 0.1
_MU_UV, _BETA_UV, _REBOUND_UV, _AROUSAL_UV = 9.0, 5.0, 2.0, 2.5
# The hand areas lie in the wall of a sulcus. Upright, they would cancel in a bipolar pair across C3 or C4.
_TILTS = {"C3": 1.5, "C4": 1.5}


@dataclass(frozen=True)
class Head:
    """Each pattern is sources × channels, or one row of channels."""

    names: tuple[str, ...]
    background: np.ndarray
    rhythms: np.ndarray
    """In µV for a rhythm of unit variance."""
    blink: np.ndarray
    heart: np.ndarray
    hum: np.ndarray
    offsets_uv: np.ndarray
    mu_hz: float
    beta_hz: float


def generator(*keys: int | str) -> np.random.Generator:
    """A random stream of its own for each list of keys, the same in every process."""
    return np.random.default_rng([zlib.crc32(repr(key).encode()) for key in keys])


def channel_names(channels: int | tuple[str, ...]) -> tuple[str, ...]:
    """A cap's names, row by row from the front. Past 64 they are numbered."""
    if not isinstance(channels, int):
        return channels
    known = _CAP[:channels]
    rows = ("Fp", "AF", "F", "FT", "FC", "T", "C", "TP", "CP", "P", "PO", "O", "I")
    right_m = dict(zip(known, positions(known)[:, 0], strict=True))
    ordered = sorted(known, key=lambda name: (rows.index(name.rstrip("0123456789z")), right_m[name]))
    return (*ordered, *(f"E{number + 1}" for number in range(len(known), channels)))


def make_head(settings: SimulationSettings, pilot_seed: int, day: str) -> Head:
    names = channel_names(settings.channels)
    person, today = generator("head", pilot_seed), generator("day", pilot_seed, day)
    change = settings.day_change
    electrodes = _electrodes(names) + change * today.normal(0, 0.0015, 3)

    sites = positions(SITES) + person.normal(0, 0.002, (len(SITES), 3))
    sources = np.vstack([sites, sites, positions(["Cz", "CPz"])])
    tilts = np.array([_TILTS.get(site, 0.0) for site in SITES] * 2 + [0.0, 0.0])[:, None]
    behind = (sources[:, None, 1] - electrodes[:, 1]) / _REACH_M
    fields = _spread(sources, electrodes) * (1 + tilts * behind)
    sizes_uv = np.array([_MU_UV] * len(SITES) + [_BETA_UV] * len(SITES) + [_REBOUND_UV, _AROUSAL_UV])
    sizes_uv *= np.exp(person.normal(0, 0.08, RHYTHMS) + change * today.normal(0, 0.06, RHYTHMS))

    noises = positions(_CAP[:BACKGROUND_SOURCES]) + person.normal(0, 0.008, (BACKGROUND_SOURCES, 3))
    background = _spread(noises, electrodes)
    background /= np.linalg.norm(background, axis=0)

    # The heart's field crosses the head at a slant, from the front right to the back left.
    heart = 0.3 + electrodes @ (np.array([-0.7, -0.5, -0.3]) + person.normal(0, 0.1, 3)) / _RADIUS_M
    blink = _spread(positions(["Fpz"]), electrodes, 2 * _REACH_M)[0]
    mu_hz = person.uniform(10.5, 11.5) + change * today.normal(0, 0.1)
    beta_hz = person.uniform(19.5, 22.0) + change * today.normal(0, 0.2)
    # By name, so that an electrode keeps its contact whichever others are on the cap.
    contact = np.array([generator("contact", pilot_seed, day, name).normal(size=3) for name in names]).T
    gains = np.exp(change * (0.03 * contact[0] + today.normal(0, 0.1)))
    return Head(
        names,
        background=background * gains,
        rhythms=sizes_uv[:, None] * fields * gains,
        blink=blink * gains,
        heart=heart * gains,
        hum=np.exp(0.3 * contact[1]),
        offsets_uv=3.0 * contact[2],
        mu_hz=mu_hz,
        beta_hz=beta_hz,
    )


def _electrodes(names: tuple[str, ...]) -> np.ndarray:
    """A name that the montage lacks gets a place of its own on the top of the head."""
    places = positions(names)
    for index in np.flatnonzero(np.isnan(places[:, 0])):
        direction = generator("electrode", names[index]).normal(size=3)
        direction[2] = abs(direction[2]) + 0.5
        places[index] = _RADIUS_M * direction / np.linalg.norm(direction)
    return places


def _spread(sources: np.ndarray, electrodes: np.ndarray, reach_m: float = _REACH_M) -> np.ndarray:
    """The field of a radial dipole at depth `reach_m` under a flat scalp, 1 right above it."""
    distances = np.linalg.norm(sources[:, None] - electrodes, axis=2)
    return (1 + (distances / reach_m) ** 2) ** -1.5
