import numpy as np
import pytest

from sessionkit.evaluation.epochs import cut_epochs
from sessionkit.evaluation.erds import class_maps, erds_map, laplacian
from sessionkit.evaluation.settings import load_analysis_pipeline
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from tests.evaluation.cued_signals import cued_run

RATE_HZ = 128.0
TIMES_S = np.arange(-3.5, 5.5, 1 / RATE_HZ)


def mapped(trials):
    return erds_map(trials, RATE_HZ, -3.5, (-3, 5), (-2, -1), (2, 40))


def cells(one, hz, span_s):
    rows = (one.frequencies_hz >= hz[0]) & (one.frequencies_hz <= hz[1])
    return np.ix_(rows, (one.times_s >= span_s[0]) & (one.times_s <= span_s[1]))


def test_power_that_halves_at_10_hz_shows_as_minus_50_percent_there_and_then():
    random = np.random.default_rng(0)
    rhythm = np.sin(2 * np.pi * 10 * TIMES_S + random.uniform(0, 7, (40, 1)))
    one = mapped(np.where(TIMES_S > 1, np.sqrt(0.5), 1) * rhythm + random.normal(0, 0.05, rhythm.shape))
    after = cells(one, (10, 10), (1.5, 5))
    assert one.percent[after] == pytest.approx(-50, abs=1)
    assert one.significant[after].all()
    assert one.percent[cells(one, (10, 10), (-3, 0.5))] == pytest.approx(0, abs=1)
    assert one.percent[cells(one, (15, 40), (1.5, 5))].mean() == pytest.approx(0, abs=8)


@pytest.mark.parametrize("trials", [20, 45])
def test_on_noise_about_one_cell_in_twenty_is_significant(trials):
    noise = np.random.default_rng(trials).normal(size=(6, trials, len(TIMES_S)))
    assert 0.04 < np.mean([mapped(own).significant for own in noise]) < 0.065


def test_a_flat_signal_has_no_significant_cell():
    one = mapped(np.zeros((10, len(TIMES_S))))
    assert not one.significant.any() and not one.percent.any()


def test_a_laplacian_is_the_site_less_the_mean_of_its_four_neighbours():
    names = ["Oz", "Fc3.", "C5..", "EEG C3-Ref", "C1", "CP3", "C4"]
    assert laplacian("C3", names).tolist() == [0, -0.25, -0.25, 1, -0.25, -0.25, 0]
    assert laplacian("Cz", names) is None


def test_unnamed_channels_are_mapped_as_recorded():
    run = cued_run({"a": 0.5, "b": 0.5}, names=[None] * 4)
    maps = class_maps(cut_epochs({"run": run}, load_analysis_pipeline("prescreening"), maps=True), ["a", "b"])
    assert list(maps["a"]) == ["Ch1", "Ch2", "Ch3"]
    own, other = (
        maps["a"][site].percent[cells(maps["a"][site], (10, 10), (1.5, 4))] for site in ("Ch1", "Ch2")
    )
    assert own.mean() == pytest.approx(-75, abs=6) and other.mean() == pytest.approx(0, abs=15)


@pytest.mark.parametrize("person", ["S001", "S015"])
def test_maps_of_real_trials_agree_with_mne(data, person):
    import mne

    options = ReadOptions(labels={"t1": "left", "t2": "right"})
    runs = {run: read(data / "eegmmidb" / f"{person}R{run}.edf", options) for run in ("04", "08", "12")}
    epochs = cut_epochs(runs, load_analysis_pipeline("prescreening", {"max_share": 0}), maps=True)
    ours = class_maps(epochs, ["right"])["right"]["C3 Laplacian"]

    trials = []
    for run in runs.values():
        raw = run.to_mne()
        raw.filter(
            2, 40, method="iir", phase="forward", iir_params={"order": 6, "ftype": "butter"}, verbose="error"
        )
        events = np.array([(m.sample, 0, 1) for m in run.markers if m.label == "right"])
        own = mne.Epochs(raw, events, tmin=-4, tmax=4.05, baseline=None, verbose="error")
        centre, around = (
            own.get_data(picks, verbose="error") for picks in (["C3.."], ["Fc3.", "C5..", "C1..", "Cp3."])
        )
        trials.append(centre - around.mean(axis=1, keepdims=True))
    # A Morlet wavelet of 1.15 cycles a hertz has the SD of our Hann window, 0.18 s.
    hz = ours.frequencies_hz
    power = mne.time_frequency.tfr_array_morlet(
        np.concatenate(trials), 160, hz, 1.15 * hz, output="avg_power"
    )[0]
    theirs = 100 * mne.baseline.rescale(power, own.times, (-2, -1), "percent", verbose="error")
    theirs = theirs[:, own.time_as_index(ours.times_s.clip(max=4), use_rounding=True)]
    clear = ours.times_s <= 3.5
    assert ours.trials == sum(map(len, trials))
    assert np.corrcoef(ours.percent[:, clear].ravel(), theirs[:, clear].ravel())[0, 1] > 0.99
    assert np.abs(ours.percent - theirs)[:, clear].mean() < 3


def test_a_pipeline_file_can_set_the_maps_sites_and_filter(tmp_path):
    path = tmp_path / "own.toml"
    path.write_text('[analysis]\nmap_sites = ["Pz"]\nmap_range_hz = [20, 40]\nmap_filter_order = 1\n')
    runs = {"run": cued_run({"a": 0.5, "b": 0.5})}
    gentle, steep = (
        cut_epochs(runs, load_analysis_pipeline(str(path), changes), maps=True)
        for changes in ({}, {"analysis.map_filter_order": 6})
    )
    assert [site.split()[0] for site in class_maps(gentle, ["a"])["a"]] == ["Pz"]
    assert gentle.wide.var() > 1.2 * steep.wide.var()  # The rhythm at 10 Hz leaks through.
