"""Kills recorders at random moments, recovers what is left, and replays it.

Half die during a decoded run over LSL. The others die while sealing a fast simulated run.
"""

import argparse
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.rig import Amplifier, call, np, pylsl, result_of, start_recorder, train_model
from sessionkit.storage.runs import read_run

RATE_HZ, FAST_RUN_S = 512, 60


def wait_for(workspace, pattern, recorder):
    while recorder.poll() is None and not any(workspace.glob(f"*/*/{pattern}")):
        time.sleep(0.001)
    return time.perf_counter()


def fast_run(workspace, model):
    return start_recorder(
        workspace, "free", "--source", "sim", "--fast", "--model", model, "--duration", FAST_RUN_S
    )


def time_sealing(workspace, model):
    recorder = fast_run(workspace, model)
    began_s = wait_for(workspace, ".*.partial.h5", recorder)
    while recorder.poll() is None and any(workspace.glob("*/*/*.journal")):
        time.sleep(0.001)
    took_s = time.perf_counter() - began_s
    result_of(recorder, workspace)
    return took_s


def kill(recorder, workspace, pattern, after_s):
    """Returns when it died, on LSL's clock."""
    wait_for(workspace, pattern, recorder)
    time.sleep(after_s)
    recorder.kill()
    killed_s = pylsl.local_clock()
    recorder.wait()
    return killed_s


def examine(workspace, killed_s, live):
    """What the kill left, and the seconds lost. Raises if the run is not whole and verified."""
    left = sorted(
        {"partial" if "partial" in path.name else path.suffix[1:] for path in workspace.glob("*/*/*")}
    )
    call("recover", "--workspace", workspace)
    (path,) = workspace.glob("*/*/[!.]*")
    run = read_run(path)
    if call("replay", path, "--verify-only")["verified"] is not True:
        raise RuntimeError("not verified")
    if (np.diff(run.samples[:, 0]) != 1).any() if live else len(run.samples) != FAST_RUN_S * RATE_HZ:
        raise RuntimeError("samples are missing or doubled")
    return " + ".join(kind for kind in left if kind != "lock"), killed_s - run.stamps[-1] if live else 0.0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=3, help="recorders at a time")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Amplifier(RATE_HZ, 16) as amplifier:
        folder = Path(name)
        model = train_model(folder, RATE_HZ)
        sealing_s = time_sealing(folder / "timing", model)

        def attempt(number):
            workspace, live = folder / str(number), number % 2 == 0
            share = random.Random(f"{options.seed} {number}").random()
            if live:
                recorder = start_recorder(workspace, "free", *amplifier.options, "--model", model)
                return workspace, kill(recorder, workspace, "*.journal", 0.5 + 2.5 * share), live
            return (
                workspace,
                kill(fast_run(workspace, model), workspace, ".*.partial.h5", 1.2 * sealing_s * share),
                live,
            )

        states, lost_s, failures = Counter(), [], []
        with ThreadPoolExecutor(options.jobs) as pool:
            for workspace, killed_s, live in pool.map(attempt, range(options.kills)):
                try:
                    left, seconds = examine(workspace, killed_s, live)
                    states[f"{'while recording' if live else 'while sealing'}, leaving {left}"] += 1
                    lost_s += [seconds] * live
                except Exception as error:
                    failures.append(f"kill {workspace.name}: {error!r}")
                shutil.rmtree(workspace, ignore_errors=True)
    print(f"{options.kills} kills, {len(failures)} unrecoverable", *failures, sep="\n")
    for state, count in sorted(states.items()):
        print(f"  {count} {state}")
    print(
        f"Signal lost to a kill while recording: median {np.median(lost_s):.3f} s, most {max(lost_s):.3f} s"
    )
    sys.exit(bool(failures) or bool(max(lost_s) > 1))


if __name__ == "__main__":
    main()
