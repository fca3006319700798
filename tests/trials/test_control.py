"""First commands and idle commands, from commands written by hand."""

import numpy as np
import pytest

from sessionkit import read
from sessionkit.channels import describe
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.decisions import NO_COMMAND, Block
from sessionkit.entries import Action, Marker
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import relabelled
from sessionkit.recording import About, Recording
from sessionkit.running.tally import Tally
from sessionkit.trials.control import control_lines
from sessionkit.trials.cutting import starting_cues
from sessionkit.trials.ends import recorded_hits, trial_ends
from tests.building import CLASSES, RATE, small_model


def mark(time_s, label, duration_s=0):
    return Marker(
        round(time_s * RATE), label, label in (*CLASSES, "tongue"), duration=round(duration_s * RATE)
    )


def run_with(events, length_s=60, kind="feedback"):
    return Recording(np.zeros((length_s * RATE, 1)), describe(RATE, ["C3"]), tuple(events), About(kind))


def ends_s(run):
    ends = trial_ends(run, starting_cues(run, CLASSES))
    return [end / run.rate for end in ends.samples], ends.guess


def control(run, commands, batch=10_000, paused_s=(0, 0), model=None):
    model = model or small_model("adaptive")
    decisions = np.zeros(run.length // 8, model.decision_dtype)
    decisions["sample"], decisions["command"] = 8 * np.arange(1, len(decisions) + 1), NO_COMMAND
    decisions["probabilities"] = 1 / len(model.classes)
    decisions["blocked"][16 * paused_s[0] : 16 * paused_s[1]] = Block.PAUSED
    for time_s, name in commands:
        decisions["command"][round(time_s * 16) - 1] = model.classes.index(name)
    tally = Tally(run, model)
    for first in range(0, len(decisions), batch):
        tally.add(decisions[first : first + batch])
    return tally.figures().control


@pytest.mark.parametrize(
    ("events", "end_s"),
    [
        ([mark(10, "left", 6)], 16),
        ([mark(10, "left", 2), mark(17, "trial-end")], 17),
        ([mark(10, "left"), mark(17, "End of Trial")], 17),
        ([mark(10, "left"), mark(15, "OVTK_GDF_End_Of_Trial")], 15),
        ([mark(10, "left"), mark(15, "800.000")], 15),
        ([mark(10, "left", 1), mark(11, "781", 9)], 20),
        ([mark(10, "left", 1), mark(11, "781", 9), mark(20.5, "898", 1)], 20.5),
        ([mark(10, "left", 1), mark(12, "hit"), mark(14, "trial-end")], 12),
        ([mark(8, "768", 7.5), mark(10, "left", 1.25)], 15.5),
        ([mark(10, "left", 5), mark(20, "pad-end")], 15),
        ([mark(10, "left"), mark(20, "pad-end")], 20),
    ],
)
def test_a_trial_ends_where_its_recording_says(events, end_s):
    assert ends_s(run_with(events)) == ([end_s], "")


def test_the_end_marker_of_one_trial_does_not_end_the_next_that_starts_with_it():
    events = [mark(10, "left"), mark(15, "right"), mark(15, "trial-end"), mark(22, "trial-end")]
    assert ends_s(run_with(events)) == ([15, 22], "")


def test_a_pad_of_an_imported_race_lasts_until_the_next():
    assert ends_s(run_with([mark(10, "left"), mark(21, "right")], kind="game"))[0][0] == 21


def unknown_markers(after_s, before=()):
    cues = [mark(5 + 10 * n, "left", 1) for n in range(5)]
    return run_with([*before, *cues, *(mark(5 + 10 * n + after_s, "9") for n in range(5))])


def test_where_the_recording_does_not_say_the_guess_is_said():
    ends, guess = ends_s(unknown_markers(5.5))
    assert ends == [10.5, 20.5, 30.5, 40.5, 50.5] and "end at the marker 9" in guess
    for other in (unknown_markers(1.0), unknown_markers(8, before=[mark(3, "9")])):
        ends, guess = ends_s(other)
        assert ends == [9, 19, 29, 39, 49] and "last 4 s" in guess


def test_a_label_can_name_the_marker_that_ends_a_trial():
    _, events = relabelled(unknown_markers(2.0), ReadOptions({"9": "trial-end"}), "run")
    assert sum(event.cue for event in events) == 5
    assert ends_s(run_with(events)) == ([7, 17, 27, 37, 47], "")


def test_the_cybathlon_pilots_trials_last_from_2_to_16_seconds(data):
    lengths, hits = [], []
    for run in map(read, sorted((data / "whi").glob("*online*"))):
        cues = starting_cues(run, ())
        lengths += [
            (end - cue.sample) / run.rate
            for cue, end in zip(cues, trial_ends(run, cues).samples, strict=True)
        ]
        hits.append(sum(recorded_hits(run, cues)))
    assert (len(lengths), round(min(lengths)), round(max(lengths))) == (55, 2, 16)
    assert hits == [9, 5, 10, 3, 1, 8]


def test_a_few_stray_hit_codes_are_no_hit_rate():
    cues = [mark(5 + 10 * n, "left", 4) for n in range(5)]
    assert recorded_hits(run_with([*cues, mark(7, "897")]), cues) == []


TRIALS = [
    mark(5, "left", 8),
    mark(15, "right", 3),
    mark(25, "left", 4),
    mark(35, "rest", 5),
    mark(45, "right", 5),
]
COMMANDS = [
    (2, "left"),  # idle
    (11, "left"),  # right, though later than the seconds that accuracy is scored on
    (16, "left"),  # wrong
    (17.5, "right"),  # too late to be the first
    (29.5, "left"),  # idle, and its trial is missed
    (37, "right"),  # idle, since rest sends nothing
    (47, "right"),  # right
]


@pytest.mark.parametrize("batch", [7, 10_000])
def test_each_trial_counts_by_its_first_command_and_the_others_are_idle(batch):
    found = control(run_with(TRIALS), COMMANDS, batch)
    assert (found.times_s, found.wrong, found.missed, found.time_to_command_s) == ((6, 2), 1, 1, 4)
    assert (found.early, control(run_with(TRIALS), [(5.5, "right")]).early) == (0, 1)
    assert found.idle_per_min == pytest.approx(3 / (40 / 60))
    assert control_lines(found.note())[1] == (
        "At these rates, 50% of a race's pads would get the right command first, 25% a wrong one and 25% none, "
        "and an idle pilot would send a command every 13 s."
    )


def test_pauses_spoiled_trials_and_other_classes_are_neither_trials_nor_idle():
    pause, spoil = Action("pause", sample=10 * RATE), Action("bad-trial", sample=16 * RATE)
    run = run_with([*TRIALS, mark(52, "tongue", 4), pause, spoil])
    found = control(run, [*COMMANDS[:1], *COMMANDS[2:], (53, "left")], paused_s=(10, 15))
    assert (found.right, found.wrong, found.missed, found.idle_commands) == (1, 0, 1, 3)
    assert found.idle_s == pytest.approx(40 - 4 - 2, abs=0.1)


def test_the_game_gets_nothing_before_the_start_or_after_the_finish():
    found = control(run_with([mark(4, "race-start"), *TRIALS, mark(54, "race-finish")]), COMMANDS)
    assert (found.idle_commands, found.idle_s) == (2, 30)


def test_a_trial_that_the_end_of_the_run_cut_short_is_not_missed():
    assert control(run_with([mark(5, "left", 4), mark(57, "left", 5)]), []).missed == 1


def test_a_rest_run_is_all_idle_but_a_race_without_triggers_is_not():
    assert control(run_with([], kind="rest"), COMMANDS).idle_per_min == 7
    assert control(run_with([], kind="game"), COMMANDS).idle_per_min is None


def test_a_class_that_is_made_to_send_has_trials():
    sending = adjusted(small_model("adaptive"), {"silent": []})
    assert control(run_with(TRIALS), COMMANDS, model=sending).wrong == 2


def test_continuous_control_has_no_commands_to_count():
    assert control(run_with(TRIALS), [], model=small_model("basket")) is None
