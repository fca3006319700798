"""Whether two recordings are the same run, or share a part, whatever their files are called. Private."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
import xxhash

from sessionkit.landmarks import PeakTimes, SharedStretch, landmarks_of, merged, shared_stretches
from sessionkit.recording import Recording

OPENING_SAMPLES = 1024
_SPARE_S, _SPARE_SHARE = 5.0, 0.05
_KNOWN: "WeakKeyDictionary[Recording, RunIdentity]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class RunIdentity:
    """Hashes by which a run is known again after a copy, an import or a playback, even one that stopped early."""

    prefix_hashes: Mapping[int, str]
    """For some numbers of samples, the hash of so many from the start."""
    source_fingerprint: str = ""
    """Of the file that the run was read from. It is the same whatever unit the file was read in."""
    landmarks: PeakTimes = ()
    duration_s: float = 0.0

    @classmethod
    def of(cls, samples: np.ndarray, source_fingerprint: str = "") -> Self:
        """The hashes cover the opening, then twice as much each time, and last the whole run."""
        digest, hashes, first, end = xxhash.xxh3_64(), {}, 0, OPENING_SAMPLES
        while first < len(samples):
            digest.update(_as_bytes(samples[first:end]))
            hashes[end] = digest.hexdigest()
            first, end = end, min(2 * end, len(samples))
        return cls(hashes, source_fingerprint)

    def shared_with(self, other: "RunIdentity") -> list[SharedStretch]:
        """The times of this run that the other holds too. The hashes speak for runs too short for landmarks."""
        if stretches := shared_stretches(self.landmarks, other.landmarks):
            return stretches
        return [SharedStretch(0.0, min(self.duration_s, other.duration_s or math.inf))] * self.matches(other)

    def is_covered_by(self, stretches: Iterable[SharedStretch]) -> bool:
        """Whether they leave nothing of this run that is worth keeping."""
        shared_s = sum(
            min(end_s, self.duration_s) - max(first_s, 0) for first_s, end_s in merged(list(stretches))
        )
        return shared_s > 0 and self.duration_s - shared_s <= max(_SPARE_S, _SPARE_SHARE * self.duration_s)

    def matches(self, other: "RunIdentity") -> bool:
        """Whether both come from one file, or agree as far as both are known."""
        shared = self.prefix_hashes.keys() & other.prefix_hashes.keys()
        agree = bool(shared) and all(self.prefix_hashes[n] == other.prefix_hashes[n] for n in shared)
        return agree or self.source_fingerprint == other.source_fingerprint != ""


def identity_of(recording: Recording) -> RunIdentity:
    if recording not in _KNOWN:
        hashed = RunIdentity.of(recording.samples, recording.about.details.get("fingerprint", ""))
        _KNOWN[recording] = replace(
            hashed, landmarks=landmarks_of(recording), duration_s=recording.length / recording.rate
        )
    return _KNOWN[recording]


def fingerprint(blocks: Iterable[np.ndarray]) -> str:
    """One word for a whole signal, as imports and BIDS sidecars store it."""
    digest = xxhash.xxh3_128()
    for block in blocks:
        digest.update(_as_bytes(block))
    return digest.hexdigest()


def _as_bytes(samples: np.ndarray) -> memoryview:
    return np.ascontiguousarray(samples, dtype="<f4").data
