import re

import mne
import numpy as np
import pytest

from sessionkit.errors import SessionkitError
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from tests.formats.files import eeg, found, lost

SIGNAL = (eeg(1000) * 2).round() / 2
HEADER = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
Codepage=UTF-8
DataFile=run.eeg
MarkerFile=run.vmrk
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels=3
SamplingInterval=4000
[Binary Infos]
BinaryFormat=INT_16
[Channel Infos]
Ch1=C3,,0.5,µV
Ch2=Füße,,0.0005,mV
Ch3=C4,,0.5
[Comment]
Anything at all = [even] this
"""
MARKERS = """Brain Vision Data Exchange Marker File, Version 1.0
[Marker Infos]
Mk1=New Segment,,1,1,0,20240305123456000000
Mk2=Stimulus,S  2,101,1,0
Mk3=Comment,Größe\\1 gut,201,1,0
Mk4=Stimulus,S769,5001,1,0
"""
EXPECTED = [(100, "Stimulus/S  2"), (200, "Comment/Größe, gut"), (5000, "left")]


def brainvision(folder, change=str, encoding="utf-8", names=("run.vhdr", "run.vmrk", "run.eeg")):
    (folder / names[0]).write_bytes(change(HEADER).encode(encoding))
    (folder / names[1]).write_bytes(change(MARKERS).encode(encoding))
    (SIGNAL * 2).astype("<i2").tofile(folder / names[2])
    return folder / names[0]


def assert_whole(run):
    assert np.allclose(run.samples, SIGNAL)
    assert (run.rate, run.channels, found(run)) == (250, ["C3", "Füße", "C4"], EXPECTED)
    assert set(run.layout.kinds) == {"eeg"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", " \r\n\r\n  "])
def test_brainvision_text_is_read_however_it_was_saved(tmp_path, encoding, newline):
    assert_whole(read(brainvision(tmp_path, lambda text: text.replace("\n", newline), encoding)))


def test_quotes_and_hard_spaces_in_brainvision_text_change_nothing(tmp_path):
    assert_whole(
        read(brainvision(tmp_path, lambda text: re.sub("=(.+)", r'="\1"', text).replace(" ", "\xa0")))
    )


@pytest.mark.parametrize("unit", ["uV", "\u03bcV", "UV", "microvolts", ""])
def test_brainvision_microvolts_are_known_in_every_spelling(tmp_path, unit):
    assert_whole(read(brainvision(tmp_path, lambda text: text.replace("µV", unit))))


@pytest.mark.parametrize(
    "names", [("RUN.VHDR", "RUN.VMRK", "RUN.EEG"), ("día 1.vhdr", "día 1.vmrk", "día 1.eeg")]
)
def test_renamed_brainvision_files_open_by_any_of_the_three(tmp_path, names):
    brainvision(tmp_path, names=names)
    for name in names:
        assert_whole(read(tmp_path / name))


def test_a_renamed_copy_beside_its_original_reads_its_own_samples(tmp_path):
    copy = brainvision(tmp_path, names=("copy.vhdr", "copy.vmrk", "copy.eeg"))
    (tmp_path / "run.eeg").write_bytes(bytes(600))
    assert_whole(read(copy))


@pytest.mark.parametrize("spelling", ["Stimulus/S  2", "S  2", "s 2", "S2", "2", "2.0"])
def test_a_brainvision_stimulus_is_mapped_in_any_spelling(tmp_path, spelling, caplog):
    first = read(brainvision(tmp_path), ReadOptions({spelling: "feet"})).markers[0]
    assert (first.label, first.cue, first.raw) == ("feet", True, "Stimulus/S  2")
    assert "matches no marker" not in caplog.text


def test_a_pause_in_a_brainvision_recording_is_a_gap(tmp_path):
    assert lost(read(brainvision(tmp_path, lambda text: text.replace("Stimulus,S  2", "New Segment,")))) == [
        (100, 0)
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("=3", "=99999999", "NumberOfChannels"),
        ("0.5,µV", "0,5,µV", "decimal comma"),
        ("INT_16", "INT_7", "INT_7"),
        ("=BINARY", "=", "DataFormat"),
    ],
)
def test_a_senseless_brainvision_header_is_refused(tmp_path, old, new, message):
    with pytest.raises(SessionkitError, match=message):
        read(brainvision(tmp_path, lambda text: text.replace(old, new)))


def test_missing_or_cut_brainvision_parts_are_named(tmp_path, caplog):
    header, data = brainvision(tmp_path), tmp_path / "run.eeg"
    (tmp_path / "run.vmrk").unlink()
    data.write_bytes(data.read_bytes()[:-1])
    assert np.allclose(read(header).samples, SIGNAL[:-1])
    assert "run.vmrk is missing" in caplog.text
    assert "run.eeg was cut short" in caplog.text
    data.unlink()
    with pytest.raises(SessionkitError, match=r"needs run\.eeg"):
        read(header)


@pytest.fixture
def raw():
    info = mne.create_info(["C3", "Cz", "heart"], 250, ["eeg", "eeg", "ecg"])
    made = mne.io.RawArray(SIGNAL.T.astype(float) / 1e6, info, verbose="error")
    return made.set_annotations(mne.Annotations([1, 3], [0.5, 0], ["769", "end"]))


@pytest.mark.parametrize("name", ["a_raw.fif", "A.FIF", "a.fif.gz"])
@pytest.mark.parametrize("date", [None, 1e9])
def test_a_cropped_fif_keeps_its_markers_and_triggers_in_place(tmp_path, raw, name, date):
    line = np.zeros((1, 1000))
    line[0, 500:510] = 9
    raw.add_channels([mne.io.RawArray(line, mne.create_info(["STI 014"], 250, "stim"), verbose="error")])
    raw.set_meas_date(date).crop(0.4).save(tmp_path / name.lower(), verbose="error")
    run = read((tmp_path / name.lower()).rename(tmp_path / name))
    assert np.allclose(run.samples[:, :3], SIGNAL[100:])
    assert run.layout.kinds == ("eeg", "eeg", "ecg", "trigger")
    assert found(run) == [(150, "left"), (400, "9"), (650, "end")]


def test_a_cut_fif_gives_its_whole_buffers(tmp_path, raw, opened, caplog):
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    run = opened((tmp_path / "a_raw.fif").read_bytes()[:-2000], "cut.fif")
    assert np.allclose(run.samples, SIGNAL[:750])
    assert "cut short" in caplog.text


@pytest.mark.parametrize("name", ["a.set", "A.SET"])
def test_eeglab_opens_with_its_boundaries_as_gaps(tmp_path, raw, name):
    raw.annotations.append(2, 0.2, "boundary")
    raw.export(tmp_path / "a.set", verbose="error")
    run = read((tmp_path / "a.set").rename(tmp_path / name))
    assert np.allclose(run.samples, SIGNAL)
    assert found(run) == [(250, "left"), (500, "boundary"), (750, "end")]
    assert lost(run) == [(500, 50)]


def test_an_eeglab_file_that_crashes_scipy_gets_a_clear_error(tmp_path, raw, opened):
    raw.export(tmp_path / "a.set", verbose="error")
    content = bytearray((tmp_path / "a.set").read_bytes())
    content[content.index(SIGNAL[0].astype("<f4").tobytes()) - 8] = 0  # the samples' MATLAB type
    with pytest.raises(SessionkitError, match=r"a\.set"):
        opened(content, "a.set")


def test_eeglab_in_matlabs_hdf5_format_opens(tmp_path):
    from eeglabio.raw import export_set

    export_set(str(tmp_path / "a.set"), SIGNAL.T / 1e6, 250, ["C3", "Cz", "C4"], fmt="v7.3")
    assert np.allclose(read(tmp_path / "a.set").samples, SIGNAL, atol=1e-4)


@pytest.mark.parametrize("name", ["a.fif", "a.set", "a.vhdr", "a.edf", "a.gdf", "a.xdf", "a.xdfz", "a.txt"])
@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>" * 50], ids=["empty", "page"])
def test_a_file_that_is_no_recording_gets_a_clear_error(opened, name, content):
    with pytest.raises(SessionkitError, match=name):
        opened(content, name)
