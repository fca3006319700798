"""The tables of OpenBCI GUI, BrainFlow, Unicorn Recorder and OpenViBE."""

import numpy as np
import pytest

from sessionkit.errors import SessionkitError
from sessionkit.formats.common.counters import PacketCounter
from sessionkit.formats.reading import read

COUNT = 1500
INDEX = np.arange(COUNT)
EEG = (30_000 + 20 * np.random.default_rng(0).standard_normal((COUNT, 16))).round(2)
GUI = "%OpenBCI Raw EEG Data\n%Number of channels = 8\n%Sample Rate = 250.0 Hz\n"


def lines(columns, separator=", "):
    return "".join(separator.join(map(str, row)) + "\n" for row in np.column_stack(columns).tolist())


def stamps(index, rate_hz):
    """As a computer gives them, to packets that come five at a time."""
    return 1.7e9 + (index // 5 * 5 + 5 + np.random.default_rng(1).random(len(index))[INDEX // 5]) / rate_hz


def brainflow(width, channels, counts, times, *more):
    others = np.zeros((COUNT, width - channels - 3))
    return lines([counts, EEG[:, :channels], others, times, 2 * (INDEX == 70), *more], "\t").encode()


def marks(run):
    return [(marker.sample, marker.label) for marker in run.markers]


def gaps(run):
    return [(gap.sample, gap.missing) for gap in run.gaps]


@pytest.mark.parametrize("name", ["openbci_gui_v4.txt", "openbci_gui_v6.txt"])
def test_real_files_of_openbci_gui(data, name):
    run = read(data / "formats" / name)
    assert (run.samples.shape, run.rate, gaps(run), marks(run)) == ((2500, 8), 250, [], [])
    assert run.samples[0, :3] == pytest.approx([61379.36, 49492.89, -16597.06], abs=0.005)


def test_a_real_file_of_brainflow_that_was_saved_again(data):
    run = read(data / "formats/brainflow_daisy_resaved.csv")
    assert (run.samples.shape, run.rate) == ((2250, 16), 125)
    assert run.samples[0, :2] == pytest.approx([47534.203, 45262.774], abs=0.005)
    assert marks(run) == list(zip(range(0, 2250, 375), "101010", strict=True))
    assert [at for at, _ in gaps(run)] == [375, 750, 1125, 1500, 1875, 1937]
    assert [missing / 125 for _, missing in gaps(run)] == pytest.approx([3] * 5 + [0], abs=0.05)


def test_a_real_file_of_openvibe(data):
    run = read(data / "formats/openvibe_events.csv")
    assert (run.samples.shape, run.rate) == ((12, 5), 8)
    assert marks(run) == [(2, "32000"), (2, "32010"), (6, "35000")]


def test_version_5_begins_with_zeros_and_calls_its_markers_other(opened):
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(8)), "Other", "Timestamp", "Other"]
    rows = lines([(INDEX + 46) % 256, EEG[:, :8], INDEX * 0 + 192, stamps(INDEX, 250), 4 * (INDEX == 9)])
    run = opened(f"{GUI}{', '.join(names)}\n{'0.0, ' * 11}0.0\n{rows}".encode(), "a.txt")
    assert np.allclose(run.samples, EEG[:, :8])
    assert (marks(run), gaps(run)) == ([(9, "4")], [])


def test_a_spreadsheet_pads_the_titles_and_rounds_the_stamps(opened, caplog):
    index = INDEX + 3 * (INDEX >= 254)
    rows = lines([index % 256, EEG[:, :8], np.zeros((COUNT, 3))], ";").replace("\n", ";1.55794E+12\n")
    run = opened((GUI.replace("\n", ";" * 12 + "\n") + rows.replace(".", ",")).encode(), "a.csv")
    assert np.allclose(run.samples, EEG[:, :8])
    assert (run.rate, gaps(run)) == (250, [(254, 3)])
    assert "too coarse" in caplog.text


