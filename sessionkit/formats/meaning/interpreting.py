"""From a source's numbers to channels in µV, and from a whole file to a `Recording`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.channels import MICROVOLT, VOLTAGE_KINDS, Layout
from sessionkit.entries import Event, Gap, Marker
from sessionkit.errors import warn
from sessionkit.formats.common.raw_file import (
    ANNOTATIONS,
    RawFile,
    ReadOptions,
    check_marker_count,
    no_samples,
)
from sessionkit.formats.meaning.channel_kinds import channel_kinds
from sessionkit.formats.meaning.cues import as_cues, is_called, with_chosen_cues
from sessionkit.formats.meaning.triggers import TriggerChannels
from sessionkit.identity import fingerprint
from sessionkit.labels import marker_key
from sessionkit.recording import About, Recording, RunDetails
from sessionkit.units import excerpt, microvolts_per, settle_scale

_BLOCK_VALUES = 1 << 16
_ROUNDING_UV = 0.01


@dataclass(frozen=True, eq=False)
class Interpretation:
    layout: Layout
    factors: np.ndarray
    """After each channel's gain and offset: microvolts per unit for the voltages, and 1 for the others."""
    triggers: TriggerChannels
    details: RunDetails


def interpret(source: RawFile, options: ReadOptions, origin: str, live: bool = False) -> Interpretation:
    """`source` holds all samples of a file, or the first of a `live` stream."""
    kinds = channel_kinds(source, options, origin)
    layout, channels, factors = kinds.layout, source.channels, np.ones(len(source.channels))
    eeg = layout.of_kind("eeg")
    eeg = [index for index in eeg if layout.names[index] not in layout.bads] or eeg
    if eeg:
        gains, units = (
            np.array([channels[index].gain for index in eeg]),
            [channels[index].unit for index in eeg],
        )
        with np.errstate(all="ignore"):
            block = np.concatenate(excerpt(source.stored, source.rate_hz))[:, eeg] * gains
            factors[eeg] = settle_scale(block, units, options.unit, origin, source.rate_hz, live)
    usual = np.sort(factors[eeg])[len(eeg) // 2] if eeg else microvolts_per(options.unit) or 1.0
    # One that only its signal tells from EEG is scaled as it says, since a model may read it all the same.
    doubted = [index for index in kinds.by_signal if microvolts_per(channels[index].unit)]
    for index in {*doubted, *(i for i, kind in enumerate(layout.kinds) if kind in VOLTAGE_KINDS)} - set(eeg):
        like_eeg = bool(eeg) and channels[index].unit == channels[eeg[0]].unit
        factors[index] = usual if like_eeg else microvolts_per(channels[index].unit) or usual
    layout = replace(
        layout, units=tuple(MICROVOLT if i in doubted else unit for i, unit in enumerate(layout.units))
    )
    details = RunDetails(not_eeg=kinds.reasons) if kinds.reasons else RunDetails()
    return Interpretation(layout, factors, TriggerChannels(source, layout, options), details)


def to_recording(raw_file: RawFile, options: ReadOptions, origin: str) -> Recording:
    if not raw_file.stored.size:
        raise no_samples(origin, sum(isinstance(event, Marker) for event in raw_file.events))
    check_marker_count(len(raw_file.events), origin)
    meaning = interpret(raw_file, options, origin)
    with np.errstate(all="ignore"):
        # The fingerprint is taken before the unit, so that another `--unit` does not make it another file.
        samples, known_as = _scaled(raw_file, meaning.factors), fingerprint(_in_declared_units(raw_file))
    events = [
        replace(event, source=ANNOTATIONS) if isinstance(event, Marker) and not event.source else event
        for event in raw_file.events
    ]
    events += _not_listed(meaning.triggers.in_source(), events, options)
    check_marker_count(len(events), origin)
    if options.labels or options.markers or not raw_file.cues_known:
        events = with_chosen_cues(events, options, raw_file.rate_hz, origin, raw_file.unplaced)
    details: RunDetails = {
        **raw_file.details,
        **meaning.details,
        "format": raw_file.format,
        "fingerprint": known_as,
    }
    return Recording(
        samples,
        meaning.layout,
        _in_order(events, len(samples), origin),
        About(started=raw_file.started, source=f"file:{origin}", details=details),
        raw_file.stamps,
    )


def _not_listed(triggers: Sequence[Marker], events: Sequence[Event], options: ReadOptions) -> list[Marker]:
    """Many programs list a trigger channel's codes as events too. One that adds no moment and no cue is passed over."""
    listed = {event.sample for event in events if isinstance(event, Marker)}
    needed = {marker.source for marker in triggers if marker.sample not in listed}
    listed_codes = {
        (e.sample, marker_key(text)) for e in events if isinstance(e, Marker) for text in (e.label, e.raw)
    }
    cues = [marker for marker in as_cues(triggers, options.labels, None) if marker.cue]
    needed |= {cue.source for cue in cues if (cue.sample, cue.raw) not in listed_codes}
    return [m for m in triggers if m.source in needed or is_called(m.source, options.markers)]


def _scaled(raw_file: RawFile, factors: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """The samples, in float64 only if float32 would round them visibly."""
    stored = raw_file.stored
    is_as_stored = (factors == 1).all() and all(c.gain == 1 and not c.offset for c in raw_file.channels)
    if is_as_stored and stored.dtype == dtype and stored.flags.carray and stored.flags.owndata:
        return stored
    samples: np.ndarray = np.empty(stored.shape, dtype)
    start = 0
    for exact in _in_declared_units(raw_file):
        exact *= factors
        rows, start = slice(start, start + len(exact)), start + len(exact)
        samples[rows] = exact
        if dtype is np.float32 and (np.abs(exact - samples[rows]) > _ROUNDING_UV).any():
            del samples
            return _scaled(raw_file, factors, np.float64)
    return samples


def _in_declared_units(raw_file: RawFile) -> Iterator[np.ndarray]:
    """The file's numbers after each channel's gain and offset, a block at a time."""
    gains, offsets = np.array([(channel.gain, channel.offset) for channel in raw_file.channels]).T
    step = max(1, _BLOCK_VALUES // len(gains))
    for start in range(0, len(raw_file.stored), step):
        exact = raw_file.stored[start : start + step] * gains
        yield np.add(exact, offsets, out=exact, where=offsets != 0)


def _in_order(events: Sequence[Event], length: int, origin: str) -> tuple[Event, ...]:
    """Each event arrives at its own sample. One past the end keeps its place, and arrives last."""
    markers = [event for event in events if isinstance(event, Marker)]
    if early := sum(marker.sample < 0 for marker in markers):
        warn(f"{origin}: markers before the first sample ({early}) are kept at sample 0.")
    if late := sum(marker.sample > length for marker in markers):
        warn(f"{origin}: markers past the end of the signal ({late}) are kept, but start no trial.")
    ordered = sorted(events, key=lambda event: (event.sample, not isinstance(event, Gap)))
    return tuple(replace(e, sample=max(e.sample, 0), arrived=min(max(e.sample, 0), length)) for e in ordered)
