"""The markers in a trigger line, as amplifiers and programs store one."""

import numpy as np
import pytest

from sessionkit import read
from sessionkit.formats.common.raw_file import Channel
from sessionkit.formats.meaning.triggers import TriggerLine
from sessionkit.storage.runs import write_run
from tests.formats.files import edf, eeg, found

CODES = [(100, "1"), (400, "2"), (700, "1")]
PLAIN = Channel("Trigger")


def line(idle=0, codes=(1, 2, 1), width=10):
    values = np.full(1000, float(idle))
    for (start, _), code in zip(CODES, codes, strict=True):
        values[start : start + width] = code
    return values


BATTERY_LOW = (np.arange(1000) >= 405) << 22
# For each: the channel, its values after gain and offset, the labels, and the right markers.
LINES = {
    "pulses": (PLAIN, line(), "", CODES),
    "one sample wide": (PLAIN, line(width=1), "", CODES),
    "idle at 255": (PLAIN, line(255), "", CODES),
    "upper byte high": (PLAIN, line() + 0xFF00, "", CODES),
    "one pin high": (PLAIN, line() + 8, "12", CODES),
    "status bits": (Channel("Status"), line() + BATTERY_LOW, "", CODES),
    "status bits under another name": (PLAIN, line() + (1 << 20) + BATTERY_LOW, "", CODES),
    "-1 for unchanged": (PLAIN, line(-1, width=1), "", CODES),
    "scaled by its gain": (Channel("Trigger", gain=1e-6), line() * 1e-6, "", CODES),
    "scaled up": (PLAIN, line() * 1e6, "", CODES),
    "scaled down": (PLAIN, line() * 1e-6, "", CODES),
    "senseless range": (Channel("Trigger", gain=0.0305, offset=0.015), line() * 0.0305 + 0.015, "", CODES),
    "fine steps": (Channel("Trigger", gain=0.3), np.rint(line() / 0.3) * 0.3, "", CODES),
    "coarse steps": (
        Channel("Trigger", gain=3),
        line(codes=(9, 21, 9)),
        ["10", "20"],
        [(100, "10"), (400, "20"), (700, "10")],
    ),
    "held for the trial": (PLAIN, line(width=300), "12", CODES),
    "held, never at rest": (PLAIN, np.repeat([1.0, 2, 1], [800, 100, 100]), "12", [(0, "1"), (800, "2"), (900, "1")]),
    "code at the first sample": (PLAIN, line()[100:], "", [(0, "1"), (300, "2"), (600, "1")]),
    "pins that switch apart": (
        PLAIN,
        line(codes=(3, 2, 3)) + np.isin(np.arange(1000), [99, 110, 699]),
        "123",
        [(100, "3"), (400, "2"), (700, "3")],
    ),
    "a button during the class": (
        PLAIN,
        line(width=100) + 64 * (abs(np.arange(1000) - 150) < 5),
        "12",
        [(100, "1"), (146, "65"), *CODES[1:]],
    ),
    "a status bit for a while": (PLAIN, line() + (np.arange(1000) < 270) * 65536, "", CODES),
    "a low status bit": (
        PLAIN,
        line() + (np.arange(1000) > 600) * 256,
        "12",
        [*CODES[:2], (601, "256"), CODES[2], (710, "256")],
    ),
    "-1 as a class": (PLAIN, line(codes=(-1, 1, -1)), ["-1", "1"], [(100, "-1"), (400, "1"), (700, "-1")]),
    "0 as a class": (PLAIN, line(-1, (0, 1, 0)), "01", [(100, "0"), (400, "1"), (700, "0")]),
    "a short cue, then feedback": (
        PLAIN,
        np.repeat([0.0, 769, 781, 0], [100, 1, 99, 800]),
        "",
        [(100, "769"), (101, "781")],
    ),
    "a pause code between held classes": (
        PLAIN,
        np.repeat([0.0, 1, 3, 1], [400, 300, 100, 200]),
        "12",
        [(400, "1"), (700, "3"), (800, "1")],
    ),
    "Graz codes over 768": (PLAIN, line() + 768, "", [(100, "769"), (400, "770"), (700, "769")]),
    "no numbers between": (PLAIN, line(np.nan), "", CODES),
    "analogue": (PLAIN, eeg()[:, 0], "", []),
}  # fmt: skip


@pytest.mark.parametrize("case", LINES)
def test_a_line_gives_each_code_once_in_blocks_of_any_size(case):
    channel, values, labels, right = LINES[case]
    for size in (len(values), 103, 5):
        reader = TriggerLine(channel, values, set(labels))
        starts = range(0, len(values), size)
        assert [
            (at + i, text) for at in starts for i, text in reader.read(values[at : at + size], True)
        ] == right


@pytest.mark.parametrize(
    "case",
    [
        "pulses",
        "idle at 255",
        "upper byte high",
        "status bits",
        "-1 for unchanged",
        "scaled up",
        "scaled by its gain",
    ],
)
def test_a_live_line_that_was_only_seen_idle_gives_the_same(case):
    channel, values, labels, right = LINES[case]
    assert TriggerLine(channel, values[:50], set(labels)).read(values) == right


def test_zero_is_a_class_only_in_a_channel_that_is_named(opened):
    content = edf([*eeg().T, line(5, (0, 2, 0))], records=10, names=["C3", "Cz", "C4", "Trigger"])
    labels = {"0": "left", "2": "right"}
    assert found(opened(content, labels=labels)) == [(400, "right")]
    assert found(opened(content, labels=labels, markers="Trigger")) == [
        (100, "left"),
        (400, "right"),
        (700, "left"),
    ]


def test_only_the_sum_of_the_single_bits_is_read(opened):
    names = ["C3", "Cz", "C4", "STI 001", "STI 002", "STI 014"]
    run = opened(edf([*eeg().T, 5 * (line() == 1), 5 * (line() == 2), line()], records=10, names=names))
    assert found(run) == CODES


def test_markers_makes_any_channel_a_trigger_channel(opened):
    content = edf([*eeg().T, line()], records=10)
    assert found(opened(content)) == []
    assert found(opened(content, markers="e3")) == CODES


def test_a_stored_run_gives_the_markers_of_a_trigger_channel_that_was_missed(opened, tmp_path):
    write_run(tmp_path / "run.h5", opened(edf([*eeg().T, line()], records=10)))
    assert found(read(tmp_path / "run.h5", markers="E3")) == CODES
    assert found(read(tmp_path / "run.h5", channels=["E3=trigger"])) == CODES
