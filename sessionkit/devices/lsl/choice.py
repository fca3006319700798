"""Which of the LSL streams in reach are meant."""

from collections.abc import Sequence

from sessionkit.devices.lsl.streams import LslStream, streams_in_reach
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.meaning.marker_streams import COULD_BE_EEG

_SECOND_LOOK_S = 2.0


def find_streams(name: str | None, marker_names: Sequence[str]) -> tuple[LslStream, list[LslStream]]:
    """The EEG stream and the marker streams. One that seems absent is given a second, longer look."""
    try:
        return choose_streams(streams_in_reach(), name, marker_names)
    except _AbsentError:
        return choose_streams(streams_in_reach(_SECOND_LOOK_S), name, marker_names)


def find_numbers(name: str, option: str) -> LslStream:
    """The stream of numbers that `option` names, whether or not it has a rate."""
    for wait_s in (1.0, _SECOND_LOOK_S):
        streams = streams_in_reach(wait_s)
        if found := _named([stream for stream in streams if stream.dtype], name):
            break
    if not found:
        raise SessionkitError(
            f"LSL has no stream of numbers called {name!r}. Start its program first, and check {option}. "
            f"In reach: {'; '.join(map(str, streams)) or 'none'}."
        )
    return _the_one(found, f"stream called {name!r}", option, streams)


def choose_streams(
    streams: Sequence[LslStream], name: str | None, marker_names: Sequence[str]
) -> tuple[LslStream, list[LslStream]]:
    signal = choose_signal(streams, name)
    others = [stream for stream in streams if stream != signal]
    if not marker_names:
        return signal, [
            stream
            for stream in others
            if (stream.marks or stream.is_trigger_line_of(signal)) and not stream.published
        ]
    chosen = []
    for wanted in marker_names:
        named = _named(others, wanted)
        found = [stream for stream in named if stream.marks or not stream.sampled] or named
        chosen.append(_the_one(found, f"marker stream called {wanted!r}", "--markers", streams))
    return signal, list(dict.fromkeys(chosen))


def choose_signal(streams: Sequence[LslStream], name: str | None) -> LslStream:
    sampled = [stream for stream in streams if stream.sampled]
    found = _named(sampled, name) if name else sampled
    eeg = [stream for stream in found if stream.type.casefold() == "eeg"]
    eeg = [stream for stream in eeg if not any(stream.is_trigger_line_of(other) for other in eeg)]
    if name:
        return _the_one(eeg or found, f"regularly sampled stream called {name!r}", "--source", streams)
    if eeg:
        return _the_one(eeg, "EEG stream", "--source", streams)
    signal = _the_one(
        [s for s in found if s.type.casefold() in COULD_BE_EEG], "EEG stream", "--source", streams
    )
    warn(f"No LSL stream has the type EEG, so {signal} is taken. To choose another: --source lsl:NAME")
    return signal


class _AbsentError(SessionkitError):
    pass


def _named(streams: Sequence[LslStream], name: str) -> list[LslStream]:
    exact = [stream for stream in streams if name in (stream.name, stream.source_id)]
    found = exact or [stream for stream in streams if stream.name.casefold() == name.casefold()]
    bare, _, host = name.rpartition("@")
    if found or not bare:
        return found
    return [
        s
        for s in _named(streams, bare)
        if host.casefold() in (s.host.casefold(), s.host.casefold().split(".")[0])
    ]


def _the_one(found: Sequence[LslStream], what: str, option: str, streams: Sequence[LslStream]) -> LslStream:
    if len(found) == 1:
        return found[0]
    if found:
        alike = len({(stream.name, stream.host) for stream in found}) < len(found)
        form = (
            "ID" if alike else "NAME@HOST" if len({stream.name for stream in found}) < len(found) else "NAME"
        )
        listing = "; ".join(f"{stream}{f' with id {stream.source_id}' * alike}" for stream in found)
        raise SessionkitError(f"LSL has more than one {what}. Choose with {option} lsl:{form}: {listing}.")
    if streams:
        raise _AbsentError(
            f"LSL has no {what}. Start its program, or choose with {option} lsl:NAME. "
            f"In reach: {'; '.join(map(str, streams))}."
        )
    raise _AbsentError(
        f"LSL has no {what}, and no other stream is in reach. Start the amplifier's LSL program and check "
        "the firewall. To rehearse without one: sessionkit stream sim"
    )
