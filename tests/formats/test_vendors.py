import sys

import mne
import numpy as np
import pytest

from sessionkit.errors import SessionkitError
from sessionkit.formats.reading import read
from tests.formats.files import eeg, found, lost
from tests.formats.more_files import egi, neuroscan

SIGNAL = (eeg(1000, 4) * 8).round() / 8
NAMES = ["C3", "FCC3h", "C4", "VEO"]


@pytest.mark.parametrize("bits", [16, 32])
def test_a_neuroscan_file_is_read_with_no_channel_made_bad_by_its_name(opened, caplog, bits):
    run = opened(neuroscan(SIGNAL, NAMES, bits, events=[(101, 7)]), "a.CNT")
    assert np.allclose(run.samples, SIGNAL, atol=1e-4) and found(run) == [(100, "7")]
    assert (run.layout.kinds, run.layout.bads) == (("eeg", "eeg", "eeg", "eog"), ())
    assert (run.rate, run.about.started, caplog.text) == (250, "2024-03-25T10:20:30", "")


@pytest.mark.parametrize(("bits", "claimed"), [(16, 0), (32, 0), (16, 500), (32, 2000), (32, 77)])
def test_the_signal_tells_16_bits_from_32_where_the_header_is_wrong(opened, caplog, bits, claimed):
    run = opened(neuroscan(SIGNAL, NAMES, bits, claimed, [(101, 7)]), "a.cnt")
    assert np.allclose(run.samples, SIGNAL, atol=1e-4) and found(run) == [(100, "7")]
    assert f"only with {bits}" in caplog.text


def test_neither_the_bits_nor_the_order_of_day_and_month_is_guessed(opened):
    with pytest.raises(SessionkitError, match="16 or 32 bits"):
        opened(neuroscan(SIGNAL * 0, NAMES, claimed=0), "a.cnt")
    assert opened(neuroscan(SIGNAL, NAMES, date="03/04/24"), "no extension").about.started == ""


@pytest.mark.parametrize(
    "content", [neuroscan(SIGNAL, NAMES, 32)[:-20], egi(SIGNAL)[:-5]], ids=["Neuroscan", "EGI"]
)
def test_a_cut_file_gives_its_whole_samples(opened, caplog, content):
    assert np.allclose(opened(content).samples, SIGNAL[:999], atol=1e-4)
    assert "cut short" in caplog.text


def test_an_egi_event_that_lasts_is_one_marker_and_no_channel(opened):
    at = np.arange(1000)
    run = opened(egi(SIGNAL, {"left": (at >= 100) & (at < 150), "DIN1": at == 300}), "a.raw")
    assert np.allclose(run.samples, SIGNAL) and run.about.started == "2024-03-05T10:20:30"
    assert [(m.sample, m.label, m.duration) for m in run.markers] == [(100, "left", 50), (300, "DIN1", 0)]


def test_an_egi_file_of_whole_numbers_is_scaled_by_its_range(opened, caplog):
    run = opened(egi(SIGNAL * 8, version=2, bits=16, range_uv=8192), "a.raw")
    assert np.allclose(run.samples, SIGNAL) and not caplog.text


@pytest.mark.parametrize(("name", "package"), [("a.cnt", "antio"), ("a.mff", "mffpy")])
def test_a_package_that_mne_needs_is_named(tmp_path, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / "a.cnt").write_bytes(b"RIFF\0\0\0\0CNT ")
    (tmp_path / "a.mff").mkdir()
    with pytest.raises(SessionkitError, match=f"Install it with: pip install {package}"):
        read(tmp_path / name)


def test_the_zeros_with_which_mne_fills_a_pause_become_a_gap(tmp_path, monkeypatch):
    filled = np.insert(SIGNAL, [400] * 251, 0, axis=0)
    raw = mne.io.RawArray(filled.T * 1e-6, mne.create_info(NAMES, 250, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([399.5 / 250, 3], [251 / 250, 0], ["BAD_ACQ_SKIP", "stim"]))
    monkeypatch.setattr(mne.io, "read_raw_egi", lambda *_, **__: raw)
    (tmp_path / "a.mff").mkdir()
    run = read(tmp_path / "a.mff")
    assert np.allclose(run.samples, SIGNAL) and (lost(run), found(run)) == ([(400, 251)], [(499, "stim")])


@pytest.mark.parametrize("name", ["a.lay", "a.dat"])
def test_a_persyst_recording_is_read_by_either_of_its_files(tmp_path, name):
    (tmp_path / "a.dat").write_bytes((SIGNAL * 8).astype("<i2").tobytes())
    (tmp_path / "a.lay").write_text(
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=250\nHeaderLength=0\nCalibration=0.125\n"
        "WaveformCount=4\nDataType=0\n[Patient]\nTestDate=03/25/2024\nTestTime=10:20:30\nSex=\nHand=\n"
        "BirthDate=01/02/99\n[ChannelMap]\nC3=1\nCz=2\nC4=3\nECG=4\n[Comments]\n2.0,0.0,0,1,left\n"
    )
    run = read(tmp_path / name)
    assert np.allclose(run.samples, SIGNAL) and found(run) == [(500, "left")]
    assert run.layout.kinds == ("eeg", "eeg", "eeg", "ecg")


def test_a_suffix_that_any_file_may_have_counts_only_if_mne_opens_the_file(opened, tmp_path):
    content = (SIGNAL * 8).astype("<i2").tobytes()
    with pytest.raises(SessionkitError, match="in no format"):
        opened(content, "a.data")
    (tmp_path / "a.head").write_text(
        "elec_names=[C3,Cz,C4,Pz]\nsample_freq=250\nconversion_factor=0.125\nnum_channels=4\nnum_samples=1000\n"
        "start_ts=2024-03-25 10:20:30.000\nrec_id=1\nadm_id=1\npat_id=1\n"
    )
    assert np.allclose(opened(content, "a.data").samples, SIGNAL)
