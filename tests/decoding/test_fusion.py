import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sessionkit.channels import describe
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.decisions import QUALITIES, Reason, Rule
from sessionkit.decoding.feeding import decode
from sessionkit.entries import Action, Gap, Mouse
from sessionkit.errors import SessionkitError
from sessionkit.recording import Recording
from sessionkit.storage.models import load_model
from tests.switches import train_switch

RATE = 256
USES = {1: {"joystick", "brain", "eeg"}, 2: {"joystick", "mouse"}, 3: {"brain", "eeg"}, 4: {"mouse"}}


@pytest.fixture(scope="module")
def switch(tmp_path_factory):
    return load_model(train_switch(tmp_path_factory.mktemp("switch"), "--set=trials_per_class=8"))


def calm(seconds):
    return np.random.default_rng(0).normal(0, 3, (round(seconds * RATE), 5)).astype(np.float32)


def burst(switch, samples, start_s, length_s=0.8, size_uv=40):
    rows = np.arange(round(start_s * RATE), min(len(samples), round((start_s + length_s) * RATE)))
    hertz = np.mean(switch.pipeline.signal.bands_hz)
    samples[rows, switch.channels.index("Cz")] += size_uv * np.sin(math.tau * hertz * rows / RATE)
    return samples


def fuse(switch, samples, events=(), block=None, **settings):
    run = Recording(samples, describe(RATE, switch.channels), tuple(events))
    return decode(run, adjusted(switch, {"fuse": True} | settings), block=block).decisions


def mouse(time_s, dx=0, dy=0, buttons=0):
    return Mouse(round(time_s * RATE), dx, dy, buttons, round(time_s * RATE))


def press(time_s, buttons=1, length_s=0.1):
    return [mouse(time_s, buttons=buttons), mouse(time_s + length_s)]


def act(time_s, name, target="", value=0.0):
    return Action(name, target, value, round(time_s * RATE), round(time_s * RATE))


def at(decisions, time_s):
    return decisions[np.searchsorted(decisions["sample"], time_s * RATE, "right")]


def test_a_long_burst_is_one_click_and_another_within_the_refractory_time_is_none(switch):
    assert fuse(switch, burst(switch, calm(8), 2, 4))["click"].sum() == 1
    twice = burst(switch, burst(switch, calm(10), 2), 6)
    assert fuse(switch, twice)["click"].sum() == 2
    assert fuse(switch, twice, refractory_s=4.5)["click"].sum() == 1


@pytest.mark.parametrize(("mode", "clicks"), [(1, 0), (2, 1)])
def test_only_the_modes_own_input_clicks(switch, mode, clicks):
    assert fuse(switch, calm(5), press(2), start_mode=mode)["click"].sum() == clicks
    assert fuse(switch, burst(switch, calm(5), 2), start_mode=mode)["click"].sum() == 1 - clicks


def test_a_click_while_moving_is_dropped_and_costs_its_penalty(switch):
    decisions = fuse(switch, calm(3), [mouse(1, 50, -20), *press(1.1), *press(2)], start_mode=2)
    assert decisions["pointer"][decisions["click"] == 1].tolist() == [[690, 340]]
    assert at(decisions, 1.1)["qualities"][1] == 85
    assert at(decisions, 2.1)["qualities"][1] == 86


def test_under_the_radar_the_joystick_neither_costs_nor_drops_a_click(switch):
    shaking = [mouse(hop / 16, 30 * (-1) ** hop, buttons=hop in (64, 96)) for hop in range(128)]
    decisions = fuse(switch, calm(8), shaking, start_mode=4)
    assert (decisions["qualities"] == 100).all()
    # A quarter turn in 4 s points right, and the point runs 80 pixels a second for 2 s.
    assert decisions["pointer"][decisions["click"] == 1][0] == pytest.approx([800, 360], abs=6)


def test_a_radar_point_that_leaves_the_screen_clicks_nowhere_and_the_line_turns_on(switch):
    decisions = fuse(switch, calm(8), press(0.0), start_mode=4)
    assert not decisions["click"].any()
    assert at(decisions, 4)["radar"].tolist() == [0, 320] and at(decisions, 7)["radar"][0] > 0.1


@pytest.mark.parametrize(
    ("mode", "levels", "after"),
    [
        (2, {"mouse": 19.9, "brain": 50.1, "eeg": 50.1}, 1),
        (2, {"mouse": 20.0}, 2),
        (2, {"mouse": 0, "brain": 50.0}, 2),
        (2, {"mouse": 0, "eeg": 50.0}, 2),
        (1, {"brain": 19.9, "mouse": 50.1}, 2),
        (1, {"eeg": 19.9}, 2),
        (1, {"brain": 20.0, "eeg": 20.0}, 1),
        (1, {"brain": 0, "mouse": 50.0}, 1),
        (1, {"joystick": 19.9}, 3),
        (1, {"joystick": 20.0}, 1),
        (1, {"joystick": 0, "brain": 0}, 4),
    ],
)
def test_the_mode_changes_under_twenty_percent_to_an_input_over_fifty(switch, mode, levels, after):
    actions = [act(1, "quality", name, level) for name, level in levels.items()]
    row = at(fuse(switch, calm(1.5), actions, start_mode=mode, recovery_per_s=0), 1)
    assert (row["mode"], row["reason"]) == (after, Reason.QUALITY * (after != mode))


