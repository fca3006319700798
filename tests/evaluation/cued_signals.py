"""Runs with a known answer: noise in which each class damps a 10 Hz rhythm on a channel of its own."""

from dataclasses import replace
from random import Random

import numpy as np

from sessionkit.channels import describe
from sessionkit.entries import Marker
from sessionkit.recording import About, Recording

NAMES = ("C3", "Cz", "C4", "FC3", "CP3", "FC4", "CP4", "Pz")


def cued_run(
    depths, trials=12, rate_hz=128.0, apart_s=8.0, task_s=5.0, names=NAMES, seed=0, kind="calibration"
):
    """`depths` gives for each class the share of its rhythm's amplitude that goes during the task."""
    random = np.random.default_rng(seed)
    order = list(depths) * trials
    Random(seed).shuffle(order)
    length = round((5 + len(order) * apart_s) * rate_hz)
    phases = np.cumsum(random.normal(0, 0.15, (length, len(names))), axis=0)
    rhythms = 8 * np.sin(2 * np.pi * 10 * np.arange(length)[:, None] / rate_hz + phases)
    cues = [Marker(round((5 + i * apart_s) * rate_hz), name, cue=True) for i, name in enumerate(order)]
    for cue in cues:
        task = slice(cue.sample + round(0.5 * rate_hz), cue.sample + round(task_s * rate_hz))
        rhythms[task, list(depths).index(cue.label)] *= 1 - depths[cue.label]
    samples = (rhythms + random.normal(0, 5, rhythms.shape)).astype(np.float32)
    return Recording(samples, describe(rate_hz, names), tuple(cues), About(kind=kind))


def with_shuffled_labels(run, seed):
    labels = [marker.label for marker in run.markers]
    Random(f"labels {seed}").shuffle(labels)
    return replace(
        run, events=tuple(replace(m, label=new) for m, new in zip(run.markers, labels, strict=True))
    )
