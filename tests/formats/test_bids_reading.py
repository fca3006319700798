"""A dataset's tables as people save them, and importing its folder."""

from pathlib import Path

import pytest

import sessionkit
from sessionkit.errors import SessionkitError
from tests.formats.files import edf, eeg

TABLE = "onset\tduration\ttrial_type\tnote\n1.5\t0.5\tleft\tgut\n4.25\t0.5\tright\tmüde\n7\t0.5\tleft\tok\n"
CUES = [(150, "left", 50), (425, "right", 50), (700, "left", 50)]


def recording(folder, subject="01", seed=0):
    """An EDF file in its place in a dataset, with the annotation `feet` at sample 300."""
    path = folder / f"sub-{subject}/eeg/sub-{subject}_task-mi_eeg.edf"
    path.parent.mkdir(parents=True)
    (folder / "dataset_description.json").write_text("{}")
    notes = [b"+%d\x14\x14\0" % second for second in range(10)]
    notes[0] += b"+3\x14feet\x14\0"
    path.write_bytes(edf(eeg(seed=seed).T, records=10, names=["C3", "Cz", "ECG"], notes=notes))
    return path


def cues(path, **options):
    return [(m.sample, m.label, m.duration) for m in sessionkit.read(path, **options).markers if m.cue]


@pytest.fixture
def with_table(tmp_path):
    def call(content, suffix="events"):
        path = recording(tmp_path)
        table = path.with_name(f"sub-01_task-mi_{suffix}.tsv")
        table.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return call


SAVED = {
    **{name: TABLE.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "cp1252")},
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "no last line end": TABLE.rstrip(),
    "header's case and padding": TABLE.replace(
        "onset\tduration\ttrial_type", " Onset \tDURATION\tTrial Type "
    ),
    "stray quote": TABLE.replace("gut", '"gut'),
    "all quoted": '"' + TABLE.rstrip().replace("\t", '"\t"').replace("\n", '"\n"') + '"',
    "line break in a cell": TABLE.replace("gut", '"sehr\ngut"'),
    "decimal comma": TABLE.replace(".", ","),
    "semicolons": TABLE.replace(".", ",").replace("\t", ";"),
    "commas": TABLE.replace("\t", ","),
    "blank rows": "\n" + TABLE.replace("\n", "\n\n   \n\t\t\t\n"),
    "n/a": TABLE.replace("gut", "n/a") + "9\tn/a\tn/a\tn/a\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_gives_the_same_cues_however_it_was_saved(with_table, way):
    assert cues(with_table(SAVED[way])) == CUES


