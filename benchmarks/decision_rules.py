"""Dwell against accumulation: on recorded runs that neither training nor tuning saw, and in simulated races.

Each rule gets the thresholds that training proposes for it.
Usage: python -m benchmarks.decision_rules [recorded | simulated]
"""

import contextlib
import statistics
import sys
import tempfile

from benchmarks.simulated_pilot import record, sessionkit
from benchmarks.tuning import HEADER, SETS, measure, print_rows
from sessionkit.errors import no_warnings
from sessionkit.paradigms.race.tuning_costs import Limits

RULES = ("race", "accumulation")
PILOTS, RACES, SKILLS = 6, 3, (1.0, 0.5)


def recorded():
    print(HEADER)
    for name in SETS:
        for rule in RULES:
            with no_warnings():
                print_rows(f"{name}, {rule}", measure(name, {"rule": rule}, {"tuned": Limits()}))


def race_times(seed, skill):
    """The rules take turns, since each race has a track and a mood of its own."""
    own = f"sim.skill={skill}"
    for protocol in ("rest", "calibration", "calibration", "calibration"):
        record(seed, protocol, own)
    models = {rule: sessionkit("train", "--set", f"rule={rule}")["model"] for rule in RULES}
    for _ in range(RACES):
        for rule, model in models.items():
            sessionkit("use", model)
            yield rule, record(seed, "race", own)["race_time_s"]


def simulated():
    for skill in SKILLS:
        means = {rule: [] for rule in RULES}
        for seed in range(PILOTS):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                times = list(race_times(seed, skill))
            for rule in RULES:
                means[rule].append(statistics.mean(time_s for own, time_s in times if own == rule))
        for rule, each in means.items():
            print(
                f"simulated, skill {skill}, {rule}: mean {statistics.mean(each):.0f} s |",
                *map(round, each),
                flush=True,
            )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("recorded", "simulated"):
        {"recorded": recorded, "simulated": simulated}[part]()
