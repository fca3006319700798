"""Plain tables of samples, however they are written."""

import numpy as np
import pytest

from sessionkit.entries import BETWEEN_TRIALS
from sessionkit.errors import SessionkitError
from sessionkit.formats.finding import find_recordings
from sessionkit.formats.reading import main_file
from sessionkit.formats.tables import FORMAT, body, reading
from sessionkit.storage.files import JOURNAL_MAGIC

COUNT = 1000
EEG = (20 * np.random.default_rng(0).standard_normal((COUNT, 3))).round(2)
INDEX = np.arange(COUNT)
CLASSES = np.array(["left", "right", "left", "Füße"])[INDEX // 250]


def table(before=None, after=None, names=True):
    """The EEG between other columns, with commas."""
    columns = {**(before or {}), **dict(zip(("C3", "Cz", "C4"), EEG.T, strict=True)), **(after or {})}
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in [*[columns] * names, *rows])


PLAIN = table({"time": INDEX / 250}, {"label": CLASSES})


@pytest.fixture(params=["line by line", "compiled"])
def either_way(request, monkeypatch):
    if request.param == "compiled":
        monkeypatch.setattr(body, "COMPILED_FROM_BYTES", 0)
        monkeypatch.setattr(body, "_BLOCK_CHARACTERS", 5000)


@pytest.fixture
def text(opened):
    return lambda content, **options: opened(
        content.encode() if isinstance(content, str) else content, "run.csv", **options
    )


def marks(run):
    return [(marker.sample, marker.label) for marker in run.markers]


def gaps(run):
    return [(gap.sample, gap.missing) for gap in run.gaps]


def each_line(change, content=PLAIN):
    return "".join(change(line) + "\n" for line in content.splitlines())


def with_line(number, line, content=PLAIN):
    lines = content.splitlines()
    return "\n".join([*lines[: number - 1], line, *lines[number:], ""])


