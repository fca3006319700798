"""The type and the shape that each dataset must have.

Checksums cover bytes, and the same bytes under another type or shape are other numbers. No version of the format
stores what they should be, and none needs to: all follow from the headers and from each other.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sessionkit.decoding.decisions import decision_dtype
from sessionkit.storage.schema import COLUMN_TYPES, EVENT_TABLES

_TEXT = "text"
_Form = tuple[str, tuple[int | str, ...]]
"""A type and a shape. A word in the shape is a size that must be the same wherever it occurs."""

_ADAPTATION = {"covariance": ("bands", "signals", "signals"), "activity": ("inputs",), "memory_s": ()}
_REST = {
    "variance": ("bands", "signals"),
    "predictor": ("order", "inputs"),
    "error_power": ("inputs",),
    "blink": (2,),
}
_MODEL = {
    "bands": ("bands", "sections", 6),
    "high_pass": ("high-pass sections", 6),
    "blink_band": ("blink sections", 6),
    "derivation": ("inputs", "signals"),
    "filters": ("bands", "signals", "filters"),
    "reference": ("bands", "signals", "signals"),
    "weights": ("features", "classes"),
    "bias": ("classes",),
}
_DRIFT = {
    "centre": ("features",),
    "whitener": ("features", "axes"),
    "idle": ("axes",),
    "limits": (2,),
    "share": ("classes",),
}
_SUMMARY = {
    "power": ("frequencies", "inputs"),
    "own_power": ("frequencies", "inputs"),
    "covariance": ("inputs", "inputs"),
    "features": ("trials", "features"),
} | {f"{view}_{name}": shape for view in ("drift", "fixed") for name, shape in _DRIFT.items()}


def _forms(folders: tuple[str, ...], type_: str, shapes: Mapping[str, Any]) -> dict[str, _Form]:
    return {f"{folder}/{name}": (type_, shape) for folder in folders for name, shape in shapes.items()}


_FORMS: dict[str, _Form] = {
    **dict.fromkeys(("header", "listing", "model/header", "model/provenance"), (_TEXT, ())),
    "channels": (_TEXT, ("channels",)),
    "rate_hz": ("<f8", ()),
    "decoded_until": ("<i8", ()),
    "stamps": ("<f8", ("samples",)),
    "model/summary/labels": ("i1", ("trials",)),
    **_forms(("model",), "<f8", _MODEL),
    **_forms(("model/summary",), "<f4", _SUMMARY),
    **_forms(("model/start/rest", "start/rest"), "<f8", _REST),
    **_forms(("model/start/adaptation", "start/adaptation", "end/adaptation"), "<f8", _ADAPTATION),
    **{
        f"{table}/{name}": (
            COLUMN_TYPES.get(type_, _TEXT),
            (table, "classes") if type_ is tuple else (table,),
        )
        for table, (_, columns) in EVENT_TABLES.items()
        for name, type_ in ({"order": int} | columns).items()
    },
}


def misfits(datasets: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The name of each dataset that has the wrong type or shape, and what is wrong with it."""
    forms, sizes = _what_headers_say(datasets)
    for name, (type_, shape) in forms.items():
        if name not in datasets:
            continue
        found_type, found_shape = _form_of(datasets[name])
        if len(found_shape) == len(shape):
            sizes = {
                size: found for size, found in zip(shape, found_shape, strict=True) if isinstance(size, str)
            } | sizes
        wanted = tuple(sizes.get(size, size) for size in shape)
        if found_type != (type_ if type_ == _TEXT else np.dtype(type_)):
            yield (
                name,
                f"has the type {found_type}, where {type_ if type_ == _TEXT else np.dtype(type_)} belongs",
            )
        elif found_shape != wanted:
            yield (
                name,
                f"has the shape {found_shape}, where {wanted} belongs, so the parts do not fit each other",
            )


def _form_of(value: Any) -> tuple[Any, tuple[int, ...]]:
    if isinstance(value, str | list):
        return _TEXT, (() if isinstance(value, str) else (len(value), *np.shape(value[:1])[1:]))
    return value.dtype, value.shape


def _what_headers_say(datasets: Mapping[str, Any]) -> tuple[dict[str, _Form], dict[int | str, int]]:
    """A header that is absent or unreadable says nothing. Reading the file reports that."""
    forms: dict[str, _Form] = {}
    sizes: dict[int | str, int] = {}
    unreadable = suppress(LookupError, TypeError, ValueError, AttributeError)
    with unreadable:
        sizes["samples"] = json.loads(datasets["listing"])["samples"]
    with unreadable:
        header = json.loads(datasets["header"])
        sizes["channels"] = len(header["layout"]["names"])
        forms["samples"] = (np.dtype(header["dtype"]).newbyteorder("<").str, ("samples", "channels"))
    with unreadable:
        model = json.loads(datasets["model/header"])
        sizes |= {
            "inputs": len(model["channels"]),
            "signals": len(model["signals"]),
            "classes": len(model["classes"]),
        }
        row = decision_dtype(sizes["classes"], fused=True, steered=True)
        forms |= {f"outputs/{n}": (row[n].base.str, ("decisions", *row[n].shape)) for n in row.names or ()}
        sizes["features"] = (
            sizes["classes"]
            if model["external"]
            else datasets["model/filters"].size // max(sizes["signals"], 1)
        )
    return forms | _FORMS, sizes
