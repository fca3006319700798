"""What kind each channel is.

The user's word comes first, then what the source declares, then a known device, the name, the unit and the signal.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.channels import KINDS, Layout, describe, find_channels, guess_kind, is_site
from sessionkit.errors import SessionkitError, warn
from sessionkit.formats.common.raw_file import Channel, RawFile, ReadOptions
from sessionkit.formats.meaning.known_devices import KnownDevice, known_device
from sessionkit.formats.meaning.signal_shapes import CONSTANT, COUNTER, STEPS, odd_shapes
from sessionkit.times import first_few
from sessionkit.units import microvolts_per

HOW_TO_CORRECT = "To correct a kind: --channels NAME=eeg, or =eog, =ecg, =emg, =trigger, =misc or =bad."
_TYPES = {
    "eeg": "eeg|scalp",
    "eog": "[hvlr]?eog",
    "ecg": "e[ck]g",
    "emg": "emg",
    "trigger": "trig(gers?)?|stim(ulus|ulations)?|markers?|events?|status|digital(ios?|in(put)?s?)?|ttl",
    "misc": "misc",
}
_VAGUE_TYPES = ("signal", "data", "exg", "analog", "electrode", "voltage")
"""Beside channels of the type EEG, these say that a channel is something else. Without any, they say nothing."""
_NO_WORD = ("", "?", "n/a", "na", "none", "unknown", "undefined", "0")
_RAIL = (3e3, 1e6)
_BY_USER = "by --channels"


@dataclass(frozen=True)
class ChannelKinds:
    layout: Layout
    reasons: Mapping[str, str]
    """For each channel that is not EEG or is bad, why."""
    by_signal: Sequence[int] = ()
    """The channels that were taken for EEG until their signal was seen."""


def declared_kind(type_: str) -> str | None:
    """The kind that a source means by this type, if we know the word."""
    word = re.sub(r"[\W_]", "", type_.casefold())
    return next((kind for kind, pattern in _TYPES.items() if re.fullmatch(pattern, word)), None)


def channel_kinds(source: RawFile, options: ReadOptions, origin: str) -> ChannelKinds:
    channels = source.channels
    options = fitting_options(options, [channel.name for channel in channels], origin)
    try:
        names = describe(source.rate_hz, renamed([c.name for c in channels], options.channels, origin)).names
    except SessionkitError as error:
        raise error if origin in str(error) else SessionkitError(f"{origin}: {error}") from None
    shapes = odd_shapes(source.stored, source.rate_hz)
    counters = [index for index, shape in shapes.items() if shape == COUNTER]
    device = known_device(source.stream, [channel.name.strip() for channel in channels], counters)
    if device and device.note and source.stream:
        warn(device.note)
    types = [_type_of(channel, channels) for channel in channels]
    # Many sources call every channel EEG. One that declares anything else too has given it some thought.
    careful = any(type_ and declared_kind(type_) not in ("eeg", "trigger") for type_ in types)
    in_volts = any(microvolts_per(channel.unit) for channel in channels)
    found = []
    for index, (name, channel, type_) in enumerate(zip(names, channels, types, strict=True)):
        believed = declared_kind(type_) == "eeg" and (careful or channel.curated) and index not in shapes
        named_a_site = index < len(options.channels) and is_site(name) and not is_site(channel.name)
        verdict = _by_declaration(type_, name) or (
            None if channel.curated else _by_device(device, index, channel, name)
        )
        if named_a_site and verdict and verdict[0] == "misc":
            verdict = None
        if not (verdict or believed):
            verdict = _by_name(name) or (
                _by_unit(channel.unit) if in_volts and not (is_site(name) and type_) else None
            )
        found.append(verdict or ("eeg", ""))
    if all(kind != "eeg" for kind, _ in found):  # Then a guess by the name or the device has gone too far.
        found = [
            ("eeg", "")
            if verdict[0] == "misc" and declared_kind(type_) == "eeg" and index not in shapes
            else verdict
            for index, (verdict, type_) in enumerate(zip(found, types, strict=True))
        ]
    by_signal = _by_signal(
        source, names, shapes, [index for index, (kind, _) in enumerate(found) if kind == "eeg"]
    )
    chosen = user_kinds(options, names, origin)
    by_signal = {index: why for index, why in by_signal.items() if index not in chosen}
    found = [
        ("misc", by_signal[index]) if index in by_signal else verdict for index, verdict in enumerate(found)
    ]
    layout = describe(
        source.rate_hz, names, [kind for kind, _ in found], [channel.unit for channel in channels]
    )
    layout = replace(
        layout, bads=tuple(name for name, channel in zip(names, channels, strict=True) if channel.bad)
    )
    reasons = {name: why for name, (_, why) in zip(names, found, strict=True) if why}
    reasons = (
        dict.fromkeys(layout.bads, "declared bad")
        | reasons
        | {names[i]: "by --markers" if i in _marking(options, names) else _BY_USER for i in chosen}
    )
    if by_signal:
        odd = _listed({names[index]: why for index, why in by_signal.items()})
        warn(f"{origin}: not decoded, as no EEG looks so: {odd}. {HOW_TO_CORRECT}")
    return ChannelKinds(with_kinds(layout, chosen), reasons, list(by_signal))


def fitting_options(options: ReadOptions, names: Sequence[str], origin: str) -> ReadOptions:
    """Saved names must not replace a file's own electrodes, which may be in another order."""
    if not options.only_if_unnamed:
        return options
    given = options.channels
    if given and (len(given) > len(names) or any(map(is_site, names))):
        warn(f"{origin} keeps its own channel names. To give it the saved ones, add --channels.")
        given = ()
    found = find_channels(list(options.kinds), [*given, *names[len(given) :]])
    kinds = {
        name: kind
        for (name, kind), index in zip(options.kinds.items(), found, strict=True)
        if index is not None
    }
    return replace(options, channels=given, kinds=kinds)


