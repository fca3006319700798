"""What adaptation gains and costs on real runs: sudden faults, a streak of one class, a new rhythm.

Arguments are settings of the default pipeline, such as memory_s=30.
"""

import logging
import sys
from collections import defaultdict

import numpy as np

from benchmarks.faults import streak_leads, with_fault, with_rhythm
from benchmarks.recordings import SETS, replayed, share, splits, trained
from sessionkit.channels import find_channels
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.feeding import decode
from sessionkit.protocols.files import load_pipeline
from sessionkit.settings import parse_changes

ONSET_S, RECOVERY_S = 30, 20
FAULTS = [("gain", 0.25), ("gain", 1.5), ("gain", 4), ("noisy", 3), ("noisy", 30), ("flat", 0)]
OFF_TASK = {"eegmmidb": ("F3", "P4"), "ds003810": ("F3", "P4"), "bci4als 30 + 30": ("Ch6", "Ch5")}
ON_TASK = {"eegmmidb": "C3", "ds003810": "C3", "bci4als 30 + 30": "Ch1"}
"""C3 in each set: an electrode that carries the task."""


def late_outcomes(recording, model):
    trials = replayed(recording, model).trials
    return [t.predicted == t.label for t in trials if not t.left_out and t.onset_s >= ONSET_S + RECOVERY_S]


def late_accuracy(recording, model):
    return np.mean(late_outcomes(recording, model))


def rhythm_bias(recording, model, spans):
    """How much a new rhythm raises its class's share of decisions, in each span of seconds after its onset."""
    shifted = with_rhythm(recording, model, 0, ONSET_S, size=2.0)
    before, after = (decode(run, model).decisions for run in (recording, shifted))
    since = before["sample"] / recording.rate - ONSET_S
    change = (after["probabilities"].argmax(axis=1) == 0).astype(float) - (
        before["probabilities"].argmax(axis=1) == 0
    )
    return {
        span: change[(since >= span[0]) & (since < span[1])].mean() for span in spans if since[-1] >= span[1]
    }


def faulty_runs(name, test):
    """Each with the title of its row."""
    off_task, on_task = (find_channels(names, test.channels) for names in (OFF_TASK[name], [ON_TASK[name]]))
    for kind, size in FAULTS:
        places = {"": [None]} if kind == "gain" else {", off task": off_task, ", C3": on_task}
        for place, channels in places.items():
            for channel in channels:
                yield f"{kind} {size or ''}".strip() + place, with_fault(test, kind, ONSET_S, size, channel)


def measure(name, pipeline):
    """The set's column, as text."""
    counts, losses, biases = defaultdict(list), [], defaultdict(list)
    for split in splits(name):
        model = trained(split, pipeline)
        fixed = adjusted(model, {"recentre": False})
        for test in split.tests:
            untouched = late_outcomes(test, model)
            counts["untouched"] += untouched
            for title, faulty in faulty_runs(name, test):
                trials = late_outcomes(faulty, model)
                counts[title] += trials
                losses.append(
                    (np.mean(untouched) - np.mean(trials), sum(untouched), sum(trials), len(trials))
                )
            for label in split.classes:
                counts["streak leads"].append(streak_leads(test, model, label))
                counts["streak leads, not adapting"].append(streak_leads(test, fixed, label))
            for span, bias in rhythm_bias(test, model, [(0, 30), (60, 90), (120, 150)]).items():
                biases[f"rhythm bias {span[0]}–{span[1]} s"].append(100 * bias)
    return {
        **{title: share(values) for title, values in counts.items()},
        "worst run and fault": "{1} → {2} of {3}".format(*max(losses)),
        **{title: f"{np.mean(v):.0f}, most {max(v):.0f} ({len(v)} runs)" for title, v in biases.items()},
    }


def main():
    logging.disable(logging.WARNING)
    pipeline = load_pipeline("filterbank").changed(parse_changes(sys.argv[1:]))
    columns = {name: measure(name, pipeline) for name in SETS[:3]}
    print(f"{'':28}" + "".join(f"{name:>24}" for name in columns))
    for key in columns[SETS[1]]:
        print(f"{key:28}" + "".join(f"{column.get(key, '–'):>24}" for column in columns.values()))


if __name__ == "__main__":
    main()
