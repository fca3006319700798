"""Files that other programs wrote, against their published contents and against other readers."""

import json
import subprocess

import mne
import numpy as np
import pyedflib
import pytest
import pyxdf

from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.export import export_run
from sessionkit.formats.reading import read
from tests.formats.files import found, lost

CONTENTS = {  # channels, rate, samples, markers
    "libgdf_MI128.gdf": (6, 128, 49_673, 280),
    "libgdf_alltypes.gdf": (10, 1, 512, 0),
    "libgdf_Header3Tag1.gdf": (10, 1, 512, 3),
    "openvibe_tie-fighter-freetime.gdf": (1, 512, 65_280, 100),
    "xdffileio_ref.gdf": (20, 128, 1664, 0),
    "merged_edfplusD.edf": (139, 512, 6144, None),
    "pyedflib_utf8.edf": (1, 128, 89_344, 5),
    "test_uneven_samp.edf": (2, 100, 11_000, 0),
    "duplicate_channel_labels.edf": (3, 250, 2500, 0),
    "Newtest17-256.bdf": (17, 256, 15_360, None),
    "mne_biosemi_test.bdf": (73, 2048, 2048, None),
    "minimal.xdf": (3, 10, 9, 9),
    "clock_resets.xdf": (8, 100, 27_815, 175),
    "empty_streams.xdf": (1, 1, 10, 1),
    "test.vhdr": (32, 1000, 7900, 13),
    "test_old_layout_latin1_software_filter.vhdr": (29, 250, 251, 1),
}


@pytest.mark.parametrize("name", CONTENTS)
def test_each_sample_file_has_its_listed_contents(data, name):
    run = read(data / "formats" / name)
    assert (len(set(run.channels)), run.rate, len(run.samples)) == CONTENTS[name][:3]
    assert CONTENTS[name][3] in (None, len(run.markers))


@pytest.mark.parametrize(
    "name",
    [f"formats/{name}" for name in CONTENTS if name.endswith((".edf", ".bdf", ".vhdr"))]
    + ["eegmmidb/S001R04.edf", "eegmat/Subject05_1.edf", "ds003810/sub-02_task-MIvsRest_run-1_eeg.edf"],
)
def test_values_and_annotations_are_those_of_mne(data, name):
    run, raw = read(data / name), mne.io.read_raw(data / name, preload=True, verbose="error")
    # Where no unit is declared, MNE passes the microvolts on as if they were volts.
    scale = 1 if "ds003810" in name or "plusD" in name else 1e6
    voltages = [index for index, kind in enumerate(run.layout.kinds) if kind in ("eeg", "eog", "ecg")]
    assert np.allclose(run.samples[:, voltages], raw.get_data()[voltages].T * scale, rtol=1e-6, atol=1e-4)
    for note in raw.annotations:
        samples = [sample for sample, label in found(run) if label == note["description"]]
        assert np.abs(np.subtract(samples, note["onset"] * run.rate)).min() < 0.501


def test_a_slower_channel_has_the_values_that_pyedflib_reads(data):
    path = data / "formats/test_uneven_samp.edf"
    with pyedflib.EdfReader(str(path)) as peer:
        slow = peer.readSignal(1)
    assert np.allclose(read(path).samples[np.ceil(np.arange(len(slow)) * 1000 / 128).astype(int), 1], slow)


@pytest.mark.parametrize("name", ["Newtest17-256.bdf", "mne_biosemi_test.bdf"])
def test_status_triggers_are_those_of_mne(data, name):
    raw = mne.io.read_raw(data / "formats" / name, verbose="error")
    events = mne.find_events(raw, consecutive=True, mask=0xFFFF, verbose="error")
    assert found(read(data / "formats" / name)) == [(sample, str(code)) for sample, _, code in events] != []


@pytest.mark.parametrize("name", [name for name in CONTENTS if name.endswith(".gdf")])
def test_gdf_values_and_events_are_those_of_biosig(data, name, program, tmp_path):
    path, run = data / "formats" / name, read(data / "formats" / name)
    subprocess.run([program("save2gdf"), "-CSV", path, tmp_path / "a.csv"], check=True, capture_output=True)
    values = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1, ndmin=2, encoding="latin-1")
    assert np.allclose(run.samples, values, rtol=1e-5, atol=1e-5)
    listing = subprocess.run([program("save2gdf"), "-JSON", path], check=True, capture_output=True).stdout
    events = json.loads(listing[listing.index(b"{") :].decode("latin-1"), strict=False).get("EVENT", [])
    theirs = sorted((round(event["POS"] * run.rate), int(event["TYP"], 16)) for event in events)
    assert sorted((marker.sample, int(marker.raw or marker.label)) for marker in run.markers) == theirs


@pytest.mark.parametrize(
    "name", ["merged_edfplusD.edf", "Newtest17-256.bdf", "libgdf_MI128.gdf", "test.vhdr"]
)
@pytest.mark.parametrize("suffix", [".gdf", ".bdf"])
def test_a_real_file_survives_conversion(data, name, suffix, tmp_path):
    run, back = (
        read(data / "formats" / name),
        read(export_run(data / "formats" / name, tmp_path / f"a{suffix}")),
    )
    assert np.allclose(back.samples, run.samples, atol=0.25 if "plusD" in name else 0.001)
    assert (sorted(found(back)), lost(back)) == (sorted(found(run)), lost(run))


def test_the_twelve_hour_break_is_a_gap(data):
    ((sample, missing),) = lost(read(data / "formats/merged_edfplusD.edf"))
    assert (sample, missing / 512 / 3600) == (3072, pytest.approx(12, abs=0.01))


@pytest.mark.parametrize(
    ("name", "slack_s"),
    [("formats/minimal.xdf", 0), ("formats/clock_resets.xdf", 0.03), ("bci4als/2022-04-08/run011.xdf", 0.3)],
)
def test_xdf_values_and_marker_times_are_those_of_pyxdf(data, name, slack_s):
    run = read(data / name)
    streams = pyxdf.load_xdf(data / name, dejitter_timestamps=False)[0]
    signal, cues = sorted(streams, key=lambda stream: stream["info"]["type"] != ["EEG"])
    assert np.array_equal(run.samples, signal["time_series"])
    assert [marker.label for marker in run.markers] == [text for (text,) in cues["time_series"]]
    inside = [index for index, marker in enumerate(run.markers) if marker.sample < len(run.samples)]
    errors = signal["time_stamps"][[run.markers[i].sample for i in inside]] - cues["time_stamps"][inside]
    assert np.percentile(np.abs(errors), 90) <= slack_s + 1e-9


def test_bursts_are_no_loss_and_a_lost_quarter_is(data):
    options = ReadOptions({"1": "rest", "2": "left", "3": "right"})
    for path in sorted(data.glob("bci4als/*/*.xdf")):
        run = read(path, options)
        missing = sum(gap.missing for gap in run.gaps)
        share = missing / (missing + len(run.samples))
        assert share == pytest.approx(0.25 if path.stem == "run002" else 0, abs=0.01)
        assert sum(marker.cue for marker in run.markers) == 30
