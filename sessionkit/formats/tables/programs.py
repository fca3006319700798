"""The tables of programs that we know: OpenBCI GUI, BrainFlow, Unicorn Recorder and OpenViBE."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sessionkit.channels import MICROVOLT, guess_kind
from sessionkit.formats.common.clocks import unix_unit_s
from sessionkit.formats.common.raw_file import Channel
from sessionkit.formats.tables.head import CLOCK, NUMBER, TableHead, no_table
from sessionkit.formats.tables.roles import Roles, channel_of, counts_up, plain_roles, words

OPENBCI_GUI = "OpenBCI GUI"
_UNICORN_RATE_HZ, _UNICORN_COLUMNS, _UNICORN_COUNTER = 250.0, 17, 15
_WIFI_RATES_HZ = (250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0, 16000.0)


@dataclass(frozen=True)
class _Board:
    """BrainFlow's last two columns are the time and the marker."""

    name: str
    columns: int
    eeg: range
    counter: int
    rates_hz: Sequence[float]


_BOARDS = (
    _Board(
        "a board of 16 channels, such as a Cyton with Daisy", 32, range(1, 17), 0, (125.0, *_WIFI_RATES_HZ)
    ),
    _Board("a Cyton", 24, range(1, 9), 0, _WIFI_RATES_HZ),
    _Board("a Unicorn", 19, range(8), _UNICORN_COUNTER, (_UNICORN_RATE_HZ,)),
    _Board("a Ganglion", 15, range(1, 5), 0, (200.0,)),
)


def roles_of(head: TableHead) -> Roles:
    plain = plain_roles(head)
    known = (program(head, plain) for program in (_openvibe, _openbci_gui, _brainflow, _unicorn))
    return next(filter(None, known), plain)


def _eeg(head: TableHead, columns: Sequence[int]) -> dict[int, Channel]:
    return {column: Channel(head.names[column], MICROVOLT, "EEG") for column in columns}


def _openvibe(head: TableHead, plain: Roles) -> Roles | None:
    keys = [words(name) for name in head.names]
    time = next((c for c, name in enumerate(head.names) if name.casefold().startswith("time:")), None)
    if time is None:
        return None
    if not (found := re.fullmatch(r"time: ?([0-9]+(?:\.[0-9]+)?) ?hz", head.names[time].casefold())):
        if "end time" in keys:
            raise no_table(head.path.name, "OpenViBE wrote spectra or features into it")
        return None
    events = [keys.index(key) for key in ("event id", "event date", "event duration") if key in keys]
    nameless = [c for c in range(time, len(keys)) if not keys[c] and head.types[c] == NUMBER]
    signal = sorted({*plain.signal, *nameless} - {*events})
    return Roles(
        "OpenViBE CSV",
        {column: channel_of(head, column) for column in signal},
        float(found[1]),
        time=time,
        runs=plain.runs,
        classes=plain.classes,
        markers=[column for column in plain.markers if column not in events or len(events) < 3],
        events=events if len(events) == 3 else [],
        guesses=[] if nameless else plain.guesses,
    )


def _openbci_gui(head: TableHead, plain: Roles) -> Roles | None:
    titles, keys = "\n".join(head.titles).casefold(), [words(name) for name in head.names]
    if named := [column for column, key in enumerate(keys) if re.fullmatch(r"exg channel \d+", key)]:
        # Version 5 calls its marker channel "Other".
        stamps = [c + 1 for c in range(len(keys) - 1) if keys[c : c + 2] == ["timestamp", "other"]]
        markers = [*plain.markers, *stamps]
        return replace(plain, format=OPENBCI_GUI, signal=_eeg(head, named), markers=markers, guesses=[])
    if "openbci raw" not in titles or any(keys):
        return None
    first = 1 + (counts_up(head.values(0)) and counts_up(head.values(1)))
    numbers = [c for c in range(first, head.width) if head.types[c] != CLOCK and not _is_unix_time(head, c)]
    roles = replace(plain, format=OPENBCI_GUI, counter=first - 1, signal={}, guesses=[])
    if declared := re.search(r"number of channels\W*([0-9]{1,4})", titles):
        count = int(declared[1])
        return replace(roles, signal=_eeg(head, numbers[:count] if count <= len(numbers) else []))
    # Older versions do not give the number. Up to three columns of the accelerometer follow the EEG.
    count = next((each for each in (4, 8, 16) if 0 <= len(numbers) - each <= 3), 0)
    guess = (
        f"it does not say how many channels it has, and {count} are taken. To choose others, give --columns."
    )
    return replace(roles, signal=_eeg(head, numbers[:count]), guesses=[guess])


def _brainflow(head: TableHead, plain: Roles) -> Roles | None:
    """The board's columns may follow the index of pandas, and be followed by a class."""
    width = head.width
    for board, first in ((board, first) for first in (0, 1) for board in _BOARDS):
        end = first + board.columns
        if not end <= width <= end + 2 or any(head.names[first:end]) or not _is_unix_time(head, end - 2):
            continue
        counts = head.values(first + board.counter)
        if not counts_up(np.delete(counts, np.flatnonzero(np.diff(counts) == 0))) or set(
            head.types[:end]
        ) != {NUMBER}:
            continue
        eeg = range(first + board.eeg.start, first + board.eeg.stop)
        # Only the Daisy's radio link counts in twos.
        is_by_wifi = board.columns == 32 and np.median(np.diff(counts)) != 2
        guess = (
            f"by its columns it is taken for BrainFlow's file of {board.name}, with the EEG in columns "
            f"{eeg.start + 1}-{eeg.stop}. If that is wrong, give --columns."
        )
        return Roles(
            "BrainFlow",
            _eeg(head, eeg),
            board_rates_hz=board.rates_hz[1:] if is_by_wifi else board.rates_hz,
            time=end - 2,
            counter=first + board.counter,
            markers=[end - 1],
            classes=range(end, len(head.names)),
            guesses=[guess],
        )
    return None


def _unicorn(head: TableHead, plain: Roles) -> Roles | None:
    keys = [words(name) for name in head.names]
    if {"battery level", "counter", "validation indicator"} <= set(keys):
        eeg = _eeg(head, [c for c in plain.signal if guess_kind(head.names[c]) == "eeg"])
        return replace(
            plain,
            format="Unicorn Recorder",
            signal=eeg,
            validity=keys.index("validation indicator"),
            rate_hz=plain.rate_hz or _UNICORN_RATE_HZ,
        )
    if any(keys) or head.width - _UNICORN_COLUMNS not in (0, 1) or plain.counter != _UNICORN_COUNTER:
        return None
    if not np.isin(head.values(_UNICORN_COUNTER + 1), (0, 1)).all():
        return None
    guess = "by its columns it is taken for a Unicorn's file of 250 Hz. If that is wrong, give --columns and --rate."
    return replace(
        plain,
        format="Unicorn Recorder",
        signal=_eeg(head, range(8)),
        rate_hz=_UNICORN_RATE_HZ,
        validity=_UNICORN_COUNTER + 1,
        classes=[],
        markers=range(_UNICORN_COLUMNS, len(keys)),
        guesses=[guess],
    )


def _is_unix_time(head: TableHead, column: int) -> bool:
    values = head.values(column)
    return bool(len(values) and unix_unit_s(float(np.median(values))))
