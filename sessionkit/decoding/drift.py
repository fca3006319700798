"""How far a run's features are from the training data, as it goes. No decision depends on it."""

import numpy as np

from sessionkit.decoding.model import Model


class DriftWatch:
    def __init__(self, model: Model) -> None:
        self.distance: float | None = None
        self.warning = ""

    def update(self, decisions: np.ndarray, features: np.ndarray) -> None:
        """Take in new decisions, and their features."""
