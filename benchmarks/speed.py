"""The engine beside SciPy and ezmsg, and the commands' waiting times. Simulated, 32 channels at 512 Hz."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peers
from benchmarks.timing import best_s
from sessionkit import Workspace, read, replay, train
from sessionkit.decoding.engine import Engine
from sessionkit.paradigms.table import PARADIGMS
from sessionkit.running.recorder import record
from sessionkit.running.setup import RecordRequest

_PEAK_MEMORY = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024)"
)


def command(*arguments):
    return [sys.executable, "-m", "sessionkit", *map(str, arguments)]


def command_s(*arguments, repeats=3):
    return best_s(lambda: subprocess.run(command(*arguments), check=True, capture_output=True), repeats)


def peak_mb(*arguments):
    return int(subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY, *command(*arguments)]))


def engines(models, paths):
    run, published = read(paths["mirage91"]), models["mirage91"]
    samples = run.samples

    def engine(name, block):
        decoder = Engine(models[name], run.layout)
        return [decoder.feed(samples[first : first + block]) for first in range(0, len(samples), block)]

    ours = engine("mirage91", len(samples))[0]["smoothed"][64:]
    np.testing.assert_allclose(peers.whole_array_scipy(published, samples)[0][64:], ours, atol=1e-6)
    np.testing.assert_allclose(
        [row[0] for row in peers.streaming_scipy(published, samples)][64:], ours, atol=1e-6
    )
    works = {
        "streaming SciPy": lambda: peers.streaming_scipy(published, samples),
        "whole-array SciPy": lambda: peers.whole_array_scipy(published, samples),
        "ezmsg, band-passes only": lambda: peers.ezmsg_filtering(published, samples),
        "mirage91": lambda: engine("mirage91", 8192),
        "mirage91, file to digest": lambda: replay(paths["mirage91"], verify_only=True),
        "mirage91, 32 samples a call": lambda: engine("mirage91", 32),
        "adaptive": lambda: engine("adaptive", 8192),
        "filterbank": lambda: engine("filterbank", 8192),
        "filterbank, file to digest": lambda: replay(paths["filterbank"], verify_only=True),
    }
    speeds = {name: len(samples) / run.rate / best_s(work) for name, work in works.items()}
    print(f"{'':30}{'× real time':>12}{'× streaming':>13}{'× whole-array':>15}")
    for name, speed in speeds.items():
        ratios = speed / speeds["streaming SciPy"], speed / speeds["whole-array SciPy"]
        print(f"{name:30}{speed:12.0f}{ratios[0]:13.1f}{ratios[1]:15.2f}")


def commands(root, paths, long_path):
    many = Path(root, "many")
    for day in range(100):
        folder = many / "pilot" / f"{1900 + day}-01-01"
        folder.mkdir(parents=True)
        for number in range(10):
            (folder / f"{number + 1:02d}-free.h5").hardlink_to(paths["mirage91"])
    copies = sorted(many.rglob("*.h5"))[:200]
    waits = {
        "--help": command_s("--help"),
        "list": command_s("list", "--workspace", root / "sessions"),
        "list, 1,000 runs": command_s("list", "--workspace", many),
        "verify 10 min": command_s("replay", paths["filterbank"], "--verify-only"),
        "verify 100 min": command_s("replay", long_path, "--verify-only"),
        "verify 200 files of 10 min": command_s("replay", *copies, "--verify-only", repeats=1),
        "post-mortem of 10 min": command_s("replay", paths["filterbank"]),
        "its page": command_s("replay", paths["filterbank"], "--report", root / "page.html", repeats=1),
    }
    for name, seconds in waits.items():
        print(f"{name:30}{seconds:8.2f} s")
    for name, path in (("10 min", paths["filterbank"]), ("100 min", long_path)):
        peak = peak_mb("replay", path, "--verify-only")
        inside_s = best_s(lambda path=path: replay(path, verify_only=True), 3)
        print(f"verifying {name}: {inside_s:.2f} s without start-up, {peak} MB at the peak")
    print(f"post-mortem of 100 min: {peak_mb('replay', long_path)} MB at the peak")
    shutil.rmtree(many)


def main():
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        root = Path(scratch)
        workspace = Workspace(root / "sessions")
        for day in ("2026-01-01", "2026-01-02"):
            session = workspace.session(name=day, create=True)
            for protocol in ("rest", "calibration", "calibration", "calibration"):
                record(PARADIGMS, workspace, session, RecordRequest(protocol, "sim", fast=True))
        models = {name: train(workspace, pipeline=name) for name in ("mirage91", "adaptive", "filterbank")}

        def free_run(name, duration_s):
            request = RecordRequest("free", "sim", model=models[name].path, duration_s=duration_s, fast=True)
            return record(PARADIGMS, workspace, session, request).path

        paths = {name: free_run(name, 600) for name in models}
        engines(models, paths)
        if "engines" not in sys.argv:
            commands(root, paths, free_run("filterbank", 6000))


if __name__ == "__main__":
    main()
