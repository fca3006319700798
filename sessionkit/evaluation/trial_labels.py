"""The class and the run of each trial of a session, and how the measures of learning shuffle them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sessionkit.trials.chance import ALPHA

_SHUFFLES = 199
_LEAST_FREEDOM = 4


@dataclass(frozen=True, eq=False)
class TrialLabels:
    labels: np.ndarray
    """The number of each trial's class, from 0."""
    runs: np.ndarray
    """The number of its run."""

    def only(self, kept: np.ndarray) -> "TrialLabels":
        return TrialLabels(self.labels[kept], self.runs[kept])

    def less_run_means(self, values: np.ndarray) -> np.ndarray:
        """Of trials × anything."""
        members = (self.runs[:, None] == np.unique(self.runs)).astype(float)
        return values - members @ (members.T @ values / members.sum(axis=0)[:, None])

    @cached_property
    def design(self) -> np.ndarray:
        """Trials × classes: what a trial's class says that its run does not."""
        return self.less_run_means((self.labels[:, None] == np.unique(self.labels)).astype(float))

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.labels) - len(np.unique(self.runs)) - (self.design.shape[1] - 1)

    @property
    def classes_share_runs(self) -> bool:
        """Whether a difference between classes can be told from one between runs."""
        linked = np.linalg.matrix_rank(self.design, 1e-9) == self.design.shape[1] - 1
        return bool(linked) and self.degrees_of_freedom >= _LEAST_FREEDOM

    @cached_property
    def shuffles(self) -> np.ndarray:
        """Shuffles × trials. Labels move between whole trials of one run, so a run's shift is in the control too."""
        random, shuffles = np.random.default_rng(0), np.tile(self.labels, (_SHUFFLES, 1))
        for run in np.unique(self.runs):
            shuffles[:, self.runs == run] = random.permuted(shuffles[:, self.runs == run], axis=1)
        return shuffles


def shuffled_limit(values: np.ndarray) -> float:
    """What true labels must exceed to pass the permutation test, from the value of each shuffle."""
    return float(np.sort(values)[-round(ALPHA * (len(values) + 1))]) * (1 + 1e-9)  # A tie does not pass.
