"""Whether a heavy or a long run loses samples or grows in memory.

Heavy: 256 channels at 2,048 Hz over LSL, 32 of them decoded. It needs 250 MB of temporary disk a minute.
Long: the peak memory of an hour at 32 × 512 Hz from the fast simulated pilot, against that of a minute.
"""

import argparse
import contextlib
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.rig import Amplifier, call, np, result_of, start_recorder, train_model
from sessionkit.storage.runs import RunFile


def watch(recorder, workspace):
    """Rows of time, resident MB and CPU seconds while it records, and the peak MB of the whole process."""
    process, recording, peak_mb = psutil.Process(recorder.pid), [], 0.0
    while recorder.poll() is None:
        with contextlib.suppress(psutil.Error):
            mb = process.memory_info().rss / 1e6
            peak_mb = max(peak_mb, mb)
            if any(workspace.glob("*/*/*.journal")) and not any(workspace.glob("*/*/*.h5")):
                recording.append((time.perf_counter(), mb, sum(process.cpu_times()[:2])))
        time.sleep(0.02)
    return np.array(recording), peak_mb


def heavy(folder, seconds):
    model, workspace = train_model(folder, 2048), folder / "heavy"
    with Amplifier(2048, 32, width=256) as amplifier:
        recorder = start_recorder(
            workspace, "free", *amplifier.options, "--model", model, "--duration", seconds
        )
        rows, peak_mb = watch(recorder, workspace)
    result = result_of(recorder, workspace)
    with RunFile(Path(result["path"])) as run:
        counter = np.concatenate([block[:, 0].copy() for block in run.blocks()])
    faults = int((np.diff(counter) != 1).sum()) + abs(len(counter) - round(seconds * 2048))
    verified = call("replay", result["path"], "--verify-only")["verified"]
    tenths = np.array_split(rows, 10)
    early, late = tenths[1], tenths[-1]
    cpu = (late[0, 2] - early[0, 2]) / (late[0, 0] - early[0, 0])
    print(f"256 channels at 2,048 Hz for {seconds:g} s: {len(counter)} samples, {faults} lost or doubled")
    print(f"  gaps: {len(result['gaps'])}, verified: {verified}, {cpu:.0%} of a core")
    print(f"  MB in each tenth: {' '.join(f'{np.median(tenth[:, 1]):.0f}' for tenth in tenths)}")
    print(f"  peak, sealing included: {peak_mb:.0f} MB")
    return not faults and not result["gaps"] and verified


def long(folder, seconds):
    model, peaks_mb = train_model(folder, 512), []
    for duration_s in (60, seconds):
        workspace = folder / f"long-{len(peaks_mb)}"
        fast = ("--source", "sim", "--fast", "--model", model, "--duration", duration_s)
        recorder = start_recorder(workspace, "free", *fast)
        peaks_mb.append(watch(recorder, workspace)[1])
        samples = result_of(recorder, workspace)["samples"]
        print(f"32 channels at 512 Hz for {duration_s:g} s: {samples} samples, peak {peaks_mb[-1]:.0f} MB")
    print(f"  long / short, sealing included: {peaks_mb[1] / peaks_mb[0]:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heavy-s", type=float, default=600, help="0 skips it")
    parser.add_argument("--long-s", type=float, default=3600, help="0 skips it")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if options.long_s:
            long(Path(name), options.long_s)
        sys.exit(bool(options.heavy_s) and not heavy(Path(name), options.heavy_s))


if __name__ == "__main__":
    main()
