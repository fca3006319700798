"""What `train` costs: its time beside a plain pyRiemann script's, and its memory on a long run.

Simulated, 32 channels at 512 Hz. Both are whole processes, on all cores.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import command, peak_mb
from benchmarks.timing import best_s
from sessionkit import Workspace
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest


def recorded(root, days, protocols, **changes):
    workspace = Workspace(root)
    for day in days:
        session = workspace.session(name=day, create=True)
        for protocol in protocols:
            record(PARADIGMS, workspace, session, RecordRequest(protocol, "sim", fast=True, changes=changes))
    return root


def process_s(arguments):
    return best_s(lambda: subprocess.run(arguments, check=True, capture_output=True), 3)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        usual = recorded(Path(scratch, "usual"), ("2026-01-01", "2026-01-02"), ("rest", *["calibration"] * 3))
        script = Path(__file__).with_name("peer_training.py")
        peer_s = process_s([sys.executable, "-P", script, *sorted(usual.rglob("*calibration.h5"))])
        print(f"pyRiemann script, 240 trials: {peer_s:.1f} s")
        long = recorded(Path(scratch, "long"), ("2026-01-01",), ("calibration",), trials_per_class=143)
        for name in ("filterbank", "adaptive", "mirage91"):
            ours_s = process_s(command("train", "--workspace", usual, "--pipeline", name))
            peak = peak_mb("train", "--workspace", long, "--pipeline", name)
            print(f"{name}: {ours_s:.1f} s, {peer_s / ours_s:.1f} times as fast; {peak} MB on 100 minutes")


if __name__ == "__main__":
    main()
