"""Our pipelines beside MNE's CSP and pyRiemann's tangent space, on the same real splits, in one run.

Ours are causal and scored as `replay` scores. The peers are offline: zero-phase 8–30 Hz, 0.5–4 s after the cue.
"""

import logging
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

from benchmarks.recordings import SETS, accuracy, replayed, run, splits, trained
from sessionkit.protocols.files import load_pipeline
from sessionkit.quality import bad_channels


def epochs(recording):
    faults = bad_channels(recording)
    sound = [i for i in recording.layout.of_kind("eeg") if faults.get(i) not in ("flat", "weak")]
    sos = butter(4, (8, 30), "bandpass", fs=recording.rate, output="sos")
    values = sosfiltfilt(sos, recording.samples[:, sound].astype(float), axis=0)
    first, end = round(0.5 * recording.rate), round(4 * recording.rate)
    cues = [cue for cue in recording.markers if cue.cue and cue.sample + end <= len(values)]
    return np.array([values[cue.sample + first : cue.sample + end].T for cue in cues]), [
        cue.label for cue in cues
    ]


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


def peer_accuracy(name, make, prepare):
    scores = []
    for split in splits(name):
        seen = [epochs(each) for day in split.days for each in day.runs.values()]
        fitted = make().fit(
            np.concatenate([prepare(x) for x, _ in seen]), np.concatenate([y for _, y in seen])
        )
        scores += [fitted.score(prepare(x), y) for x, y in map(epochs, split.tests)]
    return np.mean(scores)


def carry_over(pipeline):
    """bci4als' second day from its first 5, 10 and 30 trials a class, without and with the first day's 30."""
    (split,) = splits("bci4als 30 + 30")
    first, second = split.days
    for count in (5, 10, 30):
        today = replace(second, limit=count)
        models = [trained(replace(split, days=days), pipeline) for days in ([today], [first, today])]
        yield (
            count,
            *(np.mean([replayed(test, model).accuracy for test in split.tests]) for model in models),
        )


def with_true_rest(pipeline):
    """eegmmidb's people who have a rest run."""
    scores = []
    for split in splits("eegmmidb"):
        if split.person in ("S001", "S003", "S015"):
            day = replace(split.days[0], rests=[run(f"eegmmidb/{split.person}R01.edf")])
            scores.append(replayed(split.tests[0], trained(replace(split, days=[day]), pipeline)).accuracy)
    return np.mean(scores)


def main():
    logging.disable(logging.WARNING)
    mne.set_log_level("error")
    published, default = load_pipeline("mirage91"), load_pipeline("adaptive")
    unscaled = published.changed({"rest_scaling": False})
    rows = {
        "MNE CSP + LDA": lambda name: peer_accuracy(name, csp, lambda trials: trials),
        "pyRiemann tangent space": lambda name: peer_accuracy(name, tangent, covariances),
        "the same, re-centred": lambda name: peer_accuracy(name, tangent, recentred),
        "mirage91": lambda name: accuracy(name, published),
        "mirage91, no rest scaling": lambda name: accuracy(name, unscaled),
        "adaptive": lambda name: accuracy(name, default),
    }
    print(f"{'':28}" + "".join(f"{name:>19}" for name in SETS))
    for title, measure in rows.items():
        print(f"{title:28}" + "".join(f"{measure(name):19.3f}" for name in SETS), flush=True)
    for pipeline in (published, default):
        for count, alone, joined in carry_over(pipeline):
            print(
                f"{pipeline.name}, {count} new trials a class: {alone:.3f} alone, {joined:.3f} with carry-over"
            )
    print(
        f"mirage91 with true rest runs: {with_true_rest(published):.3f} scaled, {with_true_rest(unscaled):.3f} not"
    )


if __name__ == "__main__":
    main()
