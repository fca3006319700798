import html
import json
import platform
import re
import subprocess
from dataclasses import replace

import edfio
import mne
import numpy as np
import pyedflib
import pytest

from sessionkit.channels import describe
from sessionkit.entries import Action, Gap, Marker
from sessionkit.errors import SessionkitError
from sessionkit.formats.export import export_run
from sessionkit.formats.reading import read
from sessionkit.recording import About, Recording
from sessionkit.storage.runs import write_run
from tests.formats.files import edf, eeg, found, lost

MARKERS = (
    Marker(0, "start"),
    Marker(100, "hand", True, duration=50),
    Marker(200, "feet", True),
    Marker(300, "word", True),
    Marker(400, "Füße; 中文: <b>"),
    Marker(1036, "33026"),
)
RUN = Recording(
    eeg(1037, 4),
    describe(250, ["C3", "Cz", "heart", "slide"], ["eeg", "eeg", "ecg", "misc"], ["", "", "", "mm"]),
    (*MARKERS, Gap(500, 77)),
    About("calibration", "Zoe Quill", "2026-03-02", "2026-03-02T10:20:30+00:00"),
)
TEXTS = [(marker.sample, marker.label) for marker in MARKERS]
SUFFIXES = pytest.mark.parametrize("suffix", [".gdf", ".edf", ".bdf", ".fif"])


@pytest.fixture
def export(tmp_path):
    def call(name, run=RUN, **options):
        (tmp_path / "run.h5").unlink(missing_ok=True)
        write_run(tmp_path / "run.h5", run)
        return export_run(tmp_path / "run.h5", tmp_path / name, **options)

    return call


def in_mne(path):
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    # In a FIF file, MNE leaves letters outside Latin-1 as character references.
    texts = map(html.unescape, raw.annotations.description)
    return raw, list(zip(np.rint(raw.annotations.onset * raw.info["sfreq"]), texts, strict=True))


def codes_beside(path):
    return {
        item["label"]: item["code"]
        for item in json.loads(path.with_suffix(".gdf.json").read_bytes())["events"]
    }


@pytest.mark.parametrize("name", ["a.gdf", "a.edf", "a.bdf", "a.fif", "A.GDF", "A.BDF", "A.FIF"])
def test_we_read_our_own_export_back_whole(export, name):
    back = read(export(name))
    assert np.allclose(back.samples, RUN.samples, atol=0.002 if "edf" in name else 1e-4)
    assert (back.rate, back.channels, back.layout.kinds) == (250, RUN.channels, RUN.layout.kinds)
    assert (found(back), lost(back)) == (TEXTS, [(500, 77)])
    assert [(marker.label, marker.duration) for marker in back.markers if marker.cue] == [
        ("hand", 50), ("feet", 0), ("word", 0),
    ]  # fmt: skip
    assert back.about.started.startswith("2026-03-02T10:20:30")


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".fif"])
def test_mne_reads_samples_markers_and_gaps_and_sees_padding_marked(export, suffix):
    raw, notes = in_mne(export("a" + suffix))
    assert np.allclose(raw.get_data()[:3, :1037].T * 1e6, RUN.samples[:, :3], atol=0.002)
    padding = [] if suffix == ".fif" else [(1037, "BAD_ACQ_SKIP")]
    assert notes == sorted([*TEXTS, (500, "BAD_gap 77 samples lost"), *padding])
    assert raw.n_times == (1250 if padding else 1037)
    assert not padding or raw.annotations.duration[-1] * 250 == pytest.approx(213)


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_the_strict_reader_takes_our_edf_and_short_records_spare_the_padding(export, suffix):
    with pyedflib.EdfReader(
        str(export("a" + suffix, replace(RUN, samples=RUN.samples[:875], events=MARKERS[:5])))
    ) as peer:
        assert np.allclose(peer.readSignal(1), RUN.samples[:875, 1], atol=0.002)
        assert list(peer.readAnnotations()[2]) == [label for _, label in TEXTS[:5]]


def test_mne_reads_our_gdf_with_graz_codes_and_the_rest_listed_beside_it(export):
    path = export("a.gdf")
    (raw, notes), codes = in_mne(path), codes_beside(path)
    assert np.allclose(raw.get_data()[:3].T * 1e6, RUN.samples[:, :3], rtol=1e-12)
    assert (codes["hand"], codes["feet"], codes["word"], codes["33026"]) == (770, 771, 774, 33026)
    assert notes == sorted([*((sample, str(codes[label])) for sample, label in TEXTS), (500, "32766")])
    assert len(set(codes.values())) == len(MARKERS)
    assert raw.info["meas_date"].timestamp() == pytest.approx(1772446830, abs=1e-3)


