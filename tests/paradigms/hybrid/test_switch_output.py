"""The switch's output along the trial, and what its page says of the Laplacian."""

from pathlib import Path

import numpy as np
import pytest

from sessionkit.decoding.decisions import Block
from sessionkit.decoding.feeding import decode
from sessionkit.paradigms.hybrid.switch_figures import mean_output_figure
from sessionkit.paradigms.hybrid.switch_statistics import Trace, mean_outputs
from tests.building import cued_run, small_model
from tests.switches import train_switch


def ramps(labels):
    """A trace whose output is the time since the nearest cue, plus the trial's number."""
    run, model = cued_run(0, labels, shuffle=False), small_model("switch")
    decisions = decode(run, model).decisions.copy()
    cues = np.array([marker.sample for marker in run.markers if marker.label in model.classes])
    number = np.maximum(np.searchsorted(cues, decisions["sample"], "right") - 1, 0)
    decisions["control"] = (decisions["sample"] - cues[number]) / run.rate + number
    return run, model, decisions, number


def at(output, time_s):
    index = np.argmin(np.abs(output.times_s - time_s))
    return output.mean[index], output.sd[index]


def test_the_output_is_averaged_by_class_over_the_trials_of_all_runs():
    trace = Trace(*ramps(("right", "rest", "right", "rest"))[:3])
    found = mean_outputs([trace, trace])
    assert [own.trials for own in found.values()] == [4, 4]
    sd = np.std([0, 2, 0, 2], ddof=1)
    for time_s in (0.5, 2):
        assert at(found["right"], time_s) == pytest.approx((time_s + 1, sd), abs=1 / 16)
        assert at(found["rest"], time_s) == pytest.approx((time_s + 2, sd), abs=1 / 16)


def test_a_blocked_output_is_left_out_and_too_few_trials_give_no_mean():
    run, model, decisions, number = ramps(("right",) * 3)
    decisions["blocked"][number == 2] = Block.SIGNAL
    assert at(mean_outputs([Trace(run, model, decisions)])["right"], 2)[0] == pytest.approx(2.5, abs=1 / 16)
    decisions["blocked"][number == 1] = Block.SIGNAL
    assert np.isnan(at(mean_outputs([Trace(run, model, decisions)])["right"], 2)[0])


@pytest.mark.usefixtures("rough_figures")
def test_one_trial_and_no_rest_still_give_a_figure_with_the_threshold():
    found = mean_outputs([Trace(*ramps(("right",))[:3])])
    svg = mean_output_figure(found, 1.25, (2, 2.5)).svg
    assert all(text in svg for text in ("right (1 trial)", "rest (0 trials)", "threshold (1.25)"))


@pytest.mark.usefixtures("rough_figures")
def test_the_page_of_a_stored_switch_says_that_its_laplacian_lacks_a_neighbour(cli, tmp_path):
    train_switch(tmp_path / "sessions", "--set=sim.channels=Cz,FCza,C1a,C2a", "--set=trials_per_class=10")
    result, said = cli("report", "switch", "--json"), "only 3 of its 4 neighbours: FCza, C1a, C2a"
    page = Path(result.json["page"]).read_text(encoding="utf-8")
    assert result.err.count(said) == 1 and said in page and "mean ± SD" in page
