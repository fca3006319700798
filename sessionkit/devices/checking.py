"""Listens to a source for a few seconds, and says how each channel is."""

import time
from dataclasses import dataclass

import numpy as np

from sessionkit.devices.source import Source
from sessionkit.entries import Entry, Gap, Samples
from sessionkit.errors import SessionkitError
from sessionkit.quality import ChannelCheck, check_channels

_GRACE_S = 3.0


@dataclass(frozen=True)
class SourceCheck:
    source: str
    simulated: bool
    rate: float
    missing: int
    """The number of samples that were lost meanwhile."""
    channels: list[ChannelCheck]


def check_source(source: Source, duration_s: float) -> SourceCheck:
    """Listen for so long, and close the source."""
    layout = source.layout
    wanted = round(duration_s * layout.rate_hz)
    entries: list[Entry] = []
    try:
        source.start()
        deadline_s = time.perf_counter() + duration_s + _GRACE_S
        while source.delivered < wanted and not source.ended and time.perf_counter() < deadline_s:
            entries += source.read(wanted - source.delivered)
    finally:
        entries += source.close()
    if source.delivered < max(2, wanted / 2):
        raise SessionkitError(
            f"{source.name} sent {source.delivered} of {wanted} samples. Check the amplifier and its link."
        )
    values = np.concatenate([entry.values for entry in entries if isinstance(entry, Samples)])
    missing = sum(e.missing for e in entries if isinstance(e, Gap))
    return SourceCheck(source.name, source.simulated, layout.rate_hz, missing, check_channels(values, layout))
