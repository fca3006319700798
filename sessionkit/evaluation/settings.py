"""The settings of the offline analyses: a pipeline's, and those that only a report needs."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from sessionkit.decoding.pipeline import Pipeline, Positive, TrialSpan
from sessionkit.errors import SessionkitError
from sessionkit.protocols.files import locate, read_versioned
from sessionkit.settings import Settings, rising


class AnalysisSettings(Settings):
    trial_s: TrialSpan = (-3.0, 5.0)
    vote_s: TrialSpan = (1.0, 4.0)
    set_size: int = Field(default=4, ge=2, le=16)
    shuffles: int = Field(default=199, ge=19, le=9999)
    reference_s: TrialSpan = (-2.0, -1.0)
    map_sites: tuple[str, ...] = Field(default=("C3", "Cz", "C4"), min_length=1, max_length=6)
    map_range_hz: Annotated[tuple[Positive, Positive], rising(2, "Hz")] = (2.0, 40.0)
    map_filter_order: int = Field(default=6, ge=1, le=10)

    @model_validator(mode="after")
    def _spans_fit(self) -> Self:
        start, end = self.trial_s
        if not (start <= 0 and end >= 1):
            raise ValueError("trial_s must reach from the cue or before to at least 1 s after it")
        if not all(start <= time <= end for time in (*self.vote_s, *self.reference_s)):
            raise ValueError("vote_s and reference_s must lie inside trial_s")
        return self


class AnalysisPipeline(Pipeline):
    analysis: AnalysisSettings = Field(default_factory=AnalysisSettings)

    @property
    def needed_s(self) -> tuple[float, float]:
        """The part of a trial that training and scoring read."""
        ends = (*self.training.feature_times_s, *self.analysis.vote_s)
        starts = [time - self.signal.window_s for time in ends]
        return min(self.training.epoch_s[0], *starts), max(self.training.epoch_s[1], *ends)

    def fitted_to(self, length_s: float) -> Self:
        """For trials that last `length_s`. Where that is too short, every time shrinks in proportion."""
        factor = min(1.0, length_s / max(self.needed_s[1], 1e-9))
        end_s = min(length_s, max(self.analysis.trial_s[1], self.needed_s[1]))

        def shrunk(part: Settings, *names: str, **others: Any) -> Settings:
            times = {name: tuple(factor * time for time in getattr(part, name)) for name in names}
            return part.model_copy(update=times | others)

        parts = {
            "signal": shrunk(self.signal, window_s=factor * self.signal.window_s),
            "training": shrunk(self.training, "epoch_s", "feature_times_s"),
            "analysis": shrunk(self.analysis, "vote_s", trial_s=(self.analysis.trial_s[0], end_s)),
        }
        return self.model_copy(update=parts)


def load_analysis_pipeline(pipeline: str, changes: Mapping[str, object] | None = None) -> AnalysisPipeline:
    path = locate(pipeline, "pipeline", "pipelines")
    plan = AnalysisPipeline.checked({"name": path.stem} | read_versioned(path), str(path))
    plan = plan.changed(changes or {})
    if plan.training.method != "csp" or plan.adaptation.recentre or plan.signal.derivation != "none":
        raise SessionkitError(
            f"This report cross-validates plain CSP and LDA, and the pipeline {plan.name} is something else. "
            "Copy the report's own pipeline and change that, or use: sessionkit train"
        )
    return plan
