"""The threshold of a brain switch, from the highest output in each trial of its clicking class.

A trial clicks if its output passes the threshold at any moment. At the best segment alone (`threshold_from =
"cell"`) the output scatters so widely that the threshold lies among the outputs at rest, and false clicks abound.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sessionkit.decoding.engine import Engine
from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.recording import Recording
from sessionkit.trials.cutting import Trial
from sessionkit.trials.scoring import scored_span_s


def peak_span_s(pipeline: Pipeline, step_s: float) -> np.ndarray:
    """The times from the cue between which a trial's peak is taken, where outputs come every `step_s`."""
    if pipeline.search.threshold_from == "cell":
        return pipeline.training.feature_times_s[0] + np.array([-0.5, 0.5]) * step_s
    return np.array(scored_span_s(pipeline))


def peak_threshold(peaks: Sequence[float] | np.ndarray, pipeline: Pipeline) -> float:
    return float(np.mean(peaks) - pipeline.search.threshold_sd * np.std(peaks))


def with_peak_threshold(model: Model, runs: Sequence[tuple[Recording, Sequence[Trial]]]) -> Model:
    """The switch, with the threshold that these trials give in the engine."""
    name, span = model.classes[0], np.round(peak_span_s(model.pipeline, model.grid.hop_s) * model.rate)
    peaks = []
    for run, trials in runs:
        if own := [trial for trial in trials if trial.label == name]:
            decisions = Engine(model, run.layout).feed(run.samples)
            rows = [np.searchsorted(decisions["sample"], trial.sample + span, "right") for trial in own]
            peaks += [decisions["control"][first:end].max() for first, end in rows if end > first]
    threshold = round(peak_threshold(peaks, model.pipeline), 4)
    return replace(model, pipeline=model.pipeline.changed({"decision.threshold": {name: threshold}}))