def test_a_row_without_an_onset_is_left_out_with_a_warning(with_table, caplog):
    assert cues(with_table(TABLE.replace("4.25", "n/a"))) == CUES[::2]
    assert "no onset: 1 row" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("4.25", "soon", "line 3: the onset 'soon' is no number"),
        ("ok", "ok\tmore", "line 4: it has more cells"),
        ("onset", "start", "has no column onset"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused_with_the_place(with_table, old, new, said):
    with pytest.raises(SessionkitError, match=said):
        cues(with_table(TABLE.replace(old, new)))


def test_more_rows_than_the_limit_are_refused(with_table):
    with pytest.raises(SessionkitError, match=r"events.tsv has 250,001 markers, and the limit is 250,000"):
        cues(with_table("onset\n" + "1\n" * 250_001))


def test_markers_chooses_a_column_or_the_files_own_markers(with_table):
    path = with_table("onset\tshown\tanswer\n1\tleft\tright\n2\tright\tleft\n")
    with pytest.raises(SessionkitError, match=r"'shown' .* and 'answer'"):
        cues(path)
    assert cues(path, markers="Answer") == [(100, "right", 0), (200, "left", 0)]


def test_the_table_wins_over_the_files_own_markers_unless_they_are_chosen(with_table):
    path = with_table(TABLE)
    assert cues(path, markers="events.tsv") == CUES
    assert cues(path, markers="annotations") == [(300, "feet", 0)]


def test_the_nearest_table_that_fits_is_inherited(tmp_path):
    path = recording(tmp_path / "dataset")
    for foreign in ("task-mi_events.tsv", "dataset/task-other_events.tsv"):
        (tmp_path / foreign).write_text("onset\ttrial_type\n9\ttongue\n")
    assert cues(path) == [(300, "feet", 0)]
    for onset, name in enumerate(["task-mi", "sub-01/sub-01_task-mi", "sub-01/eeg/sub-01_task-mi"], 1):
        (tmp_path / f"dataset/{name}_events.tsv").write_text(f"onset\ttrial_type\n{onset}\tleft\n")
        assert cues(path) == [(100 * onset, "left", 0)]


def test_the_table_of_channels_wins_over_their_names(with_table):
    table = "Name;Type;Status\r\nECG;EEG;good\r\n\r\nC3;EEG;Bad\r\nCz;HEOG;n/a\r\n"
    layout = sessionkit.read(with_table(table.encode("utf-16"), "channels")).layout
    assert (layout.kinds, layout.bads) == (("eeg", "eog", "eeg"), ("C3",))


def test_importing_a_dataset_skips_its_copies(cli):
    for seed, folder in enumerate(["set", "set/derivatives/clean", "set/sourcedata"]):
        recording(Path(folder), seed=seed)
    (path,) = cli("import", "set", "--json").json["paths"]
    assert (sessionkit.read(path).samples == eeg(seed=0).astype(int)).all()


def test_several_subjects_become_one_pilot_only_if_each_is_named(cli):
    for seed in (1, 2):
        recording(Path("set"), f"0{seed}", seed)
    for argument in ("set", "set/sub-*"):
        assert "2 subjects (sub-01, sub-02)" in cli("import", argument, status=2).err
    assert not Path("sessions").exists()
    assert len(cli("import", "set/sub-01", "set/sub-02", "--pilot", "anna", "--json").json["paths"]) == 2


def test_a_pattern_or_a_shells_list_skips_the_copies_too(cli):
    recording(Path("set"))
    recording(Path("set/derivatives/clean"), seed=1)
    for arguments in (["set/**/*.edf"], ["set/derivatives", "set/sub-01"]):
        assert len(cli("import", *arguments, "--json").json["paths"]) == 1
    recording(Path("set"), "02", 2)
    assert "2 subjects" in cli("import", "set/sub-01", "set/sub-02", status=2).err


def test_a_stray_quote_costs_no_cue_in_any_column(with_table):
    path = with_table(b'trial_type\tonset\tnote\n"left\t1\t5" screen, "big\nright\t2\t"a\nleft\t3\tb\n')
    assert cues(path) == [(100, "left", 0), (200, "right", 0), (300, "left", 0)]


def test_classes_by_name_beat_a_column_that_only_has_the_labels_numbers(with_table):
    path = with_table(b"onset\ttrial_type\tblock\n1\tright\t1\n2\tleft\t1\n3\tleft\t2\n4\tright\t2\n")
    assert [label for _, label, _ in cues(path, labels={1: "left", 2: "right"})] == [
        "right",
        "left",
        "left",
        "right",
    ]


def test_a_row_of_the_channels_that_fits_no_channel_is_pointed_out(with_table, caplog):
    sessionkit.read(with_table(b"name\ttype\nC3\tEEG\nHEOG\tEOG\nECG\tECG\n", "channels"))
    assert "describes HEOG, but the recording has Cz" in caplog.text


def test_labels_for_the_values_beat_the_names_beside_them(with_table):
    path = with_table(b"onset\ttrial_type\tvalue\n1\tleft\t1\n2\tright\t2\n")
    assert cues(path, labels={1: "right", 2: "left"}) == [(100, "right", 0), (200, "left", 0)]
