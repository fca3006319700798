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


@pytest.mark.parametrize(
    ("declared", "scale"), [("uV", 1e-3), ("uV", 1e-6), ("uV", 1e3), ("mV", 1), ("V", 1)]
)
def test_a_declared_unit_that_is_a_thousandfold_off_is_kept_with_a_warning(declared, scale, caplog):
    assert (
        settle_scale(eeg() * scale, [declared] * 3, None, "x")[0] == {"uV": 1, "mV": 1e3, "V": 1e6}[declared]
    )
    assert "--unit" in caplog.text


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
