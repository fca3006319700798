import numpy as np
import pytest

from sessionkit.errors import SessionkitError
from sessionkit.units import microvolts_per, parse_unit_option, settle_scale
from tests.formats.files import eeg

SPELLINGS = {
    1e6: ["V", "v", "Volt", "volts", "[V]"],
    1e3: ["mV", "MV", "millivolts"],
    1.0: ["uV", "\u00b5V", "\u03bcV", "UV", " uV\0", "microvolts", "micro-volt", "µ V", "ÂµV"],
    1e-3: ["nV", "nanovolt"],
    None: [None, "", "n/a", "furlong", "mA", "uV/cm", "Boolean", "degC"],
}


@pytest.mark.parametrize(
    ("text", "factor"), [(t, factor) for factor, texts in SPELLINGS.items() for t in texts]
)
def test_a_unit_is_known_in_every_spelling(text, factor):
    assert microvolts_per(text) == factor


def test_a_wrong_unit_option_lists_the_right_ones():
    with pytest.raises(SessionkitError, match="V, mV, uV or nV"):
        parse_unit_option("furlong")


@pytest.mark.parametrize("declared", [None, "", "furlong"])
@pytest.mark.parametrize(("unit", "factor"), [("V", 1e6), ("mV", 1e3), ("µV", 1.0), ("nV", 1e-3)])
def test_the_amplitude_settles_the_unit_despite_offsets_drift_and_dead_channels(
    declared, unit, factor, caplog
):
    signal = eeg(5000, 7).astype(float) + np.arange(7) * 4e4 + np.linspace(0, 3000, 5000)[:, None]
    signal[:, :3], signal[:, 3] = 0, -187500.02
    signal[100], signal[2000, 5] = np.nan, 1e6
    assert settle_scale(signal / factor, [declared] * 7, None, "x").tolist() == [factor] * 7
    assert f"fits only {unit}," in caplog.text


@pytest.mark.parametrize("scale", [0.03, 100, 7e-5, 1e7])
def test_an_amplitude_between_two_units_asks_for_one(scale):
    with pytest.raises(SessionkitError, match="--unit"):
        settle_scale(eeg() * scale, [""] * 3, None, "x")
    assert settle_scale(eeg() * scale, [""] * 3, "mV", "x").tolist() == [1e3] * 3


@pytest.mark.parametrize(("declared", "scale"), [("uV", 1e-3), ("uV", 1e-6), ("mV", 1), ("V", 1)])
def test_a_declared_unit_that_is_impossible_is_corrected_with_a_warning(declared, scale, caplog):
    assert settle_scale(eeg() * scale, [declared] * 3, None, "x")[0] == pytest.approx(1 / scale)
    assert "impossible" in caplog.text


def test_millivolts_of_noise_may_be_open_electrodes_so_the_declared_unit_stays(caplog):
    assert settle_scale(eeg() * 1e3, ["uV"] * 3, None, "x")[0] == 1
    assert "--unit" in caplog.text


def test_an_impossible_unit_that_no_other_mends_stops_a_live_run_but_not_a_file(caplog):
    assert settle_scale(eeg() * 7e-5, ["uV"] * 3, None, "x")[0] == 1
    with pytest.raises(SessionkitError, match="impossible"):
        settle_scale(eeg() * 7e-5, ["uV"] * 3, None, "x", live=True)


@pytest.mark.parametrize("rate_hz", [125, 250, 512, 2048])
@pytest.mark.parametrize("mains_hz", [49.9, 60.05])
@pytest.mark.parametrize("seconds", [0.5, 20])
def test_hum_and_drift_do_not_count_toward_the_amplitude(rate_hz, mains_hz, seconds):
    time_s = np.arange(int(rate_hz * seconds))[:, None] / rate_hz
    hum = 4000 * np.sin(2 * np.pi * mains_hz * time_s) + 400 * np.sin(6 * np.pi * mains_hz * time_s)
    signal = eeg(len(time_s)) + hum + 30_000 * time_s
    for factor in (1, 1e6):
        assert settle_scale(signal / factor, [""] * 3, None, "x", rate_hz).tolist() == [factor] * 3


def test_each_channel_keeps_its_own_declared_unit_without_a_word(caplog):
    assert settle_scale(eeg() / [1, 1e3, 1e6], ["uV", "mV", "V"], None, "x").tolist() == [1, 1e3, 1e6]
    assert not caplog.text


@pytest.mark.parametrize("block", [np.zeros((0, 2)), np.ones((1, 2)), np.full((300, 2), np.nan)])
def test_a_signal_without_any_amplitude_is_left_as_it_is(block):
    assert settle_scale(block, ["", ""], None, "x").tolist() == [1, 1]


def test_a_unit_option_that_the_amplitude_contradicts_is_used_with_a_warning(caplog):
    eeg = np.random.default_rng(0).standard_normal((1000, 2)) * 20
    assert settle_scale(eeg, ["uV", "uV"], "V", "run.edf").tolist() == [1e6, 1e6]
    assert "Check --unit" in caplog.text
