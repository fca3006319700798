"""`report prescreening`, `screening` and `feedback` on imported runs."""

from dataclasses import replace
from pathlib import Path

import pytest

from sessionkit.storage.workspace import Workspace
from tests.evaluation.cued_signals import cued_run, with_shuffled_labels

QUICK = ("--set", "repeats=2", "--set", "shuffles=19")
THREE = {"left": 0.6, "right": 0.6, "<b>$x$": 0.6}
FIVE = {"hand": 0.5, "feet": 0.5, "word": 0.0, "sub": 0.5, "aud": 0.0}


def store(*runs, pilot="ann"):
    return [Workspace().session(pilot, "2026-01-05", create=True).add(run) for run in runs]


def test_prescreening_says_go_and_shows_curve_maps_and_rejected_trials(cli, open_page):
    run = cued_run(THREE, 8)
    run.samples[run.markers[2].sample + 200, 0] = 5000
    store(run)
    result = cli("report", "prescreening", *QUICK, "--json").json
    assert result["go"] and result["peak"] > 0.9 and not result["simulated"]
    assert result["rejected"] == [
        {"run": "01-calibration", "onset_s": 21, "label": run.markers[2].label, "reason": "amplitude"}
    ]
    assert Path(result["page"]) == Path("sessions/ann/2026-01-05/report-prescreening.html")
    page = open_page(result["page"])
    assert page.inner_text("#verdict").startswith("Go: left, right and <b>$x$")
    assert page.locator("figure").count() == 3 and "amplitude" in page.inner_text("main")


@pytest.mark.usefixtures("rough_figures")
def test_shuffled_labels_are_a_no_go_even_if_the_run_was_imported_twice(cli):
    run = with_shuffled_labels(cued_run(THREE, 8), 0)
    store(run, run)
    result = cli("report", "prescreening", *QUICK)
    assert result.out.startswith("No-go") and "02-calibration is left out" in result.err


@pytest.mark.long
def test_screening_ranks_every_set_and_stores_the_pilots_choice(cli, open_page):
    (path,) = store(cued_run(FIVE, 20, apart_s=6))
    store(cued_run(THREE, 5), pilot="bob")
    result = cli("report", "screening", path, *QUICK, "--set", "set_size=3", "--choose", "2", "--json").json
    sets = result["combinations"]
    assert len(sets) == 10 and [s["peak"] for s in sets] == sorted((s["peak"] for s in sets), reverse=True)
    assert all({"word", "aud"} <= set(s["classes"]) for s in sets[-3:])
    assert list(Workspace().pilot_classes("ann")) == sets[1]["classes"] == result["chosen"]
    assert Workspace().pilot_classes("bob") == ()
    assert open_page(result["page"]).locator("figure").count() == 7


@pytest.mark.long
@pytest.mark.usefixtures("rough_figures")
def test_later_protocols_cue_the_chosen_classes(cli):
    store(cued_run(FIVE, 5, apart_s=5))
    cli("report", "screening", *QUICK, "--classes", "sub,aud,hand", "--choose", "aud, sub")
    small = ("--set", "trials_per_class=1", "--set", "sim.channels=3", "--set", "sim.rate_hz=128")
    assert cli("record", "calibration", "--source", "sim", "--fast", *small, "--json").json["cues"] == {
        "aud": 1,
        "sub": 1,
    }


@pytest.mark.long
def test_imported_feedback_runs_are_decoded_by_the_calibration_and_not_called_online(cli, open_page):
    swapped = dict(reversed(THREE.items()))
    store(cued_run(THREE, 8), cued_run(swapped, 6, seed=1, kind="feedback"))
    result = cli("report", "feedback", *QUICK, "--json").json
    assert result["online"] is None and result["offline"]["by_trial"] > 0.9
    assert result["transfer"]["by_trial"] == pytest.approx(1 / 3)
    assert "no live outputs" in open_page(result["page"]).inner_text(".verdict")


@pytest.mark.usefixtures("rough_figures")
def test_a_simulated_rehearsal_stays_out_of_a_persons_report(cli):
    rehearsal = cued_run(THREE, 5, seed=1)
    store(cued_run(THREE, 6), replace(rehearsal, about=replace(rehearsal.about, simulated=True)))
    result = cli("report", "feedback", *QUICK, "--out", "mine.html", "--json")
    assert result.json["trials"]["left"]["used"] == 6 and not result.json["simulated"]
    assert "simulated ones are left out" in result.err and Path("mine.html").is_file()


@pytest.mark.long
def test_real_runs_with_dead_unnamed_channels_and_gaps_are_a_go(cli, data):
    files = sorted((data / "bci4als" / "2022-04-07").glob("*.xdf"))
    cli(
        "import",
        *files,
        "--kind",
        "calibration",
        "--label",
        "1=rest",
        "--label",
        "2=left",
        "--label",
        "3=right",
    )
    result = cli("report", "prescreening", *QUICK, "--json").json
    assert result["go"] and result["channels"] == [f"Ch{n}" for n in range(1, 12)]
    assert "lost samples" in {trial["reason"] for trial in result["rejected"]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["screenin"], "Did you mean 'screening'"),
        (["races"], "sessionkit record race"),
        (["feedback", "absent.h5"], "no file absent.h5"),
        (["feedback", "--out", "sessions/ann/2026-01-05/01-calibration.h5"], "ends in .html"),
        (["feedback", "--out", "absent/page.html"], "no folder absent"),
        (["feedback", "--choose", "1"], "belongs to"),
        (["feedback", "--classes", "left,tongue"], "No trials of 'tongue'"),
        (["feedback", "--set", "repeat=2"], "Did you mean"),
        (["feedback", "--set", "folds=20"], "cannot fill 20 folds"),
        (["screening", "--set", "set_size=5"], "There are 3 classes"),
        (["screening", "--choose", "2"], "a rank from 1 to 1"),
        (["screening", "--choose", "left,rigt"], "Did you mean 'right'"),
    ],
)
def test_a_wrong_request_is_explained_and_writes_nothing(cli, arguments, message):
    store(cued_run(THREE, 5))
    before = set(Path().rglob("*"))
    assert message in cli("report", *arguments, status=2).err
    assert set(Path().rglob("*")) == before


@pytest.mark.long
@pytest.mark.usefixtures("rough_figures")
def test_the_maps_name_a_missing_site_and_a_laplacian_that_lacks_neighbours(cli):
    store(cued_run(THREE, 6, names=("C3", "Cz", "FCza", "C1a", "C2a", "CPza")))
    result = cli("report", "prescreening", *QUICK, "--json")
    for text in (result.err, Path(result.json["page"]).read_text(encoding="utf-8")):
        assert "no usable channel at C4" in text and "Laplacian at C3 lacks a neighbour" in text
        assert "Laplacian at Cz" not in text
