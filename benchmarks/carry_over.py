"""What carry-over gains where yesterday fits, what it costs where it does not, and whether `train` says why.

Today has 10 trials per class. Each figure is of today's other trials, beside the same model without carry-over.
"""

import logging
import sys
from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np

from benchmarks.recordings import (
    TUNED_ON,
    Split,
    data_folder,
    half_session,
    outcomes,
    run,
    shuffled,
    splits,
    trained,
)
from sessionkit.decoding.adjusting import adjusted
from sessionkit.errors import each_warning_once, logger
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.dataset import SessionData

CAUSES = {
    "labels": "likely swapped",
    "order": "likely in another order",
    "reference": "another reference",
    "electrode": "dead or loose electrode",
    "cap": "another cap",
    "unknown": "No fault shows",
}


def day(name, runs, **options):
    return SessionData(name, {str(index): each for index, each in enumerate(runs)}, **options)


def pairs_of_days(name):
    if name == "bciciv2b":
        return splits(name)
    if name == "bci4als":
        (both,) = splits("bci4als 30 + 30")
        before, runs = both.days[0], [*both.days[1].runs.values(), *both.tests]
        return [
            replace(both, days=[before, day("today", [own])], tests=[r for r in runs if r is not own])
            for own in runs
        ]
    if not splits(name):
        return []
    # Only 9 July has enough runs, so the other three days are carried to it.
    runs = {path.name: run(f"whi/{path.name}") for path in sorted((data_folder() / name).glob("*.gdf"))}
    today = [each for file, each in runs.items() if "20190709" in file]
    before = day("before", [each for each in runs.values() if each not in today], carried=True)
    return [
        Split(
            "F1", [before, day("today", two)], [each for each in today if each not in two], ("hands", "feet")
        )
        for two in combinations(today, 2)
    ]


def swapped(recording, classes):
    other = {classes[0]: classes[1], classes[1]: classes[0]}
    return replace(
        recording, events=tuple(replace(m, label=other.get(m.label, m.label)) for m in recording.markers)
    )


def on_sound_channels(change):
    def changed(recording, _):
        samples, columns = recording.samples.copy(), recording.layout.of_kind("eeg")
        columns = columns[:11] if recording.rate == 125 else columns
        samples[:, columns] = change(samples[:, columns])
        return replace(recording, samples=samples)

    return changed


FAULTS = {
    "as it is": lambda recording, _: recording,
    "two classes swapped": swapped,
    "channels one place on": on_sound_channels(lambda values: np.roll(values, 1, axis=1)),
    "average reference": on_sound_channels(lambda values: values - values.mean(axis=1, keepdims=True)),
    "first channel dead": on_sound_channels(lambda values: values * (np.arange(values.shape[1]) > 0)),
}


def right(split, pipeline, causes=None):
    with each_warning_once() as warnings:
        model = trained(split, pipeline, assess=True)
    said = " ".join(text for text, kind in warnings.items() if kind == "carry-over")
    if causes is not None:
        causes.update(cause for cause, words in CAUSES.items() if words in said)
    return [each for test in split.tests for each in outcomes(test, model)]


def mean(cases, pipeline, causes=None):
    return 100 * np.mean([each for split in cases for each in right(split, pipeline, causes)])


def groups():
    for name in ("bciciv2b", "whi", "bci4als"):
        for tuned in (False, True):
            if cases := [split for split in pairs_of_days(name) if (split.person in TUNED_ON) == tuned]:
                yield f"{name}, {'tuned on' if tuned else 'held out'}, {len(cases)} splits", cases


def print_faults(pipelines, cases):
    alone = [mean([replace(split, days=split.days[1:]) for split in cases], each) for each in pipelines]
    print(f"  {'without carry-over':24}" + "".join(f"{each:12.1f}" for each in alone))
    for title, fault in FAULTS.items():
        faulty, causes = [], Counter()
        for split in cases:
            before, today = split.days
            runs = {name: fault(each, split.classes) for name, each in before.runs.items()}
            faulty.append(replace(split, days=[replace(before, runs=runs), today]))
        scores = [mean(faulty, each, None if index else causes) for index, each in enumerate(pipelines)]
        print(
            f"  {title:24}" + "".join(f"{gain:+12.1f}" for gain in np.subtract(scores, alone)), dict(causes)
        )


def print_more_trials(pipeline):
    for tuned in (False, True):
        half = "tuned on" if tuned else "held out"
        if cases := [split for split in splits("bciciv2b") if (split.person in TUNED_ON) == tuned]:
            longer = []
            for index, split in enumerate(cases):
                earlier = [
                    day(str(n), [half_session(split.person, n, h) for h in (0, 1)], carried=True)
                    for n in range(1, index % 4 + 2)
                ]
                longer.append(replace(split, days=[*earlier, split.days[-1]]))
            print(
                f"bciciv2b, {half}: last session {mean(cases, pipeline):.1f}, all {mean(longer, pipeline):.1f}"
            )
        for name in ("eegmmidb", "ds003810"):
            everyone = {split.person: split.days[0] for split in splits(name)}
            if cases := [split for split in splits(name) if (split.person in TUNED_ON) == tuned]:
                helped = [
                    replace(split, days=[
                        *(replace(own, name=who, carried=True, other_pilot=True)
                          for who, own in everyone.items() if who != split.person),
                        *split.days,
                    ])
                    for split in cases
                ]  # fmt: skip
                print(
                    f"{name}, {half}: alone {mean(cases, pipeline):.1f}, with the others {mean(helped, pipeline):.1f}"
                )


def learning(cases, pipeline, shuffles=20):
    """Yesterday's model on today's runs: as it is, learning, and learning shuffled labels."""
    fixed, learned, control, random = [], [], [], np.random.default_rng(0)
    for split in cases:
        model = trained(split, pipeline, assess=True)
        learner = adjusted(model, {"adaptation.learn": True})
        for test in split.tests:
            fixed, learned = fixed + outcomes(test, model), learned + outcomes(test, learner)
            control += [each for _ in range(shuffles) for each in outcomes(shuffled(test, random), learner)]
    return len(fixed), *(round(100 * float(np.mean(each)), 1) for each in (fixed, learned, control))


def overnight(cases):
    """Each different pair of days, with all of today's runs as tests."""
    distinct = {tuple(split.days[0].runs.values()): split for split in cases}.values()
    return [
        replace(split, days=split.days[:1], tests=[*split.days[1].runs.values(), *split.tests])
        for split in distinct
    ]


def main():
    logger.addHandler(logging.NullHandler())
    pipelines = [load_pipeline(name) for name in sys.argv[1:] or ("filterbank", "adaptive", "mirage91")]
    for title, cases in groups():
        print(f"{title}: {', '.join(each.name for each in pipelines)}")
        print_faults(pipelines, cases)
        print(
            "  trials, then yesterday's model: fixed, learning, shuffled",
            learning(overnight(cases), pipelines[0]),
            flush=True,
        )
    print_more_trials(pipelines[0])


if __name__ == "__main__":
    main()
