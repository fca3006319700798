"""Damage is named, and costs no more than what is damaged."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from sessionkit import Workspace, read, replay
from sessionkit.storage.hdf import find_damage
from sessionkit.storage.runs import write_run
from tests.building import cued_run

FIXTURES = Path(__file__).parents[2] / "fixtures"
JOURNAL = (FIXTURES / "formats/journal-v1.journal").read_bytes()


@pytest.fixture
def run(tmp_path):
    return Path(shutil.copy(FIXTURES / "adaptive-v1.h5", tmp_path / "03-race.h5"))


def change(path, name, index):
    with h5py.File(path, "r+") as file:
        file[name][index] += 1


def rewrite(path, name, reading):
    with h5py.File(path, "r+") as file:
        values = reading(np.asarray(file[name][()]))
        del file[name]
        file[name] = values


@pytest.mark.parametrize("filler", [bytes, np.random.default_rng(0).bytes], ids=["zeros", "noise"])
def test_a_damaged_end_of_a_journal_is_reported_and_the_file_is_kept(cli, filler):
    quarter = len(JOURNAL) // 4
    Path("01-race.journal").write_bytes(harmed := JOURNAL[:-quarter] + filler(quarter))
    result = cli("recover", "01-race.journal", status=3)
    assert "bytes cannot be read" in result.err
    assert "cut off" not in result.out
    assert Path("01-race.damaged").read_bytes() == harmed
    cli("recover", "01-race.damaged", status=3)
    assert Path("01-race.damaged").read_bytes() == harmed


@pytest.mark.parametrize("zeros", [0, 700])
def test_a_torn_write_is_no_damage(cli, zeros):
    Path("01-race.journal").write_bytes(JOURNAL[:-20_000] + bytes(zeros))
    assert "cut off" in cli("recover", "01-race.journal").out
    assert [path.name for path in Path().iterdir()] == ["01-race.h5"]


def test_one_changed_sample_costs_one_piece_and_the_original_stays(cli, run):
    whole = read(run)
    change(run, "samples", (3000, 2))
    before = run.read_bytes()
    assert f"sessionkit recover {run}" in cli("export", run, "run.gdf", status=2).err
    (path,) = cli("recover", run, "--json", status=3).json["paths"]
    saved = read(path)
    assert run.read_bytes() == before
    assert np.array_equal(saved.samples, np.delete(whole.samples, np.s_[2816:3072], axis=0))
    assert [(gap.sample, gap.missing) for gap in saved.gaps] == [(2816, 256)]
    assert [m.sample for m in saved.markers if m.sample > 2816] == [
        m.sample - 256 for m in whole.markers if m.sample > 3072
    ]
    verdict = replay(path, verify_only=True)
    assert (verdict["verified"], verdict["verified_until"]) == (True, 2815)
    cli("export", path, "run.gdf")
    assert "recovered before" in cli("recover", run, status=2).err


@pytest.mark.parametrize(
    ("name", "index", "words", "verified"),
    [
        ("markers/sample", 1, "markers", True),
        ("outputs/control", 300, "live outputs", True),
        ("model/weights", (0, 0), "model", None),
        ("model/summary/power", (0, 0), "post-mortem", True),
    ],
)
def test_damage_elsewhere_costs_no_sample(cli, run, name, index, words, verified):
    whole = read(run)
    change(run, name, index)
    result = cli("recover", run, "--json", status=3)
    assert words in result.err
    assert np.array_equal(read(result.json["paths"][0]).samples, whole.samples)
    assert replay(result.json["paths"][0])["verified"] is verified


def test_a_sound_run_is_left_alone(cli, run):
    assert cli("recover", run, "--json").json["paths"] == []


def test_the_recovered_run_takes_the_place_of_the_damaged_one_in_training(cli):
    session = Workspace("sessions").session("anna", "2026-03-02", create=True)
    path = session.add(cued_run(1))
    cue = read(path).markers[4].sample
    change(path, "samples", (cue, 0))
    cli("recover", path, status=3)
    result = cli("train", "--set", "repeats=1", "--json")
    assert [run["run"] for run in result.json["runs"]] == ["01-calibration-recovered"]
    assert "1 (lost samples)" in result.err


def test_the_same_bytes_under_another_type_are_damage_that_can_be_undone(cli, run):
    whole = read(run)
    rewrite(run, "samples", lambda values: values.view("<i4"))
    assert "int32" in cli("check", run, status=1).out
    assert np.array_equal(read(cli("recover", run, "--json").json["paths"][0]).samples, whole.samples)


@pytest.mark.parametrize("source", ["adaptive-v1.h5", "hybrid-v1.h5", "formats/model-v1.h5"])
def test_every_array_is_checked_for_its_type_and_shape(tmp_path, source):
    with h5py.File(FIXTURES / source) as file:
        names = []
        file.visititems(
            lambda name, item: (
                names.append(name) if getattr(item, "dtype", np.dtype("S")).kind in "fiu" else None
            )
        )
    names = [name for name in names if not name.startswith("checksums")]
    assert len(names) > 20
    for number, name in enumerate(names):
        path = shutil.copy(FIXTURES / source, tmp_path / "copy.h5")
        readings = (
            lambda v: v.view(f"{'i' if v.dtype.kind == 'u' else 'u'}{v.itemsize}"),
            lambda v: v[..., None],
        )
        rewrite(path, name, readings[number % 2])
        assert name in [damage.dataset for damage in find_damage(Path(path))]


def test_stamps_are_checked_too(tmp_path):
    run = cued_run(1, ("left",))
    write_run(tmp_path / "run.h5", replace(run, stamps=np.arange(run.length) / 128))
    rewrite(tmp_path / "run.h5", "stamps", lambda values: values.view(">f8"))
    assert [damage.dataset for damage in find_damage(tmp_path / "run.h5")] == ["stamps"]