def renamed(names: Sequence[str], given: Sequence[str], origin: str) -> list[str]:
    """`names` with `--channels` in place of the first."""
    if len(given) > len(names):
        raise SessionkitError(
            f"--channels names {len(given)} channels, but {origin} has {len(names)}. Give one name for each."
        )
    if 0 < len(given) < len(names):
        warn(f"--channels names the first {len(given)} of the {len(names)} channels of {origin}.")
    return [*given, *names[len(given) :]]


def user_kinds(options: ReadOptions, names: Sequence[str], origin: str) -> dict[int, str]:
    """What `--channels NAME=KIND` and `--markers CHANNEL` say, by the channel's index."""
    places = dict(zip(options.kinds, find_channels(list(options.kinds), names), strict=True))
    if missing := [name for name, index in places.items() if index is None]:
        raise SessionkitError(
            f"--channels: {origin} has no channel {missing[0]!r}. It has {first_few(names, 40)}."
        )
    said = {index: options.kinds[name] for name, index in places.items() if index is not None}
    return dict.fromkeys(_marking(options, names), "trigger") | said


def with_kinds(layout: Layout, chosen: Mapping[int, str]) -> Layout:
    """`layout`, with other kinds for some channels. A kind makes a bad channel good, and `bad` keeps its kind."""
    kinds = [chosen[i] if chosen.get(i) in KINDS else kind for i, kind in enumerate(layout.kinds)]
    bads = [
        name for i, name in enumerate(layout.names) if chosen.get(i, "bad" * (name in layout.bads)) == "bad"
    ]
    return replace(describe(layout.rate_hz, layout.names, kinds, layout.units), bads=tuple(bads))


def channel_lines(layout: Layout, reasons: Mapping[str, str]) -> list[str]:
    """What is taken as EEG, what is not and why, and how to correct it."""
    kinds = dict(zip(layout.names, layout.kinds, strict=True))
    eeg = [name for name, kind in kinds.items() if kind == "eeg" and name not in layout.bads]
    others = {
        name: ", ".join(filter(None, ["bad" if kind == "eeg" else kind, reasons.get(name)])).replace(
            "bad, declared ", "declared "
        )
        for name, kind in kinds.items()
        if kind != "eeg" or name in layout.bads
    }
    first = f"Taken as EEG ({len(eeg)} of {len(kinds)} channels): {first_few(eeg, 12) or 'none'}."
    return (
        [first, f"Not decoded: {_listed(others)}. {HOW_TO_CORRECT}"]
        if others
        else [f"{first} {HOW_TO_CORRECT}"]
    )


