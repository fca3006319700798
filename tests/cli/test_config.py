"""Saved defaults, and the files that hold them."""

from dataclasses import replace
from pathlib import Path

import pytest

from sessionkit import Workspace, read
from sessionkit.channels import describe
from sessionkit.storage.runs import write_run
from tests.building import NAMES, cued_run

SETTINGS = Path("sessions/workspace.toml")
SHORT = ("source=sim:3", "fast=true", "duration=1")


def recorded(cli, *options):
    return read(cli("record", "free", *options, "--json").json["path"])


def test_a_flag_beats_the_pilots_setting_which_beats_the_workspaces(cli):
    cli("config", *SHORT, "set.sim.rate_hz=128", "set.sim.channels=16")
    shown = cli("config", "source=sim:4", "set.sim.rate_hz=256", "--pilot", "anna", "--json").json
    assert [(shown["settings"][key], shown["origins"][key]) for key in ("source", "fast")] == [
        ("sim:4", "pilot"),
        (True, "workspace"),
    ]
    runs = [
        recorded(cli, "--pilot", "ben"),
        recorded(cli, "--pilot", "anna"),
        recorded(cli, "--source", "sim:5", "--set", "sim.rate_hz=200"),
    ]
    assert [(run.about.source, run.rate) for run in runs] == [("sim:3", 128), ("sim:4", 256), ("sim:5", 200)]
    cli("config", "source=", "--pilot", "anna")
    assert recorded(cli).about.source == "sim:3"


def test_a_saved_flag_can_be_undone_and_a_saved_setting_is_only_used_where_it_exists(cli):
    cli("config", *SHORT, "gdf=true", "set.repeats=1", "set.dwell_s=0.75", "set.sim.rate_hz=128")
    recorded(cli, "--no-gdf")
    assert not list(Path().rglob("*.gdf"))
    path = Workspace("sessions").session().add(cued_run())
    model = cli("train", "--json").json["model"]
    assert cli("info", model, "--json").json["dwell_s"] == 0.75
    assert recorded(cli, "--source", f"file:{path}", "--model", 1).rate == 128


@pytest.mark.parametrize(
    ("pair", "said"),
    [
        ("sorce=sim", "Did you mean 'source'"),
        ("sorce=", "Did you mean 'source'"),
        ("set.dwel_s=1", "Did you mean 'set.decision.dwell_s'"),
        ("dwell_s=1", "Did you mean 'set.decision.dwell_s'"),
        ("set.dwell_s=soon", "dwell_s"),
        ("headless=perhaps", "headless"),
        ("source=usb", "lsl"),
        ("decoder=mine.py:decode", "names code to run"),
        ("exclude=2", "sessionkit mark"),
        ("source", "KEY=VALUE"),
    ],
)
def test_a_wrong_setting_is_refused_and_nothing_is_saved(cli, pair, said):
    assert said in cli("config", "fast=true", pair, status=2).err
    assert not SETTINGS.exists()


@pytest.mark.parametrize(
    "line", ['sorce = "sim"', "source = sim", 'monitor = "left"', 'decoder = "a.py:f"', "set.dwel = 1"]
)
@pytest.mark.parametrize("command", [("config",), ("record", "free")])
def test_a_wrong_line_in_the_file_is_named(cli, line, command):
    SETTINGS.parent.mkdir()
    SETTINGS.write_text(f"# source = ours\nfast = true\n{line}\n")
    said = cli(*command, status=2).err
    assert "workspace.toml" in said and "line 3" in said


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_notepad_works_and_keeps_its_comments(cli, encoding):
    SETTINGS.parent.mkdir()
    text = '# Größe\r\nSource = "sim:3"  # ours\r\n\r\n[set.sim]\r\nrate_hz = 128\r\n'
    SETTINGS.write_bytes(text.encode(encoding))
    cli("config", "source=sim:4", "fast=true", "duration=1", "set.sim.rate_hz=200", "set.dwell_s=1")
    run = recorded(cli)
    assert (run.about.source, run.rate) == ("sim:4", 200)
    assert {"# Größe", "# ours"} <= {
        line[line.find("#") :] for line in SETTINGS.read_text("utf-8").splitlines()
    }


def test_choosing_classes_keeps_a_pilots_other_settings(cli):
    cli("config", "source=sim:3", "classes=hand,feet", "--pilot", "anna")
    assert Workspace("sessions").pilot_classes("anna") == ("hand", "feet")
    Workspace("sessions").choose_classes("anna", ["sub", "rest"])
    assert cli("config", "--pilot", "anna", "--json").json["settings"] == {
        "source": "sim:3",
        "classes": ["sub", "rest"],
    }


def test_the_first_source_that_is_spelled_out_gets_a_hint(cli):
    command = ("record", "free", "--source", "sim:3", "--fast", "--duration", 1)
    assert ["sessionkit config source=sim:3" in cli(*command).err for _ in range(2)] == [True, False]


def test_saved_options_apply_only_where_they_fit(cli):
    live = (
        "game=udp://127.0.0.1:9",
        "pointer=system",
        "model=last",
        "markers=lsl:Cues",
        "channels=A,B,X1=eog",
    )
    cli(
        "config",
        *SHORT,
        *live,
        "include=races",
        "carry-over=last",
        "set.threshold.sub=0.6",
        "set.threshold.left=0.6",
    )
    assert "Warning" not in cli("record", "rest", "--channels", "").err
    write_run(Path("named.h5"), cued_run())
    assert read(cli("import", "named.h5", "--json").json["paths"][0]).channels == list(NAMES)
    write_run(Path("unnamed.h5"), replace(cued_run(1), layout=describe(128, [""] * 9)))
    assert read(cli("import", "unnamed.h5", "--pilot", "ben", "--json").json["paths"][0]).channels[:3] == [
        "A",
        "B",
        "Ch3",
    ]
    trained = cli("train", "--set", "repeats=1", "--json")
    assert trained.json["thresholds"]["left"] == 0.6 and "model=last" in trained.err
