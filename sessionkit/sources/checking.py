"""Listens to a source for a few seconds, and says how each channel is."""

import time
from dataclasses import dataclass

import numpy as np

from sessionkit.entries import Entry, Gap, Samples
from sessionkit.errors import SessionkitError
from sessionkit.sources.quality import judge_channels, measure_channels
from sessionkit.sources.source import Source

_GRACE_S = 3.0


@dataclass(frozen=True)
class ChannelCheck:
    name: str
    kind: str
    quality: str
    amplitude_uv: float
    hum_uv: float


def check_source(source: Source, duration_s: float) -> tuple[list[ChannelCheck], int]:
    """Each channel's state, and the number of samples lost meanwhile. Closes the source."""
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
    amplitudes, hums = (figures.tolist() for figures in measure_channels(values, layout.rate_hz))
    rows = zip(layout.names, layout.kinds, judge_channels(values, layout), amplitudes, hums, strict=True)
    return [ChannelCheck(*row) for row in rows], sum(e.missing for e in entries if isinstance(e, Gap))