def _listed(reasons: Mapping[str, str]) -> str:
    groups: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        groups.setdefault(reason, []).append(name)
    return "; ".join(f"{first_few(names, 10)} ({reason})" for reason, names in groups.items())


_Verdict = tuple[str, str] | None
"""A kind other than EEG and the reason for it, or None where a rule has nothing to say."""


def _type_of(channel: Channel, channels: Sequence[Channel]) -> str:
    type_ = (channel.kind or "").strip()
    if type_.casefold() in _VAGUE_TYPES:
        return type_ if any((other.kind or "").strip().casefold() == "eeg" for other in channels) else ""
    return "" if type_.casefold() in _NO_WORD else type_


def _by_declaration(type_: str, name: str) -> _Verdict:
    kind, named = declared_kind(type_), guess_kind(name)
    if not type_ or kind == "eeg":
        return None
    if kind is None or (kind, named) == ("misc", "trigger"):
        return "misc" if named == "eeg" else named, f"declared {type_[:30]}"
    return kind, "as declared"


def _by_device(device: KnownDevice | None, index: int, channel: Channel, name: str) -> _Verdict:
    if not (device and (kind := device.kind_of(index, channel.name.strip()))):
        return None
    named = guess_kind(name)
    return named if named in ("eog", "ecg", "emg") else kind, f"as on {device.name} devices"


def _by_name(name: str) -> _Verdict:
    return None if (kind := guess_kind(name)) == "eeg" else (kind, "by the name")


def _by_unit(unit: str) -> _Verdict:
    """Beside channels in volts, one in % or °C is not EEG. A unit that may be a garbled voltage says nothing."""
    garbled = re.search(r"(v|volts?|\?)$|\ufffd|^[uμ]($|v|m$)|volt", unit.casefold().strip())
    return (
        None
        if microvolts_per(unit) or garbled or unit.casefold() in _NO_WORD
        else ("misc", f"in {unit[:20]}")
    )


def _by_signal(
    source: RawFile, names: Sequence[str], shapes: Mapping[int, str], eeg: Sequence[int]
) -> dict[int, str]:
    """A dead electrode is constant too. It stays EEG, so that the checks of the signal name it and it can come back."""

    def is_dead_electrode(index: int) -> bool:
        channel = source.channels[index]
        level = abs(float(source.stored[0, index]) * channel.gain + channel.offset)
        return is_site(names[index]) or not level > abs(channel.gain) / 2 or _RAIL[0] < level < _RAIL[1]

    def is_quiet_electrode(index: int) -> bool:
        """Near the reference, it may span so few of the converter's steps that it often stays on one."""
        steps = np.abs(np.diff(source.stored[:100_000, index].astype(np.float64)))
        moves = steps[steps > 0]
        return is_site(names[index]) and len(moves) > len(steps) / 20 and np.median(moves) < 1.5 * moves.min()

    spared = {CONSTANT: is_dead_electrode, STEPS: is_quiet_electrode}
    odd = {i: shapes[i] for i in eeg if i in shapes and not (shapes[i] in spared and spared[shapes[i]](i))}
    held = {
        i: f"not stored at {source.rate_hz:g} Hz, so each value stands until the next"
        for i in eeg
        if source.channels[i].held
    }
    # Where nothing else is left it is a test signal, and nothing is gained by taking its channels away.
    return (odd if any(index not in shapes for index in eeg) else {}) | held


def _marking(options: ReadOptions, names: Sequence[str]) -> list[int]:
    """The channel that `--markers` names, if it names one."""
    return [
        index
        for index in find_channels([options.markers] if options.markers else [], names)
        if index is not None
    ]
