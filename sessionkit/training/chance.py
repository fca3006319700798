"""The accuracy that guessing may reach."""

import math

_Z_95 = 1.645


def chance_level(trials: int, classes: int) -> float:
    """The upper end of the adjusted Wald interval at α = 0.05 (Müller-Putz et al. 2008), for trials in all."""
    share = (trials / classes + 2) / (trials + 4)
    return share + _Z_95 * math.sqrt(share * (1 - share) / (trials + 4))
