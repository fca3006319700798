"""The table of sources. To add one, give it a file or a folder here, and a line below."""

import os
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from sessionkit.errors import SessionkitError

if TYPE_CHECKING:
    from sessionkit.devices.source import Source, SourceRequest


@dataclass(frozen=True)
class SourceType:
    module: str
    """It has `open_source(request)`, and is imported only when it is needed."""
    usage: str
    live: bool = True
    """Whether it is an amplifier, which keeps its own pace."""
    checker: str = ""
    """A module whose `check_address` refuses what is wrong after the colon, without opening anything."""


SOURCES = {
    "lsl": SourceType("sessionkit.devices.lsl.source", "lsl[:NAME[@HOST]]"),
    "tia": SourceType("sessionkit.devices.tia.source", "tia://HOST:PORT"),
    "brainflow": SourceType(
        "sessionkit.devices.brainflow.source",
        "brainflow:BOARD",
        checker="sessionkit.devices.brainflow.address",
    ),
    "file": SourceType("sessionkit.devices.file", "file:PATH", live=False),
    "sim": SourceType("sessionkit.devices.simulation.source", "sim[:SEED]", live=False),
}


def source_usage(live_only: bool = False) -> str:
    *others, last = (each.usage for each in SOURCES.values() if each.live or not live_only)
    return f"{', '.join(others)} or {last}"


def source_type(request: "SourceRequest", live_only: bool = False) -> SourceType:
    found = SOURCES.get(request.scheme)
    if found is None or (live_only and not found.live):
        hint = f" Did you mean file:{request.text}?" * (not live_only and os.path.isfile(request.text))  # noqa: PTH113
        raise SessionkitError(f"--source takes {source_usage(live_only)}, not {request.text!r}.{hint}")
    if found.checker:
        import_module(found.checker).check_address(request.argument)
    return found


def open_source(request: "SourceRequest") -> "Source":
    found = source_type(request)
    if request.fast and found.live:
        raise SessionkitError("--fast is for the sources file: and sim. An amplifier keeps its own pace.")
    if request.marker_streams and request.scheme != "lsl":
        raise SessionkitError("LSL markers are placed by the EEG's LSL stamps, so they need --source lsl.")
    return import_module(found.module).open_source(request)
