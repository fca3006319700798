"""EEG and markers from a board of BrainFlow."""

import time
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sessionkit.devices.brainflow.address import PLAYBACK, SYNTHETIC, BoardAddress, parse_address
from sessionkit.devices.brainflow.description import BoardDescription
from sessionkit.devices.brainflow.link import BoardBlock, BoardLink
from sessionkit.devices.brainflow.losses import LossFinder, counter_rule
from sessionkit.devices.brainflow.playback import PlaybackFile
from sessionkit.devices.live import FIRST_SAMPLES_S, PROBE_S, SILENCE_S, LiveSource
from sessionkit.devices.source import WAIT_S, Source, SourceRequest
from sessionkit.entries import Entry, Gap, Samples
from sessionkit.errors import SessionkitError, undone_on_error, warn
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.common.stamps import CLOCK_RESET

_REVIEW_S = 0.2
_CATCH_UP_S = 0.3
"""After a stall, how long a board has to make up for it before the gap is logged."""


class BrainFlowSource(LiveSource):
    stamped = True

    def __init__(self, address: BoardAddress, options: ReadOptions) -> None:
        super().__init__(address.name)
        self._board = BoardDescription(address)
        self._file = PlaybackFile(address, self._board) if address.board == PLAYBACK else None
        self._finder: LossFinder | None = None
        self._session, self._newest_stamp = 0, 0.0
        self._received = 0
        self._held: list[Samples] = []
        self._held_gaps: list[Gap] = []
        self._doubtful: int | None = None
        """Samples are held back until it is known how many are missing before this one."""
        self._hold_until_s = self._reviewed_s = 0.0
        self._link = BoardLink(address, self.inbox)
        with undone_on_error(self._link.close), undone_on_error(self.inbox.close):
            self._open(address, options)

    def _open(self, address: BoardAddress, options: ReadOptions) -> None:
        by_column = self._board.channels(options)
        self._columns = list(by_column)
        first = self._file.first if self._file else self._listen()
        self.settle(self._board.rate_hz, list(by_column.values()), first[:, self._columns], options)
        self.simulated = address.master == SYNTHETIC
        if self._file:
            self.details["played"], self.length = True, len(self._file.markers)
        if options.markers and not self.chosen_markers:
            raise SessionkitError(
                f"--markers: {self.name} has no channel {options.markers!r}. Name one of its channels, such as "
                "Marker, or udp:PORT."
            )
        self._rule = counter_rule(address.master, first[:, self._board.counter_column])
        if not self._rule:
            warn(
                f"It is not known how {self.name} counts its packets, so lost samples are found by the time "
                "stamps. A short loss may go unseen."
            )

    def _listen(self) -> np.ndarray:
        self._link.start()
        blocks = [np.zeros((0, self._board.width))]
        deadline_s = time.perf_counter() + FIRST_SAMPLES_S
        while sum(map(len, blocks)) < PROBE_S * self._board.rate_hz and time.perf_counter() < deadline_s:
            blocks += [block.values for block in self.inbox.take(WAIT_S)]
        return np.concatenate(blocks)

    def start(self) -> None:
        self.inbox.take()
        if self._file:
            self._link.start(
                len(self._file.markers) + 1
            )  # No row may be dropped, or the markers would shift.
        self.hear(time.perf_counter())

    def close(self) -> list[Entry]:
        entries = super().close()
        self._link.close()
        return entries

    def digest(self, message: BoardBlock) -> list[Entry]:
        values, entries = message.values, []
        if self._file:
            values = values[: len(self._file.markers) - self._received]
            values[:, self._board.marker_column] = self._file.markers[self._received :][: len(values)]
        if not len(values):
            return []
        stamps = values[:, self._board.stamp_column]
        if self._finder and message.session != self._session:
            missing = round((stamps[-1] - self._newest_stamp) * self.layout.rate_hz) - len(values)
            entries += self._break(max(0, missing), "disconnected")
        self._session = message.session
        resets = np.flatnonzero(np.diff(stamps) < -SILENCE_S) + 1
        for piece in np.split(values, resets):
            entries += self._take(piece)
        self.hear(message.at_s)
        self.mind_pace(len(values), message.at_s)
        if self._received == self.length:
            entries += self._finish()
            self.ended = True
        return entries

    def due(self, closing: bool) -> list[Entry]:
        now_s = time.perf_counter()
        if closing:
            return self._finish()
        if self._held:
            return self._release() if now_s > self._hold_until_s else []
        if self._finder and now_s - self._reviewed_s > _REVIEW_S:
            self._reviewed_s = now_s
            return [*self._finder.by_stamps()]
        return []

    def _take(self, values: np.ndarray) -> list[Entry]:
        stamps, entries = values[:, self._board.stamp_column].copy(), []
        if self._finder and stamps[0] < self._newest_stamp - SILENCE_S:
            warn(f"GAP: the clock of {self.name} went back by {self._newest_stamp - stamps[0]:.1f} s.")
            entries += self._break(0, CLOCK_RESET)
        self._finder = self._finder or LossFinder(self._rule, self.layout.rate_hz, self._received)
        gaps, doubtful = self._finder.add(values[:, self._board.counter_column], stamps)
        self._held.append(Samples(self.in_microvolts(values[:, self._columns]), stamps))
        self._held_gaps += gaps
        self._received, self._newest_stamp = self._received + len(values), float(stamps[-1])
        if doubtful is not None:
            self._doubtful, self._hold_until_s = doubtful, time.perf_counter() + _CATCH_UP_S
        return entries if self._doubtful is not None else entries + self._release()

    def _release(self) -> list[Entry]:
        """The held samples, each gap before those that follow it, so that no command is based on both sides."""
        if self._finder and self._doubtful is not None:
            self._held_gaps += self._finder.by_stamps(through=self._doubtful)
        entries = _with_gaps(self._held, self._held_gaps, self.delivered)
        self.count(self._received - self.delivered)
        self._held, self._held_gaps, self._doubtful = [], [], None
        return entries

    def _finish(self) -> list[Entry]:
        entries = self._release() if self._held else []
        entries += self._finder.last() if self._finder else []
        self._finder = None
        return entries

    def _break(self, missing: int, reason: str) -> list[Entry]:
        return [*self._finish(), Gap(self.delivered, missing, reason)]


def _with_gaps(blocks: list[Samples], gaps: list[Gap], first: int) -> list[Entry]:
    """The blocks, which begin at sample `first`, cut at the gaps. Two gaps at one place become one."""
    if not gaps:
        return [*blocks]
    values = np.concatenate([block.values for block in blocks])
    stamps = np.concatenate([block.stamps for block in blocks if block.stamps is not None])
    places: dict[int, Gap] = {}
    for gap in gaps:
        other = places.get(gap.sample)
        places[gap.sample] = replace(gap, missing=gap.missing + other.missing) if other else gap
    entries: list[Entry] = [gap for sample, gap in sorted(places.items()) if sample <= first]
    cuts = sorted(sample - first for sample in places if sample > first)
    for start, end in pairwise([0, *cuts, len(values)]):
        entries += [places[first + start]] if start else []
        entries.append(Samples(values[start:end], stamps[start:end]))
    return entries


def open_source(request: SourceRequest) -> Source:
    return BrainFlowSource(parse_address(request.argument), request.options)
