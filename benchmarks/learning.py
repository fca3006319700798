"""The measures of learning in `sessionkit report progress`, on real pilots and on pilots who do not change."""

import contextlib
import io
import json
import tempfile
import time

import numpy as np

from benchmarks.recordings import WHI_CHANNELS, data_folder
from sessionkit.cli.main import run
from sessionkit.evaluation.distinctiveness import distinctiveness, learning_trend
from sessionkit.evaluation.trial_labels import TrialLabels

STEADY_PILOTS, TRIALS_PER_CLASS = 200, (5, 10, 20, 40, 80)


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        if run([*map(str, words), "--json"]):
            raise SystemExit(err.getvalue())
    return json.loads(out.getvalue())


def imports():
    """For each pilot, the arguments of each of their imports."""
    whi = ("--session", "dated", "--channels", ",".join(WHI_CHANNELS))
    yield "whi", [(*sorted((data_folder() / "whi").glob("*.gdf")), *whi)]
    options = ("--rate", 250, "--channels", "C3,Cz,C4", "--label", "1=left", "--label", "2=right")
    paths = sorted((data_folder() / "bciciv2b").glob("B*.mat"))
    for person in dict.fromkeys(path.name[:3] for path in paths):
        own = [path for path in paths if path.name.startswith(person)]
        yield person, [(path, *options, "--session", f"2008-01-{path.name[3:5]}") for path in own]


def real_pilots(folder):
    print("Session | trials | corrected | measured | shuffled, limit | highest Fisher score | limit | where")
    for pilot, calls in imports():
        place = ("--workspace", folder, "--pilot", pilot)
        for arguments in calls:
            command("import", *arguments, *place)
        started = time.perf_counter()
        (series,) = command("report", "progress", *place)["learning"]["series"]
        took_s = time.perf_counter() - started
        print(
            f"{pilot}: trend {series['trend']}, p = {series['p_value']:.3f}; the report took {took_s:.0f} s"
        )
        for each in series["sessions"]:
            own, fisher, scores = each["distinctiveness"], each["fisher"], np.array(each["fisher"]["scores"])
            channel, frequency = np.unravel_index(scores.argmax(), scores.shape)
            cells = (
                each["session"],
                str(sum(each["trials"].values())),
                "{:.2f} ({:.2f}–{:.2f})".format(own["corrected"], *own["interval"]),
                f"{own['measured']:.2f}",
                f"{own['shuffled']:.2f}, {own['shuffled_limit']:.2f}",
                "{:.2f} ({:.2f}–{:.2f})".format(scores.max(), *fisher["interval"]),
                f"{fisher['shuffled_limit']:.2f}",
                f"{series['channels'][channel]}, {series['frequencies_hz'][frequency]:g} Hz",
            )
            print(" | ".join(cells))


def generated_session(random, trials, damping):
    """Eight channels, whose power varies from trial to trial. The second class damps the first channel."""
    labels = random.permutation(np.arange(2 * trials) % 2)
    signals = random.standard_normal((len(labels), 8, 60)) * np.exp(
        random.normal(0, 0.2, (len(labels), 8, 1))
    )
    signals[labels == 1, 0] *= 1 - damping
    return distinctiveness(signals @ signals.swapaxes(1, 2), TrialLabels(labels, np.zeros_like(labels)))


def steady_pilots():
    random = np.random.default_rng(0)
    for damping in (0.0, 0.4):
        truth = generated_session(random, 1500, damping).corrected if damping else 0.0
        pilots = [
            [generated_session(random, trials, damping) for trials in TRIALS_PER_CLASS]
            for _ in range(STEADY_PILOTS)
        ]
        trends = sum(learning_trend(sessions).direction is not None for sessions in pilots)
        print(f"Generated pilots whose true value stays {truth:.2f}: a trend in {trends} of {len(pilots)}")
        for trials, own in zip(TRIALS_PER_CLASS, zip(*pilots, strict=True), strict=True):
            print(
                f"  {trials} trials per class: measured {np.mean([s.measured for s in own]):.2f}, "
                f"corrected {np.mean([s.corrected for s in own]):.2f}, "
                f"interval holds the truth {np.mean([s.interval[0] <= truth <= s.interval[1] for s in own]):.1%}, "
                f"over the limit {np.mean([s.measured > s.shuffled_limit for s in own]):.1%}"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as workspace:
        real_pilots(workspace)
    steady_pilots()
