"""Faults and streaks added to real runs, to see how a decoder bears them."""

from dataclasses import replace

import numpy as np
from scipy.signal import butter, sosfiltfilt

from sessionkit.channels import find_channels
from sessionkit.decoding.feeding import decode


def band_sd(recording, low=8, high=30):
    """Each channel's SD in a band."""
    sos = butter(4, (low, min(high, 0.49 * recording.rate)), "bandpass", fs=recording.rate, output="sos")
    return sosfiltfilt(sos, recording.samples.astype(float), axis=0).std(axis=0)


def with_fault(recording, kind, onset_s, size=1.0, channel=None, seed=0):
    """`gain` multiplies by `size`; `noisy` adds white noise of `size` times the channel's 8–30 Hz SD."""
    samples, first = recording.samples.copy(), round(onset_s * recording.rate)
    if kind == "gain":
        samples[first:] *= size
    elif kind == "flat":
        samples[first:, channel] = samples[first, channel]
    else:
        noise = np.random.default_rng(seed).standard_normal(len(samples) - first)
        samples[first:, channel] += size * band_sd(recording)[channel] * noise
    return replace(recording, samples=samples)


def with_rhythm(recording, model, toward, onset_s, size):
    """A 20 Hz rhythm, spread over the head so that it speaks for one class; `size` is in the signal's SDs."""
    lean = model.weights[:, toward] - model.weights.mean(axis=1)
    filters = model.filters[-1] * (
        1 if model.whitened else 1 / np.sqrt(model.start.rest.variance[-1])[:, None]
    )
    covariance = model.start.adaptation.covariance[-1]
    if model.whitened:
        sizes = np.sqrt(covariance.diagonal())
        values, vectors = np.linalg.eigh(covariance / sizes / sizes[:, None])
        filters = (vectors / np.sqrt(values + 0.003)) @ vectors.T @ filters / sizes[:, None]
    best = filters[:, lean[-filters.shape[1] :].argmax()]
    pattern = covariance @ best / np.sqrt(best @ covariance @ best)
    samples, first = recording.samples.copy(), round(onset_s * recording.rate)
    wave = np.sqrt(2) * size * np.sin(2 * np.pi * 20 * np.arange(len(samples) - first) / recording.rate)
    samples[first:, find_channels(model.channels, recording.channels)] += wave[:, None] * pattern
    return replace(recording, samples=samples)


def streak_leads(recording, model, name, seconds=30):
    """After the run, its trials of one class are spliced into a streak. Does that class lead in its last 8 s?"""
    rate = round(recording.rate)
    pieces = [
        recording.samples[cue.sample + rate : cue.sample + 4 * rate].astype(float)
        for cue in recording.markers
        if cue.label == name and cue.sample + 4 * rate <= len(recording.samples)
    ]
    parts = [recording.samples.astype(float)]
    for index in range(seconds // 3):
        piece = pieces[index % len(pieces)]
        parts.append(piece - piece[0] + parts[-1][-1])  # joined without a step
    longer = replace(recording, samples=np.concatenate(parts), stamps=None)
    decisions = decode(longer, model).decisions
    last = decisions[decisions["sample"] > len(longer.samples) - 8 * rate]
    return model.classes[last["probabilities"].mean(axis=0).argmax()] == name
