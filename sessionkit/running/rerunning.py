"""A team's own decoder once more on the samples that it got live, beside the probabilities that it gave then."""

from dataclasses import dataclass

import numpy as np

from sessionkit.decoding.model import Model, window_samples
from sessionkit.decoding.windows import run_windows
from sessionkit.entries import Probabilities
from sessionkit.external.predictor import SAME_WITHIN
from sessionkit.recording import RunLog
from sessionkit.times import clock, counted


@dataclass(frozen=True)
class Rerun:
    compared: int
    """The windows that had sound probabilities live."""
    differing: int
    other_leader: int
    """Those in which another class leads now."""
    max_difference: float
    """Of any probability. It is 1 where the decoder now fails."""
    first_sample: int | None
    first_time_s: float | None

    def words(self, name: str) -> str:
        if not self.compared:
            return f"{name} gave no probabilities live, so there is nothing to compare its code with."
        if self.first_time_s is None:
            return (
                f"{name} was run again, and gives what it gave live in all {counted(self.compared, 'window')}. "
                f"The largest difference is {self.max_difference:.1g}."
            )
        return (
            f"{name} was run again, and DIFFERS from what it gave live, first at {clock(self.first_time_s)} "
            f"(sample {self.first_sample}). {self.differing} of {counted(self.compared, 'window')} differ, by up to "
            f"{self.max_difference:.2g} in a probability, and in {self.other_leader} another class leads."
        )


def rerun(run: RunLog, model: Model) -> Rerun:
    """The decoder gets the very windows that it got live, one by one, so even one with a memory should agree."""
    assert model.predict
    first = window_samples(model.pipeline, model.rate)
    logged = {
        e.sample: e.values
        for e in run.events
        if isinstance(e, Probabilities) and first <= e.sample <= run.length
    }
    samples = sorted(logged)
    windows = run_windows(run, model.preprocessing, model.pipeline, samples)
    now = np.array([model.predict(window[None])[0] for window in windows]).reshape(-1, len(model.classes))
    live = np.array([logged[sample] for sample in samples]).reshape(now.shape)
    sound = np.isfinite(live).all(axis=1)
    now, live, ends = now[sound], live[sound], np.array(samples, int)[sound]
    differences = np.nan_to_num(np.abs(now - live).max(axis=1), nan=1.0)
    differs = differences > SAME_WITHIN
    at = int(ends[differs][0]) if differs.any() else None
    return Rerun(
        len(live),
        int(differs.sum()),
        int((differs & (now.argmax(axis=1) != live.argmax(axis=1))).sum()),
        float(differences.max(initial=0.0)),
        at,
        None if at is None else at / run.rate,
    )
