"""Adding runs to a dataset loses nothing, and mixes nobody."""

import errno
import json
import os
import shutil
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

from sessionkit.channels import describe
from sessionkit.entries import Marker
from sessionkit.formats.bids import writing
from sessionkit.formats.bids.names import runs_at
from sessionkit.formats.common.staging import clear_abandoned, move_in, staging_folder
from sessionkit.recording import About, Recording
from sessionkit.storage.journal import locked
from sessionkit.storage.runs import write_run
from sessionkit.storage.workspace import Workspace
from tests.formats.files import eeg, gdf

OUT = Path("out")
SESSION = OUT / "sub-anna/ses-20260302"
CUES = (Marker(10, "left", True), Marker(50, "right", True))


def run(seed, **about):
    about = About("calibration", started="2026-03-02T10:00:00+00:00", **about)
    return Recording(eeg(100, seed=seed), describe(100, ["C3", "Cz", "C4"]), CUES, about)


def add(pilot, seed, workspace=None):
    return Workspace(workspace).session(pilot, "2026-03-02", create=True).add(run(seed))


def bare_file(seed):
    Path(f"{seed}.gdf").write_bytes(gdf(eeg(300, seed=seed).T))
    return f"{seed}.gdf"


def part(ending, number=1):
    return SESSION / f"eeg/sub-anna_ses-20260302_task-calibration_run-{number:02}_{ending}"


def contents(root=OUT):
    return {path.relative_to(root): path.is_file() and path.read_bytes() for path in root.rglob("*")}


def rows(path):
    return [line.split("\t") for line in path.read_text("utf-8-sig").splitlines()]


def runs_per_subject():
    return {path.name: len(list(path.rglob("*.vhdr"))) for path in OUT.glob("sub-*")}


def forget_the_pilots():
    """Datasets of earlier versions do not say whose runs they hold."""
    for path in OUT.rglob("*_eeg.json"):
        fields = json.loads(path.read_bytes())
        del fields["SessionkitPilot"]
        path.write_text(json.dumps(fields))


@pytest.fixture
def export(cli):
    return lambda *arguments, status=0: cli("export", *arguments, "--bids", OUT, status=status)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    writing.export_bids(runs_at(add("anna", 1, folder / "sessions"), None, False), folder / OUT)
    return folder


@pytest.fixture
def first(cli, exported):
    """A run of anna, which is in the dataset."""
    shutil.copytree(exported, ".", dirs_exist_ok=True)
    return Path("sessions/anna/2026-03-02/01-calibration.h5")


@pytest.fixture
def before_each_move(monkeypatch):
    """Calls a function before each file takes its name."""
    real = os.replace

    def install(step):
        monkeypatch.setattr(os, "replace", lambda old, new: (step(Path(new)), real(old, new)))

    return install


def move_some_files():
    """Replaces two files, removes one, and adds one in a new folder."""
    with staging_folder(OUT) as folder:
        for name in "abc":
            (folder / name).write_text("new")
        move_in(
            folder,
            {
                Path("a"): folder / "a",
                Path("gone"): None,
                Path("x/y/b"): folder / "b",
                Path("c"): folder / "c",
            },
        )


@pytest.mark.parametrize("hard_links", [True, False])
def test_ctrl_c_or_a_kill_at_any_step_leaves_all_files_moved_or_none(cli, monkeypatch, hard_links):
    Path("start").mkdir()
    for name in ("a", "c", "gone"):
        Path("start", name).write_text("old")
    before, steps, stop = contents(Path("start")), [], 0

    def step(real, *arguments, **options):
        steps.append(real)
        if len(steps) == stop:
            shutil.copytree(OUT, "killed")
            raise KeyboardInterrupt
        if real.__name__ == "link" and not hard_links:
            raise PermissionError
        return real(*arguments, **options)

    def attempt():
        for folder in (OUT, "killed"):
            shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree("start", OUT)
        steps.clear()
        with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            for name in ("replace", "unlink", "link", "mkdir", "rmdir", "fsync"):
                patch.setattr(os, name, partial(step, getattr(os, name)))
            move_some_files()
        return contents()

    after = attempt()
    assert {str(path) for path, text in after.items() if text == b"new"} == {"a", "c", str(Path("x/y/b"))}
    for stop in range(1, len(steps) + 1):
        assert attempt() in (before, after), stop
        assert Path("killed/a").exists() and Path("killed/c").exists()
        clear_abandoned(Path("killed"))
        assert contents(Path("killed")) in (before, after), stop


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (OSError(errno.ENOSPC, "Full"), 2)])
def test_ctrl_c_or_an_error_leaves_an_earlier_export_as_it_was(
    export, first, before_each_move, error, status
):
    before = contents()

    def fail(target):
        if target.name.endswith("_events.tsv") and target.parent == part("").parent:
            raise error

    before_each_move(fail)
    export(first, "--label", "left=feet", "--channels", "F3", status=status)
    assert contents() == before