def test_biosig_reads_our_gdf_even_with_a_spike_of_volts(export, program, tmp_path):
    samples = RUN.samples.copy()
    samples[7, 0] = -3e6
    path = export("a.gdf", replace(RUN, samples=samples))
    subprocess.run([program("save2gdf"), "-CSV", path, tmp_path / "a.csv"], check=True, capture_output=True)
    assert np.allclose(np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1), samples, rtol=1e-5)
    listing = subprocess.run([program("save2gdf"), "-JSON", path], check=True, capture_output=True).stdout
    events = json.loads(listing[listing.index(b"{") :])["EVENT"]
    assert [round(event["POS"] * 250) for event in events] == [0, 100, 200, 300, 400, 500, 1036]
    assert [event["TYP"] for event in events[1:3]] == ["0x0302", "0x0303"]


def test_a_protocols_codes_win_and_no_two_markers_share_one(export):
    events = (*MARKERS, Marker(600, "right", True), Marker(700, "771"), Marker(800, "32767"))
    about = replace(RUN.about, protocol={"codes": {"word": 771, "start": 5}})
    path = export("a.gdf", replace(RUN, events=events, about=about))
    codes = codes_beside(path)
    assert (codes["word"], codes["start"], codes["right"]) == (771, 5, 770)
    assert len(set(codes.values())) == len(events)
    assert found(read(path)) == sorted((marker.sample, marker.label) for marker in events)


def test_a_gdf_without_its_list_still_has_graz_cues_and_gaps(export, caplog):
    path = export("a.gdf")
    path.with_suffix(".gdf.json").unlink()
    assert found(read(path))[1:3] == [(100, "right"), (200, "feet")]
    assert lost(read(path)) == [(500, 77)]
    assert "a.gdf.json is missing" in caplog.text


