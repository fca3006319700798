"""A plain pyRiemann script: `python peer_training.py RUN.h5...` cross-validates 5 × 5 times, and fits a model."""

import sys

import h5py
import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline


def trials_of(path):
    with h5py.File(path) as run:
        rate, cued = float(run["rate_hz"][()]), run["markers/cue"][:].astype(bool)
        signals = mne.filter.filter_data(run["samples"][:].T.astype(float), rate, 8, 30, method="iir")
        cues, labels = run["markers/sample"][:][cued], run["markers/label"].asstr()[:][cued]
    return [signals[:, cue + round(0.5 * rate) : cue + round(4 * rate)] for cue in cues], labels


def main(paths):
    mne.set_log_level("error")
    trials, labels = map(np.concatenate, zip(*map(trials_of, paths), strict=True))
    decoder = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=5, random_state=0)
    print(trials.shape, cross_val_score(decoder, trials, labels, cv=folds).mean())
    decoder.fit(trials, labels)


if __name__ == "__main__":
    main(sys.argv[1:])
