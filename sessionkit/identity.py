"""Whether two recordings are the same run, whatever their files are called. Private."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import xxhash

from sessionkit.recording import Recording

OPENING_SAMPLES = 1024


@dataclass(frozen=True)
class RunIdentity:
    """Hashes by which a run is known again after a copy, an import or a playback, even one that stopped early."""

    prefix_hashes: Mapping[int, str]
    """For some numbers of samples, the hash of so many from the start."""
    source_fingerprint: str = ""
    """Of the file that the run was read from. It is the same whatever unit the file was read in."""

    @classmethod
    def of(cls, samples: np.ndarray, source_fingerprint: str = "") -> Self:
        """The hashes cover the opening, then twice as much each time, and last the whole run."""
        digest, hashes, first, end = xxhash.xxh3_64(), {}, 0, OPENING_SAMPLES
        while first < len(samples):
            digest.update(_as_bytes(samples[first:end]))
            hashes[end] = digest.hexdigest()
            first, end = end, min(2 * end, len(samples))
        return cls(hashes, source_fingerprint)

    def matches(self, other: "RunIdentity") -> bool:
        """Whether both come from one file, or agree as far as both are known."""
        shared = self.prefix_hashes.keys() & other.prefix_hashes.keys()
        agree = bool(shared) and all(self.prefix_hashes[n] == other.prefix_hashes[n] for n in shared)
        return agree or self.source_fingerprint == other.source_fingerprint != ""


def identity_of(recording: Recording) -> RunIdentity:
    return RunIdentity.of(recording.samples, recording.about.details.get("fingerprint", ""))


def fingerprint(blocks: Iterable[np.ndarray]) -> str:
    """One word for a whole signal, as imports and BIDS sidecars store it."""
    digest = xxhash.xxh3_128()
    for block in blocks:
        digest.update(_as_bytes(block))
    return digest.hexdigest()


def _as_bytes(samples: np.ndarray) -> memoryview:
    return np.ascontiguousarray(samples, dtype="<f4").data
