from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigh
from scipy.signal import butter, sosfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from sessionkit.channels import describe
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.decisions import GUARD, Block
from sessionkit.decoding.engine import Engine
from sessionkit.decoding.feeding import decode, run_log
from sessionkit.entries import Action, Gap
from sessionkit.errors import SessionkitError
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from tests.building import CLASSES, NAMES, RATE, accuracy, altered, cued_run, rest_run, small_model

RACE_PIPELINES = ("mirage91", "adaptive")


def with_events(recording, *events):
    return replace(recording, events=recording.events + events)


def during(decisions, first_s, last_s):
    return decisions[(decisions["sample"] > first_s * RATE) & (decisions["sample"] <= last_s * RATE)]


def test_mirage91_agrees_with_a_plain_scipy_and_scikit_learn_version():
    rest, training, test = rest_run(), cued_run(1), cued_run(2)
    pipeline = load_pipeline("mirage91").changed({"max_share": 0})
    model = fit_model([SessionData("day", {"run": training}, [rest])], CLASSES, pipeline, assess=False)

    def band_passed(run):
        level = run.samples.astype(float) - run.samples[0]
        filters = [butter(4, band, "bandpass", fs=RATE, output="sos") for band in ((8, 16), (16, 30))]
        return np.array([sosfilt(sos, level, axis=0) for sos in filters])

    scale = np.sqrt(np.mean(band_passed(rest)[:, RATE:] ** 2, axis=1, keepdims=True))
    seen, unseen = band_passed(training) / scale, band_passed(test) / scale
    cues, labels = zip(*((cue.sample, CLASSES.index(cue.label)) for cue in training.markers), strict=True)

    def covariance(band, label):
        epochs = np.concatenate(
            [band[c + RATE : c + 3 * RATE] for c, own in zip(cues, labels, strict=True) if own == label]
        )
        plain, n = epochs.T @ epochs / len(epochs), len(NAMES)
        squares, trace = np.sum(plain**2), np.trace(plain)
        share = (squares + trace**2) / ((32 * 10 + 1) * (squares - trace**2 / n))
        return (1 - share) * plain + share * trace / n * np.eye(n)

    def csp(band):
        pairs = [(covariance(band, a), covariance(band, b)) for a, b in ((0, 1), (0, 2), (1, 2))]
        return np.hstack([eigh(a, a + b)[1][:, [-1, -2, 0, 1]] for a, b in pairs])

    def features(bands, ends):
        signals = np.hstack([band @ w for band, w in zip(bands, filters, strict=True)])
        return np.log([np.mean(signals[end - RATE : end] ** 2, axis=0) for end in ends])

    filters = [csp(band) for band in seen]
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(
        features(seen, np.add(cues, 3 * RATE)), labels
    )
    decisions = decode(test, model).decisions[15:]
    expected = lda.predict_proba(features(unseen, decisions["sample"]))
    np.testing.assert_allclose(decisions["probabilities"], expected, atol=1e-8)
    smoothed = np.lib.stride_tricks.sliding_window_view(expected, 16, axis=0).mean(axis=2)
    np.testing.assert_allclose(decisions["smoothed"][15:], smoothed, atol=1e-8)


@pytest.mark.parametrize("pipeline", ["mirage91", "adaptive", "basket", "switch"])
@given(cuts=st.lists(st.integers(0, 30 * RATE), max_size=40), block=st.sampled_from([None, 7, 33, 4096]))
def test_any_split_into_blocks_gives_the_same_bits(pipeline, cuts, block):
    model, run = small_model(pipeline), cued_run(3, CLASSES + CLASSES[:1])
    run.samples[700:720, 3], run.samples[1500, 4], run.samples[2000:, 5] = np.nan, 1e6, 0.0
    events = [Gap(901, 50, arrived=1003), Action("threshold", "right", 0.3, arrived=1111)]
    events += [
        Action(name, arrived=1200 + 333 * i)
        for i, name in enumerate(("freeze", "pause", "resume", "unfreeze", "reset"))
    ]
    whole = decode(replace(run, events=tuple(events)), model).decisions
    pieces = run_log(Engine(model, run.layout), np.split(run.samples, sorted(cuts)), events, block)
    assert b"".join(batch.tobytes() for batch in pieces) == whole.tobytes()
    assert np.isfinite(whole["probabilities"]).all()


@pytest.mark.parametrize("pipeline", RACE_PIPELINES)
@pytest.mark.parametrize("rate", [125, 500])
def test_other_rates_decode_as_well(pipeline, rate):
    run, model = cued_run(4, rate=rate), small_model(pipeline, rate)
    assert accuracy(run, model, decode(run, model).decisions) >= 0.9


