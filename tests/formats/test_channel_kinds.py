"""Which channels are EEG, and what becomes of bad ones."""

from pathlib import Path

import numpy as np
import pytest

import sessionkit
from sessionkit.errors import SessionkitError
from tests.building import NAMES, cued_run
from tests.formats.files import edf, eeg, stream, xdf

TICKS = np.arange(1000)
MOVING = eeg(channels=4)[:, 3]


def with_fourth(values=MOVING, name="E3", type_="", unit="uV", others=""):
    """An XDF file at 100 Hz, whose first three channels are EEG of the declared type `others`."""
    channels = [*((site, others, "uV") for site in ("C3", "Cz", "C4")), (name, type_, unit)]
    listing = "".join(
        f"<channel><label>{label}</label><type>{kind}</type><unit>{own}</unit></channel>"
        for label, kind, own in channels
    )
    rows = np.column_stack([eeg(), values]).astype(np.float64)
    return xdf(
        stream(1, rows, TICKS / 100, rate=100, form="double64", desc=f"<channels>{listing}</channels>")
    )


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (TICKS * 3, "it counts"),
        (TICKS % 256 * 2, "it counts"),
        (1.7e9 + TICKS / 100, "it is a clock"),
        (TICKS * 10, "it is a clock"),
        (np.full(1000, 87), "it is constant"),
        (100 - TICKS // 300, "it moves in steps"),
    ],
    ids=["counter", "wrapping", "unix-time", "milliseconds", "constant", "battery"],
)
def test_a_line_that_no_eeg_looks_like_is_kept_but_is_not_eeg(opened, values, reason, caplog):
    run = opened(with_fourth(values, type_="EEG", others="EEG"))
    assert run.layout.kinds == ("eeg", "eeg", "eeg", "misc")
    assert np.allclose(run.samples[:, 3], values, rtol=0, atol=0.01)
    assert f"E3 ({reason})" in caplog.text


@pytest.mark.parametrize(("name", "level"), [("Pz", 87), ("E3", 0), ("E3", 187_500)])
def test_a_dead_electrode_stays_eeg(opened, name, level):
    assert opened(with_fourth(np.full(1000, level), name)).layout.kinds == ("eeg",) * 4


@pytest.mark.parametrize(
    ("described", "kind"),
    [
        ({"name": "Fp1", "type_": "VEOG"}, "eog"),
        ({"name": "Pz", "type_": "Breath"}, "misc"),
        ({"type_": "signal", "others": "EEG"}, "misc"),
        ({"type_": "signal", "others": "signal"}, "eeg"),
        ({"name": "ECG", "type_": "EEG", "others": "EEG"}, "ecg"),
        ({"unit": "%"}, "misc"),
        ({"unit": "?V"}, "eeg"),
    ],
    ids=str,
)
def test_the_declared_type_counts_first_and_then_the_name_and_the_unit(opened, described, kind):
    assert opened(with_fourth(**described)).layout.kinds == ("eeg", "eeg", "eeg", kind)


@pytest.mark.parametrize(
    ("described", "option", "kind"),
    [
        ({"type_": "EOG"}, "E3=eeg", "eeg"),
        ({"values": TICKS}, "e3 = EEG", "eeg"),
        ({"name": "Pz", "type_": "EEG"}, "Pz=emg", "emg"),
    ],
)
def test_the_users_kind_wins(opened, described, option, kind):
    run = opened(with_fourth(**described), channels=(option,))
    assert (run.layout.kinds, run.channels[0]) == (("eeg", "eeg", "eeg", kind), "C3")


@pytest.mark.parametrize(
    ("option", "said"), [("E3=brain", "or bad, not 'brain'"), ("Oz=eog", "no channel 'Oz'. It has C3, Cz")]
)
def test_a_wrong_kind_or_name_is_refused_with_the_right_ones(opened, option, said):
    with pytest.raises(SessionkitError, match=said):
        opened(with_fourth(), channels=(option,))


def test_import_takes_names_and_kinds_in_one_list_and_says_what_is_not_decoded(cli):
    Path("run.edf").write_bytes(edf([*eeg(channels=4).T, TICKS * 3], records=10))
    said = cli("import", "run.edf", "--kind", "rest", "--channels", "C3,Cz,C4,Fp1,X,Fp1=eog,Cz=bad").out
    assert "Taken as EEG (2 of 5 channels): C3, C4." in said
    assert "Cz (bad, by --channels); Fp1 (eog, by --channels); X (misc, it counts)" in said
    stored = cli("info", *Path("sessions").rglob("*.h5"), "--json").json
    assert (stored["channel_kinds"], stored["bad_channels"]) == (["eeg", "eeg", "eeg", "eog", "misc"], ["Cz"])


def test_a_bad_channel_is_kept_through_exports_and_left_out_of_training(cli):
    run = cued_run(labels=("left", "right") * 6)
    run.to_mne().save("first_raw.fif", verbose="error")
    cli("export", "first_raw.fif", "second_raw.fif", "--channels", "F3=bad")
    cli("export", "second_raw.fif", "--bids", "dataset", "--pilot", "anna")
    (stored,) = cli("import", "dataset", "--json").json["paths"]
    assert sessionkit.read(stored).to_mne().info["bads"] == ["F3"]
    assert np.allclose(sessionkit.read(stored).samples, run.samples, atol=1e-3)
    assert sessionkit.read(stored, channels=["F3=eeg"]).layout.bads == ()
    trained = cli("train", "--set", "repeats=1", "--json").json
    assert trained["channels"] == [name for name in NAMES if name != "F3"]
    assert "declared bad" in trained["channels_aside"]["F3"]


@pytest.mark.parametrize("unit", ["uVrms", "µ", "microvolt(s)", "uV/bit"])
def test_a_garbled_unit_leaves_a_channel_eeg(opened, unit):
    assert opened(with_fourth(unit=unit), "a.xdf").layout.kinds[3] == "eeg"
