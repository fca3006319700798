"""`replay --strict`, `replay --baseline`, and the anonymous copy that a lab keeps for them."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

from sessionkit import Workspace, load_model, read, replay
from sessionkit.channels import describe
from sessionkit.entries import Action, Marker
from sessionkit.protocols.files import load_pipeline
from sessionkit.storage.models import save_model
from sessionkit.storage.runs import write_run
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from tests.building import CLASSES, NAMES, RATE, cued_run, small_model

FIXTURES = Path(__file__).parents[2] / "fixtures"
LIVE = FIXTURES / "adaptive-v1.h5"
WHAT_IF = ("--model", "model.h5", "--verify-only")


@pytest.fixture
def archive(cli):
    save_model(small_model("adaptive"), Path("model.h5"))
    paths = [Path(f"archive/{day}/run.h5") for day in "ab"]
    for seed, path in enumerate(paths, 2):
        path.parent.mkdir(parents=True)
        write_run(path, cued_run(seed, CLASSES * (seed + 1)))
    Path("old.json").write_text(cli("replay", *paths, *WHAT_IF, "--json").out)
    return paths


def test_strict_fails_unless_every_file_was_verified(cli, archive):
    assert "Verified: 1 of 1 file." in cli("replay", LIVE, "--verify-only", "--strict").out
    assert (
        "2 of 3 files were not verified: 2 without live" in cli("replay", LIVE, *archive, "--verify-only").out
    )
    for others in ([LIVE, archive[0]], [LIVE, "absent.h5"], ["absent.h5"], [LIVE, "--set", "dwell_s=1"]):
        assert "not verified" in cli("replay", *others, "--verify-only", "--strict", "--json", status=1).err


def test_a_baseline_catches_a_changed_setting_and_says_what_changed(cli, archive):
    assert "2 same" in cli("replay", *archive, *WHAT_IF, "--baseline", "old.json").out
    swapped = ("--label=left=right", "--label=right=left", "--baseline=old.json")
    assert "the same outputs, but its cues or marks differ" in cli("replay", *archive, *WHAT_IF, *swapped).out
    changed = ("replay", *archive, *WHAT_IF, "--baseline", "old.json", "--set", "threshold=1")
    old = json.loads(Path("old.json").read_text())["runs"][0]
    assert f"Commands: {len(old['commands'])} before, 0 now" in cli(*changed, status=1).out
    assert [each["status"] for each in cli(*changed, "--json", status=1).json["baseline"]] == ["changed"] * 2


def test_a_missing_run_fails_and_a_new_one_is_mentioned(cli, archive):
    against = (*WHAT_IF, "--baseline", "old.json")
    assert f"{archive[1]}: missing" in cli("replay", archive[0], *against, status=1).out
    write_run(Path("run.h5"), cued_run(9, CLASSES))
    assert "run.h5: not in the baseline" in cli("replay", "run.h5", *archive, *against).out
    assert f"{archive[1]}: missing" in cli("replay", "run.h5", archive[0], *against, status=1).out
    archive[1].write_bytes(b"gone")
    assert f"{archive[1]}: missing" in cli("replay", *archive, *against, status=1).out
    assert "Nothing was decoded now" in cli("replay", archive[0], "--baseline", "old.json", status=1).out


def test_a_baseline_from_windows_knows_the_runs_of_a_moved_archive(cli, archive):
    text = Path("old.json").read_text().replace("archive/", "D:/lab/").replace("/", "\\\\")
    Path("old.json").write_bytes(f"{text}\r\n".encode("utf-16"))
    moved = shutil.move("archive", "elsewhere") and [
        Path("elsewhere", *path.parts[1:]) for path in archive[::-1]
    ]
    cli("replay", *moved, *WHAT_IF, "--baseline", "old.json")
    assert (
        "2 changed" in cli("replay", *moved, *WHAT_IF, "--baseline=old.json", "--set=dwell_s=2", status=1).out
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("Warning: x\n{}", "not the output"),
        ("[1]", "not the output"),
        ('{"runs": []}', "check nothing"),
    ],
)
def test_a_baseline_that_could_check_nothing_is_refused(cli, text, cause):
    Path("old.json").write_text(text)
    assert cause in cli("replay", LIVE, "--baseline", "old.json", status=2).err


@pytest.mark.parametrize("name", ["mirage91", "hybrid", "basket", "switch"])
def test_an_anonymous_copy_of_a_released_run_verifies_to_the_same_digest(cli, name):
    source = FIXTURES / f"{name}-v1.h5"
    cli("export", source, "copy.h5", "--anonymize")
    copy, original = (replay(path, verify_only=True) for path in ("copy.h5", source))
    assert (copy["verified"], copy["digest"], copy["trials"]) == (
        True,
        original["digest"],
        original["trials"],
    )
    assert cli("check", "copy.h5", "--json").json["sound"]
    assert "not to be overwritten" in cli("export", source, "copy.h5", "--force", status=2).err


def all_text(path):
    texts = []
    with h5py.File(path) as file:
        file.visititems(
            lambda _, item: texts.append(repr(item[()])) if isinstance(item, h5py.Dataset) else None
        )
    return (" ".join(texts) + Path(path).read_bytes().decode("latin-1")).casefold()


def test_no_name_or_date_is_left_wherever_the_run_and_its_model_had_one(cli):
    def named(run):
        cues = [replace(cue, label=cue.label.replace("left", "Henrike left")) for cue in run.events]
        return replace(
            run, layout=describe(RATE, ["Henrike1", *NAMES[1:]], ["eeg"] * len(NAMES)), events=tuple(cues)
        )

    days = [
        SessionData("Bartholomew/2031-05-16", {"run": named(cued_run(2))}, carried=True, other_pilot=True),
        SessionData("2031-05-17", {"henrike": named(cued_run(1))}),
    ]
    model = fit_model(days, ("Henrike left", "right"), load_pipeline("adaptive").changed({"repeats": 1}))
    session = Workspace().session("Henrike", "2031-05-17", create=True)
    run = named(cued_run(3, CLASSES * 2))
    said = (Marker(5, "note: she is tired", arrived=5), Action("note", "tired", sample=6))
    write_run(
        Path("henrike.h5"),
        replace(run, events=(*said, *run.events), stamps=1.9e9 + run.samples[:, 0].astype(float)),
    )
    options = (
        "--source=file:henrike.h5",
        "--label=Henrike left=Henrike left",
        "--label=right=right",
        "--fast",
    )
    more = ("--set=threshold.Henrike left=0.3", "--session=2031-05-17", "--json")
    path = cli("record", "free", *options, "--model", session.add_model(model), *more).json["path"]
    cli("mark", path, "--note", "tired", "--bad-trial", 1)
    cli("export", path, "copy.h5", "--anonymize")
    for word in ("henrike", "bartholomew", "2031-05", "tired"):
        assert word in all_text(path) and word not in all_text("copy.h5")
    copy, original = (replay(each, verify_only=True) for each in ("copy.h5", path))
    assert copy["verified"] and copy["rehearsal"] and copy["control"] == original["control"]
    assert abs(read("copy.h5").stamps).max() < 1e6 and load_model("copy.h5").thresholds["X left"] == 0.3
