"""examples/riemann_decoder.py through sessionkit, beside the same pipeline offline, on ds003810.

Both learn from runs 1 and 2, and are scored on runs 3 and 4. Offline it gets one zero-phase window of 3.5 s for each
trial. Through sessionkit it gets causal windows of 1 s. The control trains on labels that are shuffled within each run.
"""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.accuracy import by_peer, covariances, tangent
from benchmarks.recordings import outcomes, share, shuffled, splits
from sessionkit.external.table import decoder_code
from sessionkit.protocols.files import load_pipeline
from sessionkit.training.fitting import fit_model

DECODER = f"{Path(__file__).parents[1] / 'examples/riemann_decoder.py'}:make"
SHUFFLES = 3


def through_sessionkit(split, days):
    model = fit_model(days, split.classes, load_pipeline("external"), False, decoder_code(DECODER))
    return [right for test in split.tests for right in outcomes(test, model)]


def main():
    logging.disable(logging.WARNING)
    random, totals = np.random.default_rng(0), {"offline": [], "sessionkit": [], "shuffled": []}
    for split in splits("ds003810"):
        (day,) = split.days
        mixed = (
            replace(day, runs={n: shuffled(run, random) for n, run in day.runs.items()})
            for _ in range(SHUFFLES)
        )
        found = {
            "offline": by_peer(tangent, covariances)(split),
            "sessionkit": through_sessionkit(split, [day]),
            "shuffled": [right for each in mixed for right in through_sessionkit(split, [each])],
        }
        print(split.person, *(f"{name} {share(own)}" for name, own in found.items()), sep="   ", flush=True)
        totals = {name: totals[name] + own for name, own in found.items()}
    print("all   ", *(f"{name} {share(own)}" for name, own in totals.items()), sep="   ")


if __name__ == "__main__":
    main()
