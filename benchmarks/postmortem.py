"""How often the post-mortem names an added fault, and how often it cries wolf, on real recordings.

python -m benchmarks.postmortem [PERSON ...]
"""

import itertools
import logging
import sys
from collections import defaultdict

import numpy as np

from benchmarks.injected_faults import KINDS, with_fault
from benchmarks.recordings import replayed, run, share, splits
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.postmortem.diagnosis import diagnose, examine
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from tests.building import replayed_in_memory

PIPELINES = ("mirage91", "filterbank")
DECODES_WELL = 0.7
HELD_BACK = ("S003", "S007", "S011", "S015", "sub-04", "sub-08")
"""No fault was added to these people's runs while the limits were being set."""
CONTROL = "control: without the fault"
"""The fault would have counted as found in the untouched run's findings."""
OTHER_KIND = "a finding of another kind"
"""Neither the fault's kind, nor one that the untouched run has."""


def same_day_cases(people=()):
    """(set, person, the two models, test runs), always trained on other runs of the test runs' day."""
    for name in ("eegmmidb", "ds003810"):
        for split in splits(name):
            if not people or split.person in people:
                yield name, split.person, models(split.days, split.classes), split.tests
    for day, trained, tests in (("07", (5, 6), (7,)), ("08", (8, 9, 10), (11, 12))):
        if not people or "bci4als" in people:
            runs = {
                number: run(f"bci4als/2022-04-{day}/run{number:03d}.xdf") for number in (*trained, *tests)
            }
            days = [SessionData(day, {str(number): runs[number] for number in trained})]
            yield "bci4als", "bci4als", models(days, ("left", "right", "rest")), [runs[n] for n in tests]


def models(days, classes):
    return [fit_model(days, classes, load_pipeline(name).changed({"repeats": 1})) for name in PIPELINES]


def findings(recording, model, heart=True):
    run = replayed_in_memory(recording, model)
    return diagnose(PARADIGMS, run, examine(recording, model, heart)).findings


def diagnosis(recording, model):
    return diagnose(PARADIGMS, replayed_in_memory(recording, model), examine(recording, model))


def untouched(person, recording, pair, alarms):
    """Each decoder's findings on the run as it is. Every run counts, however badly it is decoded."""
    said = {}
    for model in pair:
        name, accuracy = model.pipeline.name, replayed(recording, model).accuracy
        result = diagnosis(recording, model)
        said[name] = result.findings
        level = f"{'at least' if accuracy >= DECODES_WELL else 'under'} {DECODES_WELL:.0%} right"
        for group in ("all", name, level, f"{name}, {level}"):
            alarms[group].append(bool(said[name]))
        for finding in said[name]:
            print(f"alarm   {person} {name}, {accuracy:.0%} right, {finding.kind}: {finding.text}")
    alarms["runs, with either decoder"].append(any(said.values()))
    return said, result.heart_rate is not None


def overnight():
    """A mirage91 model of bci4als' first day, on both test runs of the second."""
    (split,) = splits("bci4als overnight")
    published, _ = models(split.days, split.classes)
    for number, recording in zip((11, 12), split.tests, strict=True):
        figures = replayed(recording, published)
        print(f"\nOvernight, run {number}: {figures.accuracy:.0%} of {figures.counted} trials right")
        result = diagnosis(recording, published)
        for finding in result.findings:
            print(f"  {finding.kind}: {finding.text}")
        for what_if in result.what_ifs:
            print(f"  what if {' '.join(what_if.settings)}: {what_if.figures.accuracy:.0%} right")


def main(people):
    logging.disable(logging.WARNING)
    random, found, alarms, hearts = np.random.default_rng(1), defaultdict(list), defaultdict(list), []
    for turn, (name, person, pair, tests) in enumerate(same_day_cases(people)):
        for recording in tests:
            before, heart = untouched(person, recording, pair, alarms)
            hearts.append(heart)
            for (index, what), from_start in itertools.product(enumerate(KINDS), (False, True)):
                model = pair[(turn + index + from_start) % 2]
                decoder = model.pipeline.name
                spoiled, fault = with_fault(recording, what, model.channels, random, from_start)
                said = findings(spoiled, model, heart=False)
                half = "held back" if person in HELD_BACK else "tuned on"
                for group in (what, name, decoder, half, "all"):
                    found[group, from_start].append(fault.found_in(said))
                found[CONTROL, from_start].append(fault.found_in(before[decoder]))
                expected = {KINDS[what], *(finding.kind for finding in before[decoder])}
                found[OTHER_KIND, from_start].append(any(each.kind not in expected for each in said))
                if not fault.found_in(said):
                    print(f"missed  {person} {decoder} {fault}: {[each.headline for each in said]}")
    print(f"\n{'found':32}{'mid-run':>18}{'from the start':>18}")
    sets = ("eegmmidb", "ds003810", "bci4als")
    for group in (*KINDS, *sets, *PIPELINES, "tuned on", "held back", "all", CONTROL, OTHER_KIND):
        if found[group, False]:
            print(f"{group:32}{share(found[group, False]):>18}{share(found[group, True]):>18}")
    print("\nUntouched runs that got any finding, each run once with each decoder:")
    for group, values in sorted(alarms.items()):
        print(f"{group:32}{share(values):>18}")
    print(f"\nRuns whose EEG gave a heart rate: {share(hearts)}")
    if not people or "bci4als" in people:
        overnight()


if __name__ == "__main__":
    main(sys.argv[1:])
