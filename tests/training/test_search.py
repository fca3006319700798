import numpy as np
import pytest

from sessionkit.channels import describe
from sessionkit.decoding.feeding import decode
from sessionkit.entries import Marker
from sessionkit.errors import SessionkitError
from sessionkit.protocols.files import load_pipeline
from sessionkit.recording import Recording
from sessionkit.storage.models import load_model
from sessionkit.storage.runs import read_run
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from tests.switches import train_switch


def trained_on_noise(seed=0, every_s=6, **changes):
    cues = [Marker(128 * (2 + every_s * i), ("feet", "rest")[i % 2], cue=True) for i in range(30)]
    samples = np.random.default_rng(seed).normal(0, 5, (cues[-1].sample + 1000, 1))
    day = SessionData("day", {"run": Recording(samples, describe(128, ["Cz"]), tuple(cues))})
    return fit_model([day], ("feet", "rest"), load_pipeline("switch").changed(changes))


@pytest.mark.parametrize("rebound_hz", [[16, 19], [29, 32]])
def test_the_search_finds_the_rebound_that_the_simulated_pilot_was_given(tmp_path, rebound_hz):
    model = load_model(train_switch(tmp_path, f"--set=sim.rebound_hz={rebound_hz}"))
    assert rebound_hz[0] <= np.mean(model.pipeline.signal.bands_hz) <= rebound_hz[1]
    assert 2 <= model.pipeline.training.feature_times_s[0] <= 3
    assert np.shape(model.provenance["search"]["accuracy"]) == (33, 10)
    assert sorted(model.preprocessing.derivation[:, 0]) == [-0.25] * 4 + [1]


@pytest.mark.parametrize("rule", ["peak", "cell"])
def test_the_threshold_lies_two_sd_under_the_mean_output_of_the_feet_trials(cli, tmp_path, rule):
    train_switch(tmp_path / "sessions")
    model = load_model(tmp_path / cli("train", f"--set=threshold_from={rule}", "--json").json["model"])
    run = read_run(next(tmp_path.glob("sessions/*/*/01-*.h5")))
    decisions, best_s = decode(run, model).decisions, model.pipeline.training.feature_times_s[0]
    since_s = [(decisions["sample"] - m.sample) / run.rate for m in run.markers if m.label == "feet"]
    windows = [(s > 0) & (s <= 5) if rule == "peak" else np.abs(s - best_s) <= 1 / 32 for s in since_s]
    outputs = [decisions["control"][window].max() for window in windows]
    expected = np.mean(outputs) - 2 * np.std(outputs)
    assert model.thresholds["feet"] == pytest.approx(expected, abs=0.2 * np.std(outputs))


def test_a_threshold_that_the_user_sets_is_kept():
    assert trained_on_noise(**{"threshold.feet": 1.25, "repeats": 1}).thresholds["feet"] == 1.25


def test_on_noise_the_best_cell_looks_good_and_the_nested_estimate_does_not():
    searches = [trained_on_noise(seed, repeats=2).provenance["search"] for seed in range(4)]
    assert np.mean([np.max(search["accuracy"]) for search in searches]) > 0.72
    assert np.mean([search["nested_accuracy"] for search in searches]) < 0.62


def test_the_search_stops_at_the_next_cue(caplog):
    assert trained_on_noise(every_s=3, repeats=1).provenance["search"]["ends_s"][-1] == 3
    assert "the search ends there" in caplog.text


@pytest.mark.parametrize("changes", [{"range_hz": [70, 90]}, {"signal.window_s": 8}])
def test_an_empty_grid_is_refused(changes):
    with pytest.raises(SessionkitError, match="Check"):
        trained_on_noise(**changes)


@pytest.mark.parametrize("pause", [33025, 33024])
def test_the_search_finds_a_beta_rebound_in_a_real_recording(cli, data, pause):
    # 33027 ends a movement; the others fall in the pause before the next.
    labels = ("--label", "33027=feet", "--label", f"{pause}=rest")
    cli("import", data / "formats" / "openvibe_tie-fighter-freetime.gdf", *labels)
    cli("train", "--pipeline", "switch")
    result = cli("report", "switch", "--json").json
    assert result["rises"] and result["band_hz"][0] >= 15 and result["band_hz"][1] <= 35
    assert result["hits"] >= 9
