"""What adaptation gains and costs on real runs: sudden faults, a streak of one class, a new rhythm.

Arguments are settings of the default pipeline, such as memory_s=30.
"""

import logging
import sys
from collections import defaultdict

import numpy as np

from benchmarks.faults import streak_leads, with_fault, with_rhythm
from benchmarks.recordings import SETS, replayed, splits, trained
from sessionkit.channels import find_channels
from sessionkit.decoding.adjusting import adjusted
from sessionkit.decoding.feeding import decode
from sessionkit.protocols.files import load_pipeline
from sessionkit.settings import parse_changes

ONSET_S, RECOVERY_S = 30, 20
FAULTS = [("gain", 0.25), ("gain", 1.5), ("gain", 4), ("noisy", 3), ("noisy", 30), ("flat", 0)]
OFF_TASK = {"eegmmidb": ("F3", "P4"), "ds003810": ("F3", "P4"), "bci4als 30 + 30": ("Ch6", "Ch5")}


def late_accuracy(recording, model):
    trials = [
        t for t in replayed(recording, model).trials if not t.left_out and t.onset_s >= ONSET_S + RECOVERY_S
    ]
    return np.mean([trial.predicted == trial.label for trial in trials])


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


def measure(name, pipeline):
    figures = defaultdict(list)
    for split in splits(name):
        model = trained(split, pipeline)
        fixed = adjusted(model, {"recentre": False})
        for test in split.tests:
            figures["untouched"].append(late_accuracy(test, model))
            for kind, size in FAULTS:
                for channel in [None] if kind == "gain" else find_channels(OFF_TASK[name], test.channels):
                    faulty = with_fault(test, kind, ONSET_S, size, channel)
                    figures[f"{kind} {size or ''}"].append(late_accuracy(faulty, model))
            for label in split.classes:
                figures["streak leads"].append(streak_leads(test, model, label))
                figures["streak leads, not adapting"].append(streak_leads(test, fixed, label))
            for span, bias in rhythm_bias(test, model, [(0, 30), (60, 90), (120, 150)]).items():
                figures[f"rhythm bias {span[0]}–{span[1]} s"].append(bias)
    return {key: np.mean(values) for key, values in figures.items()}


def main():
    logging.disable(logging.WARNING)
    pipeline = load_pipeline("adaptive").changed(parse_changes(sys.argv[1:]))
    columns = {name: measure(name, pipeline) for name in SETS[:3]}
    print(f"{'':28}" + "".join(f"{name:>18}" for name in columns))
    for key in columns[SETS[1]]:
        print(f"{key:28}" + "".join(f"{column.get(key, np.nan):18.3f}" for column in columns.values()))


if __name__ == "__main__":
    main()
