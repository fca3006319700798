from pathlib import Path

import numpy as np
import pytest

from sessionkit.storage.runs import read_run
from sessionkit.storage.workspace import Workspace
from tests.formats.files import eeg, found, gdf

DAY = ("--session", "2026-03-02")
LABELS = ("--label", "2.000=left", "--label", "0x3=right")


def saved(name, seed=0, scale=1, unit="uV"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    events = [(11, 2, 0, 0), (101, 3, 0, 0), (201, 9, 0, 0)]
    Path(name).write_bytes(gdf(eeg(300, seed=seed).T * scale, events=events, unit=unit))
    return name


def runs():
    return [(run.kind, run.cues) for session in Workspace().sessions() for run in session.runs()]


BOTH = ("calibration", {"left": 1, "right": 1})


def test_a_file_becomes_a_calibration_run_with_all_its_markers(cli):
    (path,) = cli("import", saved("a.gdf"), *LABELS, *DAY, "--channels", "C3,Cz,C4", "--json").json["paths"]
    run = read_run(Path(path))
    assert Path(path) == Path("sessions/pilot/2026-03-02/01-calibration.h5")
    assert np.array_equal(run.samples, eeg(300))
    assert (run.channels, found(run)) == (["C3", "Cz", "C4"], [(10, "left"), (100, "right"), (200, "9")])


@pytest.mark.parametrize("again", [(*LABELS, *DAY), (*LABELS, "--session", "2026-03-09"), DAY])
def test_a_file_is_imported_once_whatever_its_name_or_session(cli, again):
    first = cli("import", saved("a.gdf"), *LABELS, *DAY, "--json").json
    second = cli("import", saved("copy.GDF"), *again, "--json")
    assert second.json["paths"] == second.json["existing"] == first["paths"]
    assert "already imported" in second.err
    assert runs() == [BOTH]


def test_an_export_of_a_run_is_that_run(cli):
    (path,) = cli("import", saved("a.gdf"), *LABELS, "--json").json["paths"]
    cli("export", path, "out.gdf")
    assert cli("import", "out.gdf", path, "--json").json["paths"] == [path]


def test_a_file_that_was_only_played_can_still_be_imported(cli):
    cli("record", "free", "--source", f"file:{saved('a.gdf')}", *LABELS, "--fast", "--headless")
    cli("import", "a.gdf", *LABELS)
    assert runs() == [("free", BOTH[1]), BOTH]


def test_without_cues_it_lists_the_markers_and_a_second_try_mends_that(cli):
    assert "Its markers are 2 (1×), 3 (1×), 9 (1×)" in cli("import", saved("a.gdf")).err
    assert "set aside" in cli("import", "a.gdf", *LABELS).out
    assert runs() == [BOTH]


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (("--label", "9=feet"), "cues"), (("--kind", "game"), "kind"), (("--unit", "mV"), "unit"),
        (("--channels", "a,b,c"), "channel names"),
    ],
)  # fmt: skip
def test_other_options_need_replace_which_keeps_the_old_run_aside(cli, change, word):
    old = Path(cli("import", saved("a.gdf"), *LABELS, "--json").json["paths"][0])
    content = old.read_bytes()
    assert f"its {word}. Add --replace" in cli("import", "a.gdf", *LABELS, *change, status=2).err
    cli("import", "a.gdf", *LABELS, *change, "--replace")
    assert len(runs()) == 1
    assert old.with_suffix(".h5.replaced").read_bytes() == content


def test_one_rest_run_serves_two_sessions_and_another_pilot_has_their_own(cli):
    for day in ("2026-03-02", "2026-03-02", "2026-03-09"):
        cli("import", saved("rest.gdf"), "--kind", "rest", "--session", day)
    assert runs() == [("rest", {})] * 2
    paths = {cli("import", saved("a.gdf", 1), "--pilot", name, "--json").json["paths"][0] for name in "xy"}
    assert len(paths) == 2


@pytest.mark.parametrize("argument", ["in", "in/**/*", "in/[rs]*"])
def test_a_folder_or_pattern_imports_in_order_and_a_bad_file_stops_nothing(cli, argument):
    for seed, name in enumerate(["run10.gdf", "run2.GDF", "sub/run1.gdf"]):
        saved(f"in/{name}", seed)
    Path("in/run3.edf").write_bytes(b"0       cut")
    Path("in/._run2.gdf").write_bytes(b"left by a Mac")
    Path("in/readme.txt").write_text("no recording")
    result = cli("import", argument, *LABELS, "--json", status=3)
    sources = [read_run(Path(path)).about.source for path in result.json["paths"]]
    assert sources == ["file:run2.GDF", "file:run10.gdf", "file:run1.gdf"]
    assert [Path(item["file"]).name for item in result.json["skipped"]] == ["run3.edf"]
    assert "run3.edf is damaged" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("missing.edf", "none*.xdf"), "does not exist"), (("empty",), "holds no recordings"),
        (("a.gdf", "--kind", "race"), "--kind takes"), (("a.gdf", "--unit", "inch"), "--unit takes"),
        (("a.gdf", "--label", "left"), "MARKER=CLASS"), (("a.gdf", "--pilot", "a/b"), "no slash"),
        (("unclear.gdf",), "Give --unit"),
    ],
)  # fmt: skip
def test_unusable_input_is_explained_and_changes_nothing(cli, arguments, message):
    saved("a.gdf"), saved("unclear.gdf", scale=0.03, unit=""), Path("empty").mkdir()
    assert message in cli("import", *arguments, status=2).err
    assert not Path("sessions").exists()


def test_real_files_need_neither_channels_nor_unit(cli, data):
    cli("import", data / "bci4als/2022-04-08/run011.xdf", "--label", "1=rest", *LABELS)
    grasp = ("--label", "OVTK_GDF_Right=hand", "--label", "ovtk_gdf_tongue=rest")
    cli("import", data / "ds003810/sub-02_task-MIvsRest_run-1_eeg.edf", *grasp)
    assert [cues for _, cues in runs()] == [{"rest": 10, "left": 10, "right": 10}, {"hand": 20, "rest": 20}]
