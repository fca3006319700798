"""How a Lab Streaming Layer stream describes itself, for those that we read and those that we send."""

import os
import re
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sessionkit.errors import SessionkitError
from sessionkit.formats.meaning.marker_streams import described_channels, is_marker_type
from sessionkit.text_files import NOT_XML

RECORDER_ID = "sessionkit-recorder"
"""How the source id of every stream that a recorder publishes begins."""
THIS_RECORDER_ID = f"{RECORDER_ID}-{uuid.uuid4().hex[:12]}"
TASK_TYPE = "Task"

_NUMBER_FORMATS = {1: "float32", 2: "float64", 4: "int32", 5: "int16", 6: "int8", 7: "int64"}
_SETTINGS_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


@cache
def library() -> Any:
    """pylsl, loaded by the first command that needs it."""
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise SessionkitError(
            f"The Lab Streaming Layer library did not load ({str(error).strip().partition('.')[0]}). "
            "Install liblsl, or set PYLSL_LIB to its file."
        ) from None
    configured = "LSLAPICFG" in os.environ or any(Path(p).expanduser().is_file() for p in _SETTINGS_FILES)
    if not configured and pylsl.library_version() >= 118:
        # Its log would write across the operator's console.
        pylsl.set_config_content("[log]\nlevel = -3\n")
    return pylsl


@dataclass(frozen=True)
class LslStream:
    """What a stream tells everyone who asks."""

    name: str
    type: str
    width: int
    rate_hz: float
    dtype: str | None
    """None for text."""
    source_id: str
    host: str
    uid: str
    """Changes whenever the sender restarts."""
    handle: Any = field(repr=False, compare=False)
    others: frozenset[str] = field(default=frozenset(), repr=False, compare=False)
    """Other devices: the uids of the streams that were in reach beside it, and the other source ids of its name."""

    @classmethod
    def of(cls, info: Any) -> "LslStream":
        dtype = _NUMBER_FORMATS.get(info.channel_format())
        shape = (info.channel_count(), info.nominal_srate(), dtype)
        return cls(info.name(), info.type(), *shape, info.source_id(), info.hostname(), info.uid(), info)

    def __str__(self) -> str:
        rate = f"{self.rate_hz:g} Hz" if self.rate_hz else "irregular"
        return f"{self.name} ({self.type or 'no type'}, {self.width} channels, {rate}, on {self.host})"

    @property
    def published(self) -> bool:
        """Sent by a sessionkit recorder."""
        return self.source_id.startswith(RECORDER_ID)

    @property
    def marks(self) -> bool:
        return not self.dtype or is_marker_type(self.type)

    @property
    def sampled(self) -> bool:
        return bool(self.dtype and self.rate_hz > 0)

    def succeeds(self, earlier: "LslStream") -> bool:
        """Whether this may be the sender of `earlier` again.

        The source id says little: some programs make up a new one at each start, and some have one on every computer.
        """
        own = self.source_id.startswith(THIS_RECORDER_ID)
        return not own and (self.name, self.type, self.host) == (earlier.name, earlier.type, earlier.host)

    def is_trigger_line_of(self, signal: "LslStream") -> bool:
        """The OpenBCI GUI sends its markers as a second stream of the type EEG."""
        return (self.type, self.host) == (signal.type, signal.host) and self.width == 1 < signal.width


def streams_in_reach(wait_s: float = 1.0) -> list[LslStream]:
    found = {
        stream.uid: stream for stream in map(LslStream.of, library().resolve_streams(wait_s)) if stream.width
    }
    streams = [
        replace(
            own,
            others=frozenset(s.source_id for s in found.values() if s.succeeds(own)) - {own.source_id}
            | found.keys(),
        )
        for own in found.values()
    ]
    return sorted(streams, key=lambda stream: (stream.name, stream.source_id))


def channel_names(stream: LslStream, wait_s: float) -> tuple[str, ...]:
    """As its description gives them, with an empty one for a channel that has none."""
    try:
        header = parse_header(library().StreamInlet(stream.handle, 1, recover=False).info(wait_s).as_xml())
    except RuntimeError:
        raise SessionkitError(
            f"{stream} does not answer. Restart its program, and check the firewall."
        ) from None
    return tuple(channel.name for channel in described_channels(header, stream.width))


def parse_header(xml: str) -> ElementTree.Element:
    """A stream's full description. liblsl passes on control characters, which XML forbids."""
    try:
        return ElementTree.fromstring(NOT_XML.sub("", re.sub(r"&#(?!9;|1[03];)[0-3]?\d;", "", xml)))
    except ElementTree.ParseError as error:
        raise SessionkitError(f"Its description is not XML ({error}). Check the sending program.") from None


def open_outlet(
    name: str,
    kind: str,
    source_id: str,
    channels: Sequence[tuple[str, str, str]] = (),
    rate_hz: float = 0.0,
    dtype: str = "float32",
    flags: Sequence[str] = (),
) -> Any:
    """An outlet for `channels`, each a label, a type and a unit; with none, for one channel of text."""
    pylsl = library()
    form = "string" if not channels else "double64" if dtype == "float64" else dtype
    info = pylsl.StreamInfo(name, kind, len(channels) or 1, rate_hz, form, source_id)
    listing = info.desc().append_child("channels")
    for channel in channels:
        element = listing.append_child("channel")
        for tag, text in zip(("label", "type", "unit"), channel, strict=True):
            element.append_child_value(tag, text)
    for flag in flags:
        info.desc().append_child_value(flag, "true")
    try:
        return pylsl.StreamOutlet(info)
    except RuntimeError:
        raise SessionkitError(f"LSL could not open a port for {name}. Check the firewall.") from None
