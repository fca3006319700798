"""One of our own runs as a new file that still verifies, and that can be without its pilot's name.

An anonymous copy keeps every number that the engine reads. Only texts and time stamps change.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from sessionkit.channels import channel_key
from sessionkit.decoding.model import Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.decoding.provenance import Provenance
from sessionkit.entries import Action, ClockOffset, Event, Gap, Marker, Samples
from sessionkit.formats.anonymous import AnonymousRecording, is_remark
from sessionkit.recording import About, Recording, RunDetails
from sessionkit.storage.hdf import under
from sessionkit.storage.models import adaptation_values, model_values, start_values
from sessionkit.storage.runs import RunFile, sealing
from sessionkit.storage.schema import Values

_KEPT_DETAILS = ("seed", "results", "own_cues", "played", "simulation", "recovered")
_FREE_TEXTS = ("instruction", "tasks", "words")
"""Of a protocol's `[look]`."""


def write_copy(
    stored: RunFile, recording: Recording, path: Path, anonymous: AnonymousRecording | None
) -> None:
    """`recording` is all of `stored`, and `anonymous` says how its names change."""
    model, header = stored.model, replace(stored.header, layout=recording.layout, about=recording.about)
    events, stamps = list(recording.events), recording.stamps
    if anonymous:
        names = _Names.of(recording, anonymous)
        # Stamps may count from 1970, and so tell the date.
        origin = float(stamps[np.isfinite(stamps)][:1].sum()) if stamps is not None else None
        header = replace(header, layout=anonymous.layout, about=names.about(recording.about))
        events = [names.event(e, origin) for e in events if not (is_remark(e) or isinstance(e, ClockOffset))]
        model, stamps = model and names.model(model), None if stamps is None else stamps - (origin or 0.0)
    decoder: Values = {}
    if model and stored.start:
        decoder = under("model", model_values(model)) | under("start", start_values(stored.start))
    with sealing(path, header, decoder) as run:
        run.add_samples(Samples(recording.samples, stamps))
        for decisions in stored.decision_blocks():
            run.add_decisions(decisions)
        run.events, run.decoded_until = events, stored.decoded_until
        if state := stored.final_adaptation:
            run.closing = under("end/adaptation", adaptation_values(state))


@dataclass(frozen=True)
class _Names:
    """Classes and channels are named in many places, and the engine needs all of those to agree."""

    anonymous: AnonymousRecording
    channels: Mapping[str, str]
    """The new names of those that change, by `channel_key`."""

    @classmethod
    def of(cls, recording: Recording, anonymous: AnonymousRecording) -> "_Names":
        pairs = zip(recording.channels, anonymous.channels, strict=True)
        return cls(anonymous, {channel_key(old): new for old, new in pairs if old != new})

    def text(self, text: str) -> str:
        renamed = self.anonymous.labels.get(text) or self.channels.get(channel_key(text))
        return renamed or self.anonymous.private.replaced(text)

    def within(self, value: Any) -> Any:
        """Of JSON. A key changes only where it is a class or a channel, as all others are our own words."""
        if isinstance(value, Mapping):
            return {self._key(key): self.within(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [self.within(each) for each in value]
        return self.text(value) if isinstance(value, str) else value

    def _key(self, key: str) -> str:
        return self.anonymous.labels.get(key) or self.channels.get(channel_key(key), key)

    def event(self, event: Event, origin: float | None) -> Event:
        if isinstance(event, Marker):
            stamp = event.stamp - origin if event.stamp and origin is not None else 0.0
            texts = {name: self.text(getattr(event, name)) for name in ("label", "raw", "source")}
            return replace(event, stamp=stamp, **cast(Any, texts))
        if isinstance(event, Action):
            return replace(event, target=self.text(event.target))
        return replace(event, reason=self.text(event.reason)) if isinstance(event, Gap) else event

    def about(self, about: About) -> About:
        protocol = {key: value for key, value in about.protocol.items() if key not in ("decoder", "pipeline")}
        if "look" in protocol:
            protocol["look"] = {key: each for key, each in protocol["look"].items() if key not in _FREE_TEXTS}
        details: dict[str, Any] = {key: each for key, each in about.details.items() if key in _KEPT_DETAILS}
        return About(
            self.text(about.kind),
            source="".join(about.source.partition(":")[:2]),
            simulated=about.simulated,
            protocol=self.within(protocol),
            details=cast(RunDetails, self.within(details)),
        )

    def model(self, model: Model) -> Model:
        preprocessing = model.preprocessing
        return replace(
            model,
            pipeline=Pipeline.checked(self.within(model.pipeline.model_dump()), "The model"),
            classes=tuple(self.within(model.classes)),
            preprocessing=replace(
                preprocessing,
                channels=tuple(self.within(preprocessing.channels)),
                signals=tuple(self.within(preprocessing.signals)),
            ),
            provenance=self._provenance(model.provenance),
            external=model.external
            and replace(model.external, name=f"an anonymous decoder ({model.external.kind})"),
        )

    def _provenance(self, notes: Provenance) -> Provenance:
        """Sessions get numbers, since their names hold dates, and those of other pilots their names too."""
        runs = notes.get("runs", [])
        sessions = {
            name: f"session-{n}" for n, name in enumerate(dict.fromkeys(r["session"] for r in runs), 1)
        }
        kept: dict[str, Any] = {
            key: each for key, each in notes.items() if key not in ("warnings", "passed_over")
        }
        kept["runs"] = [run | {"session": sessions[run["session"]]} for run in runs]
        if "carried_weights" in notes:
            kept["carried_weights"] = {
                sessions[k]: v for k, v in notes["carried_weights"].items() if k in sessions
            }
        return cast(Provenance, self.within(kept))
