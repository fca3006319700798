"""The what-ifs of one post-mortem. Each runs when it is first asked for, and once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from sessionkit.decoding.model import InitialState, Model
from sessionkit.entries import Action
from sessionkit.postmortem.faults import Fault
from sessionkit.postmortem.harm import Gain, Span, SpanResult
from sessionkit.postmortem.mending import MENDS, Mended
from sessionkit.postmortem.separation import CuedScores
from sessionkit.postmortem.shifts import DriftSeries
from sessionkit.postmortem.what_ifs import Performance, counted_span_s, drop_setting, what_if
from sessionkit.protocols.paradigm import ParadigmTable
from sessionkit.recording import Recording
from sessionkit.times import clock
from sessionkit.training.summary import without_recentring


@dataclass(frozen=True, eq=False)
class Decoding:
    """How the decoder fared, and how it would have."""

    paradigms: ParadigmTable
    recording: Recording
    model: Model
    start: InitialState | None
    performance: Performance
    live: DriftSeries
    cued: CuedScores
    tried: dict[object, Performance] = field(default_factory=dict)

    @property
    def adapts(self) -> bool:
        return self.model.pipeline.adaptation.recentre

    @property
    def could_recentre(self) -> bool:
        return not (self.adapts or self.model.external)

    @cached_property
    def counted_s(self) -> Span:
        return counted_span_s(self.paradigms, self.recording)

    @property
    def unadapted(self) -> InitialState:
        """Earlier runs may have adapted to a shift already, which the model's own state has not."""
        return replace(self.start or self.model.start, adaptation=self.model.start.adaptation)

    @cached_property
    def fixed(self) -> DriftSeries:
        """As it would have fared without re-centring: `live` itself, unless it re-centres."""
        if not self.adapts:
            return self.live
        return (
            what_if(self.paradigms, (), self.recording, without_recentring(self.model), self.unadapted).drift
            or self.live
        )

    def counted(self, span: Span) -> Span | None:
        """The part of it that counts, if any does."""
        first_s, end_s = max(span[0], self.counted_s[0]), min(span[1], self.counted_s[1])
        return (first_s, end_s) if end_s > first_s else None

    def gain(self, after: Performance, span: Span, before: Performance | None = None) -> Gain:
        share = (span[1] - span[0]) / max(self.counted_s[1] - self.counted_s[0], 1.0)
        return Gain(SpanResult.of(before or self.performance, span), SpanResult.of(after, span), share)

    def with_settings(self, settings: Sequence[str], mended: Sequence[Fault] = ()) -> Performance:
        key = (*settings, *mended)
        if key and key not in self.tried:
            columns = self.model.preprocessing.columns_in(self.recording.layout)
            fed = Mended.of(self.recording, mended, columns, round(self.model.rate)) if mended else None
            found = what_if(self.paradigms, settings, self.recording, self.model, self.start, fed)
            self.tried[key] = replace(found, change=", ".join(dict.fromkeys(MENDS[f.what] for f in mended)))
        return self.tried[key] if key else self.performance

    def without(self, faults: Sequence[Fault]) -> Performance | None:
        """With these taken out of the samples, or their channels dropped.

        None if the decoder cannot do without those, or if it is a team's own whose code is not at hand.
        """
        if self.model.external and not self.model.predict:
            return None
        names = [
            self.model.channels[at] for fault in faults if fault.what not in MENDS for at in fault.channels
        ]
        if names and not (drop := drop_setting(self.model, names)):
            return None
        return self.with_settings([drop] if names else [], [fault for fault in faults if fault.what in MENDS])

    def restarted(self, time_s: float) -> Performance:
        change = "restarted at the start" if time_s == self.counted_s[0] else f"restarted at {clock(time_s)}"
        return self.with_actions(change, [(time_s, "reset")])

    def with_actions(self, change: str, actions: Sequence[tuple[float, str]]) -> Performance:
        """As if the operator had done each of these, at its time."""
        if change not in self.tried:
            timed = [(round(time_s * self.recording.rate), name) for time_s, name in actions]
            events = (*self.recording.events, *(Action(name, sample=at, arrived=at) for at, name in timed))
            found = what_if(
                self.paradigms,
                (),
                self.recording,
                self.model,
                self.start,
                replace(self.recording, events=events),
            )
            self.tried[change] = replace(found, change=change)
        return self.tried[change]
