from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from sessionkit import Workspace, read
from sessionkit.storage.runs import write_run
from tests.building import CLASSES, RATE, cued_run, small_model

RUN = cued_run(0, CLASSES)
# The stamps jitter, and are so large that only 64 bits can tell neighbours apart.
STAMPS = 1.7e9 + np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, len(RUN.samples))) / RATE


@pytest.fixture
def record(cli):
    write_run(Path("source.h5"), replace(RUN, stamps=STAMPS))
    command = ("record", "free", "--source", "file:source.h5", "--fast", "--json")
    return lambda *options: cli(*command, *options).json["path"]


@pytest.mark.parametrize(("options", "seconds"), [((), 24), (("--duration", 5), 5)])
def test_each_sample_is_recorded_with_the_sources_own_stamp(record, options, seconds):
    path = record(*options)
    with h5py.File(path) as file:
        assert np.array_equal(file["stamps"], STAMPS[: seconds * RATE])
    assert np.array_equal(read(path).stamps, STAMPS[: seconds * RATE])


def test_a_damaged_stamp_fails_verification_although_no_output_depends_on_it(cli, record):
    model = Workspace().session(name="2026-03-02", create=True).add_model(small_model("mirage91"))
    path = record("--model", model)
    with h5py.File(path, "r+") as file:
        file["stamps"][1000] += 0.001
    result = cli("replay", path, "--verify-only", "--json", status=1).json
    assert result["verified"] is False
    assert "stamps 768 to 1023" in result["first_difference"]["text"]
