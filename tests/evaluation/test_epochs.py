from dataclasses import replace

import numpy as np
import pytest

from sessionkit.channels import describe
from sessionkit.entries import Action, Gap, Marker
from sessionkit.errors import SessionkitError
from sessionkit.evaluation.epochs import cut_epochs
from sessionkit.evaluation.settings import load_analysis_pipeline
from sessionkit.evaluation.validation import cross_validate
from tests.evaluation.cued_signals import NAMES, cued_run

TWO = {"left": 0.6, "right": 0.6}


def cut(*runs, pipeline="prescreening", classes=(), **changes):
    plan = load_analysis_pipeline(pipeline, {"repeats": 2, **changes})
    return cut_epochs({f"run-{i}": run for i, run in enumerate(runs)}, plan, classes, maps=True)


def by_trial(epochs):
    return cross_validate(epochs)[0].by_trial


def test_each_spoiled_trial_goes_with_its_reason_and_the_rest_still_decode():
    run = cued_run(TWO, 15)
    at = [marker.sample for marker in run.markers]
    samples = run.samples + 20_000
    samples[at[1] : at[1] + 300, 3] = np.nan
    samples[at[2] + 200, 0] = np.inf
    samples[at[3] + 200 : at[3] + 220, 5] += 900 * np.sin(np.arange(20))
    samples[at[4] : at[4] + 400] = samples[at[4]]
    samples[:, 7] = 0
    events = (
        Gap(at[6] + 200, 128),
        Action("bad-trial", sample=at[8] + 50),
        Marker(len(samples) - 99, "left", True),
    )
    epochs = cut(replace(run, samples=samples, events=run.events + events), outlier_sd=100)
    assert [(round(trial.onset_s * 128), trial.reason) for trial in epochs.rejected] == [
        (at[1], "broken signal"),
        (at[3], "amplitude"),
        (at[4], "broken signal"),
        (at[6], "lost samples"),
        (at[8], "marked bad"),
        (len(samples) - 99, "outside the run"),
    ]
    assert epochs.channels == NAMES[:7] and "flat" in epochs.notes[0]
    assert np.isfinite(epochs.wide).all() and by_trial(epochs) > 0.9


def test_short_trials_shrink_the_pipeline_and_end_the_curve_before_the_next_cue():
    epochs = cut(cued_run(TWO, 20, apart_s=2.0, task_s=2.0))
    assert epochs.plan.training.epoch_s == (0.5, 2.0) and epochs.plan.training.feature_times_s == (1.25,)
    (curve,) = cross_validate(epochs)
    assert curve.times_s[-1] == 2.0 and curve.peak > 0.85
    assert "shortened" in epochs.notes[0] and "trial before" in epochs.notes[1]


def test_times_outside_the_run_are_not_scored():
    run = cued_run(TWO, 5)
    first = run.markers[0].sample
    pieces = [
        replace(run, samples=run.samples[m.sample : m.sample + first], events=(replace(m, sample=0),))
        for m in run.markers
    ]
    (curve,) = cross_validate(cut(*pieces))
    assert np.isnan(curve.accuracy[curve.times_s < 1]).all()
    assert not np.isnan(curve.accuracy[curve.times_s >= 1]).any()


def test_channels_are_matched_by_name_from_run_to_run():
    one, other = cued_run(TWO), cued_run(TWO, seed=1)
    turned = replace(
        other, samples=other.samples[:, ::-1], layout=describe(128, [n.lower() for n in NAMES[::-1]])
    )
    assert np.array_equal(cut(turned, one).signal, cut(other, one).signal)


@pytest.mark.parametrize(("pipeline", "early"), [("feedback", False), ("prescreening", True)])
def test_only_the_zero_phase_pipelines_look_ahead(pipeline, early):
    run = cued_run(TWO)
    changed = run.samples.copy()
    changed[run.markers[-1].sample :] *= 1.2
    before, after = (
        cut(replace(run, samples=s), pipeline=pipeline, max_share=0) for s in (run.samples, changed)
    )
    lead = before.span(-1, 0)
    assert (not np.array_equal(before.signal[-1, ..., lead], after.signal[-1, ..., lead])) == early


def test_a_rare_class_is_left_out_unless_it_is_asked_for():
    run = cued_run(TWO)
    run = replace(run, events=(replace(run.markers[0], label="oops"), *run.markers[1:]))
    assert cut(run).classes == ("left", "right")
    with pytest.raises(SessionkitError, match="Too few trials of oops"):
        cut(run, classes=("left", "oops"))


@pytest.mark.parametrize(
    ("runs", "changes", "message"),
    [
        ([{"depths": {"left": 0.5}}], {}, "2 to 16 classes"),
        ([{"depths": TWO, "trials": 4}], {}, "Too few trials"),
        ([{"depths": TWO, "apart_s": 0.5}], {}, "0.5 s apart"),
        ([{"depths": TWO}, {"depths": TWO, "rate_hz": 160}], {}, "one rate"),
        ([{"depths": TWO, "rate_hz": 64}], {}, "needs a rate over 70"),
        ([{"depths": TWO, "names": ["ECG", "EOG"]}], {}, "No EEG channel"),
        ([{"depths": TWO}], {"reference_s": "[-9, -8]"}, "inside trial_s"),
        ([{"depths": TWO}], {"method": "tangent"}, "plain CSP"),
    ],
)
def test_what_cannot_be_analysed_is_refused_with_the_reason(runs, changes, message):
    with pytest.raises(SessionkitError, match=message):
        cut(*(cued_run(**run) for run in runs), **changes)
