from pathlib import Path

from sessionkit.channels import describe
from sessionkit.entries import Gap, Marker, Samples
from sessionkit.recording import About
from sessionkit.storage.journal import Journal
from sessionkit.storage.runs import Header
from tests.formats.files import edf, eeg, gdf

NOTES = [b"+0\x14\x14\0+0.5\x14T1\x14\0", b"+3\x14\x14\0+3.5\x14\x1b[2J[red]\x14\0"]


def test_a_foreign_file_and_its_import_show_the_same(cli):
    Path("a.edf").write_bytes(edf(eeg(200).T, records=2, notes=NOTES, kind="EDF+D"))
    (path,) = cli("import", "a.edf", "--json").json["paths"]
    for file, name in (("a.edf", "EDF+D"), (path, "recording")):
        facts = cli("info", file, "--label", "T1=left", "--json").json
        assert (facts["format"], facts["rate"], facts["samples"]) == (name, 100, 200)
        assert facts["channels"] == ["E0", "E1", "E2"]
        assert [(m["sample"], m["label"]) for m in facts["markers"]] == [(50, "left"), (150, "\x1b[2J[red]")]
        assert [(gap["sample"], gap["missing"]) for gap in facts["gaps"]] == [(100, 200)]
        text = cli("info", file).out
        assert "\\x1b[2J[red]" in text
        assert "2.00 s known to be lost" in text
        assert "--label MARKER=CLASS" in text


def test_an_unclear_unit_does_not_stop_a_look(cli):
    Path("a.gdf").write_bytes(gdf(eeg(300).T * 0.03, unit=""))
    result = cli("info", "a.gdf", "--json")
    assert result.json["samples"] == 300
    assert "Give --unit" in result.err


def test_a_journal_is_shown_and_left_as_it_is(cli):
    path = Path("01-free.journal")
    journal = Journal(path, Header(describe(100, "abc"), About()), {})
    journal.add_samples(Samples(eeg(300)))
    journal.add_event(Marker(20, "left", True, arrived=300))
    journal.add_event(Gap(300, 5, arrived=300))
    journal.close()
    content = path.read_bytes()
    facts = cli("info", path, "--json").json
    assert (facts["format"], facts["samples"], facts["markers"][0]["label"]) == ("journal", 300, "left")
    assert "sessionkit recover" in cli("info", path).out
    assert (list(Path().iterdir()), path.read_bytes()) == ([path], content)


def test_what_is_no_recording_is_explained(cli):
    Path("a.h5").write_text("text")
    for name, message in (
        ("a.h5", "damaged"),
        ("b.h5", "no file"),
        ("b.edf", "does not exist"),
        (".", "folder"),
    ):
        assert message in cli("info", name, status=2).err
