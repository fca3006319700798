"""`report switch` and `report hybrid`."""

import shutil

import numpy as np
import pytest

from sessionkit.decoding.feeding import decode
from sessionkit.storage.models import load_model
from sessionkit.storage.runs import read_run
from tests.switches import SIM, train_switch

DAY = ("--session", "2026-03-02")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    root = tmp_path_factory.mktemp("switch")
    train_switch(root)
    return root


@pytest.fixture
def session(trained, tmp_path):
    return next(shutil.copytree(trained, tmp_path / "sessions").glob("*/2026-03-02"))


@pytest.mark.long
def test_the_switch_page_counts_the_engines_own_clicks_on_a_run_that_it_never_saw(cli, session, open_page):
    path = session.parents[2] / cli("record", "switch-calibration", *SIM, *DAY, "--json").json["path"]
    result = cli("report", "switch", "--json").json
    run = read_run(path)
    decisions = decode(run, load_model(session / "model-01.h5")).decisions
    cues = np.array([marker.sample for marker in run.markers if marker.label == "feet"])
    since_s = (decisions["sample"][decisions["command"] == 0][:, None] - cues) / run.rate
    inside = (since_s > 0) & (since_s <= 5)
    hits, false = inside.any(axis=0).sum(), (~inside.any(axis=1)).sum()
    seen, unseen = result["runs"]
    assert (seen["trained_on"], unseen["trained_on"]) == (True, False)
    assert (unseen["hits"], unseen["misses"], unseen["false_clicks"]) == (hits, 20 - hits, false)
    assert unseen["false_clicks_per_min"] == pytest.approx(60 * false / (len(run.samples) / 256 - 100), 0.01)
    assert hits >= 14  # as published
    page = open_page(result["page"])
    assert f"{result['hits']} of 40 hits" in page.inner_text("body") and page.locator("img").count() == 5


@pytest.mark.long
@pytest.mark.usefixtures("rough_figures")
def test_a_poor_threshold_gets_a_better_one_and_no_model_is_kept(cli, session):
    out = cli("report", "switch", "--set", "threshold.feet=-3").out
    assert "not reliable" in out and "--set threshold.feet=" in out and "for this page only" in out
    assert [path.name for path in session.glob("model-*")] == ["model-01.h5"]


@pytest.mark.long
def test_the_hybrid_page_gives_each_change_and_the_clicks_of_each_mode(cli, session, open_page):
    run = cli("record", "hybrid", *SIM, *DAY, "--set=start_noise=eeg", "--set=gdf=false", "--json").json
    result = cli("report", "hybrid", "--json").json
    (own,), modes = result["runs"], result["modes"]
    assert (own["buttons"], len(own["clicks"]), len(own["changes"])) == (
        22,
        run["clicks"],
        run["mode_changes"],
    )
    assert [click["took_s"] for click in own["clicks"] if click["took_s"]] == pytest.approx(
        run["button_times_s"][1:], abs=1e-3
    )
    assert sum(mode["time_s"] for mode in modes) == run["samples"] / 256
    assert modes[1]["buttons"] > 15 and modes[2]["clicks"] == modes[3]["clicks"] == 0
    text = open_page(result["page"]).inner_text("body")
    assert "All 22 buttons" in text and "The EEG quality fell under 20%: amplitude over its maximum" in text


def test_a_run_without_a_click_still_gets_its_page(cli, session):
    cli("record", "hybrid", *SIM, *DAY, "--duration", 0.5)
    assert "0 of 22 buttons, with 0 clicks" in cli("report", "hybrid").out


@pytest.mark.parametrize("stage", ["hybrid", "basket"])
def test_a_run_of_another_kind_is_refused_with_the_remedy(cli, session, stage):
    assert f"sessionkit record {stage}" in cli("report", stage, next(session.glob("01-*")), status=2).err
