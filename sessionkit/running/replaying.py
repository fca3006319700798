"""Replay: a stored run through the engine again, as it was or as a what-if."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from sessionkit.channels import find_channels
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.controls import warn_of_idle_steering
from sessionkit.decoding.decisions import joined
from sessionkit.decoding.engine import Engine
from sessionkit.decoding.feeding import Decoded, KeptFeatures, run_log
from sessionkit.decoding.model import InitialState, Model
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.entries import Action, Event, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.external.code import DecoderCode, needs_code
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import AS_IT_IS, read, relabelled
from sessionkit.recording import About, Recording, RunLog
from sessionkit.running.rerunning import Rerun, rerun
from sessionkit.running.tally import Figures, Tally
from sessionkit.running.verifying import Difference, Verifier, with_damage
from sessionkit.storage.files import is_hdf5
from sessionkit.storage.runs import RunFile
from sessionkit.trials.overlap import use_made_of

_LIKE_CUES = 5


@dataclass(frozen=True)
class WhatIf:
    """With neither, the run is replayed as it was."""

    model: Model | None = None
    changes: Mapping[str, object] = field(default_factory=dict)
    code: DecoderCode | None = None
    """The team's own decoder, which the model has. Alone, it is compared with what it gave live."""

    def __bool__(self) -> bool:
        return bool(self.model or self.changes)

    def overrides(self, event: Event) -> bool:
        """A threshold that the operator moved live must not undo the one that the what-if asks about."""
        if not (isinstance(event, Action) and event.name == "threshold"):
            return False
        asked = {Pipeline.full_key(key) for key in self.changes}
        return bool(self.model or asked & {"decision.threshold", f"decision.threshold.{event.target}"})


@dataclass(frozen=True)
class ReplayResult:
    """What a replay found. It is small, because it holds no samples."""

    path: Path
    about: About
    rate_hz: float
    duration_s: float
    figures: Figures
    model_path: str | None = None
    """Of a what-if's own model, or else as it was when the run was recorded, if the file says."""
    verified: bool | None = None
    """None where there was nothing to compare: in a what-if, or if nothing was decoded live."""
    verified_until: int | None = None
    """Where a crash or damage cut the live outputs short, the sample that `verified` speaks for."""
    first_difference: Difference | None = None
    seen_by_model: str = ""
    """Whether a what-if's model was "trained" or "tuned" on this run."""
    model_about: str = ""
    """The model's pipeline, and the session that it was trained in."""
    external: str = ""
    """The name of the team's own decoder, if the model has one."""
    rerun: Rerun | None = None

    @property
    def model_name(self) -> str:
        """Empty where nothing was decoded."""
        return f"{self.model_path} ({self.model_about})" if self.model_path else self.model_about

    @property
    def differs(self) -> bool:
        """Whether the replay, or the team's own code when run again, gave something else than it gave live."""
        return self.verified is False or bool(self.rerun and self.rerun.differing)

    @property
    def verdict(self) -> str:
        """Whether it verified, in words that follow the run's name."""
        if self.first_difference:
            return f"NOT verified: {self.first_difference.text}."
        proven = (
            f" That proves everything after the probabilities of {self.external}, which the recording holds. "
            "It does not prove that decoder itself."
        ) * bool(self.external)
        if self.verified_until is not None:
            return (
                f"verified up to sample {self.verified_until}, where the live outputs were cut short.{proven}"
            )
        if self.verified:
            return f"verified. The replay equals the live outputs, bit for bit.{proven}"
        if self.figures.digest:
            return "a what-if, with another model or other settings, so it is not compared with live outputs."
        return "nothing was decoded live."


@dataclass(frozen=True, eq=False)
class Replayed:
    result: ReplayResult
    model: Model | None = None
    start: InitialState | None = None
    recording: Recording | None = None
    """This and `decoded` are there only with `keep`."""
    decoded: Decoded | None = None


def replay_file(
    path: Path,
    what_if: WhatIf | None = None,
    options: ReadOptions = AS_IT_IS,
    block: int | None = None,
    keep: bool = False,
    sink: Callable[[Model, np.ndarray], None] | None = None,
) -> Replayed:
    """Without `keep`, memory does not grow with a stored run's length. `sink` gets each batch of decisions."""
    what_if = WhatIf() if what_if is None else what_if
    if block is not None and block < 1:
        raise SessionkitError(f"--block is a number of samples, 1 or more, not {block}.")
    with RunFile(path, strict=bool(what_if)) if is_hdf5(path) else nullcontext() as stored:
        model, start = _decoder(path, stored, what_if, options)
        model, again = _with_code(path, stored, model, what_if)
        run: RunLog = stored or read(path, options)
        # A decoder that learned live is verified with the cues that it got, whatever --label says.
        logged = stored.events if stored and not what_if else None
        if stored:
            stored.layout, events = relabelled(stored, options, path.name)
            stored.events = tuple(event for event in events if not what_if.overrides(event))
            run = stored.recording() if keep else stored
        figures, decoded, verifier = Figures(), None, None
        if model:
            if stored and not what_if:
                verifier = Verifier(
                    stored.decision_blocks(), model.decision_dtype, run.rate, stored.decoded_until
                )
            sinks = [partial(sink, model)] if sink else []
            figures, decoded = _decode(
                run,
                logged or run.events,
                model,
                start,
                block,
                keep,
                [*sinks, *([verifier.add] if verifier else [])],
            )
        named = run.about.details.get("model") if stored and stored.model else None
        named = (str(what_if.model.path or "") or None) if what_if.model else named
        result = ReplayResult(
            path,
            run.about,
            run.rate,
            run.length / run.rate,
            figures,
            named,
            seen_by_model=use_made_of(what_if.model, run) if what_if.model else "",
            model_about=_about(model) if model else "",
            external=model.name if model and model.external else "",
            rerun=rerun(run, again) if again else None,
        )
        result = _with_verdict(result, stored, verifier) if stored else result
        return Replayed(result, model, start, run if keep and isinstance(run, Recording) else None, decoded)


