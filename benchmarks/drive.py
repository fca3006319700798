"""How the simulated pilot fares in the drive with several models: the figures in docs/drive.md.

Usage: python -m benchmarks.drive [KEY=VALUE...]
"""

import contextlib
import sys
import tempfile

from benchmarks.simulated_pilot import record, sessionkit

RUNS = 3
CASES = {
    "hand,feet,sub,rest": ([], ["steering.button=sub"], ["sim.skill=0"]),
    "left,right": ([],),
    "hand,feet": ([], ["recentre=false"], ["sim.skill=0"]),
    "feet,rest": ([],),
}


def main(common):
    for classes, cases in CASES.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            record(0, "rest")
            for _ in range(3):
                record(0, "calibration", f"classes={classes}")
            sessionkit("train")
            for changes in cases:
                runs = [record(0, "drive", *common, *changes) for _ in range(RUNS)]
                hits, false = (sum(run[key] for run in runs) for key in ("targets_hit", "false_presses"))
                first, *_, last = sorted(run["drive_time_s"] for run in runs)
                row = (classes, " ".join(changes), hits, false, f"{first:.0f} to {last:.0f} s")
                print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
