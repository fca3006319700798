"""The basket pipeline's hit rate on real left and right imagery: python -m benchmarks.basket

Each run is scored by a model of that person's other runs of the same day. These people saw no ball, so the
figures are open-loop: a trial is a hit if the output is on the cued side so long after the cue. The
control trains on labels that are shuffled within each run.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.recordings import BCI4ALS_CHANNELS, data_folder, shuffled
from sessionkit.decoding.feeding import decode
from sessionkit.formats.common.raw_file import ReadOptions
from sessionkit.formats.reading import read
from sessionkit.protocols.files import load_pipeline
from sessionkit.recording import Recording
from sessionkit.training.dataset import SessionData
from sessionkit.training.fitting import fit_model
from sessionkit.trials.chance import chance_level
from sessionkit.trials.cutting import cue_trials

CLASSES = ("left", "right")
MOMENTS_S = (2.0, 3.0, 4.0)
SHUFFLES = 5
BCI4ALS = ReadOptions({"2": "left", "3": "right"}, (*BCI4ALS_CHANNELS, "X1", "X2", "X3", "X4", "X5"))
EEGMMIDB = ReadOptions({"T1": "left", "T2": "right"})


def days(data: Path) -> Iterator[tuple[str, dict[str, Recording]]]:
    for folder in sorted((data / "bci4als").iterdir()):
        yield f"bci4als {folder.name}", {p.stem: read(p, BCI4ALS) for p in sorted(folder.glob("*.xdf"))}
    for first in sorted((data / "eegmmidb").glob("S*R04.edf")):
        paths = [first.with_name(first.name.replace("R04", run)) for run in ("R04", "R08", "R12")]
        yield f"eegmmidb {first.stem[:4]}", {path.stem: read(path, EEGMMIDB) for path in paths}


def hits_of(runs: dict[str, Recording], random: np.random.Generator | None = None) -> np.ndarray:
    """Trials × moments. With `random`, the training labels are shuffled."""
    hits = []
    for name, run in runs.items():
        others = {other: runs[other] for other in runs if other != name}
        if random:
            others = {other: shuffled(each, random) for other, each in others.items()}
        model = fit_model([SessionData("day", others)], CLASSES, load_pipeline("basket"), assess=False)
        control = decode(run, model).decisions["control"]
        for trial in cue_trials(run, CLASSES, (0, max(MOMENTS_S))):
            if not trial.rejected:
                places = control[[trial.sample + round(s * run.rate) - 1 for s in MOMENTS_S]]
                hits.append((places > 0) == (trial.label == "right"))
    return np.array(hits)


def main(data: Path) -> None:
    logging.disable(logging.WARNING)
    print(f"{'':20}trials" + "".join(f"{s:6g} s" for s in MOMENTS_S) + "  guessing up to  shuffled")
    random = np.random.default_rng(0)
    sets: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}

    def show(name: str, hits: np.ndarray, control: np.ndarray) -> None:
        rates = "".join(f"{rate:8.1%}" for rate in hits.mean(axis=0))
        print(f"{name:20}{len(hits):6}{rates}{chance_level(len(hits), 2):16.1%}{control.mean():10.1%}")

    for name, runs in days(data):
        hits, control = hits_of(runs), np.concatenate([hits_of(runs, random) for _ in range(SHUFFLES)])
        show(name, hits, control)
        sets.setdefault(name.split()[0], []).append((hits, control))
    for name, parts in sets.items():
        show(f"{name}, all", *map(np.concatenate, zip(*parts, strict=True)))


if __name__ == "__main__":
    main(data_folder())
