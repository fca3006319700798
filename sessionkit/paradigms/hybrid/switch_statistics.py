"""How a brain switch clicks through cued runs, at its own threshold and at others."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND
from sessionkit.decoding.model import Model
from sessionkit.decoding.rules import DecisionRule
from sessionkit.evaluation.erds import WINDOW_S, Map, erds_map
from sessionkit.recording import Recording
from sessionkit.trials.cutting import MIN_TRIALS, cue_trials
from sessionkit.trials.dead_signal import with_dead_rejected
from sessionkit.trials.scoring import TrialScorer

REFERENCE_S = (-2.0, -0.5)
_FINEST_STEP_S = 1 / 32


@dataclass(frozen=True)
class Clicks:
    """A trial's first click is its hit, and further ones are double. A click outside the trials is false."""

    hits: int = 0
    misses: int = 0
    double_clicks: int = 0
    false_clicks: int = 0
    outside_s: float = 0.0

    @property
    def false_clicks_per_min(self) -> float:
        return 60 * self.false_clicks / self.outside_s if self.outside_s else 0.0

    @classmethod
    def total(cls, parts: Sequence["Clicks"]) -> "Clicks":
        return cls(*(sum(getattr(part, field.name) for part in parts) for field in fields(cls)))


@dataclass(frozen=True, eq=False)
class MeanOutput:
    """The output along one class's trials. It is NaN at times that fewer than half of them reach."""

    times_s: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    trials: int


class Trace:
    """One run through the switch. Which trials count, and which of them were hits, is for `TrialScorer` to say."""

    def __init__(self, recording: Recording, model: Model, decisions: np.ndarray) -> None:
        self.model, self.decisions, self._scorer = model, decisions, TrialScorer(recording, model)
        scorer, samples = self._scorer, decisions["sample"]
        rows = np.column_stack(
            [np.searchsorted(samples, scorer.firsts), np.searchsorted(samples, scorer.lasts, "right")]
        )
        self._asked = scorer.counted & (scorer.truth == 0)
        self.spans = rows[self._asked]
        """For each trial that asks for a click: its first row of `decisions`, and the one past its last."""
        self._left_out = rows[~scorer.counted & (scorer.truth == 0)]

    def with_threshold(self, threshold: float) -> np.ndarray:
        """The decisions, with the clicks that this threshold gives."""
        rule, again = DecisionRule(self.model), self.decisions.copy()
        rule.thresholds[0] = threshold
        rule.run(again)
        return again

    def clicks(self, threshold: float) -> Clicks:
        """A click in a trial that asked for one, but does not count, is neither a hit nor false."""
        decisions = self.with_threshold(threshold)
        hits = int(np.sum(self._scorer.predictions(decisions)[self._asked] == 0))
        rows, every_span = (
            np.flatnonzero(decisions["command"] != NO_COMMAND),
            np.vstack([self.spans, self._left_out]),
        )
        inside, wanted = (
            int(np.diff(np.searchsorted(rows, spans)).sum()) for spans in (self.spans, every_span)
        )
        outside_s = (len(decisions) - int(np.diff(every_span).sum())) * self.model.grid.hop_s
        return Clicks(hits, len(self.spans) - hits, inside - hits, len(rows) - wanted, outside_s)

    def outputs(self, name: str, times_s: np.ndarray) -> np.ndarray:
        """Trials of a class that count × times from the cue. NaN outside a trial, and where it was blocked."""
        scorer, samples = self._scorer, self.decisions["sample"]
        own = scorer.counted & (scorer.truth == self.model.classes.index(name))
        cues, starts = np.array([(t.sample, t.piece[0]) for t in scorer.trials], int).reshape(-1, 2)[own].T
        moments = cues[:, None] + np.round(times_s * self.model.rate)
        rows = np.searchsorted(samples, moments, "right") - 1
        inside = (rows >= 0) & (samples[rows] > starts[:, None]) & (moments <= scorer.lasts[own, None])
        seen = inside & (self.decisions["blocked"][rows] == 0)
        return np.where(seen, self.decisions["control"][rows], np.nan)


def mean_outputs(traces: Sequence[Trace]) -> dict[str, MeanOutput]:
    """By class, over the trials of all runs, from the maps' reference period to the end of the searched time."""
    model = traces[0].model
    first_s, last_s = model.pipeline.training.epoch_s
    step_s = max(model.grid.hop_s, _FINEST_STEP_S)
    times_s = np.arange(min(first_s, REFERENCE_S[0]), last_s + step_s / 2, step_s)
    found = {}
    for name in model.classes:
        outputs = np.ma.masked_invalid(np.vstack([trace.outputs(name, times_s) for trace in traces]))
        outputs[:, 2 * outputs.count(axis=0) < len(outputs)] = np.ma.masked
        mean, sd = (np.ma.filled(own, np.nan) for own in (outputs.mean(axis=0), outputs.std(axis=0, ddof=1)))
        found[name] = MeanOutput(times_s, mean, sd, len(outputs))
    return found


def other_thresholds(traces: Sequence[Trace], count: int = 40) -> dict[float, Clicks]:
    """From the output's median up to its top."""
    outputs = np.concatenate([trace.decisions["control"] for trace in traces])
    low, high = np.quantile(outputs, [0.5, 0.999])
    levels = np.unique(np.linspace(low, high, count).round(2)).tolist()
    return {level: Clicks.total([trace.clicks(level) for trace in traces]) for level in levels}


def fewest_errors(options: dict[float, Clicks]) -> float:
    """The threshold with the fewest misses and false clicks together; of equals, the middle one."""
    errors = {level: clicks.misses + clicks.false_clicks for level, clicks in options.items()}
    best = [level for level, count in errors.items() if count == min(errors.values())]
    return best[len(best) // 2]


def map_trials(recording: Recording, model: Model) -> dict[str, list[np.ndarray]]:
    """For each class its whole trials in the switch's signal, cut for `rebound_maps`."""
    from scipy.signal import detrend

    preprocessing, (first_s, last_s) = model.preprocessing, _cut_s(model)
    values = recording.samples[:, preprocessing.columns_in(recording.layout)].astype(float)
    signal = values[:, 0] if preprocessing.derivation is None else values @ preprocessing.derivation[:, 0]
    trials: dict[str, list[np.ndarray]] = {name: [] for name in model.classes}
    cued = cue_trials(recording, model.classes, (first_s, last_s))
    for trial in with_dead_rejected(recording, cued, (first_s, last_s), model.channels):
        cut = signal[trial.sample + round(first_s * model.rate) : trial.sample + round(last_s * model.rate)]
        if not trial.rejected and np.isfinite(cut).all():
            trials[trial.label].append(detrend(cut))
    return trials


def rebound_maps(runs: Sequence[dict[str, list[np.ndarray]]], model: Model) -> dict[str, Map]:
    (first_s, last_s), range_hz = _cut_s(model), model.pipeline.search.range_hz
    span_s = first_s + WINDOW_S / 2, last_s - WINDOW_S / 2
    pooled = {name: [trial for run in runs for trial in run[name]] for name in model.classes}
    return {
        name: erds_map(np.array(trials), model.rate, first_s, span_s, REFERENCE_S, range_hz)
        for name, trials in pooled.items()
        if len(trials) >= MIN_TRIALS
    }


def _cut_s(model: Model) -> tuple[float, float]:
    return REFERENCE_S[0] - WINDOW_S, max(model.pipeline.training.epoch_s[1], 0.0) + WINDOW_S / 2
