import time

import numpy as np
import pytest

from sessionkit.devices.file import FileSource
from sessionkit.entries import Gap, Marker, Samples
from sessionkit.formats.common.raw_file import ReadOptions
from tests.formats.files import eeg, marker_stream, stream, xdf

SIGNAL = eeg(400)
TIMES = 10 + np.r_[:200, 300:500] / 100


@pytest.fixture
def path(tmp_path):
    cues = marker_stream(2, ["first", "2", "late"], [10, 13.5, 99])
    (tmp_path / "a.xdf").write_bytes(xdf(stream(1, SIGNAL, TIMES, rate=100), cues))
    return tmp_path / "a.xdf"


@pytest.mark.parametrize("wanted", [1, 7, 4096])
def test_every_event_comes_just_before_its_sample_whatever_the_block(path, wanted):
    source = FileSource(path, ReadOptions({"2": "left"}), fast=True)
    blocks, events = [], []
    while not source.ended:
        for entry in source.read(wanted):
            if isinstance(entry, Samples):
                blocks.append(entry)
            elif isinstance(entry, Marker | Gap):
                events.append((sum(len(block.values) for block in blocks), getattr(entry, "label", "gap")))
    assert events == [(0, "first"), (200, "gap"), (250, "left"), (400, "late")]
    assert max(len(block.values) for block in blocks) <= wanted
    assert np.array_equal(np.concatenate([block.values for block in blocks]), SIGNAL)
    assert np.array_equal(np.concatenate([block.stamps for block in blocks]), TIMES)


def test_without_fast_no_sample_comes_before_its_time(path, monkeypatch):
    source, now = FileSource(path, ReadOptions(), fast=False), [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda seconds: now.append(now.pop() + seconds + 1e-4))
    source.start()
    for _ in range(1000):
        source.read(32)
        assert source.delivered <= now[0] * 100
        if source.ended:
            break
    assert now[0] == pytest.approx(4, abs=0.01)
