"""The Graz names, and what is said of a Laplacian or a pair that is not as the pipeline wants it."""

import numpy as np
import pytest

from sessionkit.channels import is_site
from sessionkit.decoding.design import design_preprocessing
from sessionkit.errors import SessionkitError
from sessionkit.montage import positions
from sessionkit.protocols.files import load_pipeline

GRAZ = ["Cz", "FCza", "C1a", "C2a", "CPza"]
CROSS = ["Cz", "FCz", "C1", "C2", "CPz"]


def designed(names, pipeline="switch", **changes):
    return design_preprocessing(names, 256, load_pipeline(pipeline).changed(changes))


def test_the_graz_electrodes_lie_25_mm_in_front_of_cz_left_right_and_behind():
    offsets = positions(GRAZ[1:]) - positions(["Cz"])
    assert np.linalg.norm(offsets, axis=1) == pytest.approx([0.025] * 4)
    assert offsets[:, :2] == pytest.approx(0.025 * np.array([[0, 1], [-1, 0], [1, 0], [0, -1]]), abs=0.002)
    assert all(map(is_site, [*GRAZ, "EEG AFZA-Ref"])) and not is_site("C1b")


@pytest.mark.parametrize(
    "names",
    [
        GRAZ,
        ["EEG CZ-Ref", "fcza.", "EEG:C1A", "c2a..", "EEG CPza"],
        [*GRAZ, "FCz", "C1", "AFza", "E9"],
        [*CROSS, "FC1", "C3"],
        ["Cz", "FC1", "FC2", "CP1", "CP2", "C3"],
        ["Cz", "Fz", "C3", "C4", "Pz", "F3"],
    ],
)
def test_a_whole_laplacian_takes_the_nearest_four_without_a_warning(names, caplog):
    found = designed(names)
    assert list(found.channels) == names[:5] and found.derivation[:, 0].tolist() == [1] + [-0.25] * 4
    assert not caplog.text


@pytest.mark.parametrize(
    ("names", "changes", "said"),
    [
        (["Cz"], {}, "none of its 4 neighbours, so Cz is used alone"),
        (["C3"], {}, "so C3 is used alone"),
        (["Cz", "Oz"], {}, "none of its 4 neighbours"),
        (["Cz", "E2", "E3"], {}, "not found as neighbours: E2, E3"),
        (GRAZ[:4], {}, "only 3 of its 4 neighbours"),
        (CROSS, {"neighbours": ["C1", "C2"]}, "only 2 of its 4 neighbours: C1, C2"),
        (["Cz", "FCz", "C2", "CPz", "CP1"], {}, "Cz lacks a neighbour on one side"),
        ([*GRAZ, "C3"], {"sites": ["Cz", "C3"]}, "C3 lacks a neighbour on one side"),
        ([*CROSS, "C4"], {"sites": ["Cz", "C4"], "neighbours": CROSS[1:]}, "C4 lacks a neighbour"),
    ],
)
def test_a_laplacian_that_lacks_a_neighbour_says_so(names, changes, said, caplog):
    designed(names, **changes)
    assert said in caplog.text


def test_four_named_neighbours_need_no_known_place(caplog):
    names = ["E1", "E2", "E3", "E4", "E5"]
    assert designed(names, sites=["E1"], neighbours=names[1:]).derivation[:, 0].tolist() == [1] + [-0.25] * 4
    assert not caplog.text


@pytest.mark.parametrize("around", [["Cz", "C1", "C2", "FCz"], ["C1", "c1", "C2", "FCz"]])
def test_the_centre_or_a_repeat_is_refused_as_a_neighbour(around):
    with pytest.raises(SessionkitError, match="must differ"):
        designed(CROSS, neighbours=around)


@pytest.mark.parametrize(
    ("names", "guessed"),
    [
        (["C3", "C4"], True),
        (["FC3-CP3"], True),
        (["FC3-CP3", "FC4-CP4"], False),
        (["C3-bip", "C4bip"], False),
    ],
)
def test_two_channels_are_taken_as_bipolar_with_a_warning_unless_named_so(names, guessed, caplog):
    assert designed(names, "basket").derivation is None
    assert ("taken as bipolar already" in caplog.text) == guessed


@pytest.mark.parametrize(("names", "index"), [(["Fpz", "EEG AFZA", "Cz"], 1), (["AFza", "Cz", "AFz"], 2)])
def test_the_guard_takes_afza_for_afz(names, index, caplog):
    assert designed(names, "mirage91").blink_channel == index
    assert not caplog.text


def test_without_either_the_guard_names_the_channel_that_stands_in(caplog):
    assert designed(GRAZ, "mirage91").blink_channel == 1
    assert "no usable AFz, so the guard looks for blinks at FCza" in caplog.text
