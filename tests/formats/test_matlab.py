import h5py
import numpy as np
import pytest
from scipy.io import savemat

from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.matlab import FORMAT, loading
from sessionkit.formats.reading import read
from sessionkit.trials.cutting import cue_trials
from tests.formats.files import eeg, found, lost

SIGNAL = eeg(3000).astype(float)
NAMES = ["C3", "Cz", "C4"]
TRIALS = SIGNAL.reshape(6, 500, 3)
CLASSES = np.array([1, 2, 2, 1, 1, 2])
LEFT_RIGHT = {"1": "left", "2": "right"}


def save_5(path, content, **options):
    def converted(value):
        if isinstance(value, dict):
            return {name: converted(item) for name, item in value.items()}
        return np.fromiter(map(converted, value), object) if isinstance(value, list) else value

    savemat(path, converted(content), appendmat=False, **options)


def save_73(path, content):
    """As MATLAB lays it out: axes reversed, text as 16-bit numbers, and a cell as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, each in value.items():
                put(item, field, each)
        elif isinstance(value, list):
            cells = [[put(file["#refs#"], str(len(file["#refs#"])), each).ref] for each in value]
            item, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
        elif not np.size(value):
            item, kind = group.create_dataset(name, data=[0, 0], dtype="u8"), "double"
            item.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            item = group.create_dataset(name, data=np.atleast_2d(value).T)
            kind = item.dtype.name.replace("float64", "double")
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, value in content.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\0\2IM")


@pytest.fixture
def sound(monkeypatch):
    """These files need no trial in another process, which takes half a second each time."""
    monkeypatch.setattr(loading, "check_readable", lambda path: None)


@pytest.fixture(params=[save_5, save_73], ids=["5", "7.3"])
def mat(request, tmp_path, sound):
    def call(content, name="a.mat", **options):
        request.param(tmp_path / name, content)
        return read(tmp_path / name, ReadOptions(**options))

    return call


def cues(run):
    return [(marker.sample, marker.label) for marker in run.markers if marker.cue]


def bnci_run(rows, trial=(), y=(), **more):
    fields = {"X": SIGNAL[rows], "trial": np.array(trial), "y": np.array(y), "fs": 250}
    return fields | {"classes": ["left hand", "feet"], "artifacts": np.zeros(len(y))} | more


BNCI = [
    bnci_run(slice(500)),
    bnci_run(slice(500, 2000), [1, 701], [2, 1], artifacts=np.array([0, 1])),
    bnci_run(slice(2000, None), [11], [1]),
]


def test_bnci_runs_are_joined_with_a_gap_between_them(mat):
    run = mat({"data": BNCI}, labels={"1": "left", "2": "feet"})
    assert np.allclose(run.samples, SIGNAL)
    assert (run.rate, lost(run)) == (250, [(500, 0), (2000, 0)])
    assert cues(run) == [(500, "feet"), (1200, "left"), (2010, "left")]
    assert [bool(trial.rejected) for trial in cue_trials(run, ["left", "feet"], (0, 2))] == [
        False,
        True,
        False,
    ]


def test_bnci_runs_may_be_an_array_of_structs(tmp_path, sound):
    runs = np.empty(3, [(name, object) for name in BNCI[0]])
    for index, run in enumerate(BNCI):
        runs[index] = tuple(np.array(v, object) if isinstance(v, list) else v for v in run.values())
    savemat(tmp_path / "a.mat", {"data": runs})
    run = read(tmp_path / "a.mat", ReadOptions({"left hand": "left"}))
    assert cues(run) == [(1200, "left"), (2010, "left")]


@pytest.mark.parametrize("stream", ["3", "data{3}", "data.3.X"])
def test_one_bnci_run_is_chosen_by_its_number(mat, stream):
    run = mat({"data": BNCI}, stream=stream)
    assert np.allclose(run.samples, SIGNAL[2000:])
    assert found(run) == [(10, "left hand")]


def test_what_a_bnci_file_leaves_open_is_said(mat, caplog):
    assert cues(mat({"data": BNCI[1]})) == [(0, "feet")]
    for words in ("1 is 'left hand'", "--markers trial+2", "EOG"):
        assert words in caplog.text


def test_bnci_cues_move_by_the_given_delay_and_stay_in_their_run(mat, caplog):
    run = mat({"data": BNCI}, markers="trial+3.5", labels=LEFT_RIGHT)
    assert cues(run) == [(500 + 875, "right"), (2010 + 875, "left")]
    assert "outside their run (1)" in caplog.text


def test_bnci_runs_of_different_rates_are_not_joined(mat):
    with pytest.raises(SessionkitError, match="--stream 1"):
        mat({"data": [BNCI[1], BNCI[2] | {"fs": 500}]})


COUNTS = (SIGNAL * 10).round().astype(np.int16)
POSITIONS = np.array([101, 901, 1701])


@pytest.mark.parametrize("cnt", [COUNTS, COUNTS * 1.0, COUNTS / 10], ids=["int16", "double", "scaled"])
def test_berlins_fourth_competition_has_tenths_of_microvolts_and_classes_of_minus_and_plus_one(mat, cnt):
    nfo = {"fs": 100, "clab": NAMES, "classes": ["left", "right"]}
    run = mat({"cnt": cnt, "mrk": {"pos": POSITIONS, "y": np.array([1, -1, 1])}, "nfo": nfo})
    assert np.allclose(run.samples, SIGNAL, atol=0.051)
    assert (run.rate, run.channels, cues(run)) == (
        100,
        NAMES,
        [(100, "right"), (900, "left"), (1700, "right")],
    )


@pytest.mark.parametrize("y", [[2, 1, np.nan], [[0, 1, 0], [1, 0, 0]]], ids=["numbers", "table"])
def test_a_berlin_trial_without_a_class_is_no_cue(mat, y):
    mrk = {"pos": POSITIONS, "y": np.array(y), "className": ["right", "foot"]}
    run = mat(
        {"cnt": COUNTS, "mrk": mrk, "nfo": {"fs": 100, "clab": NAMES}}, labels={"1": "right", "foot": "feet"}
    )
    assert found(run) == [(100, "feet"), (900, "right"), (1700, "unlabelled")]
    assert len(cues(run)) == 2


def test_berlins_evaluation_files_have_no_markers(mat):
    run = mat({"cnt": COUNTS, "nfo": {"fs": 100, "clab": NAMES}})
    assert (run.length, found(run)) == (3000, [])


def test_openvibes_single_stimulation_counts_from_the_first_samples_time(mat):
    content = {
        "samples": SIGNAL,
        "samplingFreq": 250,
        "channelNames": NAMES,
        "stims": np.array([[3, 769, 0.5]]),
    }
    (cue,) = mat(content | {"sampleTime": 1 + np.arange(3000) / 250}).markers
    assert (cue.sample, cue.label, cue.duration) == (500, "left", 125)


def test_a_file_of_openvibes_converter_gives_its_known_values(data):
    run = read(data / "formats" / "openvibe_converted.mat")
    assert (run.samples.shape, run.rate, len(run.markers)) == ((15520, 15), 125, 70)
    assert cues(run)[0] == (round(23.053 * 125), "right")
    assert run.samples[1000, :2] == pytest.approx([-10.0329, -18.9983], abs=1e-4)


@pytest.mark.parametrize("array", [SIGNAL, SIGNAL.T], ids=["tall", "wide"])
def test_a_plain_array_gets_the_rate_and_the_names_beside_it(mat, array):
    run = mat(
        {"rec": {"values": array, "SampleRate": 200, "ch_names": NAMES}, "emg": {"fs": 2000}}, name="a.bin"
    )
    assert np.allclose(run.samples, SIGNAL)
    assert (run.rate, run.channels) == (200, NAMES)


def test_version_4_is_known_by_its_name(tmp_path, sound):
    savemat(tmp_path / "a.mat", {"y": SIGNAL.T}, format="4")
    assert np.allclose(read(tmp_path / "a.mat", ReadOptions(rate_hz=250, stream="y")).samples, SIGNAL)


def test_a_label_for_each_sample_marks_where_it_changes_and_outlasts_columns(mat):
    line = np.repeat([0, 1, 0, 2, 0, 0], 500)
    run = mat({"eeg": SIGNAL.T, "y": line, "fs": 250}, labels=LEFT_RIGHT, columns=("3", "1"))
    assert np.allclose(run.samples, SIGNAL[:, [2, 0]])
    assert (run.channels, cues(run)) == (["Ch3", "Ch1"], [(500, "left"), (1500, "right")])


def test_a_column_of_the_array_may_hold_the_markers(mat):
    array = np.column_stack([SIGNAL, np.repeat([0, 1, 0, 2, 0, 0], 500)])
    run = mat({"eeg": array}, rate_hz=250, labels=LEFT_RIGHT, columns=("1-2",), markers="Ch4")
    assert cues(run) == [(500, "left"), (1500, "right")]


def test_labels_go_to_a_list_of_samples_but_not_to_one_of_unclear_positions(mat, caplog):
    content = {
        "s": SIGNAL,
        "h": {"SampleRate": 250, "EVENT": {"POS": POSITIONS, "TYP": np.array([769, 1, 770])}},
    }
    assert cues(mat(content)) == [(100, "left"), (1700, "right")]
    assert not mat(
        {"s": SIGNAL, "fs": 250, "onsets": np.array([1, 5]), "labels": np.array([769, 770])}
    ).markers
    assert "so it is not used" in caplog.text


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)])
def test_trials_are_read_whatever_the_order_of_their_axes(mat, order, caplog):
    run = mat({"data": TRIALS.transpose(order), "label": CLASSES}, rate_hz=250, labels=LEFT_RIGHT)
    assert np.allclose(run.samples, SIGNAL)
    assert cues(run) == [(500 * i, LEFT_RIGHT[str(code)]) for i, code in enumerate(CLASSES)]
    for words in ("6 trials", "500 samples", "3 channels", "first sample"):
        assert words in caplog.text


@pytest.mark.parametrize("label", [[LEFT_RIGHT[str(code)] for code in CLASSES], np.eye(2)[CLASSES - 1]])
def test_trials_classes_may_be_names_or_a_table_of_ones(mat, label):
    run = mat({"X": TRIALS, "labels": label, "fs": 250}, labels={} if isinstance(label, list) else LEFT_RIGHT)
    assert [name for _, name in cues(run)] == ["left", "right", "right", "left", "left", "right"]


def test_a_variable_of_times_gives_the_trials_time_zero(mat):
    run = mat({"X": TRIALS, "y": CLASSES, "fs": 250, "times": np.arange(-400, 1600, 4)})
    assert [(m.sample, m.duration) for m in run.markers[:2]] == [(100, 400), (600, 400)]


@pytest.mark.parametrize(
    ("train", "labels"), [("x_train", "y_train"), ("train_data", "trainLabels"), ("X", "y")]
)
def test_the_test_trials_do_not_get_the_training_trials_labels(mat, train, labels):
    content = {train: TRIALS, labels: CLASSES, "x_test": -TRIALS, "fs": 250, "channels": NAMES}
    assert [m.label for m in mat(content, stream=train).markers] == list("122112")
    assert {m.label for m in mat(content, stream="x_test").markers} == {"unlabelled"}
    assert [m.label for m in mat(content, stream="x_test", markers=labels).markers] == list("122112")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"data": SIGNAL}, {}, "--rate"),
        ({"data": BNCI[1] | {"fs": np.nan}}, {}, "--rate"),
        ({"data": SIGNAL, "fs": 250, "srate": 500}, {}, "several rates"),
        ({"a": SIGNAL, "b": {"c": TRIALS[:2]}}, {}, r"a \(3000 × 3\), b\.c \(2 × 500 × 3\).*--stream NAME"),
        ({"classlabel": CLASSES}, {}, r"no signal.*classlabel \(6\)"),
        ({"data": SIGNAL, "fs": 250}, {"stream": "eeg"}, "no array of samples called 'eeg'"),
        ({"data": SIGNAL, "fs": 250}, {"markers": "y"}, r"no variable or channel 'y'.*data \(3000"),
        ({"data": TRIALS, "fs": 250}, {}, "unclear which axis.*--channels"),
        ({"data": TRIALS[:3], "fs": 250, "y": CLASSES[:3]}, {}, "equally long"),
        ({"data": TRIALS, "fs": 250, "y": CLASSES, "label": CLASSES}, {}, "Choose with --markers"),
        ({"data": TRIALS, "fs": 250, "y": CLASSES[:5], "clab": NAMES}, {"markers": "y"}, "no label in y"),
        ({"data": TRIALS[..., 0], "fs": 250, "y": CLASSES}, {}, "trials and not channels"),
        ({"data": np.zeros((2100, 2100), "u1"), "fs": 250}, {}, "more than 2048 channels"),
    ],
)
def test_what_is_unclear_is_refused_with_the_remedy(mat, content, options, message):
    with pytest.raises(SessionkitError, match=message):
        mat(content, **options)


def test_a_cut_file_gives_its_whole_variables(tmp_path, opened, sound, caplog):
    save_5(tmp_path / "a.mat", {"data": SIGNAL, "notes": np.arange(500.0)}, do_compression=True)
    content = (tmp_path / "a.mat").read_bytes()
    assert np.allclose(opened(content[:-20], rate_hz=250).samples, SIGNAL)
    assert "cut short" in caplog.text
    with pytest.raises(SessionkitError, match="cut short"):
        opened(content[:5000], rate_hz=250)


def test_a_file_that_crashes_scipy_gets_a_clear_error(tmp_path, opened):
    save_5(tmp_path / "a.mat", {"data": SIGNAL})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[content.index(SIGNAL[:2, 0].tobytes()) - 8] = 0  # the samples' MATLAB type
    with pytest.raises(SessionkitError, match="damaged"):
        opened(content, "a.mat")


@pytest.mark.parametrize("message", ["other files", "too small"])
def test_version_73_reads_only_what_the_file_itself_holds(tmp_path, message):
    save_73(tmp_path / "other.mat", {"data": SIGNAL})
    save_73(tmp_path / "a.mat", {"fs": 250})
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        if message == "other files":
            file["data"] = h5py.ExternalLink("other.mat", "data")
        else:
            file.create_dataset("data", (64, 10**9), "f8", chunks=(1, 1000))
    with pytest.raises(SessionkitError, match=message):
        read(tmp_path / "a.mat")


@pytest.mark.parametrize("save", [save_5, save_73])
@pytest.mark.parametrize(
    ("content", "fits"),
    [
        ({"data": BNCI}, True),
        ({"anything": TRIALS}, True),
        ({"true_y": np.ones(5000), "weights": np.eye(22), "settings": {"order": 4}}, False),
    ],
)
def test_a_quick_look_tells_a_signal_from_labels_and_settings(tmp_path, save, content, fits):
    save(tmp_path / "a.mat", content)
    assert FORMAT.fits(tmp_path / "a.mat") == fits


def test_a_quick_look_passes_over_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("Nothing of MATLAB's. " * 20)
    assert not FORMAT.fits(tmp_path / "notes.txt")


TIMES = np.arange(3000) / 250
PAUSED = TIMES + 5 * (TIMES >= 6)
THREE = np.array([1, 2, 1])
THREE_CUES = [(100, "left"), (900, "right"), (1700, "left")]


@pytest.mark.parametrize(("name", "times"), [("timestamps", 1.7e9 + PAUSED), ("time_ms", 1000 * PAUSED)])
def test_a_vector_of_times_gives_the_rate_and_the_gaps(mat, name, times):
    run = mat({"data": SIGNAL, name: times})
    assert (run.rate, lost(run)) == (250, [(1500, 1250)])


@pytest.mark.parametrize(
    "content", [{"data": SIGNAL, "t": TIMES / 2}, {"X": TRIALS, "y": CLASSES, "t": TIMES[:500] / 2 - 0.2}]
)
def test_times_that_contradict_the_rate_are_told(mat, content, caplog):
    assert mat(content, rate_hz=250).rate == 250
    assert "500 samples per second" in caplog.text
    assert "does not say when" not in caplog.text


def test_openvibes_stimulations_keep_their_place_after_a_pause(mat):
    content = {"samples": SIGNAL, "samplingFreq": 250, "channelNames": NAMES, "sampleTime": PAUSED}
    run = mat(content | {"stims": np.array([[12, 769, 0]])})
    assert (cues(run), lost(run)) == ([(1750, "left")], [(1500, 1250)])


@pytest.mark.parametrize("name", ["labels", "marker"])
def test_a_label_for_each_sample_may_be_0(mat, name):
    run = mat(
        {"data": SIGNAL, "fs": 250, name: np.repeat([0, 1, 0], 1000)}, labels={"0": "rest", "1": "feet"}
    )
    assert cues(run) == [(0, "rest"), (1000, "feet"), (2000, "rest")]


@pytest.mark.parametrize(
    "more", [{"trial": np.arange(3000) // 500}, {"t": TIMES + np.arange(3000) // 500 * 3}]
)
def test_trials_of_one_class_in_a_row_stay_apart(mat, more):
    run = mat({"data": SIGNAL, "fs": 250, "y": CLASSES.repeat(500)} | more, labels=LEFT_RIGHT)
    assert cues(run) == [(500 * i, LEFT_RIGHT[str(code)]) for i, code in enumerate(CLASSES)]


@pytest.mark.parametrize(
    "content",
    [
        {"onsets": np.array([0.4, 3.6, 6.8]), "labels": THREE},
        {"onsets": 1.7e9 + np.array([0.4, 3.6, 11.8]), "labels": THREE, "time": 1.7e9 + PAUSED},
        {"events": np.column_stack([POSITIONS - 1, [0, 0, 0], THREE])},
        {"HDR": {"TRIG": POSITIONS, "Classlabel": THREE}},
        {"h": {"TRIG": POSITIONS - 50, "Classlabel": THREE, "EVENT": {"POS": POSITIONS, "TYP": THREE + 768}}},
    ],
    ids=["seconds", "on the clock", "MNE", "BioSig's trials", "BioSig's events"],
)
def test_positions_are_read_in_each_clear_form(mat, content):
    labels = {} if "h" in content else LEFT_RIGHT
    assert cues(mat({"s": SIGNAL, "fs": 250} | content, labels=labels)) == THREE_CUES


def test_biosigs_trials_take_a_delay_and_keep_their_artifacts(mat):
    header = {"SampleRate": 250, "TRIG": POSITIONS, "Classlabel": THREE, "ArtifactSelection": THREE - 1}
    run = mat({"s": SIGNAL, "HDR": header}, markers="trial+1", labels=LEFT_RIGHT)
    assert cues(run) == [(at + 250, name) for at, name in THREE_CUES]
    assert [bool(t.rejected) for t in cue_trials(run, ["left", "right"], (0, 2))] == [False, True, False]


def test_mnes_events_give_the_classes_of_cut_trials(mat):
    events = np.column_stack([np.arange(6) * 2000, np.zeros(6), CLASSES])
    assert [m.label for m in mat({"X": TRIALS, "events": events, "fs": 250}).markers] == list("122112")


@pytest.mark.parametrize(
    ("content", "markers", "cause"),
    [
        ({"y": CLASSES}, "y", "does not say at which sample"),
        ({"y": THREE, "onsets": POSITIONS * 4}, "y", "neither as sample numbers nor as seconds"),
        ({"y": THREE, "onsets": POSITIONS}, "onsets", "positions in onsets, not classes"),
        ({"events": np.column_stack([POSITIONS + 2000, [0, 0, 0], THREE])}, "events", "first_samp"),
    ],
)
def test_labels_that_cannot_be_placed_get_the_cause(mat, content, markers, cause):
    with pytest.raises(SessionkitError, match=cause):
        mat({"s": SIGNAL, "fs": 250} | content, markers=markers)


@pytest.mark.parametrize("name", ["a.mat", "a.set"])
def test_a_file_that_lost_its_signal_is_called_cut_short(tmp_path, opened, sound, name):
    save_5(tmp_path / "whole.mat", {"srate": 250, "trials": 1, "data": SIGNAL})
    with pytest.raises(SessionkitError, match="damaged: it was cut short"):
        opened((tmp_path / "whole.mat").read_bytes()[:5000], name)
