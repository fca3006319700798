"""Models and starting states as datasets, in a file of their own or inside a recording."""

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sessionkit.decoding.adjusting import check_external
from sessionkit.decoding.model import (
    Adaptation,
    ExternalDecoder,
    InitialState,
    Model,
    Preprocessing,
    RestStatistics,
    no_classifier,
)
from sessionkit.decoding.pipeline import Pipeline
from sessionkit.errors import SessionkitError
from sessionkit.storage.estimators import keep_estimator
from sessionkit.storage.files import atomic
from sessionkit.storage.hdf import MODEL, Reader, as_json, damage_reported, inside, under, writing
from sessionkit.storage.schema import ADAPTATION, CLASSIFIER, EXTERNAL, PREPROCESSING, REST, Values, stored
from sessionkit.storage.shapes import misfits


def save_model(model: Model, path: Path) -> None:
    with atomic(path) as temporary:
        with writing(temporary, MODEL) as writer:
            writer.write(under("model", model_values(model)))
        load_model(temporary)
        keep_estimator(model, path)


def load_model(path: Path) -> Model:
    """From a model file, or the one inside a recording."""
    with closing(Reader(path, None)) as reader, damage_reported(path):
        reader.require_sound()
        if "model/header" not in reader.values:
            raise SessionkitError(f"{path} is a recording without a model. See the models: sessionkit list")
        return replace(model_from(inside("model", reader.values), str(path)), path=path)


def model_values(model: Model) -> Values:
    preprocessing = model.preprocessing
    header = {
        "identity": model.identity,
        "arithmetic": model.arithmetic,
        "classes": model.classes,
        "rate_hz": preprocessing.rate_hz,
        "channels": preprocessing.channels,
        "signals": preprocessing.signals,
        "blink_channel": preprocessing.blink_channel,
        "whitened": model.whitened,
        "pipeline": model.pipeline.model_dump(),
        "external": model.external and stored(model.external, EXTERNAL),
    }
    values: Values = {"header": as_json(header), "provenance": as_json(model.provenance)}
    values |= stored(preprocessing, PREPROCESSING) | stored(model, () if model.external else CLASSIFIER)
    if preprocessing.derivation is not None:
        values["derivation"] = preprocessing.derivation
    return values | under("start", start_values(model.start)) | under("summary", model.summary)


def model_from(values: Mapping[str, Any], origin: str) -> Model:
    check_shapes(under("model", values))
    header = json.loads(values["header"])
    preprocessing = Preprocessing(
        rate_hz=float(header["rate_hz"]),
        channels=tuple(header["channels"]),
        signals=tuple(header["signals"]),
        derivation=values.get("derivation"),
        blink_channel=int(header["blink_channel"]),
        **{name: values[name] for name in PREPROCESSING},
    )
    external = _external_from(header["external"]) if header["external"] else None
    model = Model(
        pipeline=Pipeline.checked(header["pipeline"], origin),
        classes=tuple(header["classes"]),
        preprocessing=preprocessing,
        whitened=header["whitened"],
        start=start_from(inside("start", values)),
        identity=header["identity"],
        arithmetic=int(header["arithmetic"]),
        provenance=json.loads(values["provenance"]),
        summary=inside("summary", values),
        external=external,
        **(
            no_classifier(len(header["classes"])) if external else {name: values[name] for name in CLASSIFIER}
        ),
    )
    if external:
        check_external(model.pipeline, external.name)
    channels = len(preprocessing.channels)
    derived = preprocessing.derivation is not None or channels == len(preprocessing.signals)
    if not (
        derived
        and preprocessing.blink_channel < channels
        and 2 <= len(model.classes) < 128
        and model.start.adaptation
        and not (external and model.whitened)
    ):
        raise ValueError("the model's parts do not fit each other")
    return model


def _external_from(table: Mapping[str, Any]) -> ExternalDecoder:
    *texts, versions = (table[name] for name in EXTERNAL)
    kind, name, code_hash, fitted_hash = map(str, texts)
    return ExternalDecoder(kind, name, code_hash, fitted_hash, {k: str(v) for k, v in versions.items()})


def start_values(start: InitialState) -> Values:
    values = under("rest", stored(start.rest, REST))
    return values | (under("adaptation", adaptation_values(start.adaptation)) if start.adaptation else {})


def start_from(values: Mapping[str, Any]) -> InitialState:
    return InitialState(
        RestStatistics(**inside("rest", values)), adaptation_from(inside("adaptation", values))
    )


def adaptation_values(adaptation: Adaptation) -> Values:
    return {name: np.asarray(getattr(adaptation, name), np.float64) for name in ADAPTATION}


def adaptation_from(values: Mapping[str, Any]) -> Adaptation | None:
    return Adaptation(values["covariance"], values["activity"], float(values["memory_s"])) if values else None


def check_shapes(datasets: Mapping[str, Any]) -> None:
    """The kernels check no bounds, so a file's arrays must fit each other before they get there."""
    decoder = {name: value for name, value in datasets.items() if name.startswith(("model/", "start/"))}
    for name, fault in misfits(decoder):
        raise ValueError(f"/{name} {fault}")
    if not all(value.size for value in decoder.values() if isinstance(value, np.ndarray)):
        raise ValueError("an array of the model is empty")
