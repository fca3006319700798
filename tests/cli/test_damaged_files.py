"""One damaged file among sound ones decides the exit status."""

from pathlib import Path

import h5py
import pytest

from sessionkit import Workspace
from tests.building import CLASSES, cued_run, small_model


@pytest.fixture
def session(cli):
    return Workspace().session(name="2026-03-02", create=True)


def test_one_run_that_fails_verification_outranks_sound_and_skipped_files(cli, session):
    sound, damaged = (session.add(cued_run(seed, CLASSES)) for seed in (0, 1))
    with h5py.File(damaged, "r+") as file:
        file["samples"][100, 0] += 1
    Path("text.h5").write_text("no recording")
    runs = cli("replay", sound, damaged, "text.h5", "--verify-only", "--json", status=1).json["runs"]
    assert [run.get("verified", "skipped") for run in runs] == [None, False, "skipped"]


def test_checking_a_workspace_finds_a_damaged_model(cli, session):
    session.add(cued_run(0, CLASSES))
    with h5py.File(session.add_model(small_model("mirage91")), "r+") as file:
        file["model/weights"][0, 0] += 1
    files = cli("check", "--json", status=1).json["files"]
    assert {Path(each["path"]).name: each["sound"] for each in files} == {
        "01-calibration.h5": True,
        "model-01.h5": False,
    }
