"""Small simulated runs, and signals with a known answer, for the tests of the core."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from sessionkit.channels import describe
from sessionkit.decoding.feeding import decode
from sessionkit.entries import Marker
from sessionkit.protocols.files import load_pipeline
from sessionkit.recording import About, Recording
from sessionkit.running.replaying import Replayed, ReplayResult
from sessionkit.running.tally import Figures, Tally
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model

NAMES = ("AFz", "F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4")
CLASSES = ("left", "right", "rest")
RATE = 128
TRIAL_S = 6
SMALL_SIM = ("--source", "sim", "--fast", "--set", "sim.channels=16", "--set", "sim.rate_hz=128")


def cued_run(seed=0, labels=CLASSES * 10, rate=RATE, names=NAMES, kind="calibration", shuffle=True):
    """Mixed noise with two 11 Hz rhythms: `left` damps the one under C4 for 5 s, and `right` the one under C3."""
    random, trial = np.random.default_rng(seed), round(TRIAL_S * rate)
    labels = [str(label) for label in (random.permutation(labels) if shuffle else labels)]
    length = (len(labels) + 1) * trial
    cues = [Marker(trial // 2 + i * trial, label, cue=True) for i, label in enumerate(labels)]
    sources = 5 * random.standard_normal((length, len(NAMES)))
    for label, site in (("left", "C4"), ("right", "C3")):
        phase = 2 * np.pi * 11 * np.arange(length) / rate + np.cumsum(random.standard_normal(length)) * 0.1
        size = np.full(length, 9.0)
        for cue in cues:
            size[cue.sample : cue.sample + round(5 * rate)] *= 0.3 if cue.label == label else 1
        sources[:, NAMES.index(site)] += size * np.sin(phase)
    mixing = np.eye(len(NAMES)) + 0.25 * np.random.default_rng(99).random((len(NAMES), len(NAMES)))
    samples = (sources @ mixing)[:, [NAMES.index(name) for name in names]].astype(np.float32)
    events = tuple(replace(cue, arrived=cue.sample) for cue in cues)
    return Recording(samples, describe(rate, names), events, About(kind))


def spaced_run(seed, trials=20, kind="calibration"):
    """Trials of left and right that say that they last 5 s, with 7 s between them."""
    labels = np.random.default_rng(seed).permutation(CLASSES[:2] * (trials // 2))
    run = cued_run(seed, [each for label in labels for each in (label, "rest")], kind=kind, shuffle=False)
    return replace(run, events=tuple(replace(cue, duration=5 * RATE) for cue in run.events[::2]))


def rest_run(seed=50, **options):
    return replace(cued_run(seed, ("rest",) * 9, kind="rest", **options), events=())


@cache
def small_model(pipeline, rate=RATE):
    classes = {"basket": CLASSES[:2], "switch": ("right", "rest")}.get(pipeline, CLASSES)
    changes = {"repeats": 1} | {"basket": {"derivation": "laplacian"}, "switch": {"sites": ["C3"]}}.get(
        pipeline, {}
    )
    day = SessionData("day", {"run": cued_run(1, rate=rate)}, [rest_run(rate=rate)])
    return fit_model([day], classes, load_pipeline(pipeline).changed(changes))


def with_classes(classes):
    """A model of these classes, for the stages after the classifier."""
    model = small_model("mirage91")
    return replace(model, classes=classes, provenance={}, pipeline=model.pipeline.changed({"threshold": {}}))


def altered(recording, change):
    """A copy whose samples went through `change`, which works in place."""
    samples = recording.samples.copy()
    change(samples)
    return replace(recording, samples=samples)


def accuracy(recording, model, decisions, from_s=0):
    trials = Tally(recording, model).add(decisions).figures().trials
    return np.mean(
        [trial.predicted == trial.label for trial in trials if trial.onset_s >= from_s and not trial.left_out]
    )


class ScriptedConsole:
    """An operator who does each of (seconds, action) when the run gets there."""

    def __init__(self, script):
        self.script, self.statuses = list(script), []

    def update(self, status):
        self.statuses.append(status)

    def poll(self):
        now = self.statuses[-1].elapsed_s if self.statuses else 0
        due = [action for at_s, action in self.script if at_s <= now]
        del self.script[: len(due)]
        return due

    def close(self):
        pass


def replayed_in_memory(recording, model):
    """What `replay_file(..., keep=True)` would give for a what-if with this model, or with None for no model."""
    decoded = model and decode(recording, model)
    figures = Tally(recording, model).add(decoded.decisions).figures() if model else Figures()
    result = ReplayResult(
        Path("run"), recording.about, recording.rate, recording.length / recording.rate, figures
    )
    return Replayed(result, model, model and model.start, recording, decoded)
