from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from sessionkit import CspLda, read
from sessionkit.entries import Marker
from sessionkit.evaluation.epochs import cut_epochs
from sessionkit.evaluation.settings import load_analysis_pipeline
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.trials.cutting import cue_trials
from sessionkit.trials.dead_signal import with_dead_rejected
from sessionkit.trials.rest import fit_rest
from tests.building import CLASSES, RATE, accuracy, altered, cued_run, rest_run, small_model

RUN = cued_run(1)
CUE = RUN.markers[7].sample
HOLE = slice(CUE + RATE, CUE + 2 * RATE)
EDGES = [HOLE.start - 2, HOLE.start - 1, HOLE.stop, HOLE.stop + 1]
FILLERS = {
    "zeros": lambda x: 0,
    "no numbers": lambda x: np.nan,
    "the last value": lambda x: x[HOLE.start - 1],
    "a rounded line": lambda x: np.linspace(x[HOLE.start - 1], x[HOLE.stop], RATE).round(),
    "a spline": lambda x: CubicSpline(EDGES, x[EDGES])(np.arange(HOLE.start, HOLE.stop)),
    "the last packet": lambda x: np.tile(x[HOLE.start - 16 : HOLE.start], (RATE // 16, 1)),
    "faint noise": lambda x: np.random.default_rng(0).normal(0, 0.01, x[HOLE].shape),
    "zeros in one channel": lambda x: x[HOLE] * (np.arange(x.shape[1]) != 3),
}


def filled(filler, run=RUN):
    return altered(run, lambda samples: samples.__setitem__(HOLE, filler(samples)))


def reasons(run, *extra):
    trials = cue_trials(replace(run, events=(*run.events, *extra)), CLASSES, (1, 4))
    return [(trial.sample, trial.rejected) for trial in trials if trial.rejected]


@pytest.mark.parametrize("filler", FILLERS)
def test_a_filled_second_spoils_its_trial_and_no_other(filler):
    run = filled(FILLERS[filler])
    trials = with_dead_rejected(run, cue_trials(run, CLASSES, (1, 4)), (1, 4), run.channels)
    assert [(trial.sample, trial.rejected) for trial in trials if trial.rejected] == [(CUE, "broken signal")]


def test_training_and_the_reports_leave_out_the_same_dead_trial():
    run = filled(FILLERS["a rounded line"])
    model = fit_model([SessionData("day", {"run": run})], CLASSES, load_pipeline("mirage91"), assess=False)
    assert [
        t["sample"] for t in model.provenance["runs"][0]["trials"] if t["rejected"] == "broken signal"
    ] == [CUE]
    epochs = cut_epochs({"run": run}, load_analysis_pipeline("feedback", {}))
    assert [t.onset_s for t in epochs.rejected if t.reason == "broken signal"] == [CUE / RATE]


def test_channels_that_never_work_are_no_dropout():
    run = altered(RUN, lambda samples: samples.__setitem__(np.s_[:, [0, 1, 2, 6, 7, 8]], 0))
    assert not any(
        trial.rejected for trial in with_dead_rejected(run, cue_trials(run, CLASSES, (1, 4)), (1, 4))
    )


def test_a_dropout_does_not_lower_the_level_of_a_rest_run():
    model, rest = small_model("mirage91"), rest_run()
    holed = altered(rest, lambda samples: samples.__setitem__(np.s_[2000:4500], 0))
    whole, other = (fit_rest(model.preprocessing, model.pipeline, run).variance for run in (rest, holed))
    assert np.allclose(other, whole, rtol=0.15)


@pytest.mark.parametrize("pipeline", ["adaptive", "mirage91"])
def test_seven_seconds_of_zeros_do_not_harm_a_real_model(data, pipeline):
    from sessionkit.decoding.feeding import decode

    first, second, test = (
        read(data / f"eegmmidb/S007R{n:02}.edf", labels={"T1": "left", "T2": "right"}) for n in (4, 8, 12)
    )
    cue = [marker.sample for marker in second.markers if marker.cue][6]
    holed = altered(second, lambda samples: samples.__setitem__(np.s_[cue - 160 : cue + 6 * 160], 0))
    model = fit_model(
        [SessionData("day", {"4": first, "8": holed})],
        ("left", "right"),
        load_pipeline(pipeline),
        assess=False,
    )
    assert accuracy(test, model, decode(test, model).decisions) > 0.85


def test_the_estimator_leaves_out_a_flat_trial():
    epochs, labels = np.random.default_rng(0).normal(size=(21, 4, 100)), np.arange(21) % 2
    epochs[20] = 0
    assert np.allclose(CspLda().fit(epochs, labels).weights_, CspLda().fit(epochs[:20], labels[:20]).weights_)


@pytest.mark.parametrize("later", [0, 20])
def test_a_trial_of_two_classes_counts_as_neither(later):
    other = next(name for name in CLASSES if name != RUN.markers[7].label)
    both = [(CUE, "two classes at once"), (CUE + later, "two classes at once")]
    assert reasons(RUN, Marker(CUE + later, other, cue=True)) == both


STARTS = [Marker(cue.sample - 2 * RATE, "768") for cue in RUN.markers]


@pytest.mark.parametrize(
    "marks",
    [
        [Marker(CUE + RATE, "BAD_muscle", duration=10)],
        [Marker(CUE - 10, "bad blink", duration=RATE)],
        [Marker(CUE + 2 * RATE, "Bad Interval/Userdefined")],
        [Marker(CUE + RATE, "1023")],
        [Marker(CUE - 2 * RATE, "1023", duration=6 * RATE), *STARTS],
        [Marker(CUE + 3 * RATE, "Rejection of whole trial", raw="1023"), *STARTS],
    ],
)
def test_what_the_source_marks_as_bad_spoils_that_trial(marks):
    assert reasons(RUN, *marks) == [(CUE, "marked bad by the source")]


def test_a_mark_between_trials_and_a_word_that_only_begins_with_bad_spoil_nothing():
    assert (
        reasons(RUN, Marker(CUE + 5 * RATE, "BAD_blink", duration=20), Marker(CUE + RATE, "badminton")) == []
    )
