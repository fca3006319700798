"""The accuracy that guessing may reach."""

import math

ALPHA = 0.05
"""The level of every test of significance."""
_Z_95 = 1.645


def chance_level(trials: int, classes: int, z: float = _Z_95) -> float:
    """The upper end of the adjusted Wald interval (Müller-Putz et al. 2008), by default at α = 0.05.

    `trials` counts those of all classes together.
    """
    share = (trials / classes + 2) / (trials + 4)
    return share + z * math.sqrt(share * (1 - share) / (trials + 4))
