import h5py
import pytest

from sessionkit import SessionkitError, Workspace
from tests.building import CLASSES, cued_run

RUN = cued_run(0, CLASSES)


@pytest.mark.parametrize("name", ["a/b", "a\\b", "..", "", "NUL", "anna.", "c:", "a\nb", "x" * 300])
def test_a_name_that_cannot_be_a_folder_everywhere_is_refused(tmp_path, name):
    with pytest.raises(SessionkitError, match="cannot be a pilot's name"):
        Workspace(tmp_path).session(name, create=True)


def test_the_pilot_is_the_one_used_last_whatever_the_case(tmp_path):
    workspace = Workspace(tmp_path)
    for pilot in ("Zoë", "Anna", "zoë"):
        workspace.session(pilot, "2026-03-02", create=True).add(RUN)
    assert workspace.pilots() == ["Anna", "Zoë"]
    assert [path.name for path in workspace.session().run_paths()] == [
        "01-calibration.h5",
        "02-calibration.h5",
    ]


def test_a_new_pilot_beside_others_is_pointed_out(tmp_path, caplog):
    for pilot in ("anna", "anna", "ana"):
        Workspace(tmp_path).session(pilot, create=True).add(RUN)
    assert caplog.messages == ["ana is a new pilot, beside anna. If that is a slip, check --pilot."]


def test_two_claims_at_once_get_two_numbers_and_numbers_sort_as_numbers(tmp_path):
    session = Workspace(tmp_path).session("anna", create=True)
    session.add(RUN).rename(session.path / "99-rest.h5")
    with session.claim_run("race") as first:
        second = session.add(RUN)
    assert (first.name, second.name) == ("100-race.h5", "101-calibration.h5")
    assert session.run_paths()[-1] == second


def test_list_shows_runs_and_goes_on_past_a_broken_one(cli):
    session = Workspace().session("anna", "2026-03-02", create=True)
    session.add(RUN).write_bytes(b"")
    session.add(RUN)
    result = cli("list")
    assert "02-calibration.h5  00:24  9 × 128 Hz  left: 1 trial, rest: 1 trial, right: 1 trial" in result.out
    assert "01-calibration.h5 is damaged" in result.err
    assert cli("list", "--json").json["pilots"][0]["sessions"][0]["runs"][0]["samples"] == len(RUN.samples)


def test_check_names_the_file_and_the_place(cli):
    session = Workspace().session("anna", create=True)
    _, altered, cut = (session.add(RUN) for _ in range(3))
    assert "all sound" in cli("check").out
    with h5py.File(altered, "r+") as file:
        file["samples"][300, 2] += 1
    cut.write_bytes(cut.read_bytes()[:-100])
    problems = [file["problems"] for file in cli("check", "--json", status=1).json["files"]]
    assert problems == [[], ["/samples, rows 256 to 511, does not match its checksum"], ["it is cut short"]]
