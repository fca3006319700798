"""What a model keeps of its training data, so that a post-mortem needs nothing but the one recording."""

from collections.abc import Sequence

import numpy as np

from sessionkit.decoding.model import Model, Start
from sessionkit.training.material import RunTrials


def summarise(model: Model, runs: Sequence[tuple[RunTrials, Start]]) -> dict[str, np.ndarray]:
    """`runs` are the training runs, oldest first, each with the state that training started it from."""
    labels = [model.classes.index(trial.label) for run, _ in runs for trial in run.used]
    return {"labels": np.array(labels, np.int8)}