def test_after_a_kill_the_next_export_removes_the_half_run_and_numbers_rightly(export, before_each_move):
    export(bare_file(1), "--pilot", "bo")
    before_each_move(lambda new: new.name.endswith("_eeg.vhdr") and shutil.copytree(OUT, "killed"))
    export(bare_file(2), "--pilot", "bo")
    before_each_move(lambda _: None)
    names = contents().keys()
    shutil.rmtree(OUT)
    Path("killed").rename(OUT)
    assert "run-02" in export(bare_file(3), "--pilot", "bo").out
    assert contents().keys() == names


def test_a_new_dataset_that_was_killed_half_moved_is_made_again(export, before_each_move):
    path = add("anna", 1)
    before_each_move(lambda new: new == part("eeg.vhdr") and shutil.copytree(OUT, "killed"))
    export(path)
    before_each_move(lambda _: None)
    whole = contents()
    shutil.rmtree(OUT)
    Path("killed").rename(OUT)
    export(path)
    assert contents() == whole


def test_what_was_typed_after_a_kill_survives_the_healing(export, first, before_each_move):
    before_each_move(lambda new: new.name == "participants.tsv" and shutil.copytree(OUT, "killed"))
    export(second := add("bo", 2))
    before_each_move(lambda _: None)
    shutil.rmtree(OUT)
    Path("killed").rename(OUT)
    (scans := next(OUT.glob("sub-bo/*/*scans.tsv"))).write_text("filename\tmood\neeg/other.edf\tfine\n")
    export(second)
    assert rows(scans)[1] == ["eeg/other.edf", "fine"]


