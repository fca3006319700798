"""What a signal's channels are, and the one rule by which their names match. Private."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from sessionkit.errors import SessionkitError

MAX_CHANNELS = 2048
MAX_RATE_HZ = 200_000.0
MICROVOLT = "µV"
KINDS = ("eeg", "eog", "ecg", "emg", "trigger", "misc")
VOLTAGE_KINDS = ("eeg", "eog", "ecg", "emg")
GRAZ_SITES = {"fcza": "fcz", "c1a": "c1", "c2a": "c2", "cpza": "cpz", "afza": "afz"}
"""The keys of electrodes that only TU Graz's caps have, each with the 10-05 site that it is named after."""

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_PREFIX = re.compile(r"^eeg[\s:_.-]+(?=\S)")
_REFERENCE = re.compile(r"(?<=\S)[\s:_-]+(ref|le|ar|avg|car)$")
_SITE = re.compile(
    r"(fp|afp?|aff|ffc|fft|f|fcc?|ftt?|c|ccp|ttp|t|tpp?|cpp?|p|ppo|poo?|o|oi|i|n)(z|[1-9]|10)h?"
)
_KIND_PATTERNS = {
    "ecg": re.compile(r"(?<![a-z])(ecg|ekg)"),
    "eog": re.compile(r"(?<![a-z])[hvlr]?eog"),
    "emg": re.compile(r"(?<![a-z])emg"),
    "trigger": re.compile(
        r"^(status|trig|trg|sti\b|sti\d|stim|marker(?!.?(index|type|time))|mkidx|event|ttl|digital.?i)|trigger|hardware.?marker"
    ),
    "misc": re.compile(
        r"^(acc|gyro|aux|misc|resp|gsr|eda\b|temp|plet|erg\d|counter|sample|packet|battery|validation"
        r"|time|spo2|sao2|pulse|bip\d|exg\d|marker|interpolat|[ce]q_|ppg|magnet)"
        r"|\baux|quality|counter|battery|time.?stamp|accelero|gyro|impedance"
    ),
}


@dataclass(frozen=True)
class Layout:
    """The shape of a signal. Build it with `describe`. Channels of a voltage kind are in µV."""

    rate_hz: float
    names: tuple[str, ...]
    kinds: tuple[str, ...]
    units: tuple[str, ...]
    bads: tuple[str, ...] = ()
    """The names of the channels that the source or the user has declared bad."""

    def of_kind(self, kind: str) -> list[int]:
        return [index for index, own in enumerate(self.kinds) if own == kind]


def describe(
    rate_hz: float,
    names: Sequence[str | None],
    kinds: Sequence[str | None] | None = None,
    units: Sequence[str | None] | None = None,
) -> Layout:
    """A checked layout: blank names become Ch1, Ch2, …, repeats get a number, unknown kinds follow the name."""
    if not (math.isfinite(rate_hz) and 0 < rate_hz <= MAX_RATE_HZ):
        raise SessionkitError(
            f"A rate of {rate_hz:g} Hz is outside 0 to {MAX_RATE_HZ:g} Hz. Check the source."
        )
    if not 0 < len(names) <= MAX_CHANNELS:
        raise SessionkitError(f"{len(names)} channels are outside 1 to {MAX_CHANNELS}. Check the source.")
    named = _distinct(
        [(name or "").replace("\0", "").strip() or f"Ch{i + 1}" for i, name in enumerate(names)]
    )
    blank = [None] * len(named)
    sure = tuple(
        kind if kind and kind in KINDS else guess_kind(name)
        for name, kind in zip(named, kinds or blank, strict=True)
    )
    in_units = tuple(
        MICROVOLT if kind in VOLTAGE_KINDS else unit or ""
        for kind, unit in zip(sure, units or blank, strict=True)
    )
    return Layout(float(rate_hz), named, sure, in_units)


def channel_key(name: str) -> str:
    """What is left of a name without case and decoration: `C3`, `c3..`, `EEG C3-Ref` and `EEG:C3` agree."""
    bare = _REFERENCE.sub("", _PREFIX.sub("", name.casefold().strip(" ."))).strip(" .")
    return _OLD_NAMES.get(bare, bare)


def is_site(name: str) -> bool:
    """Whether it is named as an electrode of the 10-05 system, or of the Graz caps."""
    key = channel_key(name)
    return key in GRAZ_SITES or bool(_SITE.fullmatch(key))


def guess_kind(name: str) -> str:
    key = channel_key(name)
    return next((kind for kind, pattern in _KIND_PATTERNS.items() if pattern.search(key)), "eeg")


def find_channels(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """For each wanted name its position in `names`, or None."""
    positions = {channel_key(name): index for index, name in reversed(list(enumerate(names)))}
    return [positions.get(channel_key(name)) for name in wanted]


def _distinct(names: Sequence[str]) -> tuple[str, ...]:
    numbers: dict[str, int] = {}
    """For each name that is taken, the last number that was tried after it."""
    result = []
    for name in names:
        candidate, key = name, channel_key(name)
        while channel_key(candidate) in numbers:
            numbers[key] += 1
            candidate = f"{name}#{numbers[key]}"
        numbers[channel_key(candidate)] = 1
        result.append(candidate)
    return tuple(result)