SPELLINGS = {
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": each_line(lambda line: "  " + line.replace(",", "   ") + " "),
    "comma and space": PLAIN.replace(",", ", "),
    "decimal comma": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal comma": each_line(lambda line: '"' + line.replace(",", '","').replace(".", ",") + '"'),
    "whole lines quoted": each_line(lambda line: f'"{line}"'),
    "UTF-16": PLAIN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without its mark": PLAIN.encode("utf-16-be"),
    "UTF-8 with a mark": PLAIN.encode("utf-8-sig"),
    "Windows-1252": PLAIN.encode("cp1252"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "titles": "Session 3, pilot 7\nDate,2024-01-02,,,\n,,,,\n\n" + PLAIN,
    "names in a comment": "# " + PLAIN,
    "units": PLAIN.replace("label\n", "label\ns,uV,uV,uV,\n"),
    "blank rows": PLAIN.replace("\n", "\n\n").replace("\n2.0,", "\n,,,,\n2.0,"),
    "trailing separators": each_line(lambda line: line + ",,"),
    "index of pandas": table({"": INDEX, "time": INDEX / 250}, {"label": CLASSES}),
    "scientific": table({"time": [f"{t:.6E}" for t in INDEX / 250]}, {"label": CLASSES}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_recording(text, either_way, spelling):
    run = text(SPELLINGS[spelling])
    assert (run.rate, run.channels, gaps(run)) == (250, ["C3", "Cz", "C4"], [])
    assert np.array_equal(run.samples, EEG.astype(np.float32))
    assert marks(run) == [(0, "left"), (250, "right"), (500, "left"), (750, "Füße")]
    assert [marker.cue for marker in run.markers] == [True, True, True, False]


def test_numbers_are_read_as_python_reads_them(text, either_way):
    cells = [
        "-1.5e-3",
        "+7",
        ".5",
        "5.",
        "1E+02",
        "0.12345678901234567890123",
        "123456789012345678901234",
        "1e-70",
    ]
    run = text("C3 (uV),C4 (uV)\n" + "".join(f"{cell},1\n" for cell in cells), rate_hz=250)
    assert run.samples[:, 0] == pytest.approx([float(cell) for cell in cells], rel=1e-7)


def clock(seconds):
    return f"2024-01-02 {int(seconds // 3600 % 24):02}:{int(seconds // 60 % 60):02}:{seconds % 60:06.3f}"


LOSSY = INDEX + 25 * (INDEX >= 600)


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("Time (s)", LOSSY / 250),
        ("time_ms", LOSSY * 4),
        ("time", LOSSY * 4),
        ("time", LOSSY * 4000),
        ("Timestamp", 1.7e9 + LOSSY / 250),
        ("Timestamp", 1_700_000_000_000 + LOSSY * 4),
        ("when", [clock(86_398 + each / 250) for each in LOSSY]),
    ],
)
def test_times_in_any_unit_give_the_rate_and_the_gaps(text, either_way, name, times):
    run = text(table({name: times}))
    assert (run.rate, run.channels, gaps(run)) == (250, ["C3", "Cz", "C4"], [(600, 25)])


@pytest.mark.parametrize("rate_hz", [128, 256, 480, 512])
def test_times_rounded_to_milliseconds_show_no_loss(text, rate_hz):
    run = text(table({"time": (INDEX / rate_hz).round(3)}))
    assert (run.rate, gaps(run)) == (rate_hz, [])


def test_a_rate_from_stamps_in_bursts_is_said(text, caplog):
    stamps = 1.7e9 + INDEX // 10 * 10 / 249.6 + np.random.default_rng(1).random(100).repeat(10) / 200
    run = text(table({"timestamp": stamps}))
    assert (run.rate, gaps(run)) == (250, [])
    assert "250 Hz is taken" in caplog.text


@pytest.mark.parametrize("before", [{}, {"time": INDEX}, {"sample": INDEX}, {"time": ["1.7E+09"] * COUNT}])
def test_a_rate_that_the_file_does_not_give_is_asked_for(text, before):
    with pytest.raises(SessionkitError, match="--rate"):
        text(table(before))
    assert text(table(before), rate_hz=160).rate == 160


def test_sample_numbers_show_gaps_once_the_rate_is_given(text):
    assert gaps(text(table({"time": LOSSY}), rate_hz=160)) == [(600, 25)]


def test_the_users_rate_wins_with_a_warning(text, caplog):
    run = text(PLAIN, rate_hz=500)
    assert (run.rate, gaps(run)) == (500, [])
    assert "250 samples per second" in caplog.text


def test_a_title_may_give_the_rate(text):
    assert text("# Sampling rate: 160 Hz\n" + table()).rate == 160


def test_shuffled_rows_are_refused(text):
    with pytest.raises(SessionkitError, match="not in the order"):
        text(table({"time": np.random.default_rng(0).permutation(COUNT) / 250}))


def test_columns_without_names_are_asked_for(text):
    content = table({"time": LOSSY / 250}, {"class": INDEX // 500}, names=False)
    with pytest.raises(SessionkitError, match=r"--columns.*--rate"):
        text(content)
    run = text(content, columns=("2-4",), rate_hz=250, markers="5", labels={"0": "rest", "1": "feet"})
    assert np.allclose(run.samples, EEG)
    assert (marks(run), gaps(run)) == ([(0, "rest"), (500, "feet")], [(600, 25)])


def test_a_table_of_nothing_but_signals_is_taken_whole_with_a_warning(text, caplog):
    assert np.allclose(text("0,1,2\n" + table(names=False), rate_hz=250).samples, EEG)
    assert "--columns" in caplog.text


def test_columns_are_chosen_by_name_or_number(text):
    assert np.allclose(text(PLAIN, columns=("c4", "2")).samples, EEG[:, [2, 0]])


@pytest.mark.parametrize(
    ("columns", "problem"),
    [
        (("2-6",), "5 columns"),
        (("0",), "from 1"),
        (("Pz",), "no column 'Pz'"),
        (("2", "C3"), "twice"),
        (("5",), "no numbers"),
    ],
)
def test_wrong_columns_are_refused(text, columns, problem):
    with pytest.raises(SessionkitError, match=problem):
        text(PLAIN, columns=columns)


def test_a_unit_in_a_name_is_used(text):
    run = text("C3 (mV),C4 [mV]\n" + "".join(f"{a / 1000},{b / 1000}\n" for a, b, _ in EEG), rate_hz=250)
    assert run.channels == ["C3", "C4"]
    assert np.allclose(run.samples, EEG[:, :2], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("class", INDEX // 400 % 2, [(0, "0"), (400, "1"), (800, "0")]),
        ("label", 1.0 + INDEX // 500, [(0, "1"), (500, "2")]),
        ("label", 2 * (INDEX == 7), [(7, "2")]),
        ("Marker", 3 * (INDEX // 100 == 2), [(200, "3")]),
        ("Marker", np.where(INDEX % 500 == 9, "0", ""), [(9, "0"), (509, "0")]),
        ("event", np.where(INDEX == 900, '"go, now"', ""), [(900, "go, now")]),
    ],
)
def test_each_block_of_a_column_gives_a_marker(text, either_way, name, cells, expected):
    run = text(table(after={name: cells}), rate_hz=250)
    assert (run.channels, marks(run)) == (["C3", "Cz", "C4"], expected)


def test_trials_that_were_cut_get_a_cue_each_at_their_time_zero(text):
    run = text(
        table({"time": (INDEX % 250 - 50) / 250, "condition": ["left"] * COUNT, "epoch": INDEX // 250})
    )
    assert run.rate == 250
    assert marks(run) == [(50, "left"), (300, "left"), (550, "left"), (800, "left")]
    assert [(gap.sample, gap.reason) for gap in run.gaps] == [(at, BETWEEN_TRIALS) for at in (250, 500, 750)]


@pytest.mark.parametrize("line", ["2.0,1.5,oops,2.5,left", "2.0,1.5,2.5", "2.0,1,5,2.5,3.5,left"])
def test_a_damaged_row_is_a_gap(text, either_way, caplog, line):
    run = text(with_line(502, line))
    assert np.allclose(run.samples, np.delete(EEG, 500, axis=0))
    assert gaps(run) == [(500, 1)]
    assert "Line 502" in caplog.text


def test_many_damaged_rows_are_refused_by_their_line(text, either_way):
    with pytest.raises(SessionkitError, match=r"Line 502 has '1\.2\.3' in column C3"):
        text(table({"time": INDEX / 250, "C3 ": np.where(INDEX < 500, EEG[:, 0].astype(str), "1.2.3")}))


def test_an_empty_cell_stays_without_a_value(text, either_way, caplog):
    run = text(with_line(502, "2.0,1.5,,2.5,left"))
    assert np.argwhere(np.isnan(run.samples)).tolist() == [[500, 1]]
    assert "no value" in caplog.text


@pytest.mark.parametrize("cut", [2, 4, 9])
def test_a_cut_off_table_gives_its_whole_rows(text, caplog, cut):
    content = "C3,Cz,C4\n" + "".join("{:.2f},{:.2f},{:.2f}\n".format(*row) for row in EEG)
    assert np.allclose(text(content[:-cut], rate_hz=250).samples, EEG[:-1])
    assert "cut off" in caplog.text


def test_two_tables_in_one_file_have_a_gap_between_them(text, either_way):
    assert gaps(text(table() + table(), rate_hz=250)) == [(COUNT, 0)]


NO_TABLES = {
    "README.txt": "Recorded in 2024 with 8 channels.\nRun 1 is a rest run.\n\n" * 40,
    "run_events.tsv": "onset\tduration\tvalue\n" + table(names=False).replace(",", "\t"),
    "events.csv": "onset,duration,value\n" + table(names=False),
    "outputs.csv": table(
        {"sample": INDEX, "time_s": INDEX / 16}, dict.fromkeys(("control", "blocked", "command"), INDEX)
    ),
    "markers.csv": "time,label\n" + "".join(f"{at},left\n" for at in range(50)),
    "names.txt": "C3\nCz\nC4\n",
}


@pytest.mark.parametrize("name", NO_TABLES)
def test_other_texts_are_no_recordings(opened, tmp_path, name):
    with pytest.raises(SessionkitError, match="is no table of samples"):
        opened(NO_TABLES[name].encode(), name, rate_hz=250)
    assert not FORMAT.fits(tmp_path / name)


def test_a_table_is_known_by_its_content(opened):
    assert opened(PLAIN.encode(), "run.log").rate == 250


def test_a_table_with_a_row_for_each_channel_is_refused(text):
    with pytest.raises(SessionkitError, match="transposed"):
        text("\n".join(",".join(map(str, np.tile(row, 3))) for row in EEG.T), rate_hz=250)


def test_whole_numbers_beside_quoted_decimal_commas_stay_apart(text, either_way):
    run = text("C3 (uV),Cz (uV),C4 (uV),marker\n" + '3,4,"1,5",\n' * 50, rate_hz=250)
    assert run.samples.tolist() == [[3, 4, 1.5]] * 50


def test_computed_times_give_a_rate_that_is_no_whole_number(text):
    assert text(table({"time": INDEX / 2048.37})).rate == 2048.37


def test_a_short_note_with_numbers_is_no_table(opened):
    with pytest.raises(SessionkitError, match="is no table of samples"):
        opened(b"Run 1 of 2\n", "README.txt")


TRIAL = INDEX // 250
TWICE = np.array([1, 1, 2, 2])[TRIAL]
FOUR_TRIALS = [(0, "1"), (250, "1"), (500, "2"), (750, "2")]


@pytest.mark.parametrize("name", ["label", "marker"])
@pytest.mark.parametrize(
    "before",
    [
        {"timestamp": 1.7e9 + INDEX / 250 + 3 * TRIAL},
        {"": INDEX % 250},
        {"sample": INDEX + 750 * TRIAL},
        {"run": TRIAL},
        {"Session ID": TRIAL, "time": INDEX / 250},
    ],
)
def test_trials_of_one_class_in_a_row_stay_apart(text, before, name):
    run = text(table(before, {name: TWICE}), rate_hz=250)
    assert (marks(run), [gap.sample for gap in run.gaps]) == (FOUR_TRIALS, [250, 500, 750])


def test_the_index_of_pandas_does_not_wrap(text):
    run = text(table({"": INDEX % 256}, {"label": ["left"] * COUNT}), rate_hz=250)
    assert [at for at, _ in marks(run)] == [0, 256, 512, 768]


def test_a_held_marker_begins_again_after_a_pause(text):
    run = text(table({"time": INDEX / 250 + 3 * TRIAL}, {"marker": np.array([0, 1, 1, 2])[TRIAL]}))
    assert marks(run) == [(250, "1"), (500, "1"), (750, "2")]


@pytest.mark.parametrize("missing", [30, 200])
def test_a_loss_inside_a_trial_does_not_split_it(text, missing):
    kept = np.delete(np.arange(COUNT + missing), np.arange(500, 500 + missing))
    run = text(table({"time": kept / 250}, {"label": 1 + kept // 400 % 2}))
    assert ([label for _, label in marks(run)], gaps(run)) == (["1", "2", "1"], [(500, missing)])


def test_several_people_in_one_table_are_told(text, caplog):
    assert gaps(text(table({"subject": np.where(INDEX < 500, "ann", "bo")}), rate_hz=250)) == [(500, 0)]
    assert "several people: column subject has ann" in caplog.text


@pytest.mark.parametrize(("classes", "is_told"), [([1, 2, 2, 1], True), ([1, 2, 1, 2], False)])
def test_blocks_that_may_be_several_trials_are_told(text, caplog, classes, is_told):
    text(table(after={"label": np.array(classes)[TRIAL]}), rate_hz=125)
    assert ("multiples of 2 s, so they may be 4 trials" in caplog.text) == is_told


@pytest.mark.parametrize("marker", [0 * INDEX, 99 * (INDEX == 7)])
def test_class_0_is_not_looked_for_in_a_column_of_markers_beside_the_classes(text, marker):
    run = text(
        table(after={"marker": marker, "class": TRIAL % 2}), rate_hz=250, labels={"0": "rest", "1": "feet"}
    )
    assert [m.label for m in run.markers if m.cue] == ["rest", "feet", "rest", "feet"]


@pytest.mark.parametrize(
    "before",
    [
        {"time": INDEX // 2 / 250, "channel": np.array(["C3", "C4"])[INDEX % 2]},
        {"time": INDEX // 4 / 250, "ch": INDEX % 4},
        {"time": INDEX % 700 / 250, "variable": np.array(["C3", "C4"])[INDEX // 700]},
    ],
)
def test_a_row_for_each_channel_at_each_time_is_refused(text, before):
    with pytest.raises(SessionkitError, match="a row for each channel at each time"):
        text(table(before))


@pytest.mark.parametrize("hop", [10, 90])
@pytest.mark.parametrize("name", ["time", "Time:256Hz"])
def test_windows_that_overlap_are_refused(text, name, hop):
    with pytest.raises(SessionkitError, match="overlap"):
        text(table({name: ((INDEX // 100 * hop + INDEX % 100) / 256).round(3)}))


def test_bursts_that_step_back_are_no_windows(text):
    late_s = np.random.default_rng(0).random(40).repeat(25) / 50
    assert text(table({"timestamp": 1.7e9 + INDEX / 250 + late_s}), rate_hz=250).length == COUNT


@pytest.mark.parametrize("name", ["ts", "lsl", "Uhr"])
@pytest.mark.parametrize(("burst", "jitter_s"), [(1, 0.003), (10, 0.0001)])
def test_times_that_jitter_are_no_channel_and_show_their_pause(text, name, burst, jitter_s):
    times = 8000 + INDEX // burst * burst / 250 + np.random.default_rng(0).normal(0, jitter_s, COUNT)
    run = text(table({name: times + 5 * (INDEX >= 500)}), rate_hz=250)
    assert run.channels == ["C3", "Cz", "C4"]
    assert gaps(run) == [(pytest.approx(500, abs=3), pytest.approx(1250, rel=0.02))]


def test_an_electrode_that_drifts_is_no_clock(text):
    assert text(table({"Pz": 4.0 * INDEX + EEG[:, 0]}), rate_hz=250).channels[0] == "Pz"


def test_a_column_of_times_that_is_of_no_use_is_told(text, caplog):
    text(table({"ts": EEG[:, 0]}), rate_hz=250)
    assert "left out: ts" in caplog.text


@pytest.mark.parametrize("columns", [(), ("1-3",)])
def test_a_short_table_with_a_row_for_each_channel_is_refused(text, columns):
    with pytest.raises(SessionkitError, match="transposed"):
        text("".join(",".join(map(str, row)) + "\n" for row in EEG.T), rate_hz=250, columns=columns)


@pytest.mark.parametrize("start", [b"\x89HDF\r\n\x1a\n", JOURNAL_MAGIC, b"PK\3\4"])
def test_a_binary_file_is_never_looked_at_as_a_table(tmp_path, monkeypatch, start):
    monkeypatch.setattr(reading, "read_head", lambda path: pytest.fail("it was looked at"))
    (path := tmp_path / "run.bin").write_bytes(start + PLAIN.encode())
    assert main_file(path) == path
    assert path not in find_recordings([str(tmp_path)])


@pytest.mark.parametrize("pause_s", [0.8, 2])
def test_regular_pauses_in_times_that_jitter_are_no_slow_clock(text, pause_s):
    index = np.arange(10_000)
    random = np.random.default_rng(0)
    times = 1.7e9 + index / 250 + index // 1000 * pause_s + random.uniform(0, 0.005, len(index))
    rows = zip(times.tolist(), random.normal(0, 20, len(index)).tolist(), index // 2000 % 2, strict=True)
    run = text("timestamp,C3,label\n" + "".join(f"{t},{x},{1 + label}\n" for t, x, label in rows))
    assert (run.rate, len(run.markers)) == (250, 10)
    assert gaps(run) == [
        (pytest.approx(at, abs=3), pytest.approx(250 * pause_s, abs=3)) for at in index[1000::1000]
    ]
