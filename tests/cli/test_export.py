import csv
import json
import os
import subprocess
from importlib.resources import files
from pathlib import Path

import mne_bids
import numpy as np
import pytest
from deno import find_deno_bin

from sessionkit.channels import describe
from sessionkit.cli.main import run as run_command
from sessionkit.entries import Action, Gap, Marker
from sessionkit.formats.reading import read
from sessionkit.recording import About, Recording
from sessionkit.storage.runs import RunFile, write_run
from sessionkit.storage.workspace import Workspace
from tests.formats.files import eeg, found, gdf, lost

EVENTS = (
    Marker(100, "left", True, duration=50),
    Marker(200, '=SUM(1)\t"x'),
    Gap(300, 25),
    Action("note", "slept badly", sample=400),
)


@pytest.fixture
def two_days(cli):
    layout = describe(250, ["C3", "Cz", "ECG", "Status"])
    for seed, (day, kind) in enumerate([("02", "rest"), ("02", "calibration"), ("09-pm", "calibration")]):
        samples = np.c_[eeg(seed=seed), np.zeros(1000, "f4")]
        about = About(kind, started=f"2026-03-{day[:2]}T10:00:00+01:00")
        run = Recording(samples, layout, EVENTS if seed else (), about)
        Workspace().session("Zoë Quill", f"2026-03-{day}", create=True).add(run)
    return Path("sessions/Zoë Quill")


def validator_errors(root):
    """The BIDS validator's own verdict. It is run without permission to use the network."""
    command = [find_deno_bin(), "run", "--allow-read", "--allow-env", "--allow-write", "--allow-sys"]
    command += [
        str(files("bids_validator_deno") / "bids-validator.js"),
        "--json",
        "--outfile",
        "verdict.json",
        root,
    ]
    quiet = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "DENO_DIR": str(Path("deno").resolve())}
    subprocess.run(
        command, env=quiet, capture_output=True, check=False, stdin=subprocess.DEVNULL, timeout=300
    )
    issues = json.loads(Path("verdict.json").read_bytes())["issues"]["issues"]
    return [issue for issue in issues if issue["severity"] == "error"]


def test_a_pilot_becomes_a_dataset_that_the_validator_passes_and_mne_reads(cli, two_days):
    result = cli("export", "--bids", "out", "--json").json
    assert (result["path"], len(result["paths"])) == ("out", 3)
    Path("other.gdf").write_bytes(gdf(eeg(300).T, events=[(5, 769, 0, 0)]))
    cli("export", "other.gdf", "--bids", "out", "--pilot", "Bo")
    assert validator_errors("out") == []
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(result["paths"][1]), verbose="error")
    assert np.allclose(raw.get_data()[:3].T * 1e6, eeg(seed=1), atol=1e-4)
    assert raw.get_channel_types() == ["eeg", "eeg", "ecg", "stim"]
    with Path(result["paths"][1].replace("_eeg.vhdr", "_events.tsv")).open(encoding="utf-8-sig") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    assert [row["sample"] for row in rows] == ["100", "200", "300", "400"]
    texts = [row["trial_type"] for row in rows]
    assert texts == ["left", "'=SUM(1) \"x", "BAD_gap 25 samples lost", "note: slept badly"]
    back = read(result["paths"][1])
    assert found(back) == [(100, "left"), (200, '=SUM(1) "x'), (400, "note: slept badly")]
    assert lost(back) == [(300, 25)]
    assert (rows[0]["value"], rows[0]["duration"]) == ("769", "0.2")


def test_an_anonymous_dataset_keeps_one_subject_and_tells_nothing(cli, two_days):
    cli("export", "--bids", "out", "--session", "2026-03-09-pm", "--anonymize")
    cli("export", two_days, "--bids", "out", "--anonymize")
    assert sorted(path.name for path in Path("out").glob("sub-*/*")) == ["ses-01", "ses-02"]
    assert len(list(Path("out").rglob("*.vhdr"))) == 3
    everything = b"".join(bytes(p) + p.read_bytes() for p in Path("out").rglob("*") if p.is_file())
    assert not [
        word for word in (b"Zo\xc3", b"Zoe", b"Quill", b"2026-03", b"202603", b"slept") if word in everything
    ]


@pytest.mark.parametrize(
    ("inside", "count"), [("..", 3), ("2026-03-02", 2), ("2026-03-02/02-calibration.h5", 1)]
)
def test_a_path_picks_the_runs_for_bids(cli, two_days, inside, count):
    assert len(cli("export", two_days / inside, "--bids", "out", "--json").json["paths"]) == count


