"""A full screening of the simulated pilot, against the plain MNE loop on a few of its sets.

    python -m benchmarks.screening [--runs 9] [--peer-sets 3] [--peer-folds 10]

Ours is the whole command in a fresh process: reading, filtering, 70 sets × 50 folds, maps and page. The
peer's time is its loop alone, on trials already filtered and cut, scaled up to all sets and folds.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from sessionkit.evaluation.curves import curve_times
from sessionkit.storage.workspace import Workspace
from sessionkit.training.methods.folds import stratified_folds
from tests.evaluation.mne_peer import peer_curve, peer_trials
from tests.evaluation.simulated_runs import simulated_run

FOLDS, RATE_HZ = 50, 512.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=9)
    parser.add_argument("--peer-sets", type=int, default=3)
    parser.add_argument("--peer-folds", type=int, default=10)
    options = parser.parse_args()
    runs = {number: simulated_run("screening", 1, number) for number in range(options.runs)}

    with tempfile.TemporaryDirectory() as folder:
        for run in runs.values():
            Workspace(folder).session(create=True).add(run)
        command = [sys.executable, "-m", "sessionkit", "report", "screening", "--json", "--workspace", folder]
        started = time.perf_counter()
        report = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        ours_s = time.perf_counter() - started
    sets, trials = report["combinations"], sum(count["used"] for count in report["trials"].values())
    print(f"Simulated pilot: {trials} trials, {len(report['channels'])} channels, {RATE_HZ:g} Hz")
    print(f"sessionkit report screening, {len(sets)} sets × {FOLDS} folds: {ours_s:.1f} s")

    fold_s = []
    for index in np.linspace(0, len(sets) - 1, options.peer_sets).astype(int):
        values, labels = peer_trials(runs, sets[index]["classes"], 5.0)
        tests = list(stratified_folds(labels, 5, 10))[: options.peer_folds]
        started = time.perf_counter()
        curve = peer_curve(values, labels, RATE_HZ, tests, (1, 3), curve_times((0.125, 5)))
        fold_s.append((time.perf_counter() - started) / len(tests))
        peaks = f"peak {sets[index]['peak']:.1%}, MNE's {curve.max():.1%} on {len(tests)} folds"
        print(f"  rank {index + 1}: {peaks}, {fold_s[-1]:.2f} s a fold")
    peer_s = np.mean(fold_s) * FOLDS * len(sets)
    print(f"MNE and scikit-learn, estimated: {peer_s:.0f} s, which is {peer_s / ours_s:.0f} times as long")


if __name__ == "__main__":
    main()
