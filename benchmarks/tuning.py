"""What `sessionkit tune` does to the commands of runs that it has not seen, on real recordings.

A model is trained on some runs and tuned on others, and both models then decode the rest.
"""

from dataclasses import replace

import numpy as np

from benchmarks.recordings import WHI_CHANNELS, run, shuffled, splits, trained
from sessionkit.decoding.feeding import decode
from sessionkit.errors import no_warnings
from sessionkit.paradigms.race.tuning import Choice, tune
from sessionkit.paradigms.race.tuning_costs import Limits, RunScore, TuningRun
from sessionkit.paradigms.race.tuning_report import TuningReport
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.run_selection import DEFAULT_PIPELINE
from sessionkit.trials.control import ControlScorer

SETS = ("whi", "ds003810", "bci4als 30 + 30", "eegmmidb")
HEADER = "| Set | Model in use | Trials | Right | Wrong | Missed | Time | Idle per minute | Seconds per pad |"
LIMITS = {
    "tuned": Limits(),
    "--max-wrong 10%": Limits(wrong_share=0.1),
    "--max-idle 2": Limits(idle_per_min=2),
}


def cases(name):
    """Each is a split, the indices of the test runs to tune on, and those of the ones to judge by."""
    for split in splits(name):
        if name == "whi":  # From each day to the next: 1, 9, 11 and 15 July.
            day = replace(split.days[0], runs={key: _named(each) for key, each in split.days[0].runs.items()})
            split = replace(split, days=[day], tests=[_named(each) for each in split.tests])
            yield split, [([0], [1, 2]), ([1, 2], [3]), ([3], [4, 5])]
        elif name == "eegmmidb":
            (first, kept), *rest = split.days[0].runs.items()
            yield (
                replace(
                    split,
                    days=[replace(split.days[0], runs={first: kept})],
                    tests=[run(rest[0][0]), *split.tests],
                ),
                [([0], [1])],
            )
        else:
            yield split, [([0], [1]), ([1], [0])]


def _named(recording):
    """The guard needs the names to find a channel for blinks."""
    return replace(
        recording, layout=replace(recording.layout, names=(*WHI_CHANNELS, *recording.channels[16:]))
    )


def measure(name, changes=None, limited=LIMITS):
    scores, random = {}, np.random.default_rng(0)

    def add(row, model, runs):
        scores.setdefault(row, []).extend(each.scores(model, [(0, np.inf)])[0] for each in runs)

    for split, turns in cases(name):
        model = trained(split, load_pipeline(DEFAULT_PIPELINE).changed(changes or {}), assess=True)
        dwelling = Choice.of(model, "race").applied_to(model)
        runs = [
            TuningRun(decode(test, dwelling).decisions, ControlScorer(test, model)) for test in split.tests
        ]
        for tuned_on, judged_by in turns:
            own, later = [runs[i] for i in tuned_on], [runs[i] for i in judged_by]
            add("as trained", model, later)
            for row, limits in limited.items():
                tuning = tune(model, own, limits)
                refused = TuningReport(tuning, model, limits, own).refusal
                add(row, model if refused else tuning.new.applied_to(model), later)
            mixed = [replace(split.tests[i], events=_reshuffled(split.tests[i], random)) for i in judged_by]
            add(
                "shuffled labels",
                model,
                [TuningRun(a.decisions, ControlScorer(b, model)) for a, b in zip(later, mixed, strict=True)],
            )
    return {row: RunScore.total(own) for row, own in scores.items()}


def _reshuffled(recording, random):
    """With the markers that end its trials."""
    return (*shuffled(recording, random).events, *(marker for marker in recording.markers if not marker.cue))


def print_rows(name, rows):
    for row, score in rows.items():
        control = score.control
        shares = " | ".join(
            f"{n / control.trials:.0%}" for n in (control.right, control.wrong, control.missed)
        )
        print(
            f"| {name} | {row} | {control.trials} | {shares} | {control.time_to_command_s:.1f} s | "
            f"{control.idle_per_min:.1f} | {score.seconds / score.size:.1f} |",
            flush=True,
        )


def main():
    print(HEADER)
    for name in SETS:
        with no_warnings():
            print_rows(name, measure(name))


if __name__ == "__main__":
    main()
