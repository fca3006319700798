"""The model that goes with a team's own decoder: one that was trained with it, or one that needs no training."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import xxhash

from sessionkit.channels import Layout
from sessionkit.decoding.adjusting import check_settings, for_each_class, for_external
from sessionkit.decoding.derivation import derive
from sessionkit.decoding.design import band_passes, design_preprocessing
from sessionkit.decoding.kinds import ModelKind
from sessionkit.decoding.model import (
    ARITHMETIC,
    Adaptation,
    ExternalDecoder,
    InitialState,
    Model,
    Preprocessing,
    RestStatistics,
    no_classifier,
)
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError, no_warnings, warn
from sessionkit.external.code import DecoderCode, DecoderTask
from sessionkit.protocols.files import load_pipeline
from sessionkit.storage.model_choice import KIND_NAMES, model_in_use
from sessionkit.storage.models import load_model
from sessionkit.storage.session import Session
from sessionkit.trials.classes import check_class_count
from sessionkit.trials.rest_run import choose_rest

EXTERNAL_PIPELINE = "external"
_TOWARD_CERTAIN = 0.4
"""Without calibration, a threshold lies so far along the way from chance to 1."""


def model_made_by(code: DecoderCode, session: Session, kind: ModelKind | None) -> Model | None:
    """The model in use if it is this decoder's, and else the session's newest that is."""
    if code.made(in_use := model_in_use(session, kind)):
        return in_use
    for path in reversed(session.models()):
        with suppress(SessionkitError):
            if code.made(model := load_model(path)) and kind in (None, model.kind):
                return model
    return None


def external_pipeline(code: DecoderCode, kind: ModelKind | None, changes: dict[str, object]) -> Pipeline:
    """The shipped one, for a model of this kind."""
    rule = {"decision.rule": KIND_NAMES[kind]} if kind else {}
    return for_external(load_pipeline(EXTERNAL_PIPELINE).changed(rule | changes), code.name)


def external_model(
    about: ExternalDecoder,
    pipeline: Pipeline,
    classes: tuple[str, ...],
    preprocessing: Preprocessing,
    start: InitialState,
) -> Model:
    """Two with the same identity give the same probabilities, so those that one logged serve the other."""
    task = DecoderTask.of(preprocessing, pipeline, classes)
    known_as = (
        (about.name, classes) if about.kind == "lsl" else (about.code_hash, task, preprocessing.signature)
    )
    return Model(
        pipeline,
        classes,
        preprocessing,
        whitened=False,
        start=start,
        identity=xxhash.xxh3_64_hexdigest(ascii((known_as, about.fitted_hash)).encode()),
        arithmetic=ARITHMETIC,
        external=about,
        **no_classifier(len(classes)),
    )


def model_like(code: DecoderCode, like: Model, changes: dict[str, object]) -> Model:
    """For a decoder that is not fitted here: with the classes, the channels and the guard of another model."""
    theirs = like.pipeline.changed({"decision.threshold": {}, "decision.gain": {}})
    kept = {table: getattr(theirs, table) for table in ("guard", "decision", "steering")}
    pipeline = load_pipeline(EXTERNAL_PIPELINE).model_copy(update=kept)
    pipeline = for_external(pipeline.changed(for_each_class(changes, like.classes)), code.name)
    bands = band_passes(pipeline.signal.bands_hz, pipeline.signal.filter_order, like.rate)
    preprocessing = replace(like.preprocessing, bands=bands)
    rest = replace(like.start.rest, variance=like.start.rest.variance[:1])
    return _uncalibrated(code, pipeline, like.classes, preprocessing, rest)


def model_for_signal(
    code: DecoderCode,
    layout: Layout,
    classes: tuple[str, ...],
    pipeline: Pipeline,
    rests: Sequence[Path] = (),
) -> Model:
    """For a decoder that is not fitted here, where there is no other model. `rests` are candidates for the guard."""
    check_class_count(classes)
    channels = [name for index in layout.of_kind("eeg") if (name := layout.names[index]) not in layout.bads]
    if not channels:
        raise SessionkitError("The signal has no EEG channel. Correct the kinds with --channels NAME=eeg.")
    with nullcontext() if rests else no_warnings():  # Those would be about a guard that is off.
        preprocessing = design_preprocessing(channels, layout.rate_hz, pipeline)
    if not rests:
        derive(channels, pipeline.signal)  # Its warnings hold in any case.
    count = len(preprocessing.channels)
    blank = RestStatistics(
        np.ones((1, len(preprocessing.signals))),
        np.zeros((pipeline.guard.ar_order, count)),
        np.ones(count),
        np.ones(2),
    )
    if not (rest := choose_rest(rests, preprocessing, pipeline, blank)) and pipeline.guard.enabled:
        warn(
            "There is no rest run, so the artifact guard is off. To have it, record one first: sessionkit record rest"
        )
        pipeline = pipeline.changed({"guard.enabled": False})
    return _uncalibrated(code, pipeline, classes, preprocessing, rest or blank)


def with_first_thresholds(pipeline: Pipeline, classes: tuple[str, ...]) -> Pipeline:
    """For a decoder that no trial has been through. What the pipeline itself sets is left alone."""
    level, decision = round(_TOWARD_CERTAIN + (1 - _TOWARD_CERTAIN) / len(classes), 2), pipeline.decision
    if not pipeline.kind.thresholds_on or set(classes) <= decision.threshold.keys():
        return pipeline
    warn(
        f"No trials have been through this decoder, so its thresholds start at {level:g}. To choose others, "
        "give --set threshold=VALUE, or after a cued run: sessionkit tune"
    )
    return pipeline.changed({"decision.threshold": dict.fromkeys(classes, level) | decision.threshold})


def _uncalibrated(
    code: DecoderCode,
    pipeline: Pipeline,
    classes: tuple[str, ...],
    preprocessing: Preprocessing,
    rest: RestStatistics,
) -> Model:
    check_settings(pipeline, classes)
    unused = Adaptation(np.diag(rest.variance[0])[None], np.ones(len(preprocessing.channels)), 0.0)
    pipeline = with_first_thresholds(pipeline, classes)
    return external_model(code.about, pipeline, classes, preprocessing, InitialState(rest, unused))
