"""The public recordings in SESSIONKIT_TEST_DATA, and the splits on which accuracy is measured."""

import os
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from sessionkit.channels import describe
from sessionkit.decoding.feeding import decode
from sessionkit.entries import Marker
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from sessionkit.labels import parse_labels
from sessionkit.recording import Recording
from sessionkit.running.tally import Tally
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model

LABELS = {
    "eegmmidb": ["T1=left", "T2=right"],
    "ds003810": ["OVTK_GDF_Right=grasp", "OVTK_GDF_Tongue=rest"],
    "bci4als": ["1=rest", "2=left", "3=right"],
    "whi": ["773=hands", "771=feet"],
}
BCI4ALS_CHANNELS = ("C3", "C4", "Cz", "FC1", "FC2", "FC5", "FC6", "CP1", "CP2", "CP5", "CP6")
WHI_CHANNELS = "Fz FC3 FC1 FCz FC2 FC4 C3 C1 Cz C2 C4 CP3 CP1 CPz CP2 CP4".split()  # noqa: SIM905
SETS = ("eegmmidb", "ds003810", "bci4als 30 + 30", "bci4als overnight", "bciciv2b", "whi")
TUNED_ON = ("S001", "S005", "S009", "S013", "sub-02", "sub-06", "B02", "B06", "one")
"""The people on whom the default pipeline's settings were chosen. Choose none on the others."""


def data_folder():
    folder = os.environ.get("SESSIONKIT_TEST_DATA")
    if not folder:
        raise SystemExit("Set SESSIONKIT_TEST_DATA to the folder of recordings; see docs/development.md.")
    return Path(folder)


@cache
def run(name):
    """A recording with its cues, by its path in the data folder."""
    return read(data_folder() / name, ReadOptions(parse_labels(LABELS[name.partition("/")[0]])))


@cache
def half_session(person, session, half):
    """bciciv2b comes cut into trials of 4 s. The first or second 60 of a session, end to end, stand for a run."""
    (path,) = (data_folder() / "bciciv2b").glob(f"{person}{session:02d}?.mat")
    held, chosen = loadmat(path), slice(60 * half, 60 * half + 60)
    trials, labels = held["data"].transpose(2, 0, 1)[chosen], held["label"].ravel()[chosen]
    cues = [
        Marker(1000 * i, ("left", "right")[label - 1], cue=True, arrived=1000 * i)
        for i, label in enumerate(labels)
    ]
    return Recording(
        np.concatenate([*trials, trials[-1, ::-1]]), describe(250, ("C3", "Cz", "C4")), tuple(cues)
    )


@dataclass(frozen=True)
class Split:
    person: str
    days: list
    tests: list
    classes: tuple


def splits(name):
    """With TUNING=1 in the environment, only those of the people in `TUNED_ON`."""
    return [each for each in _splits(name) if each.person in TUNED_ON or not os.environ.get("TUNING")]


def _splits(name):
    if name == "eegmmidb":
        for person in sorted({path.name[:4] for path in (data_folder() / name).glob("S*R04.edf")}):
            names = [f"{name}/{person}R{number:02d}.edf" for number in (4, 8, 12)]
            for unseen in names:
                day = SessionData("day", {each: run(each) for each in names if each != unseen})
                yield Split(person, [day], [run(unseen)], ("left", "right"))
    elif name == "ds003810":
        for person in sorted({path.name[:6] for path in (data_folder() / name).glob("sub-*.edf")}):
            runs = [run(f"{name}/{person}_task-MIvsRest_run-{number}_eeg.edf") for number in (1, 2, 3, 4)]
            yield Split(
                person, [SessionData("day", {"1": runs[0], "2": runs[1]})], runs[2:], ("grasp", "rest")
            )
    elif name == "bciciv2b":
        for person in sorted({path.name[:3] for path in (data_folder() / name).glob("B*.mat")}):
            for session in (2, 3, 4, 5):
                before = {str(half): half_session(person, session - 1, half) for half in (0, 1)}
                days = [
                    SessionData("before", before, carried=True),
                    SessionData("today", {"0": half_session(person, session, 0)}, limit=10),
                ]
                yield Split(person, days, [half_session(person, session, 1)], ("left", "right"))
    elif name == "whi":
        names = sorted(f"whi/{path.name}" for path in (data_folder() / name).glob("*.gdf"))
        day = SessionData("day", {each: run(each) for each in names if "offline" in each})
        yield Split("F1", [day], [run(each) for each in names if "online" in each], ("hands", "feet"))
    else:
        first = {str(n): run(f"bci4als/2022-04-07/run{n:03d}.xdf") for n in (5, 6, 7)}
        second = {str(n): run(f"bci4als/2022-04-08/run{n:03d}.xdf") for n in (8, 9, 10, 11, 12)}
        tests = [second.pop("11"), second.pop("12")]
        both = [SessionData("first", first, carried=True), SessionData("second", second)]
        yield Split(
            "one",
            [SessionData("first", first)] if "overnight" in name else both,
            tests,
            ("left", "right", "rest"),
        )


def with_limit(split, pipeline):
    """With as many carried trials as the pipeline takes."""
    limit = pipeline.training.carried_trials
    return replace(split, days=[replace(day, limit=limit) if day.carried else day for day in split.days])


def trained(split, pipeline, assess=False):
    """With `assess` it is the model of `sessionkit train`. Without, its probabilities are not calibrated."""
    return fit_model(with_limit(split, pipeline).days, split.classes, pipeline, assess)


def replayed(recording, model):
    """The figures of `sessionkit replay FILE --model M`."""
    return Tally(recording, model).add(decode(recording, model).decisions).figures()


def accuracy(name, pipeline):
    """The mean over the set's test runs."""
    scores = []
    for split in splits(name):
        model = trained(split, pipeline)
        scores += [replayed(test, model).accuracy for test in split.tests]
    return sum(scores) / len(scores)


def outcomes(recording, model):
    """For each trial that counts, whether it was right."""
    return [t.predicted == t.label for t in replayed(recording, model).trials if not t.left_out]


def shuffled(recording, random):
    """The run with its cues' labels in a random order."""
    cues = [marker for marker in recording.markers if marker.cue]
    labels = iter(random.permutation([cue.label for cue in cues]).tolist())
    return replace(recording, events=tuple(replace(cue, label=next(labels)) for cue in cues))


def share(values):
    return f"{sum(values)}/{len(values)} ({sum(values) / max(len(values), 1):.1%})"
