"""How often the post-mortem names an added fault, and how often it cries wolf, on real recordings.

python -m benchmarks.postmortem [PERSON ...]
"""

import itertools
import logging
import sys
from collections import defaultdict

import numpy as np

from benchmarks.injected_faults import KINDS, with_fault
from benchmarks.recordings import replayed, run, splits
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.postmortem.diagnosis import diagnose, examine
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from tests.building import replayed_in_memory

PIPELINES = ("mirage91", "adaptive")
DECODES_WELL = 0.7
HELD_BACK = ("S003", "S007", "S011", "S015", "sub-04", "sub-08")
"""No fault was added to these people's runs while the limits were being set."""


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


def main(people):
    logging.disable(logging.WARNING)
    random, found, alarms = np.random.default_rng(1), defaultdict(list), defaultdict(list)
    for turn, (name, person, pair, tests) in enumerate(same_day_cases(people)):
        for recording, model in itertools.product(tests, pair):
            if replayed(recording, model).accuracy >= DECODES_WELL:
                said = findings(recording, model)
                alarms[model.pipeline.name].append(bool(said))
                for finding in said:
                    print(f"alarm   {person} {model.pipeline.name}: {finding.headline} {finding.evidence}")
        for recording, (index, what), from_start in itertools.product(tests, enumerate(KINDS), (False, True)):
            model = pair[(turn + index + from_start) % 2]
            spoiled, fault = with_fault(recording, what, model.channels, random, from_start)
            said = findings(spoiled, model, heart=False)
            for group in (what, name, model.pipeline.name, *["held back"] * (person in HELD_BACK), "all"):
                found[group, from_start].append(fault.found_in(said))
            if not fault.found_in(said):
                print(f"missed  {person} {model.pipeline.name} {fault}: {[each.headline for each in said]}")
    print(f"\n{'found':12}{'mid-run':>18}{'from the start':>18}")
    for group in (*KINDS, "eegmmidb", "ds003810", "bci4als", *PIPELINES, "held back", "all"):
        if found[group, False]:
            print(f"{group:12}{share(found[group, False]):>18}{share(found[group, True]):>18}")
    print(f"\nUntouched runs with {DECODES_WELL:.0%} of trials right or more that got any finding:")
    for name, values in (*alarms.items(), ("all", list(itertools.chain(*alarms.values())))):
        print(f"{name:12}{share(values):>18}")


def share(values):
    return f"{sum(values)}/{len(values)} ({sum(values) / max(len(values), 1):.0%})"


if __name__ == "__main__":
    main(sys.argv[1:])