def test_the_joystick_returns_when_it_has_recovered_to_fifty_percent(switch):
    decisions = fuse(switch, calm(42), [act(1, "quality", "joystick", 10)], brain_idle_s=100)
    assert (at(decisions, 40.9)["mode"], at(decisions, 41.1)["mode"]) == (3, 1)


def test_a_hold_keeps_mode_and_qualities_until_the_release(switch):
    actions = [act(1, "hold"), act(1, "mode", value=4), act(1, "quality", "mouse", 5), act(20, "release")]
    decisions = fuse(switch, calm(21), actions)
    assert at(decisions, 1)["reason"] == Reason.OPERATOR
    assert (at(decisions, 19.9)["mode"], at(decisions, 19.9)["qualities"][1]) == (4, 5)
    assert at(decisions, 20)["mode"] == 1


def test_holding_the_right_button_steps_to_the_next_mode_that_is_fit_for_use(switch):
    decisions = fuse(switch, calm(12), [*press(1, 2, 1.9), *press(4, 2, 2.1), *press(7, 2, 4.9)])
    assert [at(decisions, time_s)["mode"] for time_s in (3.9, 6.9, 11.9)] == [1, 2, 3]
    assert decisions["reason"][decisions["reason"] > 0].tolist() == [Reason.USER] * 2
    assert fuse(switch, calm(4), [act(0, "quality", "mouse", 30), *press(1, 2, 2.1)])["mode"][-1] == 3


def test_a_button_that_was_down_at_the_unplugging_changes_no_mode(switch):
    events = [mouse(1, buttons=2), Gap(400, 0, input="mouse", arrived=400)]
    assert (fuse(switch, calm(5), events)["mode"] == 1).all()


@pytest.mark.parametrize("fill", [0.0, np.nan])
def test_a_dead_signal_hands_the_click_to_the_mouse(switch, fill):
    samples = calm(16)
    samples[2 * RATE :] = fill
    decisions = fuse(switch, samples)
    assert decisions["mode"][-1] == 2 and not decisions["click"].any()


def test_an_electrodes_offset_is_no_amplitude(switch):
    decisions = fuse(switch, calm(5) + np.float32([50_000, 0, 0, -20_000, 0]))
    assert not (decisions["rules"] & (Rule.EEG_AMPLITUDE | Rule.EEG_MEAN_AMPLITUDE)).any()


def test_limits_that_would_make_the_mode_flutter_are_refused(switch):
    with pytest.raises(SessionkitError, match="under high_percent"):
        fuse(switch, calm(1), low_percent=60)


spells = st.lists(
    st.tuples(
        st.sampled_from(
            ["shake", "edge", "left", "right", "long right", "bursts", "loud", "flat", *QUALITIES]
        ),
        st.integers(0, 80),
        st.integers(1, 40),
    ),
    min_size=3,
    max_size=12,
)


def misbehave(switch, spells, seconds):
    """Anything that a user, an electrode or injected noise can do."""
    samples, events = calm(seconds), []
    for kind, first_s, length_s in spells:
        span, times_s = (
            slice(first_s * RATE, (first_s + length_s) * RATE),
            first_s + np.arange(4 * length_s) / 4,
        )
        if kind in QUALITIES:
            events += [act(first_s, "noise", kind, 1), act(first_s + length_s, "noise", kind, 0)]
        elif kind in ("loud", "flat"):
            samples[span] *= 100 * (kind == "loud")
        elif kind in ("shake", "edge"):
            events += [mouse(s, 127 if kind == "edge" else 40 * (-1) ** i) for i, s in enumerate(times_s)]
        elif kind == "bursts":
            for time_s in times_s[::8]:
                burst(switch, samples, time_s, 0.3)
        else:
            buttons, step = (1 if kind == "left" else 2), (10 if kind == "long right" else 1)
            events += [event for s in times_s[::step] for event in press(s, buttons, 0.22 * step)]
    return samples, events


@given(spells, st.integers(1, 4))
@pytest.mark.long
def test_no_input_brings_a_mode_back_sooner_than_its_quality_recovers(switch, spells, mode):
    decisions = fuse(switch, *misbehave(switch, spells, 100), start_mode=mode, recovery_per_s=2)
    failed_at = {}
    for row in decisions[np.diff(decisions["mode"], prepend=mode) != 0]:
        time_s, levels = row["sample"] / RATE, dict(zip(QUALITIES, row["qualities"], strict=True))
        for name in USES[row["mode"]] - USES[mode]:
            assert time_s - failed_at.get(name, -math.inf) >= (50 - 20) / 2
        failed_at |= {name: time_s for name in USES[mode] - USES[row["mode"]] if levels[name] < 20}
        mode = row["mode"]
    assert decisions["qualities"].min() >= 0 and decisions["qualities"].max() <= 100


def test_block_size_changes_no_bit(switch):
    spells = [("shake", 1, 12), ("bursts", 3, 20), ("left", 20, 9), ("loud", 25, 3)]
    samples, events = misbehave(switch, spells, 30)
    whole = fuse(switch, samples, events)
    assert len(set(whole["mode"])) > 2
    assert fuse(switch, samples, events, block=7).tobytes() == whole.tobytes()