@pytest.mark.parametrize(
    ("width", "channels", "counts", "rate_hz"),
    [
        (24, 8, INDEX % 256, 250),
        (24, 8, INDEX % 256, 1000),
        (32, 16, 2 * INDEX % 256, 125),
        (32, 16, INDEX % 256, 250),
        (15, 4, np.where(INDEX % 201, 100 + (INDEX % 201 + 1) // 2, 0), 200),
    ],
)
def test_brainflows_board_is_told_by_the_columns_and_its_rate_by_the_times(
    opened, width, channels, counts, rate_hz
):
    run = opened(brainflow(width, channels, counts, stamps(INDEX, rate_hz)), "BrainFlow-RAW.csv")
    assert np.allclose(run.samples, EEG[:, :channels])
    assert (run.rate, marks(run), gaps(run)) == (rate_hz, [(70, "2")], [])


def test_a_rate_that_the_board_does_not_have_is_asked_for(opened):
    with pytest.raises(SessionkitError, match="--rate"):
        opened(brainflow(24, 8, INDEX % 256, stamps(INDEX, 160)), "a.csv")


@pytest.mark.parametrize("lost", [5, 255, 256, 520])
def test_the_stamps_show_whole_turns_of_the_counter(opened, lost):
    index = INDEX + lost * (INDEX >= 700)
    [(at, missing)] = gaps(opened(brainflow(24, 8, index % 256, stamps(index, 250)), "a.csv"))
    assert (at, missing) == (pytest.approx(700, abs=2), pytest.approx(lost, abs=2))


def test_what_brainflow_itself_writes(tmp_path):
    data_filter = pytest.importorskip("brainflow.data_filter")
    rows = np.column_stack(
        [EEG[:, :8], np.ones((COUNT, 7)), INDEX + 1, INDEX * 0 + 1, stamps(INDEX, 250), INDEX == 5]
    )
    data_filter.DataFilter.write_file(np.ascontiguousarray(rows.T), str(tmp_path / "unicorn.csv"), "w")
    run = read(tmp_path / "unicorn.csv")
    assert np.allclose(run.samples, EEG[:, :8])
    assert (run.rate, marks(run)) == (250, [(5, "1")])


@pytest.mark.parametrize("named", [True, False])
def test_unicorn_recorder(opened, named):
    motion = [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    names = [*(f"EEG {n}" for n in range(1, 9)), *motion, "Battery Level", "Counter", "Validation Indicator"]
    rows = lines([EEG[:, :14], INDEX * 0 + 93.3, 1 + INDEX + 4 * (INDEX >= 300), INDEX != 900], ",")
    run = opened(((",".join(names) + "\n") * named + rows).encode(), "a.csv")
    assert np.allclose(run.samples, EEG[:, :8])
    assert (run.rate, gaps(run)) == (250, [(300, 4), (900, 0)])


def test_openvibes_events_keep_their_place_after_a_gap(opened):
    index = INDEX + 64 * (INDEX >= 320)
    rows = lines([index / 128, index // 32, EEG[:, :2]], ",").replace("\n", ",,,\n").splitlines()
    rows[400] = rows[400].replace(",,,", f",769:800,{466 / 128}:{470 / 128},1.5:0")
    names = "Time:128Hz,Epoch,C3,C4,Event Id,Event Date,Event Duration"
    run = opened("\n".join([names, *rows, ""]).encode(), "a.csv")
    assert (run.rate, run.channels, gaps(run)) == (128, ["C3", "C4"], [(320, 64)])
    assert [(m.sample, m.label, m.duration) for m in run.markers] == [(402, "left", 192), (406, "800", 0)]


def test_older_openvibe_gives_the_rate_in_its_first_row(opened):
    rows = lines([INDEX / 512, EEG[:, :2]], ";").replace("\n", ";512\n", 1)
    run = opened(f"Time (s);C3;C4;Sampling Rate\n{rows}".encode(), "a.csv")
    assert (run.rate, run.channels, len(run.samples)) == (512, ["C3", "C4"], COUNT)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_a_counter_gives_the_same_gaps_in_any_blocks(size):
    counts, counter = np.array([250, 252, 254, 0, 6, np.nan, 14]), PacketCounter(256, 2)
    found = [gap for first in range(0, 7, size) for gap in counter.gaps(counts[first : first + size], first)]
    assert [(gap.sample, gap.missing) for gap in found] == [(4, 2), (6, 2)]