def test_a_damaged_run_is_skipped_and_a_strangers_folder_refused(cli, two_days):
    (two_days / "2026-03-02/01-rest.h5").write_bytes(b"cut")
    assert "01-rest.h5" in cli("export", "--bids", "out", "--anonymize", status=3).err
    assert "neither empty nor" in cli("export", "--bids", "sessions", status=2).err


def test_bids_keeps_a_last_marker_and_trigger_codes_and_no_stale_events(cli):
    samples = np.c_[eeg(300), np.full(300, 7, "f4")]
    for events, expected in (((Marker(300, "end"),), [(299, "end")]), ((), [])):
        Path("a.h5").unlink(missing_ok=True)
        write_run(Path("a.h5"), Recording(samples, describe(100, ["C3", "Cz", "C4", "Status"]), events))
        back = read(cli("export", "a.h5", "--bids", "out", "--json").json["paths"][0])
        assert found(back) == expected
        assert np.allclose(back.samples, samples, atol=1e-4)


@pytest.mark.parametrize("arguments", [(), ("a.h5",), ("a.h5", "a.gdf", "--bids", "out"), ("a.h5", "a.mat")])
def test_wrong_usage_says_what_to_give(cli, arguments):
    assert "--bids DIR" in cli("export", *arguments, status=2).err


@pytest.fixture(scope="module")
def switch_day(tmp_path_factory):
    """A brain switch trained on the simulated pilot, and a hybrid run with it."""
    root = tmp_path_factory.mktemp("sessions")
    simulated = [
        "--source",
        "sim",
        "--headless",
        "--fast",
        "--set",
        "sim.channels=16",
        "--set",
        "sim.rate_hz=128",
    ]
    for command in (
        ["record", "switch-calibration", *simulated],
        ["train"],
        ["record", "hybrid", *simulated, "--duration", "20"],
    ):
        assert run_command([*command, "--workspace", str(root)]) == 0
    return Workspace(root).session()


def test_outputs_are_held_from_one_decision_to_the_next(cli, switch_day):
    source = switch_day.run_paths()[-1]
    cli("export", source, "a.fif", "--outputs")
    back = read("a.fif")
    with RunFile(source) as run:
        decisions, first = run.decisions(), run.model.classes[0]
    column = back.samples[:, back.channels.index(f"p {first}")]
    assert np.ptp(decisions["probabilities"][:, 0]) > 0.1
    assert np.allclose(column[decisions["sample"] - 1], decisions["probabilities"][:, 0])
    assert np.allclose(column[decisions["sample"][1:] - 2], decisions["probabilities"][:-1, 0])
    assert len(back.layout.of_kind("eeg")) == 16


def test_a_hybrid_runs_gdf_always_has_mouse_pointer_mode_and_qualities(cli, switch_day):
    source = switch_day.run_paths()[-1]
    assert cli("export", source, "a.gdf", "--json").json == {"path": "a.gdf"}
    back = read("a.gdf")
    with RunFile(source) as run:
        decisions, moves = run.decisions(), [event.dx for event in run.events if hasattr(event, "dx")]
        assert found(back) == found(run.recording())
    extra = dict(zip(back.channels, back.samples[decisions["sample"] - 1].T, strict=True))
    assert {"mouse y", "mouse buttons", "sent y", "sent click", "held", "quality joystick"} < set(extra)
    assert np.any(moves)
    assert back.samples[-1, back.channels.index("mouse x")] == sum(moves)
    assert np.allclose(extra["sent x"], decisions["pointer"][:, 0])
    assert np.array_equal(extra["mode"], decisions["mode"])
    assert np.allclose(extra["quality eeg"], decisions["qualities"][:, 3])


def test_info_shows_a_model_alone_and_inside_a_run(cli, switch_day):
    model = cli("info", switch_day.models()[0], "--json").json
    assert (model["format"], model["pipeline"], model["rate"]) == ("model", "switch", 128)
    assert "01-switch-calibration" in cli("info", switch_day.models()[0]).out
    assert cli("info", switch_day.run_paths()[-1], "--json").json["model"]["classes"] == model["classes"]


def test_a_tilde_that_the_shell_left_means_the_home_folder(cli, two_days, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(two_days.resolve()))
    cli("export", "~/2026-03-02/01-rest.h5", "~/rest.gdf")
    assert read("~/rest.gdf").samples.shape == (1000, 4)
    assert (two_days / "rest.gdf").is_file() and not Path("~").exists()
