"""Replay: a stored run through the engine again, as it was or as a what-if."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sessionkit.decoding import arithmetic
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.engine import Engine
from sessionkit.decoding.model import Model, Start
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.entries import Action, Event, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.reading import ReadOptions, read
from sessionkit.labels import labelled
from sessionkit.recording import About, Recording
from sessionkit.running.feeding import Decoded, joined, run_log
from sessionkit.running.tally import Tally
from sessionkit.running.verifying import Comparison, with_damage
from sessionkit.storage.files import is_hdf5
from sessionkit.storage.runs import RunFile, open_run

_LIKE_CUES = 5
_THRESHOLD = ["decision", "threshold"]
_NOTHING_DECODED: dict[str, Any] = {
    "digest": None, "trials": [], "accuracy": None, "commands": [], "class_share": {}, "blocked_share": 0.0,
}  # fmt: skip


@dataclass(frozen=True)
class WhatIf:
    """With neither, the run is replayed as it was."""

    model: Model | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.model or self.changes)

    def overrides(self, event: Event) -> bool:
        """A threshold that the operator moved live must not undo the one that the what-if asks about."""
        if not (isinstance(event, Action) and event.name == "threshold"):
            return False
        asked = [Pipeline.full_key(key) for key in self.changes]
        return bool(self.model) or any(key in asked for key in (_THRESHOLD, [*_THRESHOLD, event.target]))


@dataclass(frozen=True, eq=False)
class Replayed:
    figures: dict[str, Any]
    """The keys of `replay --json`, short of the diagnosis."""
    model: Model | None = None
    start: Start | None = None
    recording: Recording | None = None
    """Only with `keep`, as is `decoded`."""
    decoded: Decoded | None = None


def replay_file(
    path: Path,
    what_if: WhatIf | None = None,
    options: ReadOptions | None = None,
    block: int | None = None,
    keep: bool = False,
    sink: Callable[[Model, np.ndarray], None] | None = None,
) -> Replayed:
    """Without `keep`, memory does not grow with the run's length. `sink` gets each batch of decisions."""
    what_if, options = what_if or WhatIf(), options or ReadOptions()
    if block is not None and block < 1:
        raise SessionkitError(f"--block is a number of samples, 1 or more, not {block}.")
    if not is_hdf5(path):
        return _replay_foreign(path, read(path, options), what_if, block, keep, sink)
    with open_run(path, strict=bool(what_if)) as run:
        if run.header.arithmetic > arithmetic.VERSION and not what_if:
            raise SessionkitError(
                f"{path} was decoded by a newer sessionkit. Upgrade sessionkit to verify it."
            )
        if options.channels and not what_if.model and run.model:
            raise SessionkitError(
                f"{path} is verified under its own channel names. --channels is for --model."
            )
        if options.channels:
            return _replay_foreign(path, read(path, options), what_if, block, keep, sink)
        model, start = _decoder(path, run.model, run.start, what_if)
        events = tuple(
            labelled(e, options.labels) if isinstance(e, Marker) and options.labels else e
            for e in run.events
            if not what_if.overrides(e)
        )
        recording = replace(run.recording(), events=events) if keep else None
        blocks = [recording.samples] if recording else run.blocks()
        figures, decoded, comparison = _NOTHING_DECODED, None, None
        if model:
            engine = Engine(model, run.layout, start)
            if not what_if:
                comparison = Comparison(
                    run.decision_blocks(), engine.dtype, run.layout.rate_hz, run.decoded_until
                )
            figures, decoded = _run(engine, run.layout.rate_hz, blocks, events, block, keep, sink, comparison)
        else:
            for _ in blocks:  # reading them checks them
                pass
        about = _about(path, run.about, run.length / run.layout.rate_hz)
        return Replayed(about | _verdict(run, comparison) | figures, model, start, recording, decoded)


def _replay_foreign(
    path: Path,
    recording: Recording,
    what_if: WhatIf,
    block: int | None,
    keep: bool,
    sink: Callable[[Model, np.ndarray], None] | None,
) -> Replayed:
    model, start = _decoder(path, None, None, what_if)
    figures, decoded = _NOTHING_DECODED, None
    if model:
        engine = Engine(model, recording.layout, start)
        figures, decoded = _run(
            engine, recording.rate, [recording.samples], recording.events, block, keep, sink, None
        )
    about = _about(path, recording.about, len(recording.samples) / recording.rate)
    verdict = {"verified": None, "verified_until": None, "first_difference": None}
    return Replayed(about | verdict | figures, model, start, recording if keep else None, decoded)


def _about(path: Path, about: About, duration_s: float) -> dict[str, Any]:
    return {"path": str(path), "simulated": about.simulated, "duration_s": duration_s}


def _decoder(
    path: Path, live: Model | None, start: Start | None, what_if: WhatIf
) -> tuple[Model | None, Start | None]:
    """Another model starts from what the recording holds where that fits it, and else from its own state."""
    model = what_if.model or live
    if model is None:
        if what_if.changes:
            raise SessionkitError(
                f"Nothing was decoded in {path}, so --set has nothing to change. Add --model."
            )
        return None, None
    if what_if.model:
        if live and live.pipeline.fusion.fuse and model.pipeline.decision.rule == "switch":
            model = replace(
                model, pipeline=model.pipeline.model_copy(update={"fusion": live.pipeline.fusion})
            )
        if not (live and live.front.signature == model.front.signature):
            start = model.start
    return adjusted(model, what_if.changes), start


def _run(
    engine: Engine,
    rate_hz: float,
    blocks: Iterable[np.ndarray],
    events: tuple[Event, ...],
    block: int | None,
    keep: bool,
    sink: Callable[[Model, np.ndarray], None] | None,
    comparison: Comparison | None,
) -> tuple[dict[str, Any], Decoded | None]:
    _mention_unscored(events, engine.model.classes)
    tally, batches = Tally(engine.model.classes, events, rate_hz), []
    features = [np.empty((0, len(engine.model.weights)))] if keep else None
    for decisions in run_log(engine, blocks, events, block, features):
        tally.add(decisions)
        if comparison:
            comparison.add(decisions)
        if sink:
            sink(engine.model, decisions)
        if keep:
            batches.append(decisions)
    if comparison:
        comparison.finish()
    return tally.figures(), Decoded(
        joined(batches, engine.dtype), np.concatenate(features)
    ) if features else None


def _mention_unscored(events: tuple[Event, ...], classes: tuple[str, ...]) -> None:
    """Repeated markers of which none is a class are most likely cues that lack their --label."""
    counts = Counter(event.label for event in events if isinstance(event, Marker))
    repeated = [label[:30] for label, count in counts.most_common(8) if count >= _LIKE_CUES]
    if len(repeated) > 1 and not counts.keys() & set(classes):
        warn(
            f"No marker is one of the model's classes ({', '.join(classes)}), so no trial is scored. The run has "
            f"{', '.join(repeated)}. Map them with --label MARKER=CLASS."
        )


def _verdict(run: RunFile, comparison: Comparison | None) -> dict[str, Any]:
    run.check_stamps()
    difference = with_damage(comparison.difference if comparison else None, run.damage, run.layout.rate_hz)
    verified = False if difference else True if comparison and comparison.compared else None
    return {
        "verified": verified,
        "verified_until": run.decoded_until if verified else None,
        "first_difference": difference,
    }
