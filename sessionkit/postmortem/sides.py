"""Whether an electrode that differs between calibration and a run was bad then, or is bad now.

Each side is judged on its own. A sound electrode is about as large as the others, and shares most of its
signal with them. One that has lost its contact does not, whether it is too large or too small.
"""

from dataclasses import dataclass

import numpy as np

from sessionkit.quality import POSTMORTEM_LIMITS
from sessionkit.training.baseline import Baseline, correlations_of, precision_of, spatial_covariance

_ODD_DB, _FAR_DB = 7.0, 14.0
_ALONE, _MORE_ALONE = 0.4, 1.5
_SECONDS = 200


@dataclass(frozen=True, eq=False)
class Sides:
    """Each array has a row for the calibration, and one for the run."""

    odd_db: np.ndarray
    """Each channel's power over the typical channel's."""
    alone: np.ndarray
    """The share of it that the others do not predict."""

    @classmethod
    def of(cls, spectra: np.ndarray, power: np.ndarray, trained: Baseline) -> "Sides":
        now = np.median(power, axis=0)
        levels = 10 * np.log10(POSTMORTEM_LIMITS.band_power(np.array([trained.power, now])))
        covariances = (
            trained.covariance.astype(float),
            spatial_covariance(spectra[:: 1 + len(spectra) // _SECONDS], now),
        )
        return cls(
            levels - np.median(levels, axis=1, keepdims=True),
            np.array([_alone(each) for each in covariances]),
        )

    def at_fault(self, channel: int, louder_now: bool) -> tuple[bool, bool]:
        """Whether the calibration is, and whether the run is. If neither, its contact merely changed."""
        odd, alone = self.odd_db[:, channel] * ((-1, 1) if louder_now else (1, -1)), self.alone[:, channel]
        cut_off = (alone > _ALONE) & (alone > _MORE_ALONE * alone[::-1])
        if cut_off.any():
            then, now = cut_off | (odd > _FAR_DB)
        else:
            then, now = (odd > _ODD_DB) & ((odd > odd[::-1]) | (odd > _FAR_DB))
        return bool(then), bool(now)


def _alone(covariance: np.ndarray) -> np.ndarray:
    return 1 / precision_of(correlations_of(covariance)).diagonal()
