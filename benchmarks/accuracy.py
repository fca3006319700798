"""Our pipelines beside MNE's CSP and pyRiemann's tangent space, on the same real splits, in one run.

Ours are causal and scored as `replay` scores. The peers are offline: zero-phase 8–30 Hz, 0.5–4 s after the cue.
They get the trials that the default gets. Every figure is pooled over trials.
The control trains on labels that are shuffled within each run.
"""

import logging
from collections import defaultdict
from dataclasses import replace

import mne
import numpy as np
from mne.decoding import CSP
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.linalg import fractional_matrix_power
from scipy.signal import butter, sosfiltfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from benchmarks.recordings import SETS, TUNED_ON, outcomes, run, share, shuffled, splits, trained, with_limit
from sessionkit.protocols.files import load_pipeline
from sessionkit.quality import bad_channels
from sessionkit.training.dataset import take_trials

SHUFFLES = dict(zip(SETS, (5, 5, 40, 40, 5, 40), strict=True))
"""One person's score varies widely from shuffle to shuffle, so bci4als and whi get more."""
BEST_PEER, DEFAULT = "the same, re-centred", "filterbank"


def epochs(recording):
    faults = bad_channels(recording)
    sound = [i for i in recording.layout.of_kind("eeg") if faults.get(i) not in ("flat", "weak")]
    sos = butter(4, (8, 30), "bandpass", fs=recording.rate, output="sos")
    values = sosfiltfilt(sos, recording.samples[:, sound].astype(float), axis=0)
    first, end = round(0.5 * recording.rate), round(4 * recording.rate)
    cues = [cue for cue in recording.markers if cue.cue and cue.sample + end <= len(values)]
    trials = np.array([values[cue.sample + first : cue.sample + end].T for cue in cues])
    return trials, np.array([cue.label for cue in cues]), [cue.sample for cue in cues]


def covariances(trials):
    return Covariances("oas").transform(trials)


def recentred(trials):
    """On the whole run's Riemannian mean, which no online decoder can know beforehand."""
    plain = covariances(trials)
    root = fractional_matrix_power(TangentSpace().fit(plain).reference_, -0.5).real
    return root @ plain @ root


def csp():
    return make_pipeline(
        CSP(4, reg="ledoit_wolf"), LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    )


def tangent():
    return make_pipeline(TangentSpace(), LogisticRegression(max_iter=1000))


def by_peer(make, prepare):
    def score(split):
        days, seen = with_limit(split, load_pipeline(DEFAULT)).days, []
        for taken in (each for day in days for each in take_trials(day, split.classes, (0.5, 4))):
            trials, labels, cues = epochs(taken.recording)
            chosen = np.isin(cues, [trial.sample for trial in taken.trials])
            seen.append((prepare(trials)[chosen], labels[chosen]))
        fitted = make().fit(*map(np.concatenate, zip(*seen, strict=True)))
        tests = map(epochs, split.tests)
        return [right for x, y, _ in tests for right in (fitted.predict(prepare(x)) == y).tolist()]

    return score


def by_pipeline(pipeline, assess=True):
    def score(split):
        model = trained(split, pipeline, assess)
        return [right for test in split.tests for right in outcomes(test, model)]

    return score


def by_person(name, score):
    """For each person of the set, whether each test trial was right."""
    people = defaultdict(list)
    for split in splits(name):
        people[split.person] += score(split)
    return people


def pooled(people):
    return [right for trials in people.values() for right in trials]


def on_shuffled_labels(score, random):
    def control(split):
        days = [
            replace(day, runs={name: shuffled(each, random) for name, each in day.runs.items()})
            for day in split.days
        ]
        return score(replace(split, days=days))

    return control


def print_half(results, tuned):
    halves = {
        title: {
            name: own
            for name, people in sets.items()
            if (own := pooled({p: r for p, r in people.items() if (p in TUNED_ON) == tuned}))
        }
        for title, sets in results.items()
    }
    if halves[DEFAULT]:
        print(
            f"\n{'Tuned on' if tuned else 'Held out':28}"
            + "".join(f"{name:>19}" for name in (*halves[DEFAULT], "mean"))
        )
        for title, sets in halves.items():
            mean = np.mean([np.mean(each) for each in sets.values()])
            print(f"{title:28}" + "".join(f"{share(each):>19}" for each in sets.values()) + f"{mean:19.1%}")


def print_accuracy(methods):
    results = {title: {name: by_person(name, score) for name in SETS} for title, score in methods.items()}
    print_half(results, tuned=False)
    print_half(results, tuned=True)
    print("\nEach person, in the order of the rows above")
    for name in SETS:
        for person in results[DEFAULT][name]:
            cells = (share(sets[name][person]) for sets in results.values())
            print(f"{name + ' ' + person:24}" + "".join(f"{cell:>16}" for cell in cells))
    for name in SETS:
        ours, theirs = results[DEFAULT][name], results[BEST_PEER][name]
        leads = np.sign([np.mean(ours[person]) - np.mean(theirs[person]) for person in ours])
        ahead, level, behind = (int((leads == sign).sum()) for sign in (1, 0, -1))
        print(
            f"{name}: {DEFAULT} is ahead of the re-centred peer for {ahead}, level {level}, behind {behind}"
        )


def print_control(pipeline):
    print(f"\n{pipeline.name}, trained on shuffled labels")
    for name, count in SHUFFLES.items():
        control = on_shuffled_labels(by_pipeline(pipeline, assess=False), np.random.default_rng(0))
        scores = [np.mean(pooled(by_person(name, control))) for _ in range(count)]
        print(
            f"  {name}, {count} times: mean {np.mean(scores):.1%}, from {min(scores):.1%} to {max(scores):.1%}"
        )


def with_true_rest(pipeline):
    """eegmmidb's people who have a rest run."""
    trials = []
    for split in splits("eegmmidb"):
        if split.person in ("S001", "S003", "S015"):
            day = replace(split.days[0], rests=[run(f"eegmmidb/{split.person}R01.edf")])
            trials += by_pipeline(pipeline)(replace(split, days=[day]))
    return share(trials)


def main():
    logging.disable(logging.WARNING)
    mne.set_log_level("error")
    published, default = load_pipeline("mirage91"), load_pipeline(DEFAULT)
    unscaled = published.changed({"rest_scaling": False})
    print_accuracy(
        {
            "MNE CSP + LDA": by_peer(csp, lambda trials: trials),
            "pyRiemann tangent space": by_peer(tangent, covariances),
            BEST_PEER: by_peer(tangent, recentred),
            "mirage91": by_pipeline(published),
            "mirage91, no rest scaling": by_pipeline(unscaled),
            "adaptive": by_pipeline(load_pipeline("adaptive")),
            DEFAULT: by_pipeline(default),
        }
    )
    print(
        f"\nmirage91 with true rest runs: {with_true_rest(published)} scaled, {with_true_rest(unscaled)} not"
    )
    print_control(default)


if __name__ == "__main__":
    main()
