from dataclasses import replace

import numpy as np

from sessionkit.channels import describe
from sessionkit.decoding.decisions import decision_dtype
from sessionkit.decoding.kinds import DISCRETE, SWITCH
from sessionkit.protocols.scenario import Progress
from sessionkit.running.views import Status

TASKS = ("hand", "feet", "word", "sub", "aud", "spatnav", "rot", "rest")


def decision(classes=2, fused=False, **fields):
    row = np.zeros(1, decision_dtype(classes, fused))[0]
    for name, value in fields.items():
        row[name] = value
    return row


def racing(**changes):
    """64 channels, of which E7 is flat, and eight classes."""
    values = np.random.default_rng(0).normal(0, 10, (1024, 64))
    values[:, 7] = 0
    status = Status(
        title="anna 2026-03-02 race",
        layout=describe(512, [f"E{index}" for index in range(64)]),
        elapsed_s=75.0,
        progress=Progress(0.5, 95.0, tuple((name, 5) for name in TASKS)),
        cues={"hand": 3},
        free_bytes=12_300_000_000,
        recent=(values,),
        classes=TASKS,
        kind=DISCRETE,
        thresholds=dict.fromkeys(TASKS, 0.5),
        decision=decision(8, smoothed=[0.65, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05]),
        adapting=True,
    )
    return replace(status, **changes)


def pointing(**fields):
    return racing(
        classes=("feet", "rest"),
        progress=Progress(),
        cues={},
        kind=SWITCH,
        thresholds={"feet": 1.5, "rest": 0.5},
        decision=decision(2, True, **{"mode": 1, "qualities": 100} | fields),
    )
