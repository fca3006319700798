"""What happened during some samples, as the page draws it: trials, markers, gaps and the decoder's outputs.

Nothing is sent in more detail than a pixel can show. Times are sample indices.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from sessionkit.decoding.decisions import NO_COMMAND, Block, in_words, stretches
from sessionkit.decoding.kinds import ModelKind
from sessionkit.display.phrases import action_phrase
from sessionkit.entries import Marker, is_seam
from sessionkit.recording import RunLog
from sessionkit.reports.colours import class_colours
from sessionkit.trials.ends import trial_ends

_LONGEST_LABEL = 80


class ShownTrial(NamedTuple):
    number: int
    """As `sessionkit mark --bad-trial` counts it."""
    cue: Marker
    end: int


def shown_trials(run: RunLog, first_number: int = 1) -> list[ShownTrial]:
    cues = [marker for marker in run.markers if marker.cue]
    ends = trial_ends(run, cues).samples
    return [ShownTrial(first_number + index, cue, ends[index]) for index, cue in enumerate(cues)]


def events_json(run: RunLog, trials: Sequence[ShownTrial], first: int, end: int, step: int) -> dict[str, Any]:
    def thinned(labelled: Iterable[tuple[int, str]]) -> list[tuple[int, str]]:
        within = sorted((at, text[:_LONGEST_LABEL]) for at, text in labelled if first <= at <= end)
        return [next(own) for _, own in groupby(within, lambda pair: pair[0] // step)]

    def lost(missing: int) -> str:
        return f"gap: {missing / run.rate:.2f} s lost" if missing else "gap"

    return {
        "trials": [
            (t.number, t.cue.sample, t.end, t.cue.label)
            for t in trials
            if t.cue.sample <= end and t.end >= first
        ],
        "markers": thinned((marker.sample, marker.label) for marker in run.markers if not marker.cue),
        "gaps": thinned((gap.sample, gap.reason if is_seam(gap) else lost(gap.missing)) for gap in run.gaps),
        "actions": thinned((action.sample, action_phrase(action)) for action in run.actions),
    }


def line_json(samples: np.ndarray, values: np.ndarray, first: int, end: int, step: int) -> list[list[float]]:
    """The samples, the least and the greatest values, with one point beyond each end."""
    low, high = np.searchsorted(samples, [first, end])
    own = slice(max(low - 1, 0), high + 1)
    samples, values = samples[own], np.nan_to_num(values[own], posinf=0, neginf=0).astype(float)
    if not len(samples):
        return [[], [], []]
    starts = np.flatnonzero(np.diff(samples // step, prepend=-1))
    return [
        samples[starts].tolist(),
        *(each.reduceat(values, starts).round(3).tolist() for each in (np.minimum, np.maximum)),
    ]


@dataclass(frozen=True)
class ShownDecoder:
    kind: ModelKind
    thresholds: Mapping[str, float]
    """For each class, at the start of the run."""
    commands: tuple[str, ...]

    @property
    def classes(self) -> list[str]:
        return list(self.thresholds)

    @property
    def _by_class(self) -> bool:
        return self.kind.thresholds_on == "smoothed"

    def slimmed(self, decisions: np.ndarray) -> np.ndarray:
        """Only what is drawn."""
        values = decisions["smoothed"] if self._by_class else decisions["control"][:, None]
        rows = np.empty(
            len(decisions),
            [("sample", "i8"), ("values", "f4", values.shape[1:]), ("blocked", "u1"), ("command", "i1")],
        )
        rows["values"] = values
        for name in ("sample", "blocked", "command"):
            rows[name] = decisions[name]
        return rows

    def for_json(self, rows: np.ndarray, run: RunLog, first: int, end: int, step: int) -> dict[str, Any]:
        """`rows` are `slimmed` decisions."""
        lines = [
            {
                "name": self.classes[index] if self.kind.thresholds_on else "control",
                "points": line_json(rows["sample"], column, first, end, step),
                "thresholds": self._thresholds(self.classes[index], run) if self.kind.thresholds_on else [],
            }
            for index, column in enumerate(rows["values"].T)
        ]
        low, high = np.searchsorted(rows["sample"], [first, end])
        own = rows[max(low - 1, 0) : high + 1]
        sent = own[own["command"] != NO_COMMAND]
        commands = {
            (at // step, index): (at, self.commands[index])
            for at, index in sent[["sample", "command"]].tolist()
        }
        blocks = [
            (
                int(own["sample"][max(a - 1, 0)]),
                int(own["sample"][b - 1]),
                ", ".join(in_words(Block(int(np.bitwise_or.reduce(own["blocked"][a:b]))))),
            )
            for a, b in stretches(own["blocked"]).tolist()
        ]
        bounds = (0, 1) if self._by_class else None if self.kind.clicks else (-1, 1)
        title = "Probability" if self._by_class else "Output"
        return {
            "title": title,
            "range": bounds,
            "lines": lines,
            "commands": list(commands.values()),
            "blocks": blocks,
        }

    def _thresholds(self, name: str, run: RunLog) -> list[tuple[int, float]]:
        moved = [(a.arrived, a.value) for a in run.actions if a.name == "threshold" and a.target == name]
        return [(0, self.thresholds[name]), *moved]


def colours_json(decoder: ShownDecoder | None, cued: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs and not a table, since a class may be called `__proto__`."""
    return list(
        class_colours(
            list(dict.fromkeys([*((*decoder.classes, *decoder.commands) if decoder else ()), *cued]))
        ).items()
    )
