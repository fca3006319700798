"""An anonymous export names nobody, and keeps its ordinary words."""

import json
import unicodedata
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from sessionkit.channels import describe
from sessionkit.entries import Marker
from sessionkit.formats.private_words import PrivateWords
from sessionkit.formats.reading import read
from sessionkit.recording import About, Recording
from sessionkit.storage.runs import write_run
from tests.formats.files import eeg

TARGETS = pytest.mark.parametrize(
    "target", ["out/a.gdf", "out/a.edf", "out/a.bdf", "out/a.fif", "--bids=out"]
)
PROTOCOL = {"name": "jolanda-feet", "codes": {"JolandaLeft": 11, "MeierLeft": 12}}
RUN = Recording(
    eeg(100),
    describe(100, ["C3", "Cz", "p MeierLeft"], ["eeg", "eeg", "misc"]),
    (Marker(10, "JolandaLeft", True, "jolanda1"), Marker(20, "MeierLeft", True), Marker(30, "rest", True)),
    About("calibration", "Jolanda Meier", "2026-03-02", protocol=PROTOCOL),
)


@pytest.fixture
def export(cli):
    def call(target, run=RUN, status=0):
        Path("run.h5").unlink(missing_ok=True)
        write_run(Path("run.h5"), run)
        return cli("export", "run.h5", target, "--anonymize", "--json", status=status)

    return call


def everything():
    return b"".join(
        bytes(path) + path.read_bytes() for path in Path("out").rglob("*") if path.is_file()
    ).lower()


def read_back(result):
    return read(result.json.get("paths", [result.json["path"]])[0])


@TARGETS
def test_the_name_leaves_classes_channels_and_the_task_and_classes_stay_apart(export, target):
    back = read_back(export(target))
    assert b"jolanda" not in everything() and b"meier" not in everything()
    assert [marker.label for marker in back.markers] == ["XLeft", "XLeft#2", "rest"]
    assert back.channels == ["C3", "Cz", "p XLeft#2"]


def test_a_renamed_class_keeps_its_protocols_code(export):
    export("out/a.gdf")
    listed = json.loads(Path("out/a.gdf.json").read_bytes())["events"]
    assert [(event["code"], event["label"]) for event in listed[:2]] == [(11, "XLeft"), (12, "XLeft#2")]


@pytest.mark.parametrize(
    ("pilot", "text", "expected"),
    [
        ("jolanda", "myjolandatest JOLANDA2 leftJolanda", "myXtest X2 leftX"),
        ("Al", "AlLeft al_2 calibration ball ALL", "XLeft X_2 calibration ball ALL"),
        ("Ed", "blocked rested feedback EdFeet", "blocked rested feedback XFeet"),
        ("Sam", "sample same samleft SAMLeft", "sample same Xleft XLeft"),
        ("Hanne", "channel hannefeet", "channel Xfeet"),
        ("Rest", "rest Rest", "rest Rest"),
        ("Rest Miller", "rest miller, rest", "X, rest"),
        ("pilot", "pilot-ready", "pilot-ready"),
        ("Oz", "Oz POz", "Oz POz"),
        ("CP", "CP3 CPz cp_left", "CP3 CPz X_left"),
        ("T1", "T1", "T1"),
        ("Anna-B", "AnnaB anna b, AnnaBoth", "X X, XBoth"),
        ("Zoë", unicodedata.normalize("NFD", "ZoëLeft Zoë zoe"), "XLeft X X"),
        (unicodedata.normalize("NFD", "Jürgen"), "JÜRGEN jurgen Juergen", "X X X"),
        ("Søren", "S_ren soren", "X X"),
        ("李明", "李明左手", "X左手"),
        ("bo", "20260302 02.03.2026 t20260302102030 1999-01-01 33026", "X X tX X 33026"),
    ],
)
def test_a_name_is_replaced_where_it_is_a_name_and_not_part_of_another_word(pilot, text, expected):
    assert PrivateWords([pilot], [], [date(2026, 3, 2)]).replaced(text) == expected


@pytest.mark.parametrize("pilot", ["Al Ed Sam", "Rest", "pilot", "Mark Good Brunner"])
def test_a_name_that_the_formats_use_themselves_stops_no_export(export, pilot):
    events = (Marker(10, "left", True), Marker(20, "rest", True), Marker(30, "sample"))
    run = replace(RUN, events=events, about=About("calibration", pilot))
    for target in ("out.gdf", "out.edf", "out.fif", "--bids=out"):
        assert [marker.label for marker in read_back(export(target, run)).markers] == [
            "left",
            "rest",
            "sample",
        ]


@pytest.mark.parametrize("target", ["out/a.gdf", "out/a.fif"])
def test_samples_whose_bytes_spell_the_name_raise_no_alarm(export, target):
    spelled = np.frombuffer(b" jolandaJOLANDA ", "<f4")
    samples = RUN.samples.copy()
    samples[:4, 2], samples[5] = spelled, np.frombuffer(b" jolanda    ", "<f4")
    export(target, replace(RUN, samples=samples))


@TARGETS
@pytest.mark.parametrize("place", ["marker", "channel"])
def test_a_name_that_is_left_in_the_files_stops_the_export(export, monkeypatch, target, place):
    monkeypatch.setattr(PrivateWords, "replaced", lambda self, text: text)
    run = Recording(
        RUN.samples,
        describe(100, ["C3", "Cz", "ZOË" if place == "channel" else "C4"]),
        (Marker(90, "ZoëLeft" if place == "marker" else "left", True),),
        About(pilot="zoë"),
    )
    assert "would still hold" in export(target, run, status=2).err
    assert not list(Path("out").glob("*"))


@pytest.mark.parametrize("target", ["JolandaDay1.gdf", "run-20260302.edf", "--bids=meier"])
def test_a_name_in_the_chosen_file_name_stops_the_export(export, target):
    assert "Choose another name" in export(target, status=2).err
    assert [path.name for path in Path().iterdir()] == ["run.h5"]


def test_a_run_that_is_in_a_dataset_under_its_named_task_is_renamed_and_not_doubled(cli):
    write_run(Path("run.h5"), replace(RUN, about=replace(RUN.about, pilot="", session="")))
    cli("export", "run.h5", "--bids", "out")
    assert b"task-jolandafeet" in everything()
    cli("export", "run.h5", "--bids", "out", "--anonymize", "--pilot", "Jolanda Meier")
    assert [path.name for path in Path("out").rglob("*.vhdr")] == ["sub-01_task-Xfeet_run-01_eeg.vhdr"]
    assert b"jolanda" not in everything()
