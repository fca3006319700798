"""The measures of learning in `report progress`, on sessions that differ in every way."""

from dataclasses import replace

import numpy as np
import pytest

from sessionkit.decoding.kinds import DISCRETE
from sessionkit.evaluation.learning import measure_learning
from sessionkit.storage.workspace import Workspace
from tests.evaluation.cued_signals import cued_run

CROSS = ("C3", "FC3", "C5", "C1", "CP3")


def day(seed, depth=0.5, classes=("left", "right"), **options):
    """The first class damps a rhythm of 10 Hz under the first channel, and so on."""
    options = {"names": ("C3", "C4", "Pz"), "apart_s": 5.0, "task_s": 4.5, "trials": 8} | options
    return cued_run(dict.fromkeys(classes, depth), seed=seed, **options)


def stored(*days):
    cued = {}
    for number, runs in enumerate(days, 1):
        session = Workspace().session(name=f"2026-01-{number:02d}", create=True)
        for run in runs if isinstance(runs, list) else [runs]:
            session.add(run)
        cued[session.name, DISCRETE] = [run.path for run in session.runs()]
    return cued


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.long
def test_a_pilot_without_races_who_learns_is_told_so(cli, open_page):
    stored(*(day(n, depth, ("<b>left", "$right$"), trials=20) for n, depth in enumerate((0, 0.3, 0.45, 0.6))))
    result = cli("report", "progress", "--json").json
    (series,) = result["learning"]["series"]
    first, *_, last = series["sessions"]
    assert series["trend"] == "rising" and series["laplacian"] == []
    assert first["distinctiveness"]["interval"][0] == 0 < last["distinctiveness"]["interval"][0]
    assert series["frequencies_hz"][np.argmax(last["fisher"]["scores"][0])] == 10
    for text in (open_page(result["page"]).inner_text("body"), cli("report", "progress").out):
        assert "distinctiveness grew" in text and "<b>left" in text and "plain channels" in text


def test_other_rates_and_channel_orders_give_the_same_map():
    turned = day(2, rate_hz=250.0, names=("Pz", "C4", "C3"))
    turned = replace(turned, samples=turned.samples[:, ::-1].copy())
    (series,), left_out = measure_learning(stored(turned, day(1)))
    assert not left_out and len(series.sessions) == 2
    for each in series.sessions:
        at_10_hz = each.fisher.scores[:, list(series.frequencies_hz).index(10)]
        assert (at_10_hz > each.fisher.shuffled_limit).tolist() == [True, True, False]


def test_a_channel_that_was_dead_once_is_left_out_of_every_session():
    dead = day(1)
    dead.samples[:, 2] = 0
    (series,), _ = measure_learning(stored(dead, day(2)))
    assert series.channels == ("C3", "C4") and "On 2026-01-01, channels are set aside" in series.notes[0]


def test_one_spike_does_not_hide_a_skill():
    run = day(1)
    run.samples[run.markers[3].sample + 200, 0] = 1e5
    (series,), _ = measure_learning(stored(run))
    assert series.sessions[0].distinctiveness.interval[0] > 1 and "1 far too strong" in series.notes[-1]


def test_other_classes_and_caps_are_measured_apart_and_the_rest_is_named():
    days = day(1, classes="abc"), day(2, names=CROSS), day(3, trials=4), day(4, rate_hz=64.0), day(5)
    found, left_out = measure_learning(stored(*days))
    assert [[each.session[-1] for each in series.sessions] for series in found] == [["5"], ["2"], ["1"]]
    assert set(found[1].laplacians["C3"]) == set(CROSS[1:]) and found[2].classes == ("a", "b", "c")
    assert "2026-01-03" in left_out[0] and "left: 4 trials" in left_out[0] and "64 Hz" in left_out[1]


def test_the_laplacian_removes_what_all_channels_share():
    run = day(1, 0.0, names=CROSS)
    for cue in run.markers:
        run.samples[cue.sample : cue.sample + 512] += (
            20 * (cue.label == "left") * np.sin(2 * np.pi * 24 * np.arange(512) / 128)[:, None]
        )
    (series,), _ = measure_learning(stored(run))
    fisher = series.sessions[0].fisher
    over = fisher.scores[:, list(series.frequencies_hz).index(24)] > fisher.shuffled_limit
    assert over.tolist() == [site not in series.laplacians for site in CROSS]


def test_short_trials_shorten_the_window_of_every_session():
    (series,), _ = measure_learning(stored(day(1, apart_s=2.5, task_s=2.5), day(2)))
    assert series.window_s == (0.5, 2.5) and [sum(s.trials.values()) for s in series.sessions] == [16, 16]


def test_classes_in_runs_of_their_own_are_named():
    (series,), _ = measure_learning(stored([day(1, classes=["left"]), day(2, classes=["right"])]))
    assert "different runs" in series.notes[-1]


def test_trials_that_came_cut_are_read_up_to_their_seams(cli, data):
    options = ("--rate", 250, "--channels", "C3,Cz,C4", "--label", "1=left", "--label", "2=right")
    cli("import", data / "bciciv2b/B0403T.mat", *options)
    (series,), _ = measure_learning({("day", DISCRETE): [run.path for run in Workspace().session().runs()]})
    (only,) = series.sessions
    assert series.window_s == (0.5, 4) and only.trials == {"left": 60, "right": 60}
    assert series.channels[only.fisher.peak[0]] != "Cz" and only.distinctiveness.interval[0] > 1