def _about(model: Model) -> str:
    runs = model.provenance.get("runs", ())
    return model.name + (f", trained on {runs[-1]['session']}" if runs else "")


def _decoder(
    path: Path, stored: RunFile | None, what_if: WhatIf, options: ReadOptions
) -> tuple[Model | None, InitialState | None]:
    """Another model starts from what the recording holds where that fits it, and else from its own state."""
    live, start = (stored.model, stored.start) if stored else (None, None)
    model = what_if.model or live
    if model is None:
        if what_if.changes:
            raise SessionkitError(
                f"Nothing was decoded in {path}, so --set has nothing to change. Add --model."
            )
        return None, None
    if options.channels and not what_if.model:
        raise SessionkitError(f"{path} is verified under its own channel names. --channels is for --model.")
    if what_if.model and stored and live:
        if live.pipeline.fusion.fuse and model.kind.clicks:
            model = replace(
                model, pipeline=model.pipeline.model_copy(update={"fusion": live.pipeline.fusion})
            )
        if live.pipeline.steering.enabled:
            own = live if set(live.classes) == set(model.classes) else model
            steering = own.pipeline.steering.model_copy(update={"enabled": True})
            model = replace(model, pipeline=model.pipeline.model_copy(update={"steering": steering}))
        # The stored state belongs to the stored names, so it does not fit channels that are given others.
        same_names = find_channels(options.channels, stored.channels) == list(range(len(options.channels)))
        if not (same_names and live.preprocessing.signature == model.preprocessing.signature):
            start = model.start
    model = adjusted(model, what_if.changes)
    warn_of_idle_steering(
        model, what_if.changes, bool(stored and any(a.name == "device" for a in stored.actions))
    )
    return model, start


def _with_code(
    path: Path, stored: RunFile | None, model: Model | None, what_if: WhatIf
) -> tuple[Model | None, Model | None]:
    """The model to decode with, and the one whose code is to be compared with the logged probabilities."""
    if not (model and model.external):
        return model, None
    if not what_if.code:
        if not (stored and stored.model and stored.model.identity == model.identity):
            raise needs_code(model)
        return replace(model, predict=None), None
    was_at = stored.about.details.get("model") if stored and not what_if.model else None
    runnable = what_if.code.attached(
        replace(model, path=Path(was_at)) if was_at else model, [path], apart=True
    )
    return (runnable, None) if what_if else (model, runnable)


def _decode(
    run: RunLog,
    events: Sequence[Event],
    model: Model,
    start: InitialState | None,
    block: int | None,
    keep: bool,
    sinks: Sequence[Callable[[np.ndarray], None]],
) -> tuple[Figures, Decoded | None]:
    engine, tally, batches = Engine(model, run.layout, start), Tally(run, model), []
    _mention_unscored(run.events, model.classes)
    features = KeptFeatures(run, model) if keep else None
    for decisions in run_log(engine, run.blocks(), events, block, features):
        tally.add(decisions)
        for sink in sinks:
            sink(decisions)
        batches += [decisions] * keep
    return tally.figures(), Decoded(joined(batches, engine.dtype), features.rows) if features else None


def _with_verdict(result: ReplayResult, stored: RunFile, verifier: Verifier | None) -> ReplayResult:
    """Whatever has not been read yet is read now, so that all of the file passes under its checksums."""
    stored.check(["stamps"] if result.figures.digest else ["stamps", "samples"])
    if verifier:
        verifier.finish()
    if difference := with_damage(verifier.difference if verifier else None, stored.damage, stored.rate):
        return replace(result, verified=False, first_difference=difference)
    return (
        replace(result, verified=True, verified_until=stored.decoded_until)
        if verifier and verifier.compared
        else result
    )


def _mention_unscored(events: tuple[Event, ...], classes: tuple[str, ...]) -> None:
    """Repeated markers of which none is a class are most likely cues that lack their --label."""
    counts = Counter(event.label for event in events if isinstance(event, Marker))
    repeated = [label[:30] for label, count in counts.most_common(8) if count >= _LIKE_CUES]
    if len(repeated) > 1 and not counts.keys() & set(classes):
        warn(
            f"No marker is one of the model's classes ({', '.join(classes)}), so no trial is scored. The run has "
            f"{', '.join(repeated)}. Map them with --label MARKER=CLASS."
        )
