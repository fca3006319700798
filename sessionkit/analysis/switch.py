"""How a brain switch clicks through cued runs, at its own threshold and at others."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from sessionkit.analysis.erds import WINDOW_S, Map, erds_map
from sessionkit.decoding.decisions import NO_COMMAND
from sessionkit.decoding.model import Model
from sessionkit.decoding.rules import DecisionRule
from sessionkit.recording import Recording
from sessionkit.training.trials import cue_trials

REFERENCE_S = (-2.0, -0.5)
_FEWEST_FOR_A_MAP = 5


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
class Trace:
    """One run through the switch."""

    model: Model
    decisions: np.ndarray
    spans: np.ndarray
    """Trials of the clicking class × 2: the first row of `decisions`, and the one past the last."""

    @classmethod
    def of(cls, recording: Recording, model: Model, decisions: np.ndarray) -> "Trace":
        first, end = (round(seconds * model.rate) for seconds in model.pipeline.training.epoch_s)
        trials = cue_trials(recording, model.classes[:1], model.pipeline.training.epoch_s)
        spans = [(t.sample + first, t.sample + min(end, t.span)) for t in trials if not t.rejected]
        return cls(model, decisions, np.searchsorted(decisions["sample"], spans, "right").reshape(-1, 2))

    def click_rows(self, threshold: float) -> np.ndarray:
        rule, again = DecisionRule(self.model), self.decisions.copy()
        rule.thresholds[0] = threshold
        rule.run(again)
        return np.flatnonzero(again["command"] != NO_COMMAND)

    def clicks(self, threshold: float) -> Clicks:
        rows = self.click_rows(threshold)
        inside = np.diff(np.searchsorted(rows, self.spans), axis=1)
        hits, outside = int(np.count_nonzero(inside)), len(self.decisions) - int(np.diff(self.spans).sum())
        counts = hits, len(inside) - hits, int(inside.sum()) - hits, len(rows) - int(inside.sum())
        return Clicks(*counts, outside * self.model.grid.hop_s)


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
    """For each class its whole trials in the switch's signal, cut for `class_maps`."""
    from scipy.signal import detrend

    front, (first_s, last_s) = model.front, _cut_s(model)
    values = recording.samples[:, front.columns_in(recording.layout)].astype(float)
    signal = values[:, 0] if front.derivation is None else values @ front.derivation[:, 0]
    trials: dict[str, list[np.ndarray]] = {name: [] for name in model.classes}
    for trial in cue_trials(recording, model.classes, (first_s, last_s)):
        cut = signal[trial.sample + round(first_s * model.rate) : trial.sample + round(last_s * model.rate)]
        if not trial.rejected and np.isfinite(cut).all():
            trials[trial.label].append(detrend(cut))
    return trials


def class_maps(runs: Sequence[dict[str, list[np.ndarray]]], model: Model) -> dict[str, Map]:
    (first_s, last_s), range_hz = _cut_s(model), model.pipeline.search.range_hz
    span_s = first_s + WINDOW_S / 2, last_s - WINDOW_S / 2
    pooled = {name: [trial for run in runs for trial in run[name]] for name in model.classes}
    return {
        name: erds_map(np.array(trials), model.rate, first_s, span_s, REFERENCE_S, range_hz)
        for name, trials in pooled.items()
        if len(trials) >= _FEWEST_FOR_A_MAP
    }


def _cut_s(model: Model) -> tuple[float, float]:
    return REFERENCE_S[0] - WINDOW_S, max(model.pipeline.training.epoch_s[1], 0.0) + WINDOW_S / 2