@pytest.mark.parametrize(("suffix", "count"), [(".gdf", 66_000), (".edf", 3000), (".fif", 3000)])
def test_no_marker_is_lost_among_many(export, suffix, count):
    events = tuple(Marker(i * 1000 // count, f"m{i % 300}") for i in range(count))
    back = read(export("a" + suffix, replace(RUN, events=events)))
    assert sorted(found(back)) == sorted((marker.sample, marker.label) for marker in events)


@SUFFIXES
@pytest.mark.parametrize("rate_hz", [499.83, 12.8])
def test_an_odd_rate_moves_no_marker(export, suffix, rate_hz):
    back = read(export("a" + suffix, replace(RUN, layout=replace(RUN.layout, rate_hz=rate_hz))))
    assert (back.rate, len(back.samples), found(back)) == (pytest.approx(rate_hz, rel=1e-7), 1037, TEXTS)


def test_large_different_offsets_cost_no_resolution_in_16_bits(export, caplog):
    samples = RUN.samples + np.array([-180_000, 95_000, 0, 3], "f4")
    assert np.abs(read(export("a.edf", replace(RUN, samples=samples))).samples - samples).max() < 0.02
    assert not caplog.text


def test_a_range_too_wide_for_16_bits_warns_and_offers_bdf(export, caplog):
    drifting = replace(RUN, samples=RUN.samples + np.linspace(0, 90_000, 1037, dtype="f4")[:, None])
    assert np.abs(read(export("a.bdf", drifting)).samples - drifting.samples).max() < 0.02
    assert "too few bits" not in caplog.text
    export("a.edf", drifting)
    assert "Export to BDF" in caplog.text


@SUFFIXES
def test_nan_stays_or_is_marked_and_a_flat_channel_stays_flat(export, suffix):
    samples = RUN.samples.copy()
    samples[10:20, 0], samples[:, 1] = np.nan, -187500.5
    back = read(export("a" + suffix, replace(RUN, samples=samples)))
    assert np.allclose(back.samples[:, 1], -187500.5, rtol=0, atol=0.02)
    marked = [(m.sample, m.duration) for m in back.markers if m.label == "BAD_not_a_number"]
    assert np.isnan(back.samples[10:20, 0]).all() or marked == [(10, 10)]


@SUFFIXES
def test_long_foreign_names_stay_distinct_and_triggers_are_not_doubled(export, suffix):
    names = ["a very long channel name 1", "a very long channel name 2", "中文", "Status"]
    samples = RUN.samples.copy()
    samples[:, 3] = (np.arange(1037) // 10 == 10) * 40_000
    back = read(export("a" + suffix, replace(RUN, samples=samples, layout=describe(250, names))))
    assert back.channels == names if suffix == ".gdf" else len(set(back.channels)) == 4
    assert np.array_equal(back.samples[:, 3], samples[:, 3])
    assert found(back) == TEXTS


def test_gdf_keeps_float64_and_a_marker_past_the_end(export):
    run = replace(RUN, samples=RUN.samples.astype(float) + 1e9, events=(Marker(2000, "late"),))
    back = read(export("a.gdf", run))
    assert np.array_equal(back.samples, run.samples)
    assert found(back) == [(2000, "late")]


@SUFFIXES
def test_anonymize_removes_names_hosts_notes_and_dates(export, suffix):
    said = (
        Action("note", "has a headache", sample=5),
        Marker(9, f"ZOE at lab-pc-7 or {platform.node()}, 2026-03-02"),
    )
    about = replace(RUN.about, details={"stream": "<info><hostname>lab-pc-7</hostname></info>"})
    run = replace(RUN, events=(*RUN.events, *said), about=about)
    assert (5, "note: has a headache") in found(read(export("open" + suffix, run)))
    path = export("hidden" + suffix, run, anonymize=True)
    content = b"".join(file.read_bytes() for file in path.parent.glob("hidden*")).lower()
    assert not [
        word for word in (b"zoe", b"quill", b"lab-pc", b"headache", b"2026", b"02.03.26") if word in content
    ]
    assert read(path).about.started == ""
    assert found(read(path)) == sorted([*TEXTS, (9, "X at X or X, X")])


def test_only_an_earlier_export_is_ever_replaced(export, tmp_path):
    first = export("a.edf").read_bytes()
    assert export("a.edf", anonymize=True).read_bytes() != first
    (tmp_path / "sealed.gdf").write_bytes((tmp_path / "run.h5").read_bytes())
    (tmp_path / "theirs.edf").write_bytes(edf(eeg(400).T, records=4))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name in ("sealed.gdf", "theirs.edf", "run.h5", "a.edf"):
        with pytest.raises(SessionkitError):
            export_run(tmp_path / "a.edf", tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_failed_export_leaves_nothing(export, tmp_path):
    with pytest.raises(SessionkitError, match="Export to GDF or FIF"):
        export("a.edf", replace(RUN, samples=RUN.samples * 1e9))
    assert [path.name for path in tmp_path.iterdir()] == ["run.h5"]


def record_bytes(path):
    head = path.read_bytes()[:256]
    return (path.stat().st_size - int(head[184:192])) / int(head[236:244])


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize(
    ("rate_hz", "exact"), [(2048.37, False), (2048, True), (2000, True), (1000 / 3, True)]
)
def test_records_stay_within_the_specification_and_other_readers_take_them(
    export, caplog, suffix, rate_hz, exact
):
    run = replace(RUN, samples=eeg(9001, 64), layout=describe(rate_hz, [""] * 64), events=MARKERS)
    path = export("a" + suffix, run)
    assert record_bytes(path) <= 61_440 and ("is written as" in caplog.text) != exact
    rate = pytest.approx(rate_hz, rel=1e-11 if exact else 1e-7)
    with pyedflib.EdfReader(str(path)) as peer:
        assert peer.getSampleFrequency(0) == rate
        assert np.allclose(peer.readSignal(63)[:9001], run.samples[:, 63], atol=0.002)
    other = (edfio.read_bdf if suffix == ".bdf" else edfio.read_edf)(path)
    assert other.is_continuous and np.allclose(other.signals[63].data[:9001], run.samples[:, 63], atol=0.002)
    (raw, notes), back = in_mne(path), read(path)
    assert (raw.info["sfreq"], notes[: len(TEXTS)]) == (rate, TEXTS)
    assert (back.rate, len(back.samples), found(back)) == (rate, 9001, TEXTS)


def test_a_crowd_of_markers_at_one_moment_swells_no_record(export):
    events = tuple(Marker(500, f"{i:0100}x") for i in range(1000))
    path = export("a.edf", replace(RUN, events=events))
    assert record_bytes(path) <= 61_440 and found(read(path)) == [(500, marker.label) for marker in events]


@pytest.mark.parametrize("suffix", [".gdf", ".edf", ".bdf"])
def test_biosig_has_no_complaint_and_finds_no_impedance(export, program, suffix):
    path = export("a" + suffix, replace(RUN, layout=replace(RUN.layout, rate_hz=2048.37)))
    done = subprocess.run([program("save2gdf"), "-JSON", path], check=True, capture_output=True)
    assert b"warning" not in done.stderr.lower() and not re.search(rb'"Impedance"\s*: 0', done.stdout)
    assert float(re.search(rb'"Samplingrate"\s*: ([\d.]+)', done.stdout)[1]) == pytest.approx(
        2048.37, rel=1e-7
    )


def test_more_texts_than_gdf_has_codes_for_its_users_keep_their_labels(export):
    events = (Marker(0, "255"), *(Marker(i, f"m{i}") for i in range(1, 300)))
    path = export("a.gdf", replace(RUN, events=events))
    assert found(read(path)) == [(marker.sample, marker.label) for marker in events]
    assert all(0 < code < 256 or code >= 0x9000 for code in codes_beside(path).values())
