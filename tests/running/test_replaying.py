import csv
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import sessionkit
from sessionkit import Workspace
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest
from sessionkit.storage.hdf import CHECKED_ROWS, _piece_checksums
from sessionkit.storage.runs import write_run
from tests.building import CLASSES, cued_run, small_model

SOURCE = cued_run(7)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    session = Workspace(folder).session(create=True)
    write_run(folder / "source.h5", SOURCE)
    models = [session.add_model(small_model(name)) for name in ("mirage91", "adaptive")]
    record(
        PARADIGMS,
        Workspace(folder),
        session,
        RecordRequest("free", f"file:{folder / 'source.h5'}", model=models[0], fast=True),
    )
    return session


@pytest.fixture
def replayed(cli, session):
    shutil.copy(session.run_paths()[0], "arena.h5")
    return lambda *options, status=0: (
        cli("replay", "arena.h5", "--verify-only", "--json", *options, status=status).json
    )


def test_a_copy_verifies_alone_with_one_digest_for_every_block_size(replayed):
    results = [replayed(), *(replayed("--block", size) for size in (1, 7, 4096))]
    assert all(result["verified"] is True for result in results)
    assert len({result["digest"] for result in results}) == 1


def test_the_figures_follow_from_the_outputs(replayed):
    result = replayed("--outputs", "outputs.csv")
    with Path("outputs.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    times = np.array([float(row["time_s"]) for row in rows])
    chances = np.array([[float(row[f"probabilities_{name}"]) for name in CLASSES] for row in rows])
    for trial, cue in zip(result["trials"], SOURCE.markers, strict=True):
        mean = chances[(times >= cue.sample / 128 + 1) & (times <= cue.sample / 128 + 4)].mean(axis=0)
        assert trial == {"onset_s": cue.sample / 128, "label": cue.label, "predicted": CLASSES[mean.argmax()]}
    assert result["commands"] == [
        {"sample": int(r["sample"]), "class": r["command"]} for r in rows if r["command"]
    ]
    assert result["class_share"]["left"] == pytest.approx((chances.argmax(axis=1) == 0).mean())
    assert result["accuracy"] == np.mean([trial["label"] == trial["predicted"] for trial in result["trials"]])


def alter(name, index, mend_checksums=False):
    with h5py.File("arena.h5", "r+") as file:
        file[name][index] = np.nextafter(file[name][index], np.inf, dtype=file[name].dtype)
        if mend_checksums:
            file[f"checksums/pieces/{name}"][:] = _piece_checksums(file[name][:])


@pytest.mark.parametrize("mend_checksums", [False, True])
def test_the_least_change_to_a_sample_fails_and_says_where(replayed, mend_checksums):
    alter("samples", (5000, 3), mend_checksums)
    result = replayed(status=1)
    assert (result["verified"], result["first_difference"]["sample"]) == (False, 5008)
    assert (
        mend_checksums
        or f"samples {5000 // CHECKED_ROWS * CHECKED_ROWS} to" in result["first_difference"]["text"]
    )


def test_the_least_change_to_an_output_fails_and_says_where(replayed, cli):
    alter("outputs/smoothed", (2500, 1))
    difference = replayed(status=1)["first_difference"]
    assert (difference["sample"], difference["field"]) == (2501 * 8, "smoothed")
    assert "NOT verified" in cli("replay", "arena.h5", status=1).out


def test_a_changed_marker_fails_although_no_output_depends_on_it(replayed):
    with h5py.File("arena.h5", "r+") as file:
        file["markers/sample"][3] += 1
    assert "/markers/sample" in replayed(status=1)["first_difference"]["text"]


def test_a_truncated_file_is_unusable(replayed, cli):
    os.truncate("arena.h5", 100_000)
    assert "cut short" in cli("replay", "arena.h5", status=2).err


def test_a_what_if_is_neither_verified_nor_failed(replayed, session):
    live, (own, other) = replayed(), session.models()
    same, changed, another = (
        replayed("--model", own),
        replayed("--set", "dwell_s=2"),
        replayed("--model", other),
    )
    assert [result["verified"] for result in (same, changed, another)] == [None] * 3
    assert same["digest"] == live["digest"] != another["digest"]
    assert 0 < len(changed["commands"]) < len(live["commands"])


def test_cues_that_lack_their_label_are_pointed_out(cli, session):
    unmapped = tuple(replace(cue, label=cue.label.upper(), cue=False) for cue in SOURCE.markers)
    write_run(Path("other.h5"), replace(SOURCE, events=unmapped))
    command = ("replay", "other.h5", "--model", session.models()[0], "--verify-only", "--json")
    assert "--label MARKER=CLASS" in cli(*command).err
    assert len(cli(*command, "--label", "LEFT=left").json["trials"]) == 10


def test_several_files_give_one_object_each(cli, session):
    runs = cli(
        "replay", session.run_paths()[0], session.path.parents[1] / "source.h5", "--verify-only", "--json"
    )
    assert [run["verified"] for run in runs.json["runs"]] == [True, None]


@pytest.mark.parametrize(
    "setting",
    [
        {"OPENBLAS_CORETYPE": "Prescott"},
        {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"},
        {"NUMBA_CPU_NAME": "generic"},
    ],
    ids=lambda setting: next(iter(setting)),
)
@pytest.mark.long
def test_the_fixtures_verify_under_other_processor_settings(setting):
    files = sorted((Path(__file__).parents[2] / "fixtures").glob("*.h5"))
    command = [
        sys.executable,
        "-m",
        "sessionkit",
        "replay",
        *files,
        "--verify-only",
        "--json",
        "--block",
        "50",
    ]
    done = subprocess.run(command, env=os.environ | setting, capture_output=True, text=True, timeout=250)
    assert [run["verified"] for run in json.loads(done.stdout)["runs"]] == [True] * len(files), done.stderr


def test_channels_for_one_of_our_own_runs_keep_its_starting_state_and_its_checks(cli):
    run = Path(__file__).parents[2] / "fixtures/adaptive-v1.h5"
    names = ",".join(sessionkit.read(run).channels)
    live = cli("replay", run, "--verify-only", "--json").json
    again = cli("replay", run, "--verify-only", "--model", run, "--channels", names, "--json").json
    assert (again["digest"], again["simulated"]) == (live["digest"], True)
    assert "own channel names" in cli("replay", run, "--channels", names, status=2).err