@pytest.mark.parametrize("limit", [100, 1500, 11_990])
def test_a_full_disk_ends_with_a_message_and_leaves_nothing(export, first, limit):
    resource = pytest.importorskip("resource")
    write_run(Path("long.h5"), replace(run(2, pilot="anna"), samples=eeg(1000)))
    before, usual = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
    try:
        result = export("long.h5", status=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert "free disk space" in result.err
    assert contents() == before


def test_an_edf_whose_last_bytes_do_not_fit_does_not_replace_the_earlier_one(cli, first):
    resource = pytest.importorskip("resource")
    cli("export", first, OUT / "a.edf")
    before, usual = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before[Path("a.edf")]) - 5, usual[1]))
    try:
        cli("export", first, OUT / "a.edf", status=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert contents() == before


def test_an_interrupted_new_dataset_leaves_no_folder(export, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(writing, "merged_files", interrupted)
    export(add("anna", 1), status=130)
    assert [path.name for path in Path().iterdir()] == ["sessions"]


def test_only_one_export_at_a_time_writes_to_a_dataset(export, first):
    with locked(OUT / "export"):
        assert "Another export" in export(first, status=2).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_what_people_typed_stays_when_runs_are_added_or_exported_again(export, first, encoding):
    def save(path, text):
        path.write_bytes(text.replace("\n", "\r\n").encode(encoding))

    def add_column(path, *cells):
        lines = [[*row, cell] for row, cell in zip(rows(path), cells, strict=True)]
        save(path, "".join("\t".join(line) + "\n" for line in lines))

    save(OUT / "participants.tsv", 'participant_id\tage\ttown\nsub-anna\t31\t"Köln, Süd"\n')
    untouched = [OUT / name for name in ("README", "participants.json", "dataset_description.json")]
    for path in untouched:
        save(path, '{"Name": "Füße"}\n')
    add_column(scans := SESSION / "sub-anna_ses-20260302_scans.tsv", "mood", "müde")
    part("channels.tsv").write_text(
        part("channels.tsv").read_text("utf-8").replace("good", "bad", 1), "utf-8"
    )
    add_column(part("channels.tsv"), "impedance", "50", "4", "5")
    part("events.tsv").write_text(
        part("events.tsv").read_text("utf-8") + "0.3\t0.1\tblink\tn/a\tn/a\n", "utf-8"
    )
    add_column(part("events.tsv"), "effort", "groß", "klein", "n/a")
    typed = {"PowerLineFrequency": 50, "Manufacturer": "g.tec", "InstitutionName": "Zürich"}
    save(part("eeg.json"), json.dumps(json.loads(part("eeg.json").read_bytes()) | typed, ensure_ascii=False))
    save(part("events.json"), '{"effort": {"Description": "Mühe"}, "value": {"Description": "Ours"}}')
    saved = [path.read_bytes() for path in untouched]

    export(first, "--label", "left=feet", "--channels", "F3")
    add("anna", 2)
    export(add("bo", 3))
    export(first.with_name("02-calibration.h5"))

    assert runs_per_subject() == {"sub-anna": 2, "sub-bo": 1}
    assert [path.read_bytes() for path in untouched] == saved
    assert rows(OUT / "participants.tsv")[1:] == [["sub-anna", "31", '"Köln, Süd"'], ["sub-bo", "n/a", "n/a"]]
    assert [row[-1] for row in rows(scans)] == ["mood", "müde", "n/a"]
    assert [(row[0], row[-3], row[-1]) for row in rows(part("channels.tsv"))[1:3]] == [
        ("F3", "bad", "50"), ("Cz", "good", "4"),
    ]  # fmt: skip
    assert [(row[2], row[-1]) for row in rows(part("events.tsv"))[1:]] == [
        ("feet", "groß"), ("blink", "n/a"), ("right", "klein"),
    ]  # fmt: skip
    assert typed.items() <= json.loads(part("eeg.json").read_bytes().decode(encoding)).items()
    described = json.loads(part("events.json").read_bytes())
    assert (described["effort"], described["value"]) == ({"Description": "Mühe"}, {"Description": "Ours"})


@pytest.mark.parametrize(
    ("path", "content"),
    [
        (OUT / "participants.tsv", b"participant_id;age\nsub-anna;31\n"),
        (part("channels.tsv"), b"PK\3\4\0\0\0"),
        (part("events.tsv"), b"onset\tduration\n1\t2\t3\n"),
        (part("eeg.json"), b'{"EEGReference": "Cz",}'),
    ],
)
def test_an_unreadable_file_is_named_and_nothing_changes(export, first, path, content):
    path.write_bytes(content)
    before = contents()
    assert f"{path.name} cannot be read" in export(first, status=2).err
    assert contents() == before


@pytest.mark.parametrize("other", ["AnnaB", "anna b"])
def test_a_pilot_with_a_similar_name_is_refused_until_given_another(export, other):
    export(add("Anna-B", 1))
    path = add(other, 2)
    assert "--pilot NAME" in export(path, status=2).err
    export(path, "--pilot", "Anna2")
    assert runs_per_subject() == {"sub-AnnaB": 1, "sub-Anna2": 1}


def test_the_default_pilots_of_two_workspaces_are_not_taken_for_one_person(export):
    export(add("pilot", 1))
    export(add("pilot", 2))
    export(add("pilot", 3, "elsewhere"), status=2)
    assert runs_per_subject() == {"sub-pilot": 2}


def test_another_programs_subject_gets_no_runs(export, first):
    for label in ("bo", "01"):
        (OUT / f"sub-{label}/eeg").mkdir(parents=True)
        (OUT / f"sub-{label}/eeg/sub-{label}_task-a_eeg.edf").write_bytes(b"theirs")
    assert "another program" in export(add("bo", 2), status=2).err
    export(bare_file(3))
    assert runs_per_subject() == {"sub-anna": 1, "sub-bo": 0, "sub-01": 0, "sub-02": 1}


@pytest.mark.parametrize("options", [(), ("--anonymize",)])
def test_files_of_unknown_pilots_are_kept_apart_and_known_again(export, options):
    export(bare_file(1), *options)
    assert "sub-02" in export(bare_file(2), *options).err
    export("2.gdf", *options)
    assert runs_per_subject() == {"sub-01": 1, "sub-02": 1}


def test_files_that_are_exported_together_as_one_pilots_share_an_anonymous_subject(export):
    Path("files").mkdir()
    for seed in (2, 1):
        Path(bare_file(seed)).rename(f"files/{seed}.gdf")
        export("files", "--pilot", "bo", "--anonymize")
    assert runs_per_subject() == {"sub-01": 2}


def test_a_run_that_is_exported_again_anonymously_loses_its_date(export):
    write_run(Path("a.h5"), run(1))
    export("a.h5")
    export("a.h5", "--anonymize")
    assert [row[1] for row in rows(OUT / "sub-01/sub-01_scans.tsv")] == ["acq_time", "n/a"]


def test_anonymous_pilots_who_start_with_the_same_samples_stay_apart(export):
    add("anna", 1), add("bo", 1), add("bo", 2)
    export("sessions", "--anonymize")
    assert sorted(runs_per_subject().values()) == [1, 2]


def test_a_dataset_that_names_no_pilots_takes_its_own_runs_but_no_strangers(export, first):
    forget_the_pilots()
    export(add("an-na", 5), status=2)
    export(add("anna", 2))
    export(first)
    assert runs_per_subject() == {"sub-anna": 2}


def test_a_run_keeps_its_number_when_the_one_before_it_is_removed(export):
    for seed in (1, 2):
        export(bare_file(seed), "--pilot", "bo")
    for path in OUT.rglob("*run-01*"):
        path.unlink()
    assert "run-02" in export("2.gdf", "--pilot", "bo").out
