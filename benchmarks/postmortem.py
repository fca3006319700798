"""How often the post-mortem puts the true cause first, and how often it gives useless advice, on real recordings.

python -m benchmarks.postmortem [tuned|held]
"""

import logging
import sys
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.injected_faults import KINDS, with_fault, with_poor_contact
from benchmarks.recordings import TUNED_ON, Split, half_session, run, share, splits
from sessionkit.decoding.adaptation.drift import DriftWatch
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.postmortem.diagnosis import diagnose
from sessionkit.postmortem.findings import ABSORBED, CALIBRATION
from sessionkit.postmortem.verdict import GOOD
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from tests.building import replayed_in_memory

PIPELINES = ("mirage91", "filterbank")
WAYS = ("mid-run", "from the start", "on and off", "two at once")
SAME, EARLIER = "same day", "another day"


def cases():
    """Each split, with whether its model is of the test runs' day."""
    for name in ("eegmmidb", "ds003810"):
        yield from ((SAME, split) for split in splits(name))
    classes = ("left", "right", "rest")
    runs = {n: run(f"bci4als/2022-04-0{7 + (n > 7)}/run{n:03d}.xdf") for n in range(5, 13)}
    for when, trained, tests in (
        (SAME, (5, 6), (7,)),
        (SAME, (8, 9, 10), (11, 12)),
        (EARLIER, (5, 6, 7), range(8, 13)),
    ):
        yield (
            when,
            Split(
                "one",
                [SessionData("day", {str(n): runs[n] for n in trained})],
                [runs[n] for n in tests],
                classes,
            ),
        )
    for split in splits("whi"):
        yield SAME, replace(split, tests=split.tests[1:3])
        yield EARLIER, replace(split, tests=[split.tests[0], *split.tests[3:]])
    for person in dict.fromkeys(split.person for split in splits("bciciv2b")):
        for session in (2, 3, 4, 5):
            day = SessionData("day", {str(half): half_session(person, session - 1, half) for half in (0, 1)})
            yield EARLIER, Split(person, [day], [half_session(person, session, 0)], classes[:2])


def model_of(days, classes, pipeline):
    return fit_model(days, classes, load_pipeline(pipeline).changed({"repeats": 1}))


def models(days, classes):
    return [model_of(days, classes, name) for name in PIPELINES]


def diagnosis(recording, model):
    return diagnose(PARADIGMS, replayed_in_memory(recording, model))


def findings(recording, model):
    return diagnosis(recording, model).findings


def is_harmed(figures, untouched):
    """Judged against the same run without the fault, which the post-mortem never sees."""
    lost = untouched.accuracy - figures.accuracy
    moved = max(figures.class_share[name] - usual for name, usual in untouched.class_share.items())
    blocked = figures.blocked_share - untouched.blocked_share
    return (lost >= 0.1 and lost * figures.counted > 1.5) or moved >= 0.25 or blocked >= 0.2


def warns_live(replayed):
    watch, decoded = DriftWatch(replayed.model), replayed.decoded
    for first in range(0, len(decoded.decisions), 16):
        watch.update(decoded.decisions[first : first + 16], decoded.features[first : first + 16])
        if watch.warning:
            return True
    return False


@dataclass
class Counts:
    rows: dict

    def add(self, title, groups, value):
        for group in ("all", *groups):
            self.rows[title][group].append(bool(value))

    def judged(self, result):
        """A run is at chance if its trials are no nearer to all right than a fifth of the way."""
        guessed = 1 / len(result.model.classes)
        if result.replay.figures.accuracy <= guessed + 0.2 * (1 - guessed):
            self.add(
                "at chance, and called fine", (), result.verdict.result == GOOD or not result.verdict.bad
            )


