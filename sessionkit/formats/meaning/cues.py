"""Which markers are cues. A recording may have several sources of markers, and its cues come from one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from sessionkit.entries import Event, Marker
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.codes import FURTHER_CLASSES
from sessionkit.formats.common.raw_file import ANNOTATIONS, ReadOptions
from sessionkit.labels import as_plain, labelled, marker_key, same_cues
from sessionkit.times import counted, first_few

SIDECAR = "events.tsv"
"""How the source of a BIDS table's markers begins. The column's name follows."""
_BRAINVISION = re.compile(r"(?:Stimulus|Response|Comment)/(.+)")
_STIMULUS = re.compile(r"(?:Stimulus/)?S\s*(\d+)")
_NAMELESS_CUES = frozenset(map(str, FURTHER_CLASSES))
_EARLIEST_CUE_S = -0.25


class CuesUnclearError(SessionkitError):
    """The markers can be read, but it cannot be told which of them are the cues."""


def is_called(source: str, name: str | None) -> bool:
    """Whether `--markers NAME` means this source of markers."""
    if not name:
        return False
    wanted, own = name.strip().casefold().removeprefix("lsl:"), source.casefold()
    table, _, column = own.partition(":")
    return wanted == own or (table == SIDECAR and (wanted == column or wanted.endswith(SIDECAR)))


def with_chosen_cues(
    events: Sequence[Event],
    options: ReadOptions,
    rate_hz: float,
    origin: str,
    unplaced: Mapping[str, str] | None = None,
    usual: str | None = None,
) -> list[Event]:
    """`events`, with the cues of one source named. `unplaced` says of a source why its markers have no true time.

    `usual` is the source that a sealed run took its cues from.
    """
    unplaced, by_source = unplaced or {}, dict[str, list[int]]()
    for index, event in enumerate(events):
        if isinstance(event, Marker):
            by_source.setdefault(event.source, []).append(index)
    own = {
        source: [e for i in places if isinstance(e := events[i], Marker)]
        for source, places in by_source.items()
    }
    named = {
        source: (as_named_cues if source.partition(":")[0] in (ANNOTATIONS, SIDECAR) else as_cues)(
            markers, options.labels, rate_hz
        )
        for source, markers in own.items()
    }
    hidden = [
        source
        for source in unplaced
        if any(m.cue for m in as_cues(own.get(source, []), options.labels, None))
    ]
    cues = {
        source: found
        for source in named
        if source not in unplaced and (found := [m for m in named[source] if m.cue])
    }
    chosen = _chosen_by_name(list(own), options.markers, origin) if options.markers else usual
    if chosen is None and cues and not options.without_cues:
        chosen = _chosen_by_cues(cues, list(own), rate_hz, origin)
        by_name = options.labels and not any(m.cue for m in as_cues(own[chosen], options.labels, rate_hz))
        if by_name and (rivals := [s for s in cues if not same_cues(cues[chosen], cues[s], rate_hz)]):
            warn(
                f"{origin}: the classes are taken by name from {chosen!r}, but --label gives other cues in "
                f"{rivals[0]!r}. For those, add --markers {rivals[0]}."
            )
    for source, reason in unplaced.items():
        if not options.without_cues and (source == chosen or (chosen is None and source in hidden)):
            raise CuesUnclearError(f"{origin}: {reason}")
        warn(f"{origin}: {reason}")
    result = list(events)
    for source, places in by_source.items():
        markers = named[source] if source == chosen and source not in unplaced else map(as_plain, own[source])
        for index, marker in zip(places, markers, strict=True):
            result[index] = marker
    return result


def as_cues(markers: Sequence[Marker], labels: Mapping[str, str], rate_hz: float | None) -> list[Marker]:
    """One source's markers, with the cues named. Given the rate, one from before the signal stays a plain marker."""
    keyed = {marker_key(str(marker)): name for marker, name in labels.items()}
    texts = {marker_key(text) for text in {marker.label for marker in markers}}
    kinds = {(m.label, m.raw, m.cue): m for m in markers}
    meanings = {
        kind: cue for kind, marker in kinds.items() if (cue := _cue(marker, keyed, texts)) is not marker
    }
    return [
        replace(marker, label=meant.label, cue=meant.cue, raw=meant.raw)
        if (meant := meanings.get((marker.label, marker.raw, marker.cue)))
        and (not rate_hz or marker.sample >= _EARLIEST_CUE_S * rate_hz)
        else marker
        for marker in markers
    ]


def as_named_cues(
    markers: Sequence[Marker], labels: Mapping[str, str], rate_hz: float | None
) -> list[Marker]:
    """As `as_cues`, for a source that people curate. If it has none of the labels' codes, it may have their classes."""
    found = as_cues(markers, labels, rate_hz)
    if labels and not any(marker.cue for marker in found):
        return as_cues(markers, {name: name for name in labels.values()}, rate_hz)
    return found


def spellings(text: str) -> list[str]:
    """The shorter ways to say a marker. BrainVision's `Stimulus/S  2` is also `S  2`, `S2` and `2`."""
    shorter = [found[1]] if (found := _BRAINVISION.fullmatch(text)) else []
    if found := _STIMULUS.fullmatch(text):
        shorter += [f"S{found[1]}", found[1]]
    return shorter


def disagreement(cues: Mapping[str, Iterable[object]], origin: str) -> CuesUnclearError:
    """The error for sources of markers that give different cues."""
    listed = " and ".join(f"{source!r} ({counted(len(list(own)), 'cue')})" for source, own in cues.items())
    return CuesUnclearError(
        f"{origin} has different cues in {listed}. Choose the true ones with --markers NAME."
    )


def _cue(marker: Marker, labels: Mapping[str, str], texts: set[str]) -> Marker:
    if (mapped := labelled(marker, labels, texts)) is not marker:
        return mapped
    if not labels and marker.label in _NAMELESS_CUES:
        return replace(marker, cue=True)
    for spelling in spellings(marker.label):
        if (mapped := labelled(plain := Marker(0, spelling), labels)) is not plain:
            return replace(marker, label=mapped.label, cue=mapped.cue, raw=marker.label)
    return marker


def _chosen_by_name(sources: Sequence[str], name: str, origin: str) -> str:
    for source in sources:
        if is_called(source, name):
            return source
    known = first_few([repr(source) for source in sources if source], 20)
    raise SessionkitError(
        f"--markers: {origin} has no markers from {name!r}. "
        + (f"It has some from {known}." if known else "Leave it out.")
    )


def _chosen_by_cues(
    cues: Mapping[str, list[Marker]], sources: Sequence[str], rate_hz: float, origin: str
) -> str:
    """A run's own cues come first, and then a table that somebody has curated. Others must agree."""
    for source in cues:
        if not source or source.startswith(f"{SIDECAR}:"):
            return source
    first = next(iter(cues))
    if not all(same_cues(cues[first], other, rate_hz) for other in cues.values()):
        raise disagreement(cues, origin)
    if any(source.startswith(f"{SIDECAR}:") for source in sources):
        warn(f"The _events.tsv of {origin} has no cues, so they are taken from the file's own {first!r}.")
    return first
