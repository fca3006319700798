"""How simulated pilots fare through a training day: the figures in docs/simulation.md.

Usage: python -m benchmarks.simulated_pilot [PILOTS]
"""

import contextlib
import io
import json
import statistics
import sys
import tempfile
import time

from sessionkit.cli.main import run
from sessionkit.devices.simulation.settings import SimulationSettings
from sessionkit.devices.simulation.source import SimulatedSource

AROUSAL = ("sim.shift=arousal", "sim.shift_at_s=0")


def sessionkit(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = run([*arguments, "--json"])
    if status:
        sys.exit(err.getvalue())
    return json.loads(out.getvalue())


def record(seed, protocol, *changes):
    options = [word for change in changes for word in ("--set", change)]
    place = ("--pilot", "simulated", "--session", "2026-03-02")
    return sessionkit("record", protocol, "--source", f"sim:{seed}", "--fast", *place, *options)


def calibrate(seed, *changes):
    for protocol in ("rest", "calibration", "calibration", "calibration"):
        record(seed, protocol, *changes)
    return sessionkit("train", "--pipeline", "mirage91")


def replay(recorded):
    return sessionkit("replay", recorded["path"], "--verify-only")


def trained(seed):
    yield "mirage91, cross-validated accuracy", calibrate(seed)["cv_accuracy"]
    feedback = replay(record(seed, "feedback"))
    yield "mirage91, accuracy in a new run", feedback["accuracy"]
    yield "share of time blocked", feedback["blocked_share"]
    yield "mirage91, race in s", record(seed, "race")["race_time_s"]
    aroused = record(seed, "race", *AROUSAL)
    yield "mirage91 under arousal, race in s", aroused["race_time_s"]
    yield "mirage91 under arousal, share of feet", replay(aroused)["class_share"]["feet"]
    yield "default decoder, cross-validated accuracy", sessionkit("train")["cv_accuracy"]
    yield "default decoder, race in s", record(seed, "race")["race_time_s"]
    arena = record(seed, "arena", "sim.shift=arousal", "sim.shift_ramp_s=180")
    yield "default decoder under arousal, race in s", arena["race_time_s"]


def untrained(seed):
    yield "skill 0, cross-validated accuracy", calibrate(seed, "sim.skill=0")["cv_accuracy"]
    yield "skill 0, race in s", record(seed, "race", "sim.skill=0")["race_time_s"]


def times_real_time(seconds=600, block=32):
    source = SimulatedSource(SimulationSettings(), 0, "day", 0, fast=True)
    began = time.process_time()
    while source.delivered < seconds * source.layout.rate_hz:
        source.read(block)
    return seconds / (time.process_time() - began)


def main(pilots):
    figures = {}
    for seed in range(pilots):
        for day in (trained, untrained):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                for name, value in day(seed):
                    figures.setdefault(name, []).append(value)
    print(f"Simulated pilots 0 to {pilots - 1}: median, then each")
    for name, values in figures.items():
        print(f"{name:45} {statistics.median(values):6.3g} |", *(f"{value:5.3g}" for value in values))
    print(f"The signal alone, in blocks of 32 samples: {times_real_time():.0f} times real time")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 8)
