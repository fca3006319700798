"""The markers in a trigger line, whether it is a channel of a file, of a live stream, or a stream of its own."""

from collections.abc import Collection, Iterable

import numpy as np

from sessionkit.channels import Layout
from sessionkit.entries import Marker
from sessionkit.errors import warn
from sessionkit.formats.common.raw_file import Channel, RawFile, ReadOptions
from sessionkit.formats.meaning.cues import is_called
from sessionkit.labels import CUE_CODES, marker_key

_CODE_BITS = 0xFFFF
_UNCHANGED = -1
_LOWEST_BUTTON = 16
_SUMS = ("STI014", "STI101")
"""Neuromag-style files carry each bit as a channel too, beside their sum."""


class TriggerLine:
    """A marker wherever the line takes a code. `first` is all of it, or for a live line what came before the start.

    Values are after the channel's gain and offset. A code that is in `labels` is never taken for the idle level.
    """

    def __init__(
        self, channel: Channel, first: np.ndarray, labels: Collection[str], zero_counts: bool = False
    ) -> None:
        self._channel, self._labels = channel, labels
        self._previous: float | None = None
        self._earlier: tuple[float, ...] = (0.0, 0.0, 0.0)
        """The last three codes, the newest last."""
        self._began, self._count, self._told = (0, 0), 0, False
        """The samples at which the last two began."""
        self._unread = np.zeros(0)
        starts = _changes(first, None)
        self.is_analogue = len(starts) > max(100 if len(first) > 400 else 8, len(first) // 3)
        levels = np.unique(np.nan_to_num(first[starts])) if not self.is_analogue else np.zeros(0)
        self._by_stored = self._are_stored_numbers_the_codes(levels)
        self._masked = channel.name.casefold() in ("status", "trig1")
        self._silent: set[float] = {_UNCHANGED} if zero_counts else {0.0, _UNCHANGED}
        self._idle = 0.0
        if len(starts) and not self.is_analogue:
            lengths = np.diff(starts, append=len(first))
            high = np.abs(self._codes(first[starts])) > _CODE_BITS
            self._masked |= bool(high[lengths.argmax()] or lengths[high].max(initial=0) > len(first) / 10)
            self._idle = self._idle_level(self._codes(first[starts]), lengths)
            codes = self._codes(first[starts])
            # −1 is a class where the line rests at 0, and 0 is one where it rests at −1.
            if (usual := codes[lengths.argmax()]) in (0, _UNCHANGED):
                self._silent = {
                    level for level in self._silent if level == usual or f"{level:.0f}" not in labels
                }
            # Lines that never rest were in their first state before the recording began, unless that is a class.
            if not (self._idle or np.isin(codes, [0, _UNCHANGED]).any() or self._is_code(codes[0])):
                self._previous = codes[0]

    def read(self, values: np.ndarray, more: bool = False) -> list[tuple[int, str]]:
        """The index and the text of each marker in the next values.

        If `more` will come, a code that begins at the last of them waits for the next call, where its index is −1.
        """
        if self.is_analogue or not len(values):
            return []
        early, values = len(self._unread), np.concatenate([self._unread, values])
        starts = _changes(values, None)
        codes = self._codes(values[starts])
        new = _changes(codes, self._previous)
        waits = more and len(new) > 0 and starts[new[-1]] == len(values) - 1
        self._unread = values[len(values) - waits :]
        changes = list(zip(starts[new].tolist(), codes[new].tolist(), strict=True))
        ends = [*changes[1:], (len(values), 0.0)]
        found = []
        for (start, code), (end, after) in list(zip(changes, ends, strict=False))[: len(changes) - waits]:
            self._previous = code
            if end - start == 1 and self._is_settling(code, after):
                continue
            if (
                code not in self._silent
                and (code != self._idle or not code)
                and not self._is_still_held(code, self._count + start - early)
            ):
                found.append((start - early, self._text(code)))
            self._earlier, self._began = (
                (*self._earlier[1:], code),
                (self._began[1], self._count + start - early),
            )
        self._count += len(values) - early
        return found

    def _is_settling(self, code: float, after: float) -> bool:
        """The pins of a port may switch a sample apart, which shows some of a class's bits just before or after it."""
        before = self._earlier[-1]
        whole = after if before == self._idle else before if after == self._idle else 0.0
        if not (0 < code < whole and int(code) & int(whole) == code and self._is_code(whole)):
            return False
        if self._is_code(code) and not self._told:
            self._told = True
            warn(
                f"{self._channel.name or 'A trigger line'} shows {code:.0f} for one sample beside {whole:.0f}. "
                "That is taken for pins that switch a sample apart, and starts no trial."
            )
        return True

    def _is_still_held(self, code: float, at: int) -> bool:
        """A button's high bit may come and go briefly while a class is held. That begins no second trial."""
        (rest, held, pressed), (held_at, pressed_at) = self._earlier, self._began
        added = int(pressed) ^ int(code)
        is_a_button = pressed > code > 0 and added >= _LOWEST_BUTTON and not added & (added - 1)
        is_brief = at - pressed_at < pressed_at - held_at
        same_trial = (
            rest == self._idle and held == code and self._is_code(code) and not self._is_code(pressed)
        )
        return same_trial and is_a_button and is_brief

    def _are_stored_numbers_the_codes(self, levels: np.ndarray) -> bool:
        """Some programs store the codes as they are, under a physical range or a gain that means nothing."""
        channel = self._channel
        if not channel.offset and (channel.gain == 1 or not levels.any()):
            return 0 < channel.gain < 1
        whole = np.abs(levels - np.rint(levels)).max(initial=0) <= max(1e-3, 0.51 * abs(channel.gain))
        stored = (levels - channel.offset) / channel.gain
        apart = len(np.unique(np.rint(levels))) == len(levels)
        return not (whole and apart) and bool(np.abs(stored - np.rint(stored)).max(initial=0) < 0.1)

    def _codes(self, values: np.ndarray) -> np.ndarray:
        channel, values = self._channel, np.where(np.abs(values) < 2**53, values, 0).astype(np.float64)
        if self._by_stored:
            values = np.rint((values - channel.offset) / channel.gain)
        elif channel.gain != 1:
            values = np.where(np.abs(values) <= 0.51 * abs(channel.gain), 0, np.rint(values))
        # A program that takes the line for a voltage scales it from µV to V, or back.
        values = np.where(
            np.abs(values) < 0.05, values * 1e6, np.where(values % 1e6 == 0, values / 1e6, values)
        )
        codes = np.where(np.abs(values - np.rint(values)) < 0.1, np.rint(values), values.round(2))
        if self._masked:  # The upper bits tell of the battery and the speed mode.
            return np.where(codes == _UNCHANGED, codes, codes % (_CODE_BITS + 1))
        return codes

    def _idle_level(self, codes: np.ndarray, lengths: np.ndarray) -> float:
        """The level that the line keeps coming back to. A class that is held for its trial is none."""
        levels, which = np.unique(codes, return_inverse=True)
        shares = np.bincount(which, lengths) / lengths.sum()
        level, changed = float(levels[shares.argmax()]), codes[_changes(codes, None)]
        between = np.mean((changed[1:] == level) | (changed[:-1] == level)) if len(changed) > 1 else 1.0
        if self._is_code(level) or shares[np.isin(levels, [0, _UNCHANGED])].sum() > 0.1:
            return 0.0
        return level if between > 0.9 and (shares.max() > 0.75 or len(levels) > 2) else 0.0

    def _is_code(self, level: float) -> bool:
        return f"{level:.0f}" in self._labels or level in CUE_CODES.values()

    def _text(self, code: float) -> str:
        if not code.is_integer():
            return repr(code)
        text, idle = f"{code:.0f}", int(self._idle)
        # Lines that are not connected stay high, and are no part of the code.
        bare = int(code) & ~idle if idle > 0 and int(code) & idle == idle else code - idle
        step = (
            int(abs(self._channel.gain) / 2 + 0.5)
            if abs(self._channel.gain) > 1 and not self._by_stored
            else 0
        )
        near = [str(int(code) + off) for off in range(-min(step, 100), min(step, 100) + 1)]
        if text in self._labels or (not self._labels and self._is_code(code)):
            return text
        # Status bits that were up before the code came are no part of it.
        if (
            (status := self._earlier[-1]) % 256 == 0
            and 0 < code - status < 256
            and f"{code - status:.0f}" in self._labels
        ):
            return f"{code - status:.0f}"
        if idle and bare > 0 and (f"{bare:.0f}" in self._labels or (idle % 256 == 0 and bare < 256)):
            return f"{bare:.0f}"
        # Coarsely stored, a code may be off by half a step.
        return named[0] if len(named := [each for each in near if each in self._labels]) == 1 else text


def _changes(values: np.ndarray, previous: float | None) -> np.ndarray:
    """The indices at which a new value begins."""
    values = np.nan_to_num(values)
    return np.flatnonzero(np.append(values[:1] != previous, values[1:] != values[:-1]))


class TriggerChannels:
    """All the trigger channels of a signal. `source` has its first samples, or all."""

    def __init__(self, source: RawFile, layout: Layout, options: ReadOptions) -> None:
        columns = layout.of_kind("trigger")
        chosen = [index for index in columns if is_called(layout.names[index], options.markers)]
        sums = [index for index in columns if layout.names[index].replace(" ", "") in _SUMS]
        labels = {marker_key(str(marker)) for marker in options.labels}
        self.names = [layout.names[index] for index in columns]
        self._source = source
        self._lines = {
            index: (
                layout.names[index],
                TriggerLine(
                    source.channels[index], self._own(index), labels, index in chosen and "0" in labels
                ),
            )
            for index in sorted({*(sums or columns), *chosen})
        }

    def in_source(self) -> list[Marker]:
        """The markers in the samples that it was made with."""
        return self._markers(((index, self._own(index)) for index in self._lines), 0, False)

    def read(self, samples: np.ndarray, first: int) -> list[Marker]:
        """The markers in a block of samples × channels, whose first has that index."""
        return self._markers(((index, samples[:, index]) for index in self._lines), first, True)

    def _own(self, index: int) -> np.ndarray:
        channel = self._source.channels[index]
        with np.errstate(all="ignore"):
            return self._source.stored[:, index].astype(np.float64) * channel.gain + channel.offset

    def _markers(self, columns: Iterable[tuple[int, np.ndarray]], first: int, more: bool) -> list[Marker]:
        return [
            Marker(first + at, text, source=self._lines[index][0])
            for index, values in columns
            for at, text in self._lines[index][1].read(values, more)
        ]