def test_channels_are_matched_by_name_whatever_their_order_or_decoration():
    run, model = cued_run(4), small_model("mirage91")
    names = ["ECG", *(f"EEG {name.upper()}-Ref" for name in reversed(NAMES))]
    other = replace(
        run,
        samples=np.column_stack([run.samples[:, 0] * 9, run.samples[:, ::-1]]),
        layout=describe(RATE, names),
    )
    assert decode(other, model).decisions.tobytes() == decode(run, model).decisions.tobytes()


@pytest.mark.parametrize(
    ("layout", "cause"), [(describe(256, NAMES), "128 Hz"), (describe(RATE, NAMES[1:]), "lacks: AFz")]
)
def test_a_signal_that_does_not_fit_the_model_is_refused(layout, cause):
    with pytest.raises(SessionkitError, match=cause):
        Engine(small_model("mirage91"), layout)


@pytest.mark.parametrize("pipeline", RACE_PIPELINES)
@pytest.mark.parametrize(
    ("rows", "columns", "value"),
    [
        (2 * RATE, slice(None), np.nan),
        (RATE, 3, np.nan),
        (1, 3, 1e6),
        (20, slice(None), np.inf),
        (2 * RATE, 5, 0.0),
        (3, 4, 9e3),
    ],
)
def test_a_broken_stretch_blocks_commands_and_is_forgotten_within_seconds(pipeline, rows, columns, value):
    run, model = cued_run(4), small_model(pipeline)
    broken = altered(
        run, lambda samples: samples.__setitem__((slice(60 * RATE, 60 * RATE + rows), columns), value)
    )
    clean, decisions = decode(run, model).decisions, decode(broken, model).decisions
    assert (during(decisions, 60.6, 61)["blocked"] & GUARD).all()
    later, usual = during(decisions, 67, 100), during(clean, 67, 100)
    assert np.abs(later["probabilities"] - usual["probabilities"]).mean() < 0.03
    assert (later["blocked"] > 0).mean() < (usual["blocked"] > 0).mean() + 0.05


@pytest.mark.parametrize("pipeline", RACE_PIPELINES)
def test_a_dc_offset_changes_nothing(pipeline):
    run, model = cued_run(4), small_model(pipeline)
    shifted = replace(run, samples=run.samples.astype(float) + np.linspace(-8e4, 8e4, len(NAMES)))
    np.testing.assert_allclose(
        *(decode(r, model).decisions["probabilities"] for r in (run, shifted)), atol=1e-7
    )


def test_commands_wait_for_a_full_window_after_the_start_and_after_a_gap():
    decisions = decode(
        with_events(cued_run(4), Gap(5000, 40, arrived=5000)), small_model("mirage91")
    ).decisions
    waiting = decisions["sample"][decisions["blocked"] & Block.WINDOW > 0]
    assert waiting.tolist() == [*range(8, RATE, 8), *range(5008, 5000 + RATE, 8)]


def test_a_moved_threshold_and_a_pause_act_from_their_arrival():
    run, model = cued_run(4), small_model("mirage91")
    events = Action("threshold", "left", 1.0, arrived=60 * RATE), Action("pause", arrived=120 * RATE)
    before, after = decode(run, model).decisions, decode(with_events(run, *events), model).decisions
    assert during(after, 0, 60).tobytes() == during(before, 0, 60).tobytes()
    assert set(during(before, 60, 120)["command"]) == {-1, 0, 1}
    assert set(during(after, 60, 120)["command"]) == {-1, 1}
    assert set(during(after, 120, 999)["command"]) == {-1}


@pytest.mark.parametrize("pipeline", RACE_PIPELINES)
def test_a_dropped_channel_has_no_say(pipeline):
    run, model = cued_run(4), adjusted(small_model(pipeline), {"drop": "pz"})
    noisy = altered(run, lambda samples: samples[:, 7].__imul__(200))
    decisions = decode(noisy, model).decisions
    assert accuracy(run, model, decisions) >= 0.9
    assert (decisions["blocked"] & GUARD > 0).mean() < 0.15


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bands_hz": "[[8,12]]"}, "built into"),
        ({"threshold.foot": "0.5"}, "no class"),
        ({"threshold": "7"}, "probability"),
        ({"drop": "Oz"}, "does not decode"),
        ({"dwel_s": "1"}, "decision.dwell_s"),
    ],
)
def test_a_setting_that_cannot_apply_to_a_model_is_refused(changes, cause):
    with pytest.raises(SessionkitError, match=cause):
        adjusted(small_model("mirage91"), changes)
