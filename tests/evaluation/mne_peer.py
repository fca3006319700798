"""The published screening pipeline as one would write it with MNE and scikit-learn alone."""

from itertools import combinations

import mne
import numpy as np
from mne.decoding import CSP
from sklearn.covariance import shrunk_covariance
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

START_S = -1.0


def peer_trials(recordings, classes, end_s, left_out=()):
    """Trials × channels × samples from `START_S`, and their labels. `left_out` holds (run, cue's sample)."""
    trials, labels = [], []
    for name, recording in recordings.items():
        raw = recording.to_mne().pick("eeg")
        raw.filter(6, 35, method="iir", iir_params={"order": 4, "ftype": "butter"}, verbose="error")
        cues = [m for m in recording.markers if m.label in classes and (name, m.sample) not in left_out]
        events = np.array([(m.sample, 0, classes.index(m.label)) for m in cues])
        epochs = mne.Epochs(
            raw, events, tmin=START_S, tmax=end_s, baseline=None, reject_by_annotation=False, verbose="error"
        )
        trials.append(epochs.get_data(units="uV", verbose="error"))
        labels.append(epochs.events[:, 2])
    return np.concatenate(trials), np.concatenate(labels)


def shrunk_epoch(trials):
    """One epoch with the covariance of these, shrunk as by Chen et al. 2010 for 32 observations in each trial.

    MNE's own estimators count every sample as an observation, and so shrink far less.
    """
    covariance = np.cov(np.hstack(trials))
    squares, trace = np.trace(covariance @ covariance), np.trace(covariance)
    share = (squares + trace**2) / ((32 * len(trials) + 1) * (squares - trace**2 / len(covariance)))
    root = np.linalg.cholesky(shrunk_covariance(covariance, min(share, 1.0)))
    return np.hstack([root, -root])


def peer_curve(trials, labels, rate_hz, folds, epoch_s, times_s):
    """Mean accuracy over classes and folds at each of `times_s`."""

    def between(first_s, end_s):
        return slice(round((first_s - START_S) * rate_hz), round((end_s - START_S) * rate_hz))

    def features(sources, end_s):
        return np.log(np.mean(sources[..., between(end_s - 1, end_s)] ** 2, axis=-1))

    classes, curves = np.unique(labels), []
    for _, tested in folds:
        test = np.isin(range(len(labels)), tested)
        sources = []
        for pair in combinations(classes, 2):
            epochs = [shrunk_epoch(trials[~test & (labels == c)][..., between(*epoch_s)]) for c in pair]
            csp = CSP(4, transform_into="csp_space", component_order="alternate", rank="full")
            with mne.use_log_level("error"):
                sources.append(csp.fit(np.array(epochs), np.array(pair)).transform(trials))
        sources = np.concatenate(sources, axis=1)
        lda = LinearDiscriminantAnalysis("lsqr", "auto", priors=np.full(len(classes), 1 / len(classes)))
        lda.fit(features(sources[~test], 2.5), labels[~test])
        tested = sources[test]
        right = np.array([lda.predict(features(tested, time_s)) == labels[test] for time_s in times_s])
        curves.append(np.mean([right[:, labels[test] == label].mean(axis=1) for label in classes], axis=0))
    return np.mean(curves, axis=0)
