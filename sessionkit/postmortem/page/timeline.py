"""The series for the post-mortem's time axis, which timeline.js draws. Several runs follow each other."""

from collections.abc import Sequence

import numpy as np

from sessionkit.decoding.decisions import GUARD, NO_COMMAND, Block, stretches
from sessionkit.entries import Action
from sessionkit.errors import printable
from sessionkit.postmortem.diagnosis import Diagnosis
from sessionkit.postmortem.findings import ABSORBED
from sessionkit.reports.colours import class_colours

_MOST_POINTS = 40_000
_MOST_MARKERS = 5000
_FINEST_S = 0.125


def timeline_data(diagnoses: Sequence[Diagnosis], names: Sequence[str]) -> dict[str, object]:
    decoded = [
        name for each in diagnoses if each.model for name in (*each.model.classes, *each.model.commands)
    ]
    cued = [marker.label for each in diagnoses for marker in each.markers if marker.cue]
    colours = class_colours(list(dict.fromkeys([*decoded, *cued])))
    step_s = max(_FINEST_S, sum(each.replay.duration_s for each in diagnoses) / _MOST_POINTS)
    return {
        "classes": [{"name": printable(name), "colour": colour} for name, colour in colours.items()],
        "runs": [
            _run(each, name, list(colours), step_s) for each, name in zip(diagnoses, names, strict=True)
        ],
    }


def _run(diagnosis: Diagnosis, name: str, classes: list[str], step_s: float) -> dict[str, object]:
    length_s, rate_hz = diagnosis.replay.duration_s, diagnosis.replay.rate_hz
    others = [
        m for m in diagnosis.markers if m.label not in classes and m.label not in diagnosis.timeline.routine
    ]
    return {
        "name": printable(name),
        "length": length_s,
        "findings": [
            [
                f.onset_s,
                f.end_s or length_s,
                f"{'absorbed ' * (f.rank == ABSORBED)}{f.kind}",
                f.rank < ABSORBED,
            ]
            for f in diagnosis.findings
            if f.kind not in ("gap", "trained-on-this-run")
        ],
        "cues": _cues(diagnosis, classes),
        "markers": [[round(m.sample / rate_hz, 2), printable(m.label)[:80]] for m in others[:_MOST_MARKERS]],
        "actions": [
            [round(a.sample / rate_hz, 2), printable(_deed(a))[:80]]
            for a in sorted(diagnosis.actions, key=lambda a: a.sample)[:_MOST_MARKERS]
        ],
        "race": diagnosis.timeline.bounds_s,
        "gaps": _rounded(np.array(diagnosis.gaps_s)),
        "heart": [_line(*np.array(diagnosis.heart_rate).T)] if diagnosis.heart_rate else [],
    } | _decoder(diagnosis, classes, step_s)


def _deed(action: Action) -> str:
    if action.name == "threshold":
        return f"{action.target} {action.value:.2f}"
    return action.name.replace("-", " ") + f": {action.target}" * bool(action.target)


def _cues(diagnosis: Diagnosis, classes: list[str]) -> list[list[float]]:
    rate_hz, length_s = diagnosis.replay.rate_hz, diagnosis.replay.duration_s
    return [
        [round(cue.sample / rate_hz, 2), round(min(end / rate_hz, length_s), 2), classes.index(cue.label)]
        for cue, end in diagnosis.trials
    ]


def _decoder(diagnosis: Diagnosis, classes: list[str], step_s: float) -> dict[str, object]:
    model, decisions = diagnosis.model, diagnosis.decisions
    series: dict[str, object] = {
        key: [] for key in ("probabilities", "commands", "blocked", "shares", "drift")
    }
    if model is None or decisions is None or not len(decisions):
        return series
    own, times_s = (
        [classes.index(name) for name in model.classes],
        decisions["sample"] / diagnosis.replay.rate_hz,
    )
    every = max(1, round(step_s / model.grid.hop_s))
    sent = decisions["command"] != NO_COMMAND
    edges = stretches(decisions["blocked"] & int(GUARD | Block.LATE))
    series["probabilities"] = [
        _line(times_s[::every], values[::every], index)
        for index, values in zip(own, decisions["smoothed"].T, strict=True)
    ]
    series["commands"] = [
        [time_s, classes.index(model.commands[index])]
        for time_s, index in zip(_rounded(times_s[sent]), decisions["command"][sent], strict=True)
    ]
    series["blocked"] = times_s[np.minimum(edges, len(times_s) - 1)].round(2).tolist()
    if drift := diagnosis.performance and diagnosis.performance.drift:
        ends_s, judged = drift.seconds.times_s + 1, np.isfinite(drift.distances)
        shares = zip(own, drift.shares[judged].T, strict=True)
        series["shares"] = [_line(ends_s[judged], values, index) for index, values in shares]
        lines = series["drift"] = [_line(ends_s[judged], drift.distances[judged])]
        if diagnosis.fixed and model.pipeline.adaptation.recentre:
            unadapted = _line(diagnosis.fixed.seconds.times_s + 1, diagnosis.fixed.distances)
            lines.append(unadapted | {"dashed": True})
    return series


def _line(times_s: np.ndarray, values: np.ndarray, index: int | None = None) -> dict[str, object]:
    finite = np.isfinite(values)
    return {"t": _rounded(times_s[finite]), "v": _rounded(values[finite]), "class": index}


def _rounded(values: np.ndarray) -> list[float]:
    return values.astype(float).round(2).tolist()
