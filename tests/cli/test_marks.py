"""Marking and moving runs, and what then honours the marks."""

import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from sessionkit import Workspace, read
from sessionkit.storage.runs import write_run
from tests.building import cued_run, rest_run, small_model
from tests.today import SESSIONKIT

DAY = Path("sessions/anna/2026-03-02")
QUICK = ("--set", "repeats=1")
NO_MARKS = {"excluded": False, "bad_trials": [], "bad_channels": [], "notes": []}


@pytest.fixture
def runs(cli):
    session = Workspace("sessions").session("anna", DAY.name, create=True)
    return [session.add(cued_run(seed)) for seed in (1, 2, 3)]


def marks(cli, path):
    return cli("info", path, "--json").json["marks"]


def test_training_honours_each_mark_until_it_is_taken_back(cli, runs):
    sealed = [path.read_bytes() for path in runs]
    cli("mark", 1, "--exclude")
    cli("mark", "02-calibration", "--bad-trial", "1,30", "--bad-channel", "pz")
    model = cli("train", *QUICK, "--json").json
    assert [run["run"] for run in model["runs"]] == ["02-calibration", "03-calibration"]
    assert "Pz" not in model["channels"] and "2 (marked bad)" in cli("train", *QUICK).out
    assert all(word in cli("list").out for word in ("excluded", "bad trials: 1, 30", "bad channels: Pz"))
    cli("mark", runs[0], "--include")
    cli("mark", 2, "--clear")
    model = cli("train", *QUICK, "--json").json
    assert len(model["runs"]) == 3 and "Pz" in model["channels"]
    assert [path.read_bytes() for path in runs] == sealed and not (DAY / "marks.toml").exists()


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.parametrize("command", [("compare", "--pipeline", "mirage91"), ("report", "feedback", *QUICK)])
def test_an_excluded_run_is_not_even_read(cli, runs, command):
    cli("mark", 2, "--exclude")
    content = bytearray(runs[1].read_bytes())
    content[len(content) // 2] ^= 1
    runs[1].write_bytes(content)
    assert "02-calibration is left out" in cli(*command).err


def test_excluded_races_and_rest_runs_serve_nobody(cli):
    session = Workspace("sessions").session("anna", DAY.name, create=True)
    session.add(rest_run())
    session.add_model(small_model("mirage91"))
    sim = (
        "--source",
        "sim",
        "--fast",
        "--set",
        "sim.channels=AFz,F3,F4,C3,Cz,C4,P3,Pz,P4",
        "--set",
        "sim.rate_hz=128",
    )
    cli("record", "race", *sim, "--set", "pads_per_class=1", "--session", DAY.name)
    cli("mark", 1, "--exclude")
    cli("mark", 2, "--exclude")
    assert cli("record", "--session", DAY.name, "--json").json["done"] == ["train"]
    for command in (("tune",), ("report", "races"), ("report", "progress")):
        assert "02-race is left out" in cli(*command, status=2).err
    playback = ("--source", f"file:{DAY}/01-rest.h5", "--fast", "--duration", 1, "--session", DAY.name)
    assert "01-rest is left out" in cli("record", "free", "--model", 1, *playback).err


def test_exports_honour_marks_also_in_a_dataset_that_has_the_run(cli, runs):
    cli("export", runs[1], "--bids", "set")
    cli("mark", 1, "--exclude")
    cli("mark", 2, "--bad-trial", 2, "--bad-channel", "Pz", "--note", "coughed")
    paths = cli("export", "--bids", "set", "--json").json["paths"]
    cli("export", runs[1], "two_raw.fif")
    assert len(paths) == 2
    for exported in (read(paths[0]), read("two_raw.fif")):
        others = [(marker.sample, marker.label) for marker in exported.markers if not marker.cue]
        assert others == [(0, "note: coughed"), (cued_run(2).markers[1].sample, "bad-trial")]
        assert exported.layout.bads == ("Pz",)
    cli("mark", 2, "--clear")
    assert read(cli("export", runs[1], "--bids", "set", "--json").json["paths"][0]).layout.bads == ()
    assert "marked as excluded" in cli("export", runs[0], "one.edf").err
    assert read("one.edf").markers[0].label == "BAD_excluded"


def test_marks_follow_a_run_that_is_renamed_or_moved_by_hand_and_not_its_name(cli, runs):
    cli("mark", 3, "--exclude")
    renamed = runs[2].rename(DAY / "07-other.h5")
    assert marks(cli, renamed)["excluded"] is True
    other = Path("sessions/ben/2026-03-05")
    other.mkdir(parents=True)
    moved = renamed.rename(other / "01-calibration.h5")
    write_run(runs[2], cued_run(9))
    assert marks(cli, moved)["excluded"] is True and marks(cli, runs[2]) == NO_MARKS
    cli("mark", moved, "--include")
    assert marks(cli, moved) == NO_MARKS


def test_a_moved_run_verifies_keeps_its_marks_and_is_its_new_pilots_everywhere(cli):
    model = (
        Workspace("sessions").session("zacharias", DAY.name, create=True).add_model(small_model("mirage91"))
    )
    write_run(Path("source.h5"), cued_run(4))
    cli(
        "record",
        "free",
        "--source",
        "file:source.h5",
        "--fast",
        "--gdf",
        "--model",
        model,
        "--session",
        DAY.name,
    )
    cli("mark", 1, "--bad-trial", 1)
    (path,) = cli("move", 1, "--to-pilot", "jolanda", "--to-session", "2026-03-01", "--json").json["paths"]
    assert Path(path).with_suffix(".gdf").exists()
    cli("mark", path, "--clear", "--note", "moved")
    info = cli("info", path, "--json").json
    assert (info["pilot"], info["session"], info["marks"]["notes"]) == ("jolanda", "2026-03-01", ["moved"])
    assert cli("replay", path, "--verify-only", "--json").json["verified"] is True
    Path("out").mkdir()
    for target in (("out/a.edf",), ("out/a.gdf",), ("out/a_raw.fif",), ("--bids", "out/set")):
        cli("export", path, *target)
    files = [file for file in Path("out").rglob("*") if file.is_file()]
    assert not [file for file in files if b"zacharias" in file.read_bytes() + bytes(file)]
    assert b"jolanda" in Path("out/a.edf").read_bytes() and Path("out/set/sub-jolanda/ses-20260301").is_dir()


@pytest.mark.parametrize(
    ("command", "said"),
    [
        (("mark", 9, "--exclude"), "It has: 01-calibration"),
        (("mark", 1, "--exclude", "--bad-trial", 31), "30 trials"),
        (("mark", 1, "--bad-trial", 0), "counted from 1"),
        (("mark", 1, "--bad-channel", "Oz"), "no channel 'Oz'"),
        (("move", 1), "--to-pilot"),
        (("move", 1, 9, "--to-pilot", "ben"), "No run '9'"),
        (("move", 1, "--to-pilot", "../ben"), "cannot be a pilot's name"),
        (("move", 1, "--to-session", "monday"), "starts with its date"),
        (("move", 1, "--to-pilot", "ANNA"), "already"),
    ],
)
def test_a_wrong_mark_or_move_changes_nothing(cli, runs, command, said):
    assert said in cli(*command, status=2).err
    assert sorted(Path("sessions").glob("*/*/*")) == runs


@pytest.mark.parametrize(
    "line", ["exluded = true", 'bad_trials = "3"', "bad_trials = [0]", "notes = [tired]"]
)
def test_a_wrong_line_among_the_marks_is_named_and_nothing_is_trained(cli, runs, line):
    cli("mark", 1, "--bad-channel", "Pz")
    with (DAY / "marks.toml").open("a") as file:
        file.write(line + "\n")
    assert "line 4" in cli("train", status=2).err


def test_commands_at_once_lose_no_mark_and_import_a_file_once(cli, runs):
    write_run(Path("new.h5"), cued_run(8))
    commands = [["mark", "1", "--note", f"note {number}"] for number in range(3)]
    commands += [["import", "new.h5", "--session", DAY.name]] * 2
    processes = [subprocess.Popen([*SESSIONKIT, *command], stdout=subprocess.DEVNULL) for command in commands]
    assert [process.wait(120) for process in processes] == [0] * 5
    assert sorted(marks(cli, runs[0])["notes"]) == ["note 0", "note 1", "note 2"]
    assert len(list(DAY.glob("*.h5"))) == 4


def files_of(*dates):
    Path("old").mkdir()
    for seed, date in enumerate(dates):
        run = cued_run(seed)
        write_run(
            Path(f"old/{seed}.h5"),
            replace(run, about=replace(run.about, started=date and f"{date}T10:00:00")),
        )


def test_a_replaced_import_keeps_its_place_and_its_marks(cli):
    files_of("", "", "")
    first, *_ = cli("import", *sorted(Path("old").iterdir()), "--json").json["paths"]
    cli("mark", 1, "--bad-trial", 4)
    for kind in ("feedback", "calibration", "feedback"):
        (path,) = cli("import", "old/0.h5", "--kind", kind, "--replace", "--json").json["paths"]
        assert Path(path) == Path(first).with_name(f"01-{kind}.h5") and marks(cli, path)["bad_trials"] == [4]
    assert len(list(Path(first).parent.glob("*.replaced"))) == 3


def test_files_of_several_days_are_pointed_out_and_can_be_sorted_by_their_dates(cli):
    files_of("2026-03-01", "2026-03-02", "2026-03-01", "")
    assert "from 2 days" in cli("import", *sorted(Path("old").iterdir())).err
    done = cli(
        "import", *sorted(Path("old").iterdir()), "--session", "dated", "--replace", "--json", status=3
    )
    assert [Path(path).parts[-2:] for path in done.json["paths"]] == [
        ("2026-03-01", "01-calibration.h5"),
        ("2026-03-02", "01-calibration.h5"),
        ("2026-03-01", "02-calibration.h5"),
    ]
    assert "3.h5 does not say when" in done.err
    again = cli("import", "old/0.h5", "--replace", "--channels", "Pz=bad", "--json").json
    assert again["paths"] == done.json["paths"][:1]


def test_only_moving_the_latest_run_changes_whose_turn_it_is(cli, runs):
    assert "now take anna" in cli("move", 1, "--to-pilot", "ben").out
    assert "now take ben" in cli("move", 3, "--to-pilot", "ben").out