def untouched(recording, model, groups, counts):
    replayed = replayed_in_memory(recording, model)
    result = diagnose(PARADIGMS, replayed)
    useless = [each for each in result.findings if each.rank < ABSORBED and not each.proven]
    counts.add("untouched: told to try something unproven", groups, useless)
    counts.add("untouched: a proven remedy", groups, any(each.proven for each in result.findings))
    counts.add("untouched: any finding", groups, result.findings)
    counts.add("untouched: the result is called bad", groups, result.verdict.failed)
    counts.add("untouched: a live warning", groups, warns_live(replayed))
    counts.judged(result)
    for each in result.findings:
        print(f"untouched {groups} {result.replay.figures.accuracy:.0%} {each.kind}: {each.text}")
    return result


def added(recording, model, before, what, way, random, counts):
    spoiled, fault = with_fault(recording, what, model.channels, random, way == WAYS[1], way == WAYS[2])
    faults, alone = [fault], [spoiled]
    if way == WAYS[3]:
        other = random.choice([kind for kind in KINDS if kind != what])
        names, seed = [name for name in model.channels if name not in fault.channels], random.integers(2**32)
        if len(names) < 3:
            return
        alone.append(with_fault(recording, other, names, np.random.default_rng(seed))[0])
        spoiled, second = with_fault(spoiled, other, names, np.random.default_rng(seed))
        faults.append(second)
    result, groups = diagnosis(spoiled, model), (what, way, model.pipeline.name)
    counts.add("added: found", groups, fault.found_in(result.findings))
    counts.add("control: found without the fault", (), fault.found_in(before.findings))
    counts.judged(result)
    if is_harmed(result.replay.figures, before.replay.figures):
        if len(faults) > 1:
            figures = [replayed_in_memory(each, model).result.figures for each in alone]
            faults = [
                f for f, own in zip(faults, figures, strict=True) if is_harmed(own, before.replay.figures)
            ] or faults
        first = any(each.found_in(result.findings[:1]) for each in faults)
        counts.add("harmful: the true cause comes first", groups, first)
        counts.add("harmful: called absorbed", (), first and result.findings[0].rank == ABSORBED)
        if not first:
            print(f"not first {groups} {faults}: {[(f.rank, f.headline) for f in result.findings]}")


def in_calibration(split, model, before, louder, random, counts):
    name, (day,) = str(random.choice(model.channels)), split.days
    runs = {key: with_poor_contact(each, name, louder, random) for key, each in day.runs.items()}
    spoiled = model_of([replace(day, runs=runs)], split.classes, model.pipeline.name)
    result = diagnosis(split.tests[0], spoiled)
    named = [each for each in result.findings if name in each.channels and each.kind == "bad-channel"]
    counts.add("calibration: the run is blamed", (), any(each.side != CALIBRATION for each in named))
    if name in spoiled.channels:
        counts.add("calibration: found", (), any(each.side == CALIBRATION for each in named))
    if is_harmed(result.replay.figures, before.replay.figures):
        first = named[:1] == result.findings[:1] != [] and named[0].side == CALIBRATION
        counts.add("harmful: the true cause comes first", ("in calibration", model.pipeline.name), first)
        if not first:
            print(
                f"not first, calibration {name} {louder}: {[(f.rank, f.headline) for f in result.findings]}"
            )


def measure(tuned):
    random, counts, turn = np.random.default_rng(1), Counts(defaultdict(lambda: defaultdict(list))), 0
    for number, (when, split) in enumerate(each for each in cases() if (each[1].person in TUNED_ON) == tuned):
        pair = models(split.days, split.classes)
        for recording in split.tests:
            before = [untouched(recording, model, (when, model.pipeline.name), counts) for model in pair]
            turn += 1
            for index, what in enumerate(KINDS):
                own = (turn // len(WAYS) + index) % 2
                added(
                    recording, pair[own], before[own], what, WAYS[(turn + index) % len(WAYS)], random, counts
                )
            if recording is split.tests[0]:
                in_calibration(split, pair[number % 2], before[number % 2], number % 4 > 1, random, counts)
    print(f"\n{'Tuned on' if tuned else 'Held out'}")
    for title, groups in sorted(counts.rows.items()):
        print(f"{title}: " + "; ".join(f"{group} {share(values)}" for group, values in groups.items()))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for half in sys.argv[1:] or ("tuned", "held"):
        measure(half == "tuned")
